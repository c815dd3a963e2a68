"""One statistic under one design gets one p-value, by whichever function and in whichever chunks."""

import math

import dask.array as da
import numpy as np
import pytest
from scipy import stats

import lpctest
from lpctest import independence_test as run_test

ROWS = np.arange(600)
DESIGNS = {
    "blocks": {"blocks": ROWS % 3},
    "strata": {"strata": ROWS % 3},
    "covariates": {"covariates": np.sin(ROWS)},
    "clusters": {"clusters": ROWS // 2},
}


@pytest.mark.parametrize("shift", [0.4, 1.5, 3])
@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_a_test_a_group_and_a_screen_agree(rng, design, shift):
    y = ROWS < 30
    x = rng.normal(size=600) + shift * y
    alone = run_test(x, y, rng=1, **design)
    for options in ({"groups": [0]}, {"aligned": True}):
        row = lpctest.screen(x, y, n_resamples=9999, rng=2, **options, **design).iloc[0]
        assert row.statistic == pytest.approx(alone.statistic)
        assert row.log_pvalue == pytest.approx(alone.log_pvalue, abs=0.5 if alone.pvalue > 1e-3 else math.log(3))


@pytest.mark.parametrize("p", [1, 3])
def test_the_asymptotic_distribution_serves_blocks_in_every_function(rng, p):
    y, options = ROWS[:200] % 2, {"blocks": ROWS[:200] // 50, "rng": 0}
    x = rng.normal(size=(200, p)) + 0.2 * y[:, None]
    result, permuted = (run_test(x, y, method=method, **options) for method in ("asymptotic", "permutation"))
    assert result.method == "asymptotic" and result.pvalue == pytest.approx(permuted.pvalue, rel=0.3)
    assert lpctest.screen(x, y, groups=[0] * p, method="asymptotic", **options).pvalue[0] == pytest.approx(
        result.pvalue
    )
    assert set(lpctest.screen(x, y, method="asymptotic", **options).method) == {"asymptotic"}


@pytest.mark.parametrize("name", ["strata", "blocks", "clusters"])
def test_chunks_change_no_digit(rng, name):
    y, design = ROWS[:200] // 2 % 2, {name: DESIGNS[name][name][:200]}
    x = rng.normal(size=(200, 300)) + np.outer(y, np.linspace(0, 0.8, 300))
    x[5], x[8, ::7] = np.nan, np.nan
    whole, chunked = (
        lpctest.screen(cells, y, nan_policy="omit", rng=0, **design)
        for cells in (x, da.from_array(x, chunks=(200, 37)))
    )
    assert chunked.equals(whole)


@pytest.mark.parametrize("n_resamples", [39, 40])
def test_a_gap_leaves_no_placeholder(rng, n_resamples):
    y = ROWS[:200] % 2
    x = rng.normal(size=(200, 3)) + 2 * y[:, None]
    x[3, 0], x[:, 1] = np.nan, np.nan
    table = lpctest.screen(x, y, strata=ROWS[:200] // 50, nan_policy="omit", n_resamples=n_resamples, rng=0)
    assert table.pvalue[0] < 1e-12 and table.loc[1, ["pvalue", "method"]].isna().all()


def test_tables_have_the_method_after_the_released_columns(rng):
    y = np.arange(300) < 150
    x = np.column_stack([rng.normal(size=300), np.ones(300), ROWS[:300] < 4, (ROWS[:300] < 25) * (1.0 + ROWS[:300])])
    table = lpctest.screen(x, y, rng=0)
    assert table.method.tolist() == ["asymptotic", "exact", "exact", "sparse"]
    for other in (table, lpctest.screen_classes(x, y), lpctest.screen_labels(x[:, 0], y), lpctest.pairwise_test(x, y)):
        assert other.loc[:, :"method"].columns[-2] in ("log_pvalue", "auc")
    assert lpctest.screen(x, y, method=None).method.isna().all()


@pytest.mark.parametrize("covariates", [None, np.cos(ROWS[:40])], ids=["blocks", "both"])
def test_aligned_ranks_are_those_of_the_single_test(rng, covariates):
    y, design = ROWS[:40] % 2, {"blocks": ROWS[:40] // 2, "covariates": covariates}
    x = np.column_stack([rng.normal(size=40), rng.poisson(1, 40) / 10, np.ones(40), ROWS[:40] // 2])
    table = lpctest.screen_classes(x, y, aligned=True, rng=0, **design)
    assert table.statistic[0].tolist() == pytest.approx([lpctest.lpc(column, y, **design) for column in x.T])
    assert table.auc.equals(lpctest.screen_classes(x, y, rng=0, **design).auc)


def test_aligned_ranks_find_what_signed_ranks_find(rng):
    y = ROWS[:40] % 2
    x = (
        2 * rng.normal(size=(20, 1000))[ROWS[:40] // 2]
        + rng.normal(size=(40, 1000))
        + 1.4 * np.outer(y, np.arange(1000) < 150)
    )
    signed = np.sum(stats.false_discovery_control(stats.wilcoxon(x[1::2] - x[::2]).pvalue)[:150] <= 0.05)
    within, aligned = (
        np.sum(lpctest.screen(x, y, blocks=ROWS[:40] // 2, aligned=own, rng=0).adjusted_pvalue[:150] <= 0.05)
        for own in (False, True)
    )
    assert within < 0.9 * signed <= aligned
