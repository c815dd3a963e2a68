"""The share of null columns that screening calls significant."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import lpctest
from benchmarks.calibration.common import arcene, fixed_labels, noise, run_cells
from benchmarks.pages import fill, markdown_table

_SHARES = {
    "2 equal": [0.5, 0.5],
    "2, one 5%": [0.95, 0.05],
    "2, one 1%": [0.99, 0.01],
    "10 equal": [0.1] * 10,
    "10, one 1%": [0.01] + [0.11] * 9,
}
_BATCHES, _COLUMNS = 40, 5000


def _null_columns(data: str, n: int, rng: np.random.Generator, folder: Path | None) -> Any:
    if data == "ARCENE" and folder:
        return arcene(folder)[0][:n]
    if "zeros" not in data:
        return noise(data, n, _COLUMNS, rng)
    density = 1 - float(data.partition("%")[0]) / 100
    return sparse.random(
        n, _COLUMNS, density, "csc", random_state=rng, data_rvs=lambda size: 1.0 + rng.poisson(1, size)
    )


def null_cell(
    rng: np.random.Generator, data: str, n: int, classes: str, measure: str, folder: Path | None
) -> list[dict[str, Any]]:
    y = arcene(folder)[1][:n] if data == "ARCENE" and folder else fixed_labels(_SHARES[classes], n)
    shares = []
    for _ in range(10 * _BATCHES if data == "ARCENE" else _BATCHES):  # ARCENE's columns are strongly correlated
        table = lpctest.screen(
            _null_columns(data, n, rng, folder), rng.permutation(y), measure=measure, adjust=None, rng=rng
        )
        shares.append([np.mean(table.pvalue <= 0.05), np.mean(table.pvalue <= 0.001)])
    (five, tenth), error = np.mean(shares, axis=0), np.std(shares, axis=0, ddof=1)[1] / np.sqrt(len(shares))
    return [
        {
            "Data": data,
            "n": n,
            "Classes": classes,
            "Measure": measure,
            "p ≤ 0.05": five,
            "p ≤ 0.001": tenth,
            "Its standard error": error,
        }
    ]


def _strong_feature() -> pd.DataFrame:
    rng, y = np.random.default_rng(0), fixed_labels(_SHARES["10, one 1%"], 700)
    x = sparse.hstack(
        [sparse.csc_array((y == 0)[:, None] * 3.0)] + [_null_columns("99% zeros", 700, rng, None) for _ in range(6)]
    )
    return lpctest.screen(x, y, rng=rng).iloc[:1]


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    cells = [("ARCENE", 100, "56 and 44", "lpc")] if folder else []
    cells += [("Gaussian", 200, classes, "lpc") for classes in _SHARES]
    cells += [("99% zeros", n, classes, "lpc") for n in (700, 5000) for classes in _SHARES]
    cells += [("70% zeros", 700, classes, "lpc") for classes in ("2, one 5%", "10 equal")]
    cells += [
        (data, n, classes, measure)
        for measure in ("gini", "correlation_ratio")
        for data, n, classes in [
            ("log-normal", 200, "2, one 5%"),
            ("Cauchy", 200, "10 equal"),
            ("99% zeros", 700, "2, one 1%"),
        ]
    ]
    return {
        "screening": run_cells(partial(null_cell, folder=folder), cells, "screening"),
        "screening_strong": _strong_feature(),
    }


def report(results: dict[str, pd.DataFrame]) -> None:
    table = results["screening"].map(lambda value: f"{value:.5f}" if isinstance(value, float) else value)
    strong = results["screening_strong"].iloc[0]
    note = (
        "A feature whose 7 non-zero values are exactly the 1% class, among 30,000 null columns of 700 rows, "
        f"gets p = {strong.pvalue:.1e}, which is {strong.adjusted_pvalue:.1e} after adjustment."
    )
    fill("calibration.md", "screening", markdown_table(table.columns, table.to_numpy()) + "\n\n" + note)
