"""The steps of the rule that permute, and the promises of each `method`."""

import math

import numpy as np
import pytest

import lpctest
from lpctest import independence_test as run_test
from tests.internals import (
    Counts,
    Permutations,
    exact_geometry,
    geometry_test,
    log_tail_of_geometry,
    log_tail_of_pilot,
    null_distribution,
    null_statistics,
    read_sample,
)
from tests.support import shifted, two_by_two

WAYS = {
    "test": lambda x, y, **options: run_test(x, y, **options).pvalue,
    "vector": lambda x, y, **options: run_test(np.outer(x, [1, 2]), y, **options).pvalue,
    "strata": lambda x, y, **options: run_test(x, y, strata=np.arange(len(y)) == len(y) - 1, **options).pvalue,
    "screen": lambda x, y, **options: lpctest.screen(x, y, **options).pvalue[0],
    "gini": lambda x, y, **options: lpctest.screen(x, y, measure="gini", **options).pvalue[0],
    "group": lambda x, y, **options: lpctest.screen(np.outer(x, [1, 2]), y, groups=[0, 0], **options).pvalue[0],
    "labels": lambda x, y, **options: lpctest.screen_labels(x, y, **options).pvalue[0],
}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


@every_way
@pytest.mark.parametrize("n_resamples", [99, 1999])
def test_permutations_alone_stop_at_their_floor(way, n_resamples):
    x, y, _ = two_by_two(90, 30, 30, 28)
    assert way(x, y, method="permutation", n_resamples=n_resamples, rng=0) == 1 / (n_resamples + 1)


@every_way
@pytest.mark.parametrize(("n", "size"), [(30, 15), (60, 4), (300, 3)])
def test_no_pvalue_is_below_one_permutation(way, n, size):
    y = np.arange(n) < size
    assert way(np.arange(n) + 1e3 * ~y, y, n_resamples=199, rng=0) >= 0.999 / math.comb(n, size)


@every_way
def test_a_small_pvalue_is_drawn_until_it_is_right(way):
    x, y, truth = two_by_two(60, 30, 30, 22)
    assert math.exp(truth) / 2 < way(x, y, n_resamples=49_999, rng=0) < 2 * math.exp(truth)


def test_permutations_alone_list_no_tables():
    x, y, _ = two_by_two(90, 30, 30, 12)
    assert [run_test(x, y, method=method, rng=0).method for method in ("auto", "permutation")] == [
        "exact",
        "permutation",
    ]


@pytest.mark.parametrize("shift", [0, 0.3, 0.6, 1.2])
def test_permutations_stop_at_the_very_exceedance_and_go_on_from_there(rng, shift):
    sample, counts, only = read_sample(*shifted(rng, 40, 1, shift=shift)), Counts.zeros(1), np.arange(1)
    engine = geometry_test(exact_geometry(sample.points), sample.hypothesis, 0.0, 1).engine
    for most in (20, 333, 3000):
        engine.permute(only, counts, 40, most)
    null = null_statistics(engine.statistic, Permutations(engine.exchangeability, 3000, 1), only)[0]
    places = np.flatnonzero(null >= engine.statistic.thresholds[0])[:40]
    assert (counts.exceedances[0], counts.permutations[0]) == (
        len(places),
        places[-1] + 1 if len(places) == 40 else 3000,
    )


def test_a_design_does_not_hide_a_rare_coincidence():
    x, y, truth = two_by_two(900, 3, 3, 3)
    assert WAYS["strata"](x, y, n_resamples=199, rng=0) >= math.exp(truth)


def test_labels_of_equal_sizes_each_get_their_own_table():
    x, y, truth = two_by_two(80, 20, 20, 9)
    found = lpctest.screen_labels(x, np.column_stack([y, np.roll(y, 6)]), rng=0).pvalue
    assert found.tolist() == pytest.approx(np.exp([truth, two_by_two(80, 20, 20, 15)[2]]), rel=0.4, abs=1e-6)


