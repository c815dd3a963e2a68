"""The omnibus test, the test of spread, and the terms of a formula."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import lpctest
from benchmarks import peers

MODELS = ("60x10", "500x10", "500x500", "2000x1")  # rows and columns
MANY_ROWS = (4000, 6000, 10_000, 16_000)


@pytest.mark.parametrize("name", ["omnibus", "mmd_fuse"])
def test_omnibus(measure, name):
    calls = {
        "omnibus": lambda x, y: lpctest.omnibus_test(x, y, n_resamples=999, rng=0).pvalue,
        "mmd_fuse": partial(peers.mmd_fuse, permutations=999),
    }
    assert 0 < measure(partial(calls[name], *peers.two_classes(1000)), 12 if name == "omnibus" else 3) <= 1


@pytest.mark.parametrize("name", ["omnibus_test", "spread_test"])
def test_many_rows(measure, name):
    x, y = np.random.default_rng(0).standard_normal((30_000, 768), np.float32), np.arange(30_000) % 2
    call = partial(getattr(lpctest, name), x, y, approximate=True, rng=0)
    assert 0 < measure(call, 1, memory=True, warm_up=False).pvalue <= 1


@pytest.mark.parametrize("n", MANY_ROWS)
def test_many_rows_under_a_design(measure, n):
    """Each size needs the same draws: `a` is far past their reach, and the others have nothing to find."""
    rows, x = np.arange(n), np.random.default_rng(0).normal(size=(n, 50))
    data = pd.DataFrame({"a": rows % 2 == 0, "b": (rows % 3).astype(str)})
    x += 0.3 * data.a.to_numpy()[:, None] - pd.DataFrame(x).groupby(rows % 6).transform("mean").to_numpy()
    table = measure(
        partial(lpctest.lpc_anova, x, "a * b", data, approximate=True, rng=0), 1, memory=True, warm_up=n < 10_000
    )
    assert table.method.tolist() == ["tail", "permutation", "permutation"]


@pytest.mark.parametrize("name", ["anova", "covariates"])
@pytest.mark.parametrize("shape", MODELS)
def test_terms(measure, shape, name):
    """Three terms, against one test of three classes with a category and a number as covariates."""
    (n, p), rng = map(int, shape.split("x")), np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.choice(list("uv"), n), "b": rng.choice(list("rst"), n), "z": rng.normal(size=n)})
    x = rng.standard_cauchy((n, p))
    calls = {
        "anova": partial(lpctest.lpc_anova, x, "a * b", data, rng=0),
        "covariates": partial(lpctest.independence_test, x, data.b, covariates=data[["a", "z"]], rng=0),
    }
    assert np.all(measure(calls[name], 8).pvalue > 0)
