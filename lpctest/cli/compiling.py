"""`lpctest compile`: small calls that between them reach every kernel, so that Numba's cache then holds them all."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from tqdm.auto import tqdm

import lpctest
from lpctest.design.study import read_sample
from lpctest.geometry.angles import ROUGH, Weighted
from lpctest.geometry.sums import read_source
from lpctest.kernels import jit

_ROWS = 400  # enough for single precision, and for a null distribution from a few vertices
_MANY_ROWS = 5100  # too many for sampled vertices or projections to hold their matrix
_PERMUTED: dict[str, Any] = {"method": "permutation", "n_resamples": 40}
Calls = list[Callable[[], Any]]


def _designs(n: int) -> list[dict[str, Any]]:
    """For labels that change every second row."""
    rows = np.arange(n)
    return [{}, {"blocks": rows % 5}, {"covariates": np.sin(rows)}, {"clusters": rows // 2}]


def _labels(n: int, n_classes: int) -> Any:
    return np.arange(n) // 2 % n_classes


def _on_numbas_threads(x: Any) -> None:
    """Long passes run there in a program that has started them."""
    source, places = read_source(read_sample(x, _labels(len(x), 2)).points)
    rows = Weighted.of(*np.unique(places, return_counts=True))
    for singles in (ROUGH, None):
        source.sums(rows.places, rows.places, rows, singles, in_parallel=True)


def _tests(rng: np.random.Generator) -> Calls:
    x, y, test = rng.normal(size=(_ROWS, 4)), _labels(_ROWS, 2), lpctest.independence_test
    on_a_line, sparse_column = np.outer(x[:, 0], [1, 2]), np.arange(_ROWS) % 40 == 0
    calls: Calls = [partial(test, own, y[: len(own)]) for own in (x, on_a_line, x[:12], x[:, 0], sparse_column)]
    calls += [partial(lpctest.lpc, x[:, 0], y), partial(test, x, _labels(_ROWS, 100)), partial(_on_numbas_threads, x)]
    return calls


def _designed_tests(rng: np.random.Generator) -> Calls:
    x, many = rng.normal(size=(_ROWS, 4)), rng.normal(size=(_MANY_ROWS, 2))
    routes: list[tuple[Any, dict[str, Any]]] = [(x, {}), (x[:100], {}), (x[:, 0], {})]
    routes += [(many, {"n_vertices": 2}), (many, {"n_projections": 2})]
    return [
        partial(lpctest.independence_test, own, _labels(len(own), 2), **_PERMUTED, **route, **design)
        for own, route in routes
        for design in _designs(len(own))
    ]


def _screens(rng: np.random.Generator) -> Calls:
    y, rare = _labels(_ROWS, 2), np.minimum(_labels(_ROWS, 20), 2)
    counts = rng.poisson(np.geomspace(0.005, 5, 40) * (1 + 3 * y[:, None] * (np.arange(40) % 2)))
    x = rng.normal(size=(_ROWS, 40)) + y[:, None]
    tables = x, counts, sparse.csc_array(counts)
    calls: Calls = [partial(lpctest.screen, own, labels) for own in tables for labels in (y, rare)]
    calls += [partial(lpctest.screen, rng.normal(size=(_MANY_ROWS, 2)), _labels(_MANY_ROWS, 2))]
    calls += [partial(lpctest.screen, own[:20], y[:20]) for own in (x, counts)]
    calls += [partial(lpctest.screen, counts, y, **_PERMUTED), partial(lpctest.screen_classes, counts, rare)]
    calls += [partial(lpctest.screen, counts, y, **design) for design in _designs(_ROWS)]
    calls += [partial(lpctest.screen, counts, y, measure=measure) for measure in ("gini", "correlation_ratio")]
    calls += [partial(lpctest.screen, counts, y, confidence_level=0.95, **design) for design in _designs(_ROWS)]
    calls += [partial(lpctest.select, own, y, 3) for own in (x, counts)]
    return calls


def compile_kernels(progress: bool) -> None:
    """Compile whatever the cache lacks."""
    if not jit.has_cache():
        raise ValueError(
            "No folder is writable, so nothing compiled could be kept. Set NUMBA_CACHE_DIR to one that is."
        )
    jit.LISTENER.has_spoken = True
    rng = np.random.default_rng(0)
    calls = [call for part in (_tests, _designed_tests, _screens) for call in part(rng)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the made-up data
        for call in tqdm(calls, "compiling", unit="call", disable=not progress):
            call()
    print("Every kernel is compiled for this processor.")
