"""Sizes that would never end, or never fit, are refused at once."""

import sys

import numpy as np
import pandas as pd
import pytest

import lpctest
import lpctest.limits
from tests.support import FEW_PERMUTATIONS, V0, run_python

CALLS = {
    "classes beside blocks": "lpctest.independence_test(x, many, blocks=rows % 2)",
    "classes in a screen under strata": "lpctest.screen(x, many, strata=rows % 2)",
    "levels beside blocks": "lpctest.lpc(x, rows % 2, blocks=rows % 3, covariates=many.astype(str))",
    "two large factors": "lpctest.lpc(x, rows % 2, blocks=many, covariates=(rows % 5001).astype(str))",
    "pairs": "lpctest.pairwise_test(x, many)",
    "markers": "lpctest.screen_classes(scipy.sparse.eye(20_000, 2000), many[:20_000])",
    "permutations": "lpctest.independence_test(x[:30], rows[:30] % 2, n_resamples=10**12)",
    "permutations in a screen": "lpctest.screen(x[:30], rows[:30] % 2, n_resamples=10**12)",
    "projections": "lpctest.lpc(x.reshape(-1, 2), many % 2, n_projections=10**10)",
    "permutations held": "lpctest.independence_test(x[:99], rows[:99] % 2, method='permutation', n_resamples=10**9)",
    "ranks held": "lpctest.independence_test(x.reshape(-1, 2), rows[:50_000] % 2, n_projections=10**6)",
    "condensed distances": "lpctest.embed(np.broadcast_to(1.0, 15_000 * 14_999 // 2))",
    "square distances": "lpctest.embed(np.broadcast_to(np.float32(1), (30_000, 30_000)))",
    "empty sparse columns": "lpctest.screen(scipy.sparse.csr_matrix((6, 10**12)), rows[:6] % 2)",
}


@pytest.mark.skipif(sys.platform != "linux", reason="uses resource limits")
def test_huge_sizes_are_refused_with_their_limit():
    code = f"""
        import resource, psutil, numpy as np, scipy.sparse, lpctest
        rows = np.arange(100_000)
        x, many = np.random.default_rng(0).normal(size=len(rows)), rows // 2
        lpctest.lpc(x[:9], many[:9])
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**31,) * 2)
        for call in {list(CALLS.values())}:
            try:
                print(type(eval(call)))
            except ValueError as error:
                print(error)
    """
    for name, message in zip(CALLS, run_python(code).splitlines(), strict=True):
        assert "more than the limit of" in message or "GB is available" in message, name


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_many_classes_are_compared_with_a_reference(monkeypatch):
    monkeypatch.setattr(lpctest.limits, "PAIRS", lpctest.limits.PAIRS._replace(most=2))
    with pytest.raises(ValueError, match="3 classes make 3 pairs.*reference="):
        lpctest.pairwise_test(V0, list("aabbcc"))
    assert len(lpctest.pairwise_test(V0, list("aabbcc"), reference="a")) == 2


@pytest.mark.parametrize("columns", [1, 3])
def test_a_covariate_with_more_levels_than_the_blocks_equals_its_indicators(rng, columns):
    n = 400
    y, blocks, levels, age = np.arange(n) % 3, rng.integers(0, 4, n), rng.integers(0, 70, n), rng.normal(size=n)
    x = rng.standard_t(3, (n, columns)) + (0.3 * y + levels % 5)[:, None]
    as_category = pd.DataFrame({"level": pd.Categorical(levels), "age": age})
    as_numbers = pd.get_dummies(as_category, dtype=float)
    for function in (lpctest.lpc, lambda *given, **design: lpctest.screen(*given, method=None, **design).statistic):
        expected = function(x, y, blocks=blocks, covariates=as_numbers)
        np.testing.assert_allclose(function(x, y, blocks=blocks, covariates=as_category), expected, atol=1e-9, rtol=0)
