"""How often the 95% interval covers the population's LPC, and how wide it is."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lpctest
from benchmarks.calibration.common import SHARES, fixed_labels, noise, run_cells, span
from benchmarks.pages import fill, markdown_table, new_figure, save_figure

# name: (noise, effect, strength)
MODELS = {
    "independent": ("Gaussian", "shift", 0),
    "independent counts": ("90% zeros", "shift", 0),
    "weak shift": ("Gaussian", "shift", 0.5),
    "scales 1:3": ("Gaussian", "scale", 2),
    "Cauchy shift": ("Cauchy", "shift", 2),
    "log-normal scale": ("log-normal", "scale", 2),
    "counts": ("90% zeros", "rate", 4),
    "correlated shift": ("correlated", "shift", 1.5),
    "strong shift": ("Gaussian", "shift", 3.5),
    "far apart": ("Gaussian", "shift", 40),
    "near 1": ("Gaussian", "points", 0.04),
}


def _draw(model: str, y: np.ndarray, n_classes: int, p: int, rng: np.random.Generator) -> np.ndarray:
    data, effect, strength = MODELS[model]
    if effect == "points":  # each class is one point, and a few rows are at another class's
        stray = rng.random(len(y)) < strength
        return np.random.default_rng(0).normal(size=(n_classes, p))[
            np.where(stray, rng.integers(n_classes, size=len(y)), y)
        ]
    dose = strength * (y / (n_classes - 1))[:, None]
    if effect == "rate":
        return rng.poisson(0.1 * (1 + dose), (len(y), p)).astype(float)
    values = noise(data, len(y), p, rng)
    return values * (1 + dose) if effect == "scale" else values + dose / p**0.25


def _truth(model: str, shares: list[float], p: int, rng: np.random.Generator) -> float:
    data, effect, strength = MODELS[model]
    if strength == 0:
        return 0.0
    if (data, effect) == ("Gaussian", "scale"):
        return lpctest.gaussian_lpc(1 + strength * np.linspace(0, 1, len(shares)), shares)
    n, repeats = (2_000_000, 1) if p == 1 else (2**24 // (p + 8), 1) if effect == "points" else (2400, 2)
    y = fixed_labels(shares, n)
    return float(
        np.mean([lpctest.lpc(_draw(model, y, len(shares), p, rng), y, bias_corrected=True) for _ in range(repeats)])
    )


def coverage_cell(
    rng: np.random.Generator, model: str, classes: str, p: int, n: int, directions: int
) -> list[dict[str, Any]]:
    shares, replicates, rows = SHARES[classes], 500 if p > 1 and n == 1000 else 2000 if p == 1 else 1000, []
    truth = _truth(model, shares, p, rng)
    while len(rows) < replicates:
        y = rng.choice(len(shares), n, p=shares)
        if len(set(y)) > 1:
            x = _draw(model, y, len(shares), p, rng)
            result = lpctest.independence_test(
                x, y, method="permutation", n_resamples=1, n_projections=directions or None, rng=rng
            )
            ours, plain = result.confidence_interval(), result.confidence_interval(correction=False)
            corrected = 1 - (1 - result.statistic) * (n - 1) / (n - len(result.classes))
            rows.append(
                [ours.low <= truth <= ours.high, plain.low <= truth <= plain.high, ours.high - ours.low, corrected]
            )
    covered, plainly_covered, widths, estimates = np.transpose(rows)
    central = np.ptp(np.quantile(estimates, [0.025, 0.975]))
    return [
        {"model": model, "classes": classes, "p": p, "n": n, "projections": directions, "truth": truth}
        | {"coverage": covered.mean(), "error": covered.std() / np.sqrt(replicates), "plain": plainly_covered.mean()}
        | {"width": widths.mean() / central if truth else np.nan}
    ]


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    shapes = [(1, 100), (1, 1000), (3, 100), (10, 100), (100, 100)]
    cells = [(model, classes, *shape, 0) for model, classes, shape in itertools.product(MODELS, SHARES, shapes)]
    cells = [cell for cell in cells if cell[0] != "correlated shift" or cell[2] > 1]
    known = ("independent", "scales 1:3")
    cells += [
        (model, classes, *shape, 0)
        for model, classes, shape in itertools.product(known, SHARES, [(1000, 100), (10, 300)])
    ]
    cells += [("scales 1:3", "3 unequal", 3, 1000, 0)]
    cells += itertools.product(
        [*known, "Cauchy shift", "strong shift"], ["2 equal", "3 unequal"], [10], [200], [16, 64]
    )
    return {"coverage": run_cells(coverage_cell, cells, "coverage")}


def _summary(cells: pd.DataFrame) -> list[Any]:
    too_high = (cells.coverage > 0.985) & (cells.truth > 0)
    counts = (cells.coverage < 0.92).sum(), too_high.sum(), (cells.width > 1.4).sum()
    return [
        len(cells),
        span(cells.truth),
        span(cells.coverage),
        span(cells.width, 2),
        " / ".join(map(str, counts)),
        span(cells.plain),
    ]


def report(results: dict[str, pd.DataFrame]) -> None:
    cells = results["coverage"]
    exact = cells[cells.projections == 0]
    few = exact.classes.str.contains("5%") & (exact.n == 100)
    header = ["Model", "Cells", "True LPC", "Coverage", "Width", "Too low / high / wide", "Plain interval's coverage"]
    rows = [[model, *_summary(part)] for model, part in exact[~few].groupby("model", sort=False)]
    rows += [
        [f"{count} projections", *_summary(part)] for count, part in cells[cells.projections > 0].groupby("projections")
    ]
    note = (
        f"The Monte Carlo standard error of a cell's coverage is at most {cells.error.max():.3f} (median "
        f"{cells.error.median():.3f})."
    )
    fill("calibration.md", "coverage", markdown_table(header, rows) + "\n\n" + note)
    rows = [[model, *_summary(part)] for model, part in exact[few].groupby("model", sort=False)]
    fill("calibration.md", "coverage_few", markdown_table(header, rows))

    figure, axes = new_figure(1, 3, 10, 3.4)
    truth, colours = exact.truth, np.where(few, "C1", "C0")
    titles = {
        "coverage": "Coverage of the default",
        "plain": "Coverage of the plain interval",
        "width": "Width of the default",
    }
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        ax.axhspan(*((0, 1.4) if column == "width" else (0.92, 0.985)), color="0.9")
        ax.scatter(truth, exact[column], s=8, c=colours)
        ax.set_xscale("symlog", linthresh=1e-3)
        ax.set(xlabel="true LPC", title=title, xlim=(-2e-4, 1.3))
    save_figure(figure, "coverage")
