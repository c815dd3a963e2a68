"""The power that `power_analysis` predicts from a pilot at the true effect, against the test's simulated power."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lpctest
from benchmarks.calibration.common import SHARES, fixed_labels, noise, run_cells, span
from benchmarks.pages import fill, markdown_table

# name: (noise, effect, strength)
MODELS = {
    "Gaussian shift": ("Gaussian", "shift", 0.6),
    "Cauchy shift": ("Cauchy", "shift", 1.0),
    "correlated shift": ("correlated", "shift", 0.7),
    "counts": ("90% zeros", "rate", 1.2),
    "scale": ("Gaussian", "scale", 0.7),
}
_PILOT, _PILOTS, _REPLICATES, _MOST_ROWS = 100, 60, 600, 400
_POWERS = 0.35, 0.65, 0.9


def _draw(model: str, classes: str, p: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    (data, effect, strength), y = MODELS[model], fixed_labels(SHARES[classes], n)
    dose = strength * (y / y.max())[:, None] / (p**0.3 if data in ("Gaussian", "90% zeros") else 1)
    if effect == "rate":
        return rng.poisson(0.3 * (1 + dose), (n, p)), y
    return noise(data, n, p, rng) * (1 + dose) if effect == "scale" else noise(data, n, p, rng) + dose, y


def planning_cell(rng: np.random.Generator, model: str, classes: str, p: int) -> list[dict[str, Any]]:
    def draw(n: int) -> tuple[np.ndarray, np.ndarray]:
        return _draw(model, classes, p, n, rng)

    large = [draw(1_000_000)] if p == 1 else (draw(1500) for _ in range(16))
    truth = float(np.mean([lpctest.confidence_interval(*sample).estimate for sample in large]))
    pilots, rows = [draw(_PILOT) for _ in range(_PILOTS)], []
    for power in _POWERS:
        n = int(np.median([lpctest.power_analysis(*own, power=power, effect=truth).n_samples for own in pilots[:9]]))
        if p > 1 and n > _MOST_ROWS:
            continue
        predicted = [lpctest.power_analysis(*own, n_samples=n, effect=truth).power for own in pilots]
        pvalues = [lpctest.independence_test(*draw(n), n_resamples=999, rng=rng).pvalue for _ in range(_REPLICATES)]
        simulated = np.mean(np.array(pvalues) <= 0.05)
        rows.append(
            {"model": model, "classes": classes, "p": p, "truth": truth, "n": n, "simulated": simulated}
            | {"predicted": np.median(predicted), "close": np.mean(np.abs(predicted - simulated) <= 0.07)}
        )
    return rows


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    cells = itertools.product(MODELS, ("2 equal", "3 unequal"), (1, 5, 100))
    cells = [cell for cell in cells if cell[0] != "correlated shift" or cell[2] > 1]
    return {"planning": run_cells(planning_cell, cells, "planning")}


def report(results: dict[str, pd.DataFrame]) -> None:
    cells = results["planning"]
    cells = cells.assign(error=cells.predicted - cells.simulated)
    parts = dict(list(cells.groupby("model", sort=False))) | {"**All**": cells}
    rows = [
        [name, len(own), span(own.n, 0), f"{own.error.min():+.2f} to {own.error.max():+.2f}", f"{own.close.mean():.0%}"]
        for name, own in parts.items()
    ]
    header = ["Difference", "Settings", "Rows", "The median pilot's error in power", "Pilots within 0.07"]
    fill("calibration.md", "planning", markdown_table(header, rows))
