"""Size and power with blocks and covariates, through the public functions alone."""

import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import lpctest
from benchmarks.calibration.common import noise, run_cells, span
from benchmarks.pages import fill, markdown_table

NOISES = ("Gaussian", "Cauchy", "90% zeros")
DRAWS = 199
Rows = list[dict[str, Any]]


def _classes(odds: np.ndarray, n_classes: int, rng: np.random.Generator) -> np.ndarray:
    """An ordered logistic model."""
    return np.searchsorted(np.linspace(-2, 2, n_classes + 1)[1:-1], odds + rng.logistic(size=len(odds)))


def study(design: str, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Labels, the terms that drive both them and x, and the arguments that name those."""
    if design == "pairs":
        pairs = np.arange(n) // 2
        return np.arange(n) % 2, np.eye(n // 2)[pairs], {"blocks": pairs}
    batches = np.searchsorted([0.1, 0.25, 0.55], (np.arange(n) + 0.5) / n)
    z = np.column_stack([rng.normal(size=n), rng.exponential(size=n) - 1])
    if design == "batches":
        return _classes(batches - 1.8, 2, rng), np.eye(4)[batches], {"blocks": batches}
    if design == "covariates":
        return _classes(z.sum(axis=1), 2, rng), z, {"covariates": z}
    if design == "both, 3 classes":
        terms = np.hstack([np.eye(4)[batches], z])
        return _classes(z[:, 0] + batches - 2, 3, rng), terms, {"blocks": batches, "covariates": z}
    subjects = np.arange(n) // 3  # with one covariate that varies within them
    z[:, 0], z[:, 1] = z[subjects, 0], z[subjects, 1] + rng.normal(size=n) / 2
    y = _classes(z[::3].sum(axis=1), 2, rng)[subjects]
    return y, z, {"clusters": subjects, "covariates": z}


def usable_study(design: str, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Drawn again where a small sample leaves the design nothing to compare."""
    while True:
        y, terms, options = study(design, n, rng)
        if len(set(zip(y, options.get("blocks", y * 0), strict=True))) > len(set(options.get("blocks", [0]))):
            return y, terms, options


def null_rows(rng: np.random.Generator, data: str, p: int, terms: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    x = noise(data, len(terms), p, rng) + terms @ rng.normal(0, 2, (terms.shape[1], p))
    return x + noise(data, len(terms), p, rng)[options["clusters"]] if "clusters" in options else x


def size_cell(rng: np.random.Generator, design: str, data: str, n: int, p: int) -> Rows:
    """A cell that looks high gets five times the replicates, all of which count."""
    first, rejected = 600 if n == 1000 and p > 1 else 2000, []
    while len(rejected) < first or (len(rejected) < 5 * first and np.mean(rejected[:first]) > 0.057):
        y, terms, options = usable_study(design, n, rng)
        x = null_rows(rng, data, p, terms, options)
        result = lpctest.independence_test(x, y, method="permutation", n_resamples=DRAWS, rng=rng, **options)
        rejected.append(result.pvalue <= 0.05)
    return [{"design": design, "data": data, "n": n, "p": p, "replicates": len(rejected), "size": np.mean(rejected)}]


def _basis(columns: np.ndarray) -> np.ndarray:
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, singular > 1e-9]


def permanova(x: np.ndarray, tested: np.ndarray, terms: np.ndarray, blocks: Any, rng: np.random.Generator) -> float:
    """Some columns after the terms, on Euclidean distances, with residuals permuted within any blocks."""
    n, basis = len(x), _basis(np.column_stack([np.ones(len(x)), terms]))
    residuals, left = (own - basis @ (basis.T @ own) for own in (x, tested.reshape(n, -1)))
    gram, within = residuals @ residuals.T, np.zeros(n) if blocks is None else blocks
    orders = np.empty((DRAWS + 1, n), int)
    orders[:, np.argsort(within, kind="stable")] = np.argsort(2 * within + rng.random((DRAWS + 1, n)), axis=1)
    orders[0] = np.arange(n)

    def explained_by(vectors: np.ndarray) -> np.ndarray:
        return sum(np.sum(own[orders] @ gram * own[orders], axis=1) for own in vectors.T)

    explained = explained_by(_basis(left))
    ratios = explained / (np.trace(gram) - (explained_by(basis) if blocks is None else 0) - explained)
    return float(np.mean(ratios >= ratios[0] * (1 - 1e-9)))


def power_cell(rng: np.random.Generator, design: str, data: str, n: int, p: int, shift: float) -> Rows:
    rejections = np.zeros(2)
    for _ in range(3000):
        y, terms, options = usable_study(design, n, rng)
        x = null_rows(rng, data, p, terms, options) + shift * y[:, None]
        ours = lpctest.independence_test(x, y, method="permutation", n_resamples=DRAWS, rng=rng, **options).pvalue
        rejections += np.array([ours, permanova(x, y, terms, options.get("blocks"), rng)]) <= 0.05
    cell = {"design": design, "data": data, "n": n, "p": p, "shift": shift}
    return [cell | dict(zip(["lpc", "permanova"], rejections / 3000, strict=True))]


def screen_cell(rng: np.random.Generator, design: str, data: str, n: int, classes: str) -> Rows:
    """Counts differ between blocks in their rate, which no shift removes."""
    pvalues = []
    for _ in range(5):
        blocks = np.arange(n) // 2 if design == "pairs" else np.sort(rng.integers(100, size=n) ** 2 // 1000)
        odds = rng.normal(size=n)[blocks] - 3 * (classes == "2, one rare")
        y = np.arange(n) % 2 if design == "pairs" else _classes(odds, 5 if classes == "5" else 2, rng)
        y[:2] = 0, 1  # so that some block has both
        levels = rng.normal(size=(blocks.max() + 1, 20_000))[blocks]
        if data == "counts":
            x = sparse.csc_array(rng.poisson(np.exp(levels + rng.normal(-2, 1.5, 20_000))))
        else:
            x = noise(data, n, 20_000, rng) + levels
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            pvalues.append(
                lpctest.screen(x, y, rng=rng, **{"strata" if design == "strata" else "blocks": blocks}).pvalue
            )
    shares = np.mean(np.concatenate(pvalues)[:, None] <= [0.05, 1e-3, 1e-4], axis=0)
    cell = {"design": design, "data": data, "n": n, "classes": classes}
    return [cell | dict(zip(["5%", "0.1%", "0.01%"], shares, strict=True))]


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    designs = ["pairs", "batches", "covariates", "both, 3 classes", "clusters and covariates"]
    shapes = [(20, 1), (20, 500), (60, 3), (100, 500), (200, 10), (1000, 1)]
    sizes = [(design, data, *shape) for design, data, shape in itertools.product(designs, NOISES, shapes)]
    sizes += [("batches", "Cauchy", 1000, 10), ("covariates", "90% zeros", 1000, 3)]
    # Shifts that give the partial LPC a power near one half.
    shifts = {
        ("Gaussian", 1): 0.55,
        ("Gaussian", 10): 0.27,
        ("Gaussian", 500): 0.09,
        ("Cauchy", 1): 1.15,
        ("Cauchy", 10): 1.4,
    }
    powers = [(design, data, 60, p, shift) for design in designs[:3] for (data, p), shift in shifts.items()]
    screens = [("pairs", data, n, "2") for data in ("Cauchy", "counts") for n in (20, 60, 400)]
    screens += itertools.product(["batches"], ["Gaussian", "counts"], [60, 200, 1000], ["2", "2, one rare", "5"])
    screens += itertools.product(["strata"], ["counts"], [200], ["2", "2, one rare", "5"])
    return {
        "designs_screen": run_cells(screen_cell, screens, "screens"),
        "designs_power": run_cells(power_cell, powers, "power"),
        "designs_size": run_cells(size_cell, sizes, "size"),
    }


def report(results: dict[str, pd.DataFrame]) -> None:
    rows = [
        [design, len(part), f"{np.average(part['size'], weights=part.replicates):.3f}"]
        + [span(part[part.data == data]["size"]) for data in NOISES]
        for design, part in results["designs_size"].groupby("design", sort=False)
    ]
    fill("calibration.md", "designs_size", markdown_table(["Design", "Settings", "Mean size", *NOISES], rows))
    power = results["designs_power"]
    rows = [
        [data, p, *(f"{row.lpc:.2f}, {row.permanova:.2f}" for row in part.itertuples())]
        for (data, p), part in power.groupby(["data", "p"], sort=False)
    ]
    fill("calibration.md", "designs_power", markdown_table(["Noise", "Columns", *power.design.unique()], rows))
    rows = [
        [design, data, len(part), span(part["5%"]), span(part["0.1%"], 4), span(part["0.01%"], 5)]
        for (design, data), part in results["designs_screen"].groupby(["design", "data"], sort=False)
    ]
    header = ["Design", "Data", "Settings", "p ≤ 0.05", "p ≤ 0.001", "p ≤ 0.0001"]
    fill("calibration.md", "designs_screen", markdown_table(header, rows))
