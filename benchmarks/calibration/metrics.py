"""Distances of counts: their level when depth differs, their power, and the test of spread on Bray-Curtis.

Counts are drawn from the proportions of HMP2's samples, so the study needs `--data`.
"""

import itertools
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import lpctest
from benchmarks.calibration.common import hmp2, run_cells, span
from benchmarks.pages import fill, markdown_table

Rows = list[dict[str, Any]]
REPLICATES = 1000
METRICS = {
    "Hellinger": {"metric": "hellinger"},
    "Aitchison": {"metric": "aitchison"},
    "Bray-Curtis of proportions": {"metric": "braycurtis", "proportions": True},
    "Bray-Curtis of counts": {"metric": "braycurtis"},
    "Jaccard": {"metric": "jaccard"},
}
SHALLOW = (1000, 10_000)  # reads in a typical sample of the shallower class
SIZES = ((50, 50), (20, 80), (80, 20))  # the second class is the deeper
RAISED, FACTOR = 10, 4.0  # taxa, from among the thirty commonest


def _counts(rng: np.random.Generator, folder: Path, depths: np.ndarray, weights: Any = 1.0) -> np.ndarray:
    taxa = hmp2(folder)[0].to_numpy()
    shares = taxa[rng.choice(len(taxa), len(depths), replace=False)] * weights
    totals = np.round(depths * rng.lognormal(0, 0.3, len(depths))).astype(int)
    return rng.multinomial(totals, shares / shares.sum(axis=1, keepdims=True))


def _outcomes(rng: np.random.Generator, x: np.ndarray, y: np.ndarray) -> list[tuple[bool, bool]]:
    """For each metric, whether it rejects and whether it warns."""
    found = []
    for options in METRICS.values():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pvalue = lpctest.independence_test(x, y, n_resamples=199, rng=rng, **options).pvalue
        found.append((pvalue <= 0.05, bool(caught)))
    return found


def depth_cell(rng: np.random.Generator, sizes: tuple[int, int], depth: int, ratio: int, folder: Path) -> Rows:
    y = np.repeat([0, 1], sizes)
    rates = np.mean([_outcomes(rng, _counts(rng, folder, depth * ratio**y), y) for _ in range(REPLICATES // 2)], axis=0)
    cell = {"classes": "{} + {}".format(*sizes), "depth": depth, "ratio": ratio}
    return [cell | {"metric": name, "size": own[0], "warned": own[1]} for name, own in zip(METRICS, rates, strict=True)]


def power_cell(rng: np.random.Generator, depth: int, folder: Path) -> Rows:
    y, found = np.repeat([0, 1], 50), []
    commonest = np.argsort(-hmp2(folder)[0].mean().to_numpy())
    for _ in range(REPLICATES // 4):
        weights = np.ones((len(y), len(commonest)))
        weights[np.ix_(y == 1, rng.choice(commonest[:30], RAISED, replace=False))] = FACTOR
        found.append(_outcomes(rng, _counts(rng, folder, np.full(len(y), depth), weights), y))
    rates = np.mean(found, axis=0)[:, 0]
    return [{"depth": depth, "metric": name, "power": own} for name, own in zip(METRICS, rates, strict=True)]


def spread_cell(rng: np.random.Generator, sizes: tuple[int, int], apart: bool, folder: Path) -> Rows:
    """Classes that lie apart have the same taxa in another order, which keeps their own distances."""
    warnings.filterwarnings("ignore", "The distances are not Euclidean|The rows' totals")
    y, found = np.repeat([0, 1], sizes), []
    for _ in range(REPLICATES):
        x = _counts(rng, folder, np.full(len(y), SHALLOW[1]))
        x[y == 1] = x[y == 1][:, rng.permutation(x.shape[1]) if apart else slice(None)]
        own = lpctest.spread_test(x, y, metric="braycurtis", n_resamples=199, rng=rng)
        embedded = lpctest.spread_test(lpctest.embed(pdist(x, "braycurtis")), y, n_resamples=199, rng=rng)
        found.append([own.pvalue <= 0.05, embedded.pvalue <= 0.05])
    size, of_embedded = np.mean(found, axis=0)
    return [{"classes": "{} + {}".format(*sizes), "apart": apart, "size": size, "embedded": of_embedded}]


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    if folder is None or not (folder / "hmp2").exists():
        return {}
    depths = list(itertools.product(SIZES, SHALLOW, (1, 10)))
    spreads = list(itertools.product([(10, 50), (40, 200)], (False, True)))
    return {
        "metrics_depth": run_cells(partial(depth_cell, folder=folder), depths, "depth"),
        "metrics_power": run_cells(partial(power_cell, folder=folder), [(depth,) for depth in SHALLOW], "power"),
        "metrics_spread": run_cells(partial(spread_cell, folder=folder), spreads, "spread"),
    }


def report(results: dict[str, pd.DataFrame]) -> None:
    sizes, powers, rows = results["metrics_depth"], results["metrics_power"], []
    for name, own in sizes.groupby("metric", sort=False):
        equal, unequal = own[own.ratio == 1], own[own.ratio > 1]
        warned = f"{equal.warned.mean():.2f}, {unequal.warned.mean():.2f}"
        rows.append(
            [name, span(equal["size"]), span(unequal["size"]), warned, span(powers.power[powers.metric == name], 2)]
        )
    header = ["Metric", "Size, at equal depths", "At ten times the depth", "Share warned, in each", "Power"]
    fill("calibration.md", "metrics_depth", markdown_table(header, rows))
    rows = [
        [row.classes, "far apart" if row.apart else "the same", f"{row.size:.3f}", f"{row.embedded:.3f}"]
        for row in results["metrics_spread"].itertuples()
    ]
    header = ["Rows in each class", "Their centres", '`metric="braycurtis"`', "The coordinates of `embed`"]
    fill("calibration.md", "metrics_spread", markdown_table(header, rows))
