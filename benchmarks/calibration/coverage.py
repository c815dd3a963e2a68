"""How often the 95% interval covers the population's LPC, and how wide it is."""

import itertools
import warnings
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
    warnings.filterwarnings("ignore", "Class .* has only")  # such classes are measured on purpose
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
    coverage = f"{span(cells.coverage)} ({cells.coverage.median():.3f})"
    return [len(cells), span(cells.truth), coverage, span(cells.width, 2), span(cells.plain)]


def _draw_coverage(cells: pd.DataFrame, few: pd.Series) -> None:
    figure, axes = new_figure(1, 3, 10, 3.8)
    covered = "share of intervals that cover"
    panels = {
        "coverage": ("lpctest's 95% interval", covered, 0.95),
        "plain": ("The paper's uncorrected interval", covered, 0.95),
        "width": ("Width of lpctest's interval", "width over the estimate's 95% range", 1),
    }
    for ax, (column, (title, label, ideal)) in zip(axes, panels.items(), strict=True):
        ax.axhline(ideal, color="0.3", linewidth=1, label="ideal")
        for name, chosen in {"classes of ten rows or more": ~few, "a class of about five rows": few}.items():
            ax.scatter(cells.truth[chosen], cells[column][chosen], s=8, label=name)
        ax.set_xscale("symlog", linthresh=1e-3)
        ax.set(xlabel="true LPC", ylabel=label, title=title, xlim=(-2e-4, 1.3))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, markerscale=2)
    save_figure(figure, "coverage")


def report(results: dict[str, pd.DataFrame]) -> None:
    cells = results["coverage"]
    few = cells.classes.str.contains("5%") & (cells.n == 100)
    exact, projected = cells[cells.projections == 0], cells[cells.projections > 0]
    parts = dict(list(cells[(cells.projections == 0) & ~few].groupby("model", sort=False)))
    parts |= {f"{count} projections": part for count, part in projected.groupby("projections")}
    parts |= {"**All of these**": cells[~few], "**Any model, with a class of about five rows**": cells[few]}
    header = ["Model", "Settings", "True LPC", "Coverage (median)", "Width", "Uncorrected interval's coverage"]
    table = markdown_table(header, [[name, *_summary(part)] for name, part in parts.items()])
    note = f"A setting's standard error is typically {cells.error.median():.3f}, and at most {cells.error.max():.3f}."
    fill("calibration.md", "coverage", f"{table}\n\n{note}")
    _draw_coverage(exact, few[exact.index])
