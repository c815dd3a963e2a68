"""What a few chosen vertices cost: the default's p-value and interval against every angle's, and sampling error."""

import itertools
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import lpctest
from benchmarks.calibration.common import NOISES, noise, run_cells
from benchmarks.pages import fill, markdown_table
from lpctest.geometry import exact, vertices
from lpctest.geometry import matrix as gram

Rows = list[dict[str, Any]]
COLUMNS = (2, 10, 200)
EFFECTS = {"none": 0.0, "weak": 0.2, "strong": 1.0, "scale": 1.0}
DRAWS = 24


def _sample(rng: np.random.Generator, data: str, n: int, p: int, effect: str, shares: list[float]) -> tuple[Any, Any]:
    y, x = rng.choice(len(shares), n, p=shares), noise(data, n, p, rng)
    if effect == "scale":
        return x * (1 + EFFECTS[effect] * (y == 1))[:, None], y
    return x + EFFECTS[effect] * p**-0.25 * rng.normal(size=(len(shares), p))[y], y


def distribution_cell(rng: np.random.Generator, data: str, n: int, p: int, effect: str, n_classes: int) -> Rows:
    shares = np.arange(2, n_classes + 2) / np.arange(2, n_classes + 2).sum()
    x, y = _sample(rng, data, n, p, effect, list(shares))
    ours = lpctest.independence_test(x, y, method="asymptotic")
    with mock.patch.object(exact, "FEW_ROWS", n), mock.patch.object(gram, "_ALL_EIGENVALUES", n):
        whole = lpctest.independence_test(x, y, method="asymptotic")
    one, other = ours.confidence_interval(), whole.confidence_interval()
    return [
        {"data": data, "n": n, "p": p, "effect": effect, "classes": n_classes, "log_pvalue": whole.log_pvalue}
        | {"distribution": abs(ours.log_pvalue - whole.log_pvalue) / max(-whole.log_pvalue, np.log(2))}
        | {"interval": max(abs(one.low - other.low), abs(one.high - other.high)) / (other.high - other.low)}
    ]


def error_cell(rng: np.random.Generator, data: str, p: int, effect: str) -> Rows:
    x, y = _sample(rng, data, 1000, p, effect, [0.6, 0.4])
    truth = lpctest.lpc(x, y)
    chosen = [lpctest.independence_test(x, y, n_vertices=32, method="asymptotic", rng=rng) for _ in range(DRAWS)]
    with mock.patch.object(vertices, "_POOL_PER_VERTEX", 1):
        at_random = [lpctest.lpc(x, y, n_vertices=32, rng=rng) for _ in range(DRAWS)]
    errors = [[result.statistic - truth for result in chosen], np.subtract(at_random, truth)]
    errors.append([result.projection_error for result in chosen])
    sizes = dict(zip(["chosen", "at_random", "reported"], np.sqrt(np.mean(np.square(errors), axis=1)), strict=True))
    return [{"data": data, "p": p, "effect": effect} | sizes]


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    distributions = list(itertools.product(NOISES, (400, 800), COLUMNS, EFFECTS, (2, 5)))
    errors = list(itertools.product(NOISES[:3], COLUMNS, list(EFFECTS)[1:]))
    return {
        "vertices_distribution": run_cells(distribution_cell, distributions, "distributions"),
        "vertices_error": run_cells(error_cell, errors, "errors"),
    }


def report(results: dict[str, pd.DataFrame]) -> None:
    rows = [
        [p, *(f"{part[name].median():.1%}, {part[name].max():.1%}" for name in ("distribution", "interval"))]
        for p, part in results["vertices_distribution"].groupby("p")
    ]
    fill(
        "calibration.md",
        "vertices_distribution",
        markdown_table(["Columns", "Log p-value", "The interval's limits"], rows),
    )
    rows = [
        [p, *(f"{ratio.median():.2f} ({ratio.min():.2f}–{ratio.max():.2f})" for ratio in ratios)]
        for p, part in results["vertices_error"].groupby("p")
        for ratios in [(part.chosen / part.at_random, part.reported / part.chosen)]
    ]
    heads = ["Columns", "Error, over that of random vertices", "`.projection_error`, over the error"]
    fill("calibration.md", "vertices_error", markdown_table(heads, rows))
