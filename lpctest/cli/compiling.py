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
from lpctest.geometry.angles import read_source
from lpctest.geometry.tiles import ROUGH, Pairs, Weighted
from lpctest.kernels import jit

_ROWS = 400  # enough for single precision, and for a law from a few vertices
_MANY_ROWS = 5100  # too many for sampled vertices or projections to hold their matrix
_DRAWS: dict[str, Any] = {"method": "permutation", "n_resamples": 40}
Step = tuple[str, Callable[[], Any]]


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
        source.sums(Pairs(rows, rows), rows, singles, in_parallel=True)


def _tests(rng: np.random.Generator) -> list[Step]:
    x, many, test = rng.normal(size=(_ROWS, 4)), rng.normal(size=(_MANY_ROWS, 2)), lpctest.independence_test
    y, sparse_column = _labels(_ROWS, 2), np.arange(_ROWS) % 40 == 0
    calls = [partial(test, own, _labels(len(own), 2)) for own in (x, x[:100], x[:12], x[:, 0], sparse_column)]
    calls += [partial(lpctest.lpc, x[:, 0], y), partial(test, x, _labels(_ROWS, 100)), partial(_on_numbas_threads, x)]
    steps = [("tests", call) for call in calls]
    for own, route in [
        (x, {}),
        (x[:100], {}),
        (x[:, 0], {}),
        (many, {"n_vertices": 2}),
        (many, {"n_projections": 2}),
    ]:
        labels = _labels(len(own), 2)
        steps += [
            ("designs", partial(test, own, labels, **_DRAWS, **route, **own_design))
            for own_design in _designs(len(own))
        ]
    return steps


def _screens(rng: np.random.Generator) -> list[Step]:
    y, rare = _labels(_ROWS, 2), np.minimum(_labels(_ROWS, 20), 2)
    counts = rng.poisson(np.geomspace(0.005, 5, 40) * (1 + 3 * y[:, None] * (np.arange(40) % 2)))
    x = rng.normal(size=(_ROWS, 40)) + y[:, None]
    calls = [
        partial(lpctest.screen, own, labels) for own in (x, counts, sparse.csc_array(counts)) for labels in (y, rare)
    ]
    calls += [partial(lpctest.screen, own[:20], y[:20]) for own in (x, counts)]
    calls += [partial(lpctest.screen, counts, y, **_DRAWS), partial(lpctest.screen_classes, counts, rare)]
    calls += [partial(lpctest.screen, counts, y, **design) for design in _designs(_ROWS)]
    calls += [partial(lpctest.screen, counts, y, measure=measure) for measure in ("gini", "correlation_ratio")]
    calls += [partial(lpctest.select, own, y, 3) for own in (x, counts)]
    steps = [("screens", call) for call in calls]
    measures = lpctest.gini_correlation, lpctest.kernel_gini_correlation, lpctest.correlation_ratio
    others = [partial(measure, own, y) for measure in measures for own in (x[:, :2], x[:, 0])]
    others += [
        partial(lpctest.screen, x[:30, :2], y[:30], measure="kernel_gini"),
        partial(lpctest.rank_lpc, x[:, 0], y),
    ]
    return steps + [("other measures", call) for call in others]


def compile_kernels(progress: bool) -> None:
    """Compile whatever the cache lacks."""
    if not jit.has_cache():
        raise ValueError(
            "No folder is writable, so nothing compiled could be kept. Set NUMBA_CACHE_DIR to one that is."
        )
    jit.LISTENER.has_spoken, rng = True, np.random.default_rng(0)
    with warnings.catch_warnings(), tqdm(_tests(rng) + _screens(rng), unit="call", disable=not progress) as steps:
        warnings.simplefilter("ignore")  # about the made-up data
        for title, call in steps:
            steps.set_description(f"Compiling for {title}")
            call()
    print("Every kernel is compiled for this processor.")
