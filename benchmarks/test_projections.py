"""Many rows: random projections, and one column."""

from functools import partial

import numpy as np
import pytest

import lpctest
from benchmarks.peers import two_classes


@pytest.mark.parametrize("p", [8, 1])
@pytest.mark.parametrize("n", [100_000, 1_000_000])
def test_rows(measure, n, p):
    call = partial(lpctest.independence_test, *two_classes(n, p), n_projections=128, rng=0)
    assert measure(call, 3, memory=True, warm_up=n < 1_000_000).method == "asymptotic"


@pytest.mark.parametrize("p", [2, 8, 200])
def test_directions(benchmark, p):
    """The error of 64 of our directions, over that of 64 independent ones."""
    (x, y), rng = two_classes(500, p), np.random.default_rng(0)
    x[:, 0] += 2 * y
    ours = benchmark.pedantic(lambda: [lpctest.lpc(x, y, n_projections=64, rng=rng) for _ in range(500)], rounds=1)
    single = lpctest.screen(x @ rng.normal(size=(p, 20_000)), y, method=None).statistic
    benchmark.extra_info["ratio"] = np.std(ours) / (single.std() / 8)
    assert np.mean(ours) == pytest.approx(lpctest.lpc(x, y), rel=0.05)
