"""The populations, and running cells in parallel with a seed each."""

import multiprocessing
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import lpctest
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.base import Geometry
from lpctest.inference.null.permutations import Permutations, draw_seed
from lpctest.inference.null.permutations import null_statistics as evaluate
from lpctest.inference.null.statistics import geometry_statistic

SHARES = {
    "2 equal": [0.5, 0.5],
    "2, one 5%": [0.95, 0.05],
    "3 unequal": [0.6, 0.3, 0.1],
    "10 equal": [0.1] * 10,
    "10, nine 5%": [0.55] + [0.05] * 9,
}
NOISES = ("Gaussian", "Cauchy", "log-normal", "90% zeros", "correlated")


@cache
def arcene(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The training rows, then the validation rows."""
    parts = [folder / "arcene" / f"arcene_{part}" for part in ("train", "valid")]
    x, y = (np.concatenate([np.loadtxt(part.with_suffix(end)) for part in parts]) for end in (".data", ".labels"))
    return x, y


@cache
def hmp2(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The taxa's shares, and the samples in the same order."""
    taxa, samples = (
        pd.read_csv(folder / "hmp2" / f"HMP2_{name}.tsv", sep="\t", index_col=0) for name in ("taxonomy", "metadata")
    )
    return taxa, samples.loc[taxa.index]


def noise(name: str, n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    if name == "Cauchy":
        return rng.standard_cauchy((n, p))
    if name == "90% zeros":
        return (rng.random((n, p)) < 0.1) * (1.0 + rng.poisson(1, (n, p)))
    normal = rng.normal(size=(n, p))
    if name == "correlated":  # every pair of columns at 0.9
        return np.sqrt(0.1) * normal + np.sqrt(0.9) * rng.normal(size=(n, 1))
    return np.exp(normal) if name == "log-normal" else normal


def fixed_labels(shares: Sequence[float], n: int) -> np.ndarray:
    """Classes of the expected sizes."""
    return np.searchsorted(np.cumsum(shares), (np.arange(n) + 0.5) / n)


def some_permutations(hypothesis: Hypothesis, count: int, rng: np.random.Generator) -> Permutations:
    """So many random ones, or all if they are fewer."""
    exchangeability, seed = hypothesis.exchangeability, draw_seed(rng)
    is_few = exchangeability.log_permutations < np.log(count + 0.5)
    return Permutations.every(exchangeability) if is_few else Permutations(exchangeability, count, seed)


def null_statistics(geometry: Geometry, hypothesis: Hypothesis, count: int, rng: np.random.Generator) -> np.ndarray:
    # Given observed values, it rounds none of the statistics, as it would those far from a single test's own.
    statistic = geometry_statistic(geometry, hypothesis, np.zeros(1))
    return evaluate(statistic, some_permutations(hypothesis, count, rng), np.arange(1))[0]


def _run_cell(function: Callable[..., list[dict[str, Any]]], cell: tuple[Any, ...]) -> list[dict[str, Any]]:
    with lpctest.options(threads=1), threadpool_limits(1):
        return function(np.random.default_rng(zlib.crc32(repr(cell).encode())), *cell)


def run_cells(
    function: Callable[..., list[dict[str, Any]]], cells: Sequence[tuple[Any, ...]], title: str
) -> pd.DataFrame:
    """The rows of `function(rng, *cell)`. A cell's seed is a checksum of its own description."""
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        results = tqdm(pool.map(partial(_run_cell, function), cells), title, len(cells), mininterval=5)
        return pd.DataFrame([row for rows in results for row in rows])


def span(values: pd.Series, digits: int = 3) -> str:
    if len(values) == 1:
        return f"{values.iloc[0]:.{digits}f}"
    return "" if values.isna().all() else f"{values.min():.{digits}f}–{values.max():.{digits}f}"
