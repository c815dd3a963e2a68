import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import lpctest
from tests.internals import CentredGram, Scores, null_distribution, spread
from tests.support import shifted


def pseudo_values(x, y):
    """By leaving out each row in turn, for classes of one size."""
    distances = [pdist(x[y == k]) for k in np.unique(y)]
    for ranks in np.split(stats.rankdata(np.concatenate(distances)), len(distances)):
        matrix = squareform(ranks)
        without = [squareform(np.delete(np.delete(matrix, i, 0), i, 1)).mean() for i in range(len(matrix))]
        yield len(matrix) * ranks.mean() - (len(matrix) - 1) * np.array(without)


@pytest.mark.parametrize("is_tied", [False, True])
def test_it_is_the_analysis_of_variance_of_jackknifed_ranks(rng, is_tied):
    x, y = shifted(rng, 150, 3, classes=3, shift=5)
    x = x.round(0) if is_tied else x * (1 + 0.08 * y[:, None])
    expected, result = stats.f_oneway(*pseudo_values(x, y)), lpctest.spread_test(x, y)
    assert result.statistic / 2 / ((1 - result.statistic) / 147) == pytest.approx(expected.statistic, rel=1e-5)
    assert result.method == "asymptotic" and result.pvalue == pytest.approx(expected.pvalue, rel=0.1)
    assert result.spreads.to_dict() == pytest.approx({k: np.median(pdist(x[y == k])) for k in range(3)})


def test_scores_are_the_geometry_of_squared_differences(rng):
    values, labellings = rng.permutation(128) // 2 * 1.0, rng.integers(3, size=(5, 128), dtype=np.int32)
    matrix = (values[:, None] - values) ** 2
    ours, whole = Scores(values), CentredGram(matrix, np.arange(128), 0)
    contrasts, others = rng.normal(size=(2, 128, 16)), labellings[1] - 1
    contrasts -= contrasts.mean(axis=1, keepdims=True)
    assert ours.statistics(labellings, 3) == pytest.approx(whole.statistics(labellings, 3))
    assert ours.quadratic_forms(contrasts) == pytest.approx(whole.quadratic_forms(contrasts))
    assert ours.summed_distances(labellings[0], others) == pytest.approx(
        2 * whole.summed_distances(labellings[0], others)
    )
    tails = [null_distribution(own, np.array([100, 28]), True).logsf(np.array([0.01, 0.1])) for own in (ours, whole)]
    assert tails[0] == pytest.approx(tails[1], rel=0.01)


@settings(max_examples=20)
@given(seed=st.integers(0, 999), p=st.sampled_from([1, 4]), kind=st.sampled_from(["smooth", "tied", "single"]))
def test_no_move_of_a_class_changes_it(seed, p, kind):
    rng = np.random.default_rng(seed)
    y, order = np.repeat([0, 1, 2], [8, 9, 17]), rng.permutation(34)
    x = rng.standard_cauchy((34, p)) if kind == "smooth" else rng.integers(4, size=(34, p)) / 10
    moved = 0.7 * x * np.where(y == 1, -1, 1)[:, None] + rng.normal(size=(3, p))[y] * (1 if kind == "single" else 1e3)
    moved = moved.astype(np.float32) if kind == "single" else moved
    one, other = lpctest.spread_test(x, y, n_resamples=9), lpctest.spread_test(moved[order], y[order], n_resamples=9)
    assert other.statistic == pytest.approx(one.statistic, abs=1e-9)
    assert other.spreads.tolist() == pytest.approx((0.7 * one.spreads).tolist(), abs=1e-5)


def test_embedded_distances_give_the_same(rng):
    x, y = rng.poisson(2, (40, 5)), np.arange(40) % 2
    direct, embedded = lpctest.spread_test(x, y, rng=0), lpctest.spread_test(lpctest.embed(pdist(x)), y, rng=0)
    assert (embedded.statistic, embedded.pvalue) == pytest.approx((direct.statistic, direct.pvalue))


def test_a_small_class_beside_a_large_one_keeps_the_level(rng):
    y = np.arange(104) < 4
    with pytest.warns(UserWarning, match="Class True has only 4 rows. With fewer than 8"):
        pvalues = [lpctest.spread_test(rng.normal(size=104), y, n_resamples=99, rng=rng).pvalue for _ in range(400)]
    assert np.mean(np.array(pvalues) <= 0.1) < 0.14


