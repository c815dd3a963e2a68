"""Fit the interval's constants, on populations that `coverage.py` does not use.

The search starts from the package's values, and moves one constant at a time to its best candidate until none gains.
"""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.common import run_cells
from benchmarks.pages import fill, markdown_table
from lpctest.design.study import read_sample
from lpctest.geometry import EXACT, observe
from lpctest.inference.interval.confidence_limits import IntervalModel, SampleErrors
from lpctest.inference.interval.error_model import TUNING, Tuning
from lpctest.inference.interval.independent_rows import measure_errors

CANDIDATES = {"least_noise": (0, 0.1, 0.25, 0.5), "unseen_rows": (0, 0.5, 2, 8), "rare_share": (0, 0.5, 0.8, 1)}
_WORTH = 0.002  # the least fall in the loss that moves a constant
_REPLICATES = 500
_SHARES = ((0.5, 0.5), (0.85, 0.15), (0.93, 0.07), (0.4, 0.3, 0.2, 0.1), (1 / 6,) * 6)
_SHAPES = ((60, 1), (250, 1), (80, 4), (120, 40))
_MODELS = {
    "Laplace shift": (0.15, 0.8, 4, 30),
    "t3 scale": (0.3, 3),
    "uniform shift": (12,),
    "some rows move": (0.3,),
    "negative binomial": (0, 5),
    "presence": (0.4,),
    "rare values": (0.15,),
    "mislabelled": (0.01, 0.1),
}


def _draw(model: str, strength: float, y: np.ndarray, n_classes: int, p: int, rng: np.random.Generator) -> np.ndarray:
    size, dose = (len(y), p), strength * (y / (n_classes - 1))[:, None]
    draws = {
        "Laplace shift": lambda: rng.laplace(size=size) + dose / p**0.25,
        "t3 scale": lambda: rng.standard_t(3, size) * (1 + dose),
        "uniform shift": lambda: rng.random(size) + dose,
        "some rows move": lambda: rng.logistic(size=size) + 6 * (rng.random((len(y), 1)) < dose),
        "negative binomial": lambda: rng.negative_binomial(0.5, 1 / (2 + dose), size),
        "presence": lambda: rng.random(size) < 0.2 + dose / p**0.25,
        "rare values": lambda: (rng.random(size) < 0.08 + dose) * rng.exponential(size=size),
        "mislabelled": lambda: ((y + (rng.random(len(y)) < strength)) % n_classes)[:, None] ** (1 + np.arange(p) % 3),
    }
    return draws[model]().astype(float)


def sample_cell(
    rng: np.random.Generator, model: str, strength: float, shares: tuple[float, ...], n: int, p: int
) -> list[dict[str, Any]]:
    samples = []
    while len(samples) < _REPLICATES:
        y = rng.choice(len(shares), n, p=shares)
        x = _draw(model, strength, y, len(shares), p, rng)
        if np.ptp(y) and np.ptp(x, axis=0).any():
            sample = read_sample(x, y)
            samples.append(measure_errors(*observe(sample.points, sample.labels, EXACT, rng), sample.labels))
    # The estimate is all but unbiased, and its mean has a 22nd of one sample's error.
    truth = max(float(np.mean([sample.estimate for sample in samples])), 0.0) if strength else 0.0
    if model != "mislabelled":  # the bound for classes that are completely apart, which that error could cross
        truth = min(truth, 1 - np.sum(np.square(shares)) - 1e-9)
    return [{"truth": truth, "samples": samples}]


def _judge(tunings: list[Tuning], truth: float, samples: list[SampleErrors]) -> list[tuple[float, float]]:
    """One population's coverage and mean width, under each tuning."""
    blank, known, results = IntervalModel(0, 0, 0, 0), {}, []
    for tuning in tunings:
        models = [sample.add_to(blank, tuning) for sample in samples]
        known |= {model: model.corrected_limits(0.95) for model in set(models) - known.keys()}
        low, _, high = np.transpose([known[model] for model in models])
        results.append((np.mean((low <= truth) & (truth <= high)), np.mean(high - low)))
    return results


def _profile(start: Tuning, cells: pd.DataFrame, pool: ProcessPoolExecutor) -> pd.DataFrame:
    """What each candidate does, with the other constants held at `start`."""
    changes = [(name, value) for name, values in CANDIDATES.items() for value in values]
    tunings = [start, *(start._replace(**{name: value}) for name, value in changes)]
    coverage, width = np.transpose(list(pool.map(partial(_judge, tunings), cells.truth, cells.samples)))
    # Covering 90% of the time costs as much as being e times as wide.
    loss = np.mean(np.log(width / width[0]) + (np.maximum(0.95 - coverage, 0) / 0.05) ** 2, axis=1)
    table = pd.DataFrame(changes, columns=["constant", "value"])
    table["chosen"] = [getattr(start, name) == value for name, value in changes]
    widths = np.exp(np.log(width / width[0]).mean(axis=1))
    return table.assign(loss=loss[1:] - loss[0], least_coverage=coverage[1:].min(axis=1), width=widths[1:])


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    models = [(model, strength) for model, strengths in _MODELS.items() for strength in strengths]
    grid = [(*model, shares, *shape) for model, shares, shape in itertools.product(models, _SHARES, _SHAPES)]
    cells, tuning = run_cells(sample_cell, grid, "tuning"), TUNING
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        while True:
            profile = _profile(tuning, cells, pool)
            best = profile.loc[profile.loss.idxmin()]
            if best.loss > -_WORTH:
                return {"tuning": profile}
            tuning = tuning._replace(**{best.constant: best.value})
            print(f"Set {best.constant} to {best.value:g} in lpctest/inference/interval/error_model.py.")


def report(results: dict[str, pd.DataFrame]) -> None:
    rows = []
    for name, part in results["tuning"].groupby("constant", sort=False):
        others = "; ".join(f"{row.loss:+.3f} at {row.value:g}" for row in part[~part.chosen].itertuples())
        rows.append([f"`{name}`", f"{part.value[part.chosen].item():g}", others])
    fill("mathematics.md", "tuning", markdown_table(["Constant", "Fitted value", "Change in the loss at others"], rows))
