"""How often the 95% interval covers under a design, and how wide it is. Only public functions are used."""

import itertools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lpctest
from benchmarks.calibration.common import run_cells, span
from benchmarks.pages import fill, markdown_table

NOISES = ("Gaussian", "Cauchy", "counts")
# Each column's shift, in units of the noise, is this over the fourth root of the number of columns.
EFFECTS = {"none": 0.0, "weak": 0.6, "strong": 2.0}
_REPLICATES = 600
_LARGE = {True: 400_000, False: 1200}  # the rows of the sample that gives the truth, for one column or several


class Study(NamedTuple):
    y: np.ndarray
    nuisance: np.ndarray  # how far the design moves each row, in every column
    shared: np.ndarray | None  # each row's subject, whose rows share some noise
    arguments: dict[str, Any]
    term: str | None = None  # if the arguments are those of `lpc_anova`


def _pairs(units: int, rng: np.random.Generator) -> Study:
    pairs = np.arange(2 * units) // 2
    return Study(np.arange(2 * units) % 2, rng.normal(size=units)[pairs], pairs, {"blocks": pairs})


def _batches(units: int, rng: np.random.Generator) -> Study:
    """The classes are unevenly spread over three unequal batches."""
    batches = rng.choice(3, units, p=[0.25, 0.35, 0.4])
    y = (rng.random(units) < np.array([0.35, 0.5, 0.65])[batches]).astype(int)
    return Study(y, batches - 1.0, None, {"blocks": batches})


def _covariates(units: int, rng: np.random.Generator) -> Study:
    z = rng.uniform(-1.7, 1.7, (units, 2))
    y = (0.7 * z[:, 0] + rng.logistic(size=units) > 0).astype(int)
    return Study(y, z.sum(axis=1) / 2, None, {"covariates": z})


def _clusters(units: int, rng: np.random.Generator) -> Study:
    subjects = np.arange(4 * units) // 4
    return Study(subjects % 2, np.zeros(4 * units), subjects, {"clusters": subjects})


def _unequal_clusters(units: int, rng: np.random.Generator) -> Study:
    """One class has twice the rows for each subject."""
    classes = rng.permutation(units) % 2
    subjects = np.repeat(np.arange(units), rng.geometric(np.where(classes, 1 / 4, 1 / 2)))
    return Study(classes[subjects], np.zeros(len(subjects)), subjects, {"clusters": subjects})


def _visits(units: int, rng: np.random.Generator) -> Study:
    """Three classes of subjects, each seen at three visits, with an age."""
    subjects, visits = divmod(np.arange(3 * units), 3)
    age = rng.uniform(-1.7, 1.7, units)[subjects]
    arguments = {"clusters": subjects, "blocks": visits, "covariates": age}
    return Study(subjects % 3, (visits - 1 + age) / 2, subjects, arguments)


def _matched_sets(units: int, rng: np.random.Generator) -> Study:
    """A case and two controls, as strata."""
    sets, members = divmod(np.arange(3 * units), 3)
    return Study((members == 0).astype(int), rng.normal(size=units)[sets], sets, {"strata": sets})


def _trend(units: int, rng: np.random.Generator) -> Study:
    """Four doses, evenly spaced."""
    return Study(rng.permutation(np.arange(units) % 4), np.zeros(units), None, {"scores": dict(enumerate(range(4)))})


def _slope(units: int, rng: np.random.Generator) -> Study:
    """A number, beside a factor that it follows."""
    a = rng.permutation(units) % 2
    z = rng.random(units) + 0.3 * a
    return Study(z, a - 0.5, None, {"formula": "a + z", "data": {"a": pd.Categorical(a), "z": z}}, "z")


def _crossed(a: np.ndarray, b: np.ndarray, subjects: np.ndarray | None) -> Study:
    """Two groups at three levels. Both factors move x, and the effect is in one cell."""
    data = {"a": pd.Categorical(a), "b": pd.Categorical(b)}
    arguments = {"formula": "a * b", "data": data, "clusters": subjects}
    return Study(((a == 1) & (b == 2)).astype(int), a + b / 2 - 1, subjects, arguments, "a:b")


def _interaction(units: int, rng: np.random.Generator) -> Study:
    return _crossed(*divmod(rng.permutation(units) % 6, 3), None)


def _interaction_within(units: int, rng: np.random.Generator) -> Study:
    subjects, visits = divmod(np.arange(3 * units), 3)
    return _crossed(subjects % 2, visits, subjects)