def test_two_values_that_fall_in_one_class_are_no_evidence():
    x, y = np.append([1.0, 2.0], np.zeros(14)), np.arange(16) < 8
    assert lpctest.spread_test(x, y, rng=0).pvalue > 0.05  # they do so half of the time


def test_batches_may_differ_in_centre_and_spread(rng):
    sizes = [40, 8, 8, 40]
    y, batch = np.repeat([0, 1, 0, 1], sizes), np.repeat([0, 0, 1, 1], sizes)
    x = (rng.normal(size=(96, 5)) + 9) * (1 + 2 * batch[:, None])
    assert lpctest.spread_test(x, y, rng=0).pvalue < 1e-3 < 0.05 < lpctest.spread_test(x, y, blocks=batch, rng=0).pvalue
    assert lpctest.spread_test(x * (2 - y[:, None]), y, blocks=batch, rng=0).pvalue < 1e-3


def test_pairs_compare_their_scores_and_see_more(rng):
    y, pairs = np.arange(30) % 2, np.arange(30) // 2
    x = (rng.normal(size=(15, 2))[pairs] + 0.1 * rng.normal(size=(30, 2))) * (1 + 0.2 * y[:, None])
    paired, plain = lpctest.spread_test(x, y, blocks=pairs, rng=0), lpctest.spread_test(x, y, rng=0)
    assert paired.pvalue < 0.01 < 0.1 < plain.pvalue and paired.spreads.equals(plain.spreads)


def test_copies_of_a_subjects_row_add_nothing(rng):
    x, y = rng.normal(size=(24, 3)) * np.repeat([1, 1.4], 12)[:, None], np.repeat([0, 1], 12)
    rows = np.repeat(np.arange(24), np.where(y, 1, 6))
    once, repeated = lpctest.spread_test(x, y, rng=0), lpctest.spread_test(x[rows], y[rows], clusters=rows, rng=0)
    assert repeated.spreads.tolist() == pytest.approx(once.spreads.tolist())
    assert repeated.log_pvalue == pytest.approx(once.log_pvalue, rel=0.25)  # by the subjects' own statistic


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({}, "Class 'b' has only 2 rows. A spread needs at least 3"),
        ({"clusters": [0, 0, 0, 0, 1, 1, 1, 1, 2, 3]}, "Class 'a' has only 2 clusters, and is one of 2 small"),
        ({"blocks": [0, 1] * 5}, "Class 'b' has only 1 row in any one block"),
    ],
)
def test_a_class_too_small_for_a_spread_is_refused(design, message):
    with pytest.raises(ValueError, match=message):
        lpctest.spread_test(np.arange(10.0) ** 2, list("aaaaaaaabb"), **design)


