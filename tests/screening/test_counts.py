"""Default screens of counts: calibration, the shared budget, and ranks that mean evidence."""

import numpy as np
import pytest
from scipy import sparse

import lpctest
from lpctest.inference.null.batches.columns import SortedColumns
from tests.support import counts


@pytest.fixture
def draws_made(monkeypatch):
    made, draw = [], SortedColumns.draw

    def counted(self, limits, enough, tally):
        before = tally.draws.sum()
        draw(self, limits, enough, tally)
        made.append(tally.draws.sum() - before)

    monkeypatch.setattr(SortedColumns, "draw", counted)
    return made


@pytest.mark.parametrize("function", [lpctest.screen, lpctest.screen_classes])
def test_rare_classes_hold_their_level_where_the_smooth_law_does_not(rng, function):
    x, y = counts(rng, 700, 20_000, [0.01, 0.29, 0.7], effect=1, mean=0.03)
    x = sparse.csc_array(x)
    pvalues = function(x, y, rng=0).pvalue
    assert 0.004 < np.mean(pvalues <= 0.01) <= 0.013 and np.mean(pvalues <= 0.001) <= 0.0013
    assert np.mean(function(x, y, method="asymptotic").pvalue <= 0.001) > 0.0013


@pytest.mark.parametrize("measure", ["lpc", "gini", "correlation_ratio"])
def test_the_default_follows_long_permutations(rng, measure):
    x, y = counts(rng, 300, 120, [0.03, 0.27, 0.7], effect=2, mean=0.2)
    default, permuted = (
        lpctest.screen(x, y, measure=measure, method=method, n_resamples=99_999, rng=seed).log_pvalue
        for seed, method in enumerate(["auto", "permutation"])
    )
    errors = (default - permuted)[permuted > np.log(1e-3)]
    assert len(errors) > 60 and abs(errors.mean()) < 0.1 and errors.abs().max() < 0.9


@pytest.mark.parametrize("measure", ["lpc", "gini", "correlation_ratio", "kernel_gini"])
def test_strong_columns_are_not_permuted_for_long_or_left_at_a_floor(rng, draws_made, measure):
    y = np.arange(400) < 16
    x = (rng.random((400, 30)) < np.where(y, 1, 0.03)[:, None]) * (1 + rng.random((400, 30)))
    table = lpctest.screen(x, y, measure=measure, rng=0)
    assert table.pvalue.max() < 1e-9 and sum(draws_made) == 0


def test_pure_permutations_share_a_budget(draws_made):
    y = np.arange(60) < 20
    for p, floor in [(2, 1e-5), (20, 1 / (1 + 9999 + 399_996 // 20))]:
        draws_made.clear()
        table = lpctest.screen(np.tile(y[:, None], p), y, method="permutation", n_resamples=99_999, rng=0)
        assert (
            table.pvalue.tolist() == pytest.approx([floor] * p, rel=0.01) and sum(draws_made) <= 4 * 99_999 + 9999 * p
        )


def test_the_budget_goes_first_where_it_could_change_a_discovery(rng):
    x, y = counts(rng, 40, 2000, [0.5, 0.5], effect=1.3, mean=200)
    first, second = (lpctest.screen(np.round(x / x.std(axis=0) * 4), y, rng=seed) for seed in (0, 1))
    permuted, near = first.pvalue != second.pvalue, first.adjusted_pvalue.between(0.03, 0.08)
    assert permuted[near].mean() > 0.9 and not permuted[first.pvalue < 1e-4].any()
    assert np.abs(first.log_pvalue - second.log_pvalue).max() < 0.6


def test_untied_columns_continue_past_the_permutations(rng):
    y = np.arange(60) % 3
    x = rng.normal(size=(60, 50)) + np.linspace(0, 4, 50) * y[:, None]
    table = lpctest.screen(x, y, rng=0)
    assert table.pvalue[49] == pytest.approx(lpctest.independence_test(x[:, 49], y).pvalue, rel=1e-6, abs=0)
    assert table.pvalue[49] < 1e-10


def test_log_pvalues_order_what_underflows():
    y = np.arange(8000) < 4000
    x = np.column_stack([np.roll(np.arange(8000.0), shift) for shift in (500, 0, 200)])
    x[0, 0] = np.nan
    table = lpctest.screen(x, y, nan_policy="omit")
    assert not table.pvalue.any() and not table.adjusted_pvalue.any()
    assert table["rank"].tolist() == [3, 1, 2] == table.log_pvalue.rank().tolist()


@pytest.mark.parametrize("method", ["auto", None])
def test_nearly_empty_features_do_not_lead(rng, method):
    y, x = np.arange(200) % 2, np.full((200, 520), np.nan)
    x[:, :20] = rng.normal(size=(200, 20)) + 0.8 * y[:, None]
    for column in x.T[20:]:
        rows = rng.choice(200, rng.integers(4, 9), replace=False)
        column[rows] = rng.normal(size=len(rows))
    table = lpctest.screen(x, y, method=method, nan_policy="omit", rng=0)
    assert np.sum(table["rank"][:20] <= 20) >= 16 and table.statistic.idxmax() >= 20


@pytest.mark.parametrize("method", ["auto", None])
def test_labels_with_many_levels_do_not_lead(rng, method):
    labels = rng.integers(50, size=(300, 20))
    labels[:, 7] %= 2
    table = lpctest.screen_labels(rng.normal(size=300) + 0.7 * labels[:, 7], labels, method=method, rng=0)
    assert table["rank"][7] == 1 and table.statistic.idxmin() == 7


def test_complete_data_ranks_by_statistic(rng):
    x, y = counts(rng, 200, 100, [0.05, 0.95], mean=0.1)
    table = lpctest.screen(x, y, rng=0).sort_values("rank")
    assert table.statistic.is_monotonic_decreasing and not table.pvalue.is_monotonic_increasing