DESIGNS: dict[str, Callable[[int, np.random.Generator], Study]] = {
    "pairs": _pairs,
    "batches": _batches,
    "covariates": _covariates,
    "clusters": _clusters,
    "unequal clusters": _unequal_clusters,
    "clusters, visits and age": _visits,
    "matched sets": _matched_sets,
    "a trend": _trend,
    "a slope in a formula": _slope,
    "an interaction": _interaction,
    "an interaction within subjects": _interaction_within,
}


def draw(design: str, data: str, effect: str, p: int, units: int, rng: np.random.Generator) -> tuple[Any, Study]:
    study = DESIGNS[design](units, rng)
    size, dose = (len(study.y), p), (EFFECTS[effect] / p**0.25 * study.y / study.y.max())[:, None]
    sampler = rng.standard_cauchy if data == "Cauchy" else rng.standard_normal
    shared = 0 if study.shared is None else 0.7 * sampler(size)[study.shared]
    if data == "counts":  # of which about half are zeros
        return rng.poisson(0.6 * np.exp(0.6 * dose + 0.3 * study.nuisance[:, None] + shared / 2), size), study
    return sampler(size) + shared + study.nuisance[:, None] + dose * (2 if data == "Cauchy" else 1), study


def _interval(x: Any, study: Study) -> Any:
    if study.term is None:
        return lpctest.confidence_interval(x, study.y, **study.arguments)
    return lpctest.lpc_anova(x, **study.arguments, n_resamples=1, rng=0, confidence_level=0.95).loc[study.term]


def _truth(design: str, data: str, effect: str, p: int, rng: np.random.Generator) -> float:
    """From studies so large that the estimate's corrections, which fall as 1/n, hardly matter."""
    # The factors multiply the rate of counts, so their effects never quite add up.
    if effect == "none" and not (data == "counts" and "interaction" in design):
        return 0.0
    units = _LARGE[p == 1] * 100 // len(DESIGNS[design](100, rng).y)
    found = []
    for _ in range(1 if p == 1 else 6):
        x, study = draw(design, data, effect, p, units, rng)
        found.append(_interval(x, study).estimate)
    return float(np.mean(found))


def coverage_cell(
    rng: np.random.Generator, design: str, data: str, effect: str, p: int, units: int
) -> list[dict[str, Any]]:
    warnings.filterwarnings("ignore", ".* has only")  # few units are measured on purpose
    truth, limits = _truth(design, data, effect, p, rng), []
    while len(limits) < _REPLICATES:
        x, study = draw(design, data, effect, p, units, rng)
        try:
            interval = _interval(x, study)
        except ValueError:  # a small study may leave nothing to compare
            continue
        limits.append((interval.low, interval.estimate, interval.high))
    low, estimate, high = np.transpose(limits)
    least, most = np.quantile(estimate, [0.025, 0.975])
    return [
        {"design": design, "data": data, "effect": effect, "p": p, "units": units, "truth": truth}
        | {"coverage": np.mean((low <= truth) & (truth <= high)), "too_high": np.mean(low > truth)}
        | {"bias": (estimate.mean() - truth) / estimate.std()}
        | {"width": np.mean(high - low) / (most - least) if truth else np.nan}
    ]


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    cells = list(itertools.product(DESIGNS, NOISES, EFFECTS, (1, 10, 200), [30]))
    cells += itertools.product(list(DESIGNS)[:4], NOISES, EFFECTS, (1, 20), [100])
    cells += itertools.product(["pairs", "clusters"], NOISES, EFFECTS, (1, 20), (8, 20))
    return {"intervals": run_cells(coverage_cell, cells, "intervals")}


def _summary(cells: pd.DataFrame) -> list[Any]:
    coverage = f"{span(cells.coverage)} ({cells.coverage.median():.3f})"
    width = f"{span(cells.width, 2)} ({cells.width.median():.2f})"
    return [len(cells), span(cells.truth, 2), coverage, (cells.coverage < 0.92).sum(), width]


def report(results: dict[str, pd.DataFrame]) -> None:
    cells = results["intervals"]
    enough = cells[cells.units >= 30]
    parts = dict(list(enough.groupby("design", sort=False))) | {"**All of these**": enough}
    parts |= {f"Only {units} pairs or subjects": part for units, part in cells[cells.units < 30].groupby("units")}
    header = ["Design", "Settings", "True LPC", "Coverage (median)", "Settings under 0.92", "Width (median)"]
    fill("calibration.md", "intervals", markdown_table(header, [[name, *_summary(own)] for name, own in parts.items()]))