def test_rows_without_a_spread_in_their_block_are_counted(rng):
    y, batch = np.arange(44) % 2, np.minimum(np.arange(44) // 20, 2)
    x = rng.normal(size=(44, 2))
    with pytest.warns(UserWarning, match="4 of 44 rows were left out"):
        result = lpctest.spread_test(x, y, blocks=batch, rng=0)
    assert result == lpctest.spread_test(x[:40], y[:40], blocks=batch[:40], rng=0)


def test_random_parts_keep_the_answer_and_are_declared(rng, monkeypatch):
    y = np.arange(900) % 3 > 0
    x = rng.standard_cauchy((900, 4)) * (1 + 0.5 * y[:, None])
    exact = lpctest.spread_test(x, y, approximate=True)
    monkeypatch.setattr(spread, "_PAIRS_IF_APPROXIMATE", 1)
    sampled = lpctest.spread_test(x, y, approximate=True, rng=0)
    assert (exact.part_size, sampled.part_size) == (0, 32) and "random parts" in repr(sampled)
    assert sampled.log_pvalue == pytest.approx(exact.log_pvalue, rel=0.25)
    assert sampled.spreads.tolist() == pytest.approx(exact.spreads.tolist(), rel=0.05)


def test_extreme_values_and_constant_classes(rng):
    x, y = shifted(rng, 40, 2)
    wild = x.copy()
    wild[0] = 1e300
    assert lpctest.spread_test(x * 1e-200, y).statistic == pytest.approx(lpctest.spread_test(x, y).statistic)
    assert 0.01 < lpctest.spread_test(wild, y, rng=0).pvalue <= 1
    assert lpctest.spread_test(y * 1.0, y, n_resamples=99).pvalue == 1
    result = lpctest.spread_test(x * y[:, None], y, rng=0)
    assert result.pvalue < 1e-4 and result.spreads[0] == 0 and "differ in spread" in repr(result)
    assert pickle.loads(pickle.dumps(result)) == result and result.to_dict()["spreads"] == result.spreads.tolist()


def confounded(rng, n=240, p=5):
    """Age widens x, shifts it, and leans on the label."""
    age = rng.normal(size=n)
    y = 1 * (age + rng.normal(size=n) > 0)
    return rng.normal(size=(n, p)) * np.exp(age / 2)[:, None] + age[:, None], y, age


@pytest.mark.parametrize("kind", ["number", "category", "distances"])
def test_a_covariate_that_sets_the_spread_is_not_taken_for_the_label(rng, kind):
    x, y, age = confounded(rng)
    covariate = np.digitize(age, [-1, -0.3, 0.3, 1]).astype(str) if kind == "category" else age
    metric = "cityblock" if kind == "distances" else "euclidean"
    test = partial(lpctest.spread_test, y=y, metric=metric, rng=0)
    assert test(x).pvalue < 1e-4 and test(x, covariates=covariate).pvalue > 0.05
    assert test(x * (1 + y[:, None]), covariates=covariate).pvalue < 0.001


def test_with_covariates_no_shift_matters_either(rng):
    x, y, age = confounded(rng)
    test = partial(lpctest.spread_test, y=y, covariates=pd.Series(age, name="age"), rng=0)
    result, moved = test(x), test(x + 50 * y[:, None] + 7 * age[:, None])
    assert moved.statistic == pytest.approx(result.statistic) and result.adjusted_for == ("age",)


def test_which_pairs_differ_in_spread(rng):
    y = np.arange(120) % 3
    x = rng.normal(size=(120, 4)) * np.where(y == 2, 3, 1)[:, None] + 10 * y[:, None]
    table = lpctest.pairwise_test(x, y, test="spread", reference=1, rng=0)
    alone = lpctest.spread_test(x[y < 2], y[y < 2], rng=0)
    assert table.statistic[0] == pytest.approx(alone.statistic)
    assert [table.spread_b[0], table.spread_a[0]] == alone.spreads.tolist()
    assert (table.adjusted_pvalue < 0.05).tolist() == [False, True]


@pytest.mark.parametrize("option", [{"confidence_level": 0.9}, {"method": "permutation"}, {"strata": [0, 1] * 6}])
def test_pairs_of_spreads_refuse_what_they_cannot_use(option):
    with pytest.raises(ValueError, match=f"no use for {next(iter(option))}"):
        lpctest.pairwise_test(np.arange(12), np.arange(12) // 6, test="spread", **option)


def test_a_class_too_small_for_a_spread_costs_only_its_own_pairs(rng):
    with pytest.warns(UserWarning, match="cannot compare 0 with 2, 1 with 2"):
        table = lpctest.pairwise_test(rng.normal(size=42), np.arange(42) // 20, test="spread", rng=0)
    assert table.pvalue.notna().tolist() == [True, False, False] and "has only 2 rows" in table.reason[1]


def test_within_subjects_it_flips_the_plain_differences_of_the_pseudo_values():
    subject, y, found = np.arange(24) // 2, np.arange(24) % 2, []
    for seed in range(10):
        x = np.random.default_rng(seed).lognormal(size=(24, 1)) * (1 + y[:, None])
        differences = np.subtract(*pseudo_values(x, y))
        exact = stats.permutation_test([differences], np.mean, permutation_type="samples").pvalue
        result = lpctest.spread_test(x, y, clusters=subject, rng=0)
        found += [(result.pvalue, exact)] * (result.method == "exact")
    ours, theirs = np.transpose(found)
    assert len(found) > 2 and ours == pytest.approx(theirs)
