"""Default screens of counts: calibration, p-values that are each column's own, and ranks that mean evidence."""

import numpy as np
import pytest
from scipy import sparse

import lpctest
from tests.internals import ColumnStreams
from tests.support import UNTESTED, counts


@pytest.fixture
def draws_made(monkeypatch):
    made, permute = [], ColumnStreams.permute

    def counted(self, chosen, counts, enough, most):
        permute(self, chosen, counts, enough, most)
        made.append(counts.permutations.max())

    monkeypatch.setattr(ColumnStreams, "permute", counted)
    return made


@pytest.mark.parametrize("function", [lpctest.screen, lpctest.screen_classes])
def test_rare_classes_hold_their_level_where_the_asymptotic_distribution_does_not(rng, function):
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
    assert table.pvalue.max() < 1e-9 and max(draws_made, default=0) <= 256


@pytest.mark.parametrize(
    ("p", "options", "most"),
    [(20, {}, 99_999), (300, {}, 9999), (600, {}, 12_000), (2, {"n_resamples": 99_999}, 99_999)],
)
def test_permutations_alone_reach_what_was_asked_or_what_the_adjustment_needs(p, options, most):
    y = np.arange(60) < 20
    table = lpctest.screen(np.tile(y[:, None], p), y, method="permutation", rng=0, **options)
    assert (table.pvalue == 1 / (1 + most)).all()


@pytest.mark.parametrize("function", [lpctest.screen, lpctest.screen_classes])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"measure": "gini"},
        {"blocks": np.arange(48) // 12},
        {"strata": np.arange(48) // 12},
        {"covariates": np.sin(np.arange(48))},
        {"clusters": np.arange(48) % 24},
    ],
    ids=lambda options: next(iter(options), "plain"),
)
@pytest.mark.filterwarnings("ignore:x still depends")
def test_a_pvalue_does_not_depend_on_the_other_columns(rng, function, options):
    y = np.arange(48) % 2
    x = rng.poisson(rng.lognormal(size=3000) * rng.choice([1, 2, 5], 3000) ** y[:, None]) * 1.0
    x[:, ::7] += rng.random(x[:, ::7].shape)  # untied
    few, many = function(x[:, :60], y, rng=1, **options), function(x, y, adjust="holm", rng=1, **options).loc
    assert few.method.tolist() == many[few.index].method.tolist() and few.method.nunique() > 1
    assert few.log_pvalue.to_numpy() == pytest.approx(many[few.index].log_pvalue, rel=1e-9)


def test_nor_does_that_of_a_group_or_a_label(rng):
    y, labels = np.arange(40) % 2, rng.integers(2, size=(40, 300))
    x = rng.normal(size=(40, 600)) + rng.random(600) * 2 * y[:, None]
    few, many = (lpctest.screen(x[:, :p], y, groups=np.arange(p) // 2, rng=1).pvalue for p in (20, 600))
    assert few.tolist() == many[:10].tolist()
    labels[:, 0] = y
    few, many = (lpctest.screen_labels(x[:, :2], labels[:, :p], rng=1).pvalue for p in (10, 300))
    assert few.tolist() == many[:10].tolist()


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
@pytest.mark.warns(UNTESTED)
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
