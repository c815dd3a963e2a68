"""Default screens of count data: their size on shuffled labels, and their discoveries against long permutations."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

import lpctest
from benchmarks.calibration.common import arcene, fixed_labels, run_cells
from benchmarks.counts import blood_cells, few_samples, many_cells
from benchmarks.pages import fill, markdown_table
from lpctest.design.study import read_study
from lpctest.estimators.measures import LPC
from lpctest.inference.null.pvalues import Counts
from lpctest.inference.null.sorted_columns import ColumnFormulas, ColumnStreams
from lpctest.kernels.ranks.classes import THE_REST
from lpctest.screening.scanning import ClassSplits, scan

Rows = list[dict[str, Any]]
_LEVELS = np.array([1e-2, 1e-3, 1e-4])
_LONG_HITS, _LONG_DRAWS, _RATE = 500, 100_000, 0.05


def _load(data: str, folder: Path | None) -> tuple[Any, np.ndarray]:
    name, variant, _ = data.partition(", two classes")
    if name == "ARCENE" and folder:
        x, y = (part[:100] for part in arcene(folder))
    else:
        x, y = {"Blood cells": blood_cells, "20,000 cells": many_cells, "40 samples": few_samples}[name]()
    return x, fixed_labels([0.01, 0.99], len(y)) if variant else np.unique(y, return_inverse=True)[1]


class _RankTests:
    """The asymptotic Wilcoxon and Kruskal-Wallis tests, corrected for ties, from ranks that are taken once."""

    def __init__(self, x: Any) -> None:
        self.ranks = ranks = sparse.csc_array(x, dtype=float, copy=True)
        for part in map(slice, ranks.indptr, ranks.indptr[1:]):  # counts are positive, so measure from the zeros' rank
            ranks.data[part] = stats.rankdata(ranks.data[part]) + (x.shape[0] - (part.stop - part.start) - 1) / 2
        self.mean = ranks.mean(axis=0)
        self.variance = np.maximum(ranks.power(2).sum(axis=0) - x.shape[0] * self.mean**2, 1e-9) / (x.shape[0] - 1)

    def pvalues(self, y: np.ndarray, each_class: bool) -> np.ndarray:
        sizes = np.bincount(y)[:, None]
        sums = (sparse.csr_array((np.ones(len(y)), (y, np.arange(len(y))))) @ self.ranks).toarray()
        squares = (sums - sizes * self.mean) ** 2 / sizes / self.variance
        if each_class:
            return stats.chi2.sf(squares / (1 - sizes / len(y)), 1)
        return stats.chi2.sf(squares.sum(axis=0), len(sizes) - 1)[None]


def _screened(x: Any, y: np.ndarray, function: str, rng: np.random.Generator) -> np.ndarray:
    """A row of p-values for each family of tests."""
    return getattr(lpctest, function)(x, y, rng=rng).pvalue.to_numpy().reshape(-1, x.shape[1])


def size_cell(rng: np.random.Generator, data: str, function: str, shuffles: int, folder: Path | None) -> Rows:
    x, y = _load(data, folder)
    peer, shares = _RankTests(x), []
    for _ in range(shuffles):
        shuffled = rng.permutation(y)
        both = _screened(x, shuffled, function, rng), peer.pvalues(shuffled, function != "screen")
        shares.append([np.mean(pvalues.reshape(-1, 1) <= _LEVELS, axis=0) / _LEVELS for pvalues in both])
    (ours, theirs), errors = np.mean(shares, axis=0), np.std(shares, axis=0, ddof=1)[0] / np.sqrt(shuffles)
    cell = {"data": data, "function": function, "shuffles": shuffles}
    figures = zip(_LEVELS, ours, errors, theirs, strict=True)
    return [cell | dict(zip(("level", "ours", "error", "wilcoxon"), row, strict=True)) for row in figures]


def _long_permutations(x: Any, y: np.ndarray, function: str, rng: np.random.Generator) -> np.ndarray:
    table, labels, *_ = read_study(sparse.csc_array(x), y, None, "raise")
    # Against the rest, every column gets its levels, even an untied one.
    tests = scan(table, ClassSplits(labels, THE_REST), range(x.shape[1]), LPC).tests
    if function == "screen":
        statistics = lpctest.screen(x, y, method=None).statistic.to_numpy(copy=True)
        every = {"column": np.arange(x.shape[1]), "sizes": np.tile(labels.sizes, (x.shape[1], 1))}
        tests = tests._replace(statistics=statistics, **every)
    pvalues, n_levels = np.ones(len(tests.column)), np.diff(tests.starts)[tests.column]
    seeds = rng.integers(2**62, size=len(pvalues))
    varying = np.flatnonzero(n_levels > 1)
    tests = tests._replace(
        column=tests.column[varying], sizes=tests.sizes[varying], statistics=tests.statistics[varying]
    )
    limit, counts = _LONG_DRAWS // 4 if len(y) > 100 else _LONG_DRAWS, Counts.zeros(len(varying))
    ColumnStreams(ColumnFormulas(tests, LPC), seeds[varying]).permute(
        np.arange(len(varying)), counts, _LONG_HITS, limit
    )
    pvalues[varying] = (counts.exceedances + 1) / (counts.permutations + 1)
    return pvalues.reshape(x.shape[1], -1).T


def power_cell(rng: np.random.Generator, data: str, function: str, columns: int, folder: Path | None) -> Rows:
    x, y = _load(data, folder)
    x = x[:, :columns]
    pvalues = (
        _long_permutations(x, y, function, rng),
        _screened(x, y, function, rng),
        _RankTests(x).pvalues(y, function != "screen"),
    )
    long, ours, theirs = (stats.false_discovery_control(part, axis=1) <= _RATE for part in pvalues)
    found = {
        "long": long,
        "ours": ours,
        "ours_of_long": ours & long,
        "wilcoxon": theirs,
        "wilcoxon_of_long": theirs & long,
    }
    return [
        {"data": data, "function": function, "columns": columns} | {name: part.sum() for name, part in found.items()}
    ]


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    sizes = [
        ("Blood cells", "screen", 1000),
        ("Blood cells", "screen_classes", 400),
        ("Blood cells, two classes, one 1%", "screen", 2000),
        ("20,000 cells", "screen", 60),
        ("20,000 cells", "screen_classes", 10),
        ("20,000 cells, two classes, one 1%", "screen", 60),
        ("40 samples", "screen", 50),
    ]
    powers = [
        ("Blood cells", "screen", 765),
        ("Blood cells", "screen_classes", 765),
        ("20,000 cells", "screen", 1000),
        ("20,000 cells", "screen_classes", 200),
        ("40 samples", "screen", 20_000),
    ]
    if folder:
        sizes, powers = [*sizes, ("ARCENE", "screen", 500)], [*powers, ("ARCENE", "screen", 10_000)]
    return {
        "counts_size": run_cells(partial(size_cell, folder=folder), sizes, "counts, size"),
        "counts_power": run_cells(partial(power_cell, folder=folder), powers, "counts, power"),
    }


def report(results: dict[str, pd.DataFrame]) -> None:
    rows = [
        [data, f"`{function}`", f"{shuffles:,}"]
        + [f"**{row.ours:.2f}** ± {row.error:.2f} ({row.wilcoxon:.2g})" for row in part.itertuples()]
        for (data, function, shuffles), part in results["counts_size"].groupby(
            ["data", "function", "shuffles"], sort=False
        )
    ]
    header = ["Data", "Function", "Shuffles", *(f"α = {level:g}" for level in _LEVELS)]
    fill("calibration.md", "counts_size", markdown_table(header, rows))
    rows = [
        [row.data, f"`{row.function}`", f"{row.columns:,}", f"{row.long:,}"]
        + [f"**{row.ours_of_long / row.long:.1%}**, and {row.ours - row.ours_of_long} more"]
        + [f"{row.wilcoxon_of_long / row.long:.1%}, and {row.wilcoxon - row.wilcoxon_of_long} more"]
        for row in results["counts_power"].itertuples()
    ]
    header = ["Data", "Function", "Columns", "Long permutations find", "The default finds", "Wilcoxon finds"]
    fill("calibration.md", "counts_power", markdown_table(header, rows))