def test_each_of_many_pairs_gets_the_draws_to_survive_adjustment():
    y = np.repeat(np.arange(8), 7)  # 28 pairs, each of 3,432 permutations
    table = lpctest.pairwise_test(np.outer(np.arange(56), [1, 2]), y, n_resamples=99, rng=0)
    assert table.adjusted_pvalue.min() < 0.05


@pytest.mark.parametrize(
    ("n", "size", "stored"), [(90, 8, 8), (700, 8, 20), (700, 30, 3), (200, 100, 12), (60, 20, 20), (2000, 20, 2)]
)
def test_the_tail_approximation_is_above_every_hypergeometric_tail(n, size, stored):
    tables = [two_by_two(n, size, stored, shared) for shared in range(min(size, stored) + 1)]
    (x, y, _), truths = tables[0], np.array([truth for *_, truth in tables])
    sample, statistics = read_sample(np.outer(x, [1, 2]), y), np.array([lpctest.lpc(x, y) for x, y, _ in tables])
    logs = log_tail_of_geometry(exact_geometry(sample.points), sample.labels.sizes, statistics)
    assert np.all(logs <= 0) and np.all((logs >= truths)[truths < math.log(1e-3)]) and logs[-1] < 0.25 * truths[-1]


def test_the_tail_approximation_is_near_twice_the_asymptotic_distribution_for_equal_classes(rng):
    sample = read_sample(*shifted(rng, 300, 2))
    geometry, sizes, statistics = exact_geometry(sample.points), sample.labels.sizes, np.array([0.02, 0.1])
    ratios = np.exp(
        log_tail_of_geometry(geometry, sizes, statistics) - null_distribution(geometry, sizes, True).logsf(statistics)
    )
    assert np.all((ratios > 2) & (ratios < 2.6))


def test_draws_that_are_all_alike_give_no_tail():
    assert log_tail_of_pilot(np.full((1, 99), 0.1), np.ones(1), 0.5, np.array([0.9])) == 0


def test_the_asymptotic_distribution_when_asked_for_where_there_is_none():
    spike, y = np.arange(200) == 0, np.arange(200) < 20
    assert run_test(spike, y, method="asymptotic", correction=False).method == "asymptotic"
    assert run_test(spike, y, method="asymptotic").method == "exact"
    constant = run_test(np.ones(200), y, method="asymptotic")
    assert (constant.method, constant.pvalue) == ("asymptotic", 1)
    with pytest.raises(ValueError, match="at least 4 rows"):
        run_test([1, 2, 3], list("aab"), method="asymptotic")


def test_no_asymptotic_distribution_from_a_subsample_that_missed_the_only_odd_row():
    x, y = np.outer(np.arange(100_000) == 7, [1, 2]), np.arange(100_000) % 2
    with pytest.raises(ValueError, match="too nearly constant"):
        run_test(x, y, method="asymptotic", n_projections=16, rng=0)


@pytest.mark.parametrize("strata", [None, np.arange(600) % 2], ids=["free", "strata"])
class TestApproximateDraws:
    @pytest.fixture
    def tested(self, rng, strata):
        x, y = rng.normal(size=(600, 3)), np.arange(600) < 6  # too rare a class for the asymptotic distribution
        return lambda shift, **options: run_test(
            x + shift * y[:, None], y, strata=strata, approximate=True, rng=0, **options
        )

    def test_they_stop_at_forty_hits(self, tested):
        result = tested(0)
        assert result.route == "vertices" and result.pvalue == 40 / result.n_resamples > 0.02

    def test_they_stop_at_n_resamples(self, tested):
        assert tested(1.2, n_resamples=200).n_resamples == 200

    def test_permutations_alone_draw_them_all(self, tested):
        assert tested(0, method="permutation", n_resamples=1500).n_resamples == 1500

    def test_the_distribution_is_not_taken_within_their_reach(self, tested):
        result = tested(1.2)
        assert result.method == "permutation" and result.n_resamples > 1000
