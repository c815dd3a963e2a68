from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import lpctest
from tests import naive
from tests.support import FEW_PERMUTATIONS, UNTESTED, counts, two_by_two


def ranks_within(column, blocks):
    return pd.Series(column).groupby(blocks).transform(lambda own: (stats.rankdata(own) - 0.5) / len(own)).to_numpy()


def naive_statistic(column, y, blocks):
    ranks = ranks_within(column, blocks)
    return naive.partial_lpc(-np.abs(ranks[:, None] - ranks), y, np.eye(blocks.max() + 1)[blocks])


def study(rng, n=90, p=12, shares=(0.5, 0.3, 0.2)):
    x, y = counts(rng, n, p, shares)
    x = x * rng.choice([-1.0, 1, 1], x.shape)
    x[:, 0], x[:3, 1] = rng.normal(size=n), np.inf
    return x, y, rng.integers(5, size=n)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_blocks_match_their_naive_twin(rng, container):
    x, y, blocks = study(rng)
    found = lpctest.screen(container(x), y, blocks=blocks, rng=0)
    assert found.statistic.to_numpy() == pytest.approx([naive_statistic(column, y, blocks) for column in x.T])
    pd.testing.assert_frame_equal(
        found[:3].iloc[:, :2], lpctest.screen(x[:, :3], y, blocks=blocks, rng=0).iloc[:, :2], rtol=0.3
    )


@pytest.mark.parametrize("argument", ["strata", "clusters", "blocks"])
def test_sparse_input_is_never_written_out(rng, monkeypatch, argument):
    x, y, blocks = study(rng)
    design = {argument: blocks + 5 * y * (argument == "clusters")}
    expected = lpctest.screen_classes(x, y, rng=0, **design)
    monkeypatch.setattr(sparse.csc_array, "toarray", None)
    pd.testing.assert_frame_equal(lpctest.screen_classes(sparse.csc_array(x), y, rng=0, **design), expected)


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_few_permutations_are_all_tried(rng):
    x, y, pairs = rng.poisson(2, (12, 5)), np.tile([0, 1], 6), np.arange(12) // 2
    labellings = [y ^ np.array(flips)[pairs] for flips in product([0, 1], repeat=6)]
    null = np.array([[naive_statistic(column, labels, pairs) for column in x.T] for labels in labellings])
    assert lpctest.screen(x, y, blocks=pairs).pvalue.tolist() == np.mean(null >= null[0] - 1e-9, axis=0).tolist()


@pytest.mark.parametrize("argument", ["strata", "clusters", "covariates"])
def test_a_column_gets_what_a_single_test_gives(rng, argument):
    x, y, blocks = study(rng, p=6)
    design = {
        argument: {"strata": blocks, "clusters": blocks + 5 * y, "covariates": rng.normal(size=(90, 2))}[argument]
    }
    x = x[:, [0, 2, 3, 4, 5]]
    for column, found in zip(x.T, lpctest.screen(x, y, rng=0, **design).itertuples(), strict=True):
        alone = lpctest.independence_test(column, y, rng=0, **design)
        assert found.statistic == pytest.approx(alone.statistic)
        assert found.pvalue == pytest.approx(alone.pvalue, rel=0.6, abs=0)


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.93, 0.07), (0.4, 0.3, 0.3)])
def test_the_distribution_for_blocks_follows_long_permutations(rng, shares):
    (x, y), blocks = counts(rng, 400, 60, shares, effect=1.4), rng.integers(6, size=400)
    x = np.hstack([x * (1 + blocks[:, None]), rng.normal(size=(400, 30)) + 0.25 * y[:, None]])
    distribution = lpctest.screen(x, y, blocks=blocks, method="asymptotic").pvalue
    permuted = lpctest.screen(x, y, blocks=blocks, method="permutation", n_resamples=399_999, rng=0).pvalue
    ratios = (distribution / permuted)[permuted.between(1e-4, 0.3)]
    assert len(ratios) > 25 and ratios.min() > 0.6 and 0.9 < ratios.median() < 2.5


@pytest.mark.parametrize("argument", ["strata", "clusters", "blocks", "covariates"])
@pytest.mark.filterwarnings("ignore:x still depends on")  # the covariate
def test_strong_columns_survive_adjustment_and_confounded_ones_do_not(rng, argument):
    units = np.arange(600) // 2
    batches = units % 4
    y = (rng.random(300)[units] < 0.2 + 0.2 * batches).astype(int)
    x = rng.poisson(0.2 * (1 + batches[:, None]) * np.where(np.arange(300) < 3, 5, 1) ** y[:, None])
    design = {"clusters": {"clusters": units, "blocks": batches}, "covariates": {"covariates": batches * 1.0}}
    table = lpctest.screen(x, y, rng=0, **design.get(argument, {argument: batches}))
    assert table.pvalue[:3].max() < 0.05 / 20_000 and np.mean(table.pvalue[3:] <= 0.05) < 0.1
    assert np.mean(lpctest.screen(x, y).pvalue[3:] <= 0.05) > 0.3


@pytest.mark.parametrize("options", [{}, {"measure": "gini"}, {"covariates": np.sin(np.arange(90))}])
@pytest.mark.warns(UNTESTED)
def test_each_column_loses_only_its_own_gaps(rng, options):
    x, y, blocks = study(rng, p=6)
    x[:9, 1], x[:9, 2], x[5:30, 3], x[y > 0, 4], x[:, 5] = np.nan, np.nan, np.nan, np.nan, np.nan
    table = lpctest.screen(x, y, blocks=blocks, nan_policy="omit", rng=0, **options)
    for number, rows in enumerate(~np.isnan(x.T[:4])):
        own = {name: value[rows] if name == "covariates" else value for name, value in options.items()}
        alone = lpctest.screen(x[rows, number], y[rows], blocks=blocks[rows], rng=0, **own).iloc[0]
        assert table.iloc[number, :2].tolist() == pytest.approx(alone[:2].tolist(), rel=0.5)
        assert (table.statistic[number], table.n_samples[number]) == (pytest.approx(alone.statistic), rows.sum())
    assert table.pvalue[4:].isna().all()
    with pytest.raises(ValueError, match="9 in column 1" if "measure" not in options else "missing"):
        lpctest.screen(x, y, blocks=blocks, **options)


def test_columns_with_gaps_get_permutations_of_their_own():
    x, y, pair, _ = signs(36, 8)
    x = np.column_stack([np.where(pair < lost, np.nan, x) for lost in (1, 2)])
    ratios = lpctest.screen(x, y, strata=pair, nan_policy="omit", n_resamples=199_999, rng=0).pvalue / [
        signs(35, 7)[3],
        signs(34, 6)[3],
    ]
    assert ratios.between(0.5, 2).all()


def test_covariates_match_their_naive_twin(rng):
    y, age = np.arange(60) % 3, rng.normal(size=60)
    x, terms = rng.standard_t(3, (60, 4)) + (2 * age + y)[:, None], np.column_stack([np.ones(60), age + y])
    grams = (naive.angle_gram(naive.huber_residuals(column[:, None], terms)) for column in x.T)
    table = lpctest.screen(x, y, covariates=age + y, method=None)
    assert table.statistic.tolist() == pytest.approx([naive.partial_lpc(gram, y, terms) for gram in grams], rel=1e-3)
    assert table.pvalue.isna().all()


@pytest.mark.parametrize("options", [{}, {"groups": [0, 1]}])
def test_infinities_are_ranked_unless_they_must_be_fitted(rng, options):
    (x, y, blocks), options = study(rng, p=2), options | {"nan_policy": "omit"}
    x[5, 1] = np.nan
    finite = lpctest.screen(np.minimum(x, 1e9), y, strata=blocks, method=None, **options)
    pd.testing.assert_frame_equal(lpctest.screen(x, y, strata=blocks, method=None, **options), finite)
    with pytest.raises(ValueError, match="infinite"):
        lpctest.screen(x, y, covariates=rng.normal(size=90), **options)


@pytest.mark.parametrize("function", [lpctest.screen, lpctest.screen_classes])
@pytest.mark.parametrize(("argument", "measure"), [("strata", "lpc"), ("covariates", "lpc"), ("covariates", "gini")])
def test_the_asymptotic_distribution_is_refused_where_it_would_ignore_the_design(rng, function, argument, measure):
    x, y, blocks = study(rng, p=2)
    with pytest.raises(ValueError, match=f"ignores {argument}"):
        function(x[:, 0], y, method="asymptotic", measure=measure, **{argument: blocks})


@pytest.mark.parametrize("measure", naive.MEASURES)
def test_strata_leave_each_measure_as_it_is(rng, measure):
    (x, y), strata = counts(rng, 45, 3, [0.4, 0.3, 0.3], mean=3), np.arange(45) % 2
    twin, options = naive.MEASURES[measure], {"strata": strata, "measure": measure, "method": None}
    expected = [[float(twin(column, labels)) for column in x.T] for labels in (y, y == 0)]
    assert lpctest.screen(x, y, **options).statistic.tolist() == pytest.approx(expected[0])
    assert lpctest.screen_classes(x, y, **options).statistic[0].tolist() == pytest.approx(expected[1])


@pytest.mark.parametrize("measure", naive.MEASURES)
def test_every_measure_respects_the_design(measure):
    batches = np.arange(80) // 40
    y, x = (np.arange(80) % 5 == 0) ^ batches, 9.0 * batches + np.arange(80) // 5 % 2  # alike within each batch
    assert lpctest.screen(x, y, measure=measure, rng=0).pvalue[0] < 1e-3
    assert lpctest.screen(x, y, measure=measure, blocks=batches, rng=0).pvalue[0] == 1


def test_groups_are_adjusted_as_vectors(rng):
    (x, y), blocks = counts(rng, 60, 4, [0.5, 0.5], mean=3), rng.integers(3, size=60)
    table = lpctest.screen(x, y, blocks=blocks, groups=[0, 0, 1, 1], rng=0)
    alone = lpctest.independence_test(x[:, 2:], y, blocks=blocks, rng=0)
    assert (table.statistic[1], table.pvalue[1]) == (
        pytest.approx(alone.statistic),
        pytest.approx(alone.pvalue, rel=0.6, abs=0),
    )


@pytest.mark.parametrize("reference", [None, 1])
def test_classes_get_their_own_screen_and_an_auc_within_blocks(rng, reference):
    x, y, blocks = study(rng)
    table, rows = lpctest.screen_classes(x, y, blocks=blocks, reference=reference), (y != 2) | (reference is None)
    alone = lpctest.screen(x[rows], y[rows] == 0, blocks=blocks[rows])
    assert table.loc[0].statistic.to_numpy() == pytest.approx(alone.statistic)
    sides = [(x[(blocks == block) & (y == 0)], x[(blocks == block) & rows & (y != 0)]) for block in range(5)]
    wins = sum(stats.mannwhitneyu(one, other).statistic / (len(one) + len(other)) for one, other in sides)
    pairs = sum(len(one) * len(other) / (len(one) + len(other)) for one, other in sides)
    assert table.loc[0].auc.to_numpy() == pytest.approx(wins / pairs)


@pytest.mark.parametrize("measure", ["lpc", "gini"])
def test_a_class_alone_in_its_batch_gets_no_pvalues(rng, measure):
    x, y, _ = study(rng, p=4)
    with pytest.warns(UserWarning, match="cannot compare 0 with"):
        table = lpctest.screen_classes(x[:, 2:], y, blocks=y == 0, measure=measure, n_resamples=99)
    assert table.loc[0].iloc[:, :2].isna().all(axis=None) and table.loc[[1, 2]].pvalue.notna().all()
    with pytest.raises(ValueError, match="blocks"):
        lpctest.screen_classes(x[:, 2:], y, blocks=y == 0, measure=measure, reference=0)


def test_no_digit_depends_on_the_threads(rng):
    (x, y), blocks = counts(rng, 300, 900, [0.8, 0.2]), rng.integers(5, size=300)
    with lpctest.options(threads=1):
        expected = lpctest.screen(x, y, blocks=blocks, rng=0)
    pd.testing.assert_frame_equal(lpctest.screen(x, y, blocks=blocks, rng=0), expected, check_exact=True)


def signs(pairs, against):
    """Pairs whose second row is the higher in all but so many, and the exact p-value."""
    y, pair = np.arange(2 * pairs) % 2, np.arange(2 * pairs) // 2
    return (y ^ (pair < against)) * 1.0, y, pair, stats.binomtest(against, pairs).pvalue


@pytest.mark.parametrize("groups", [None, [0]])
@pytest.mark.parametrize("argument", ["blocks", "strata"])
class TestAgainstTheSignTest:
    @pytest.fixture
    def pvalues(self, groups, argument):
        def screened(pairs, against, **options):
            x, y, pair, truth = signs(pairs, against)
            return lpctest.screen(x, y, groups=groups, rng=0, **{argument: pair}, **options).pvalue[0], truth

        return screened

    def test_few_pairs_are_listed(self, pvalues):
        ours, truth = pvalues(12, 1)
        assert ours == pytest.approx(truth)

    def test_a_small_pvalue_is_right_given_enough_permutations(self, pvalues):
        ours, truth = pvalues(30, 5, n_resamples=199_999)
        assert truth / 2 < ours < 2.5 * truth

    @pytest.mark.parametrize(("pairs", "against"), [(60, 8), (60, 0), (22, 0)])
    def test_the_far_tail_is_small_but_not_too_small(self, pvalues, pairs, against):
        ours, truth = pvalues(pairs, against)
        assert truth / 2 <= ours < 2e-4

    @pytest.mark.parametrize("n_resamples", [99, 2999])
    def test_permutations_alone_use_no_distribution(self, pvalues, n_resamples):
        assert pvalues(60, 0, method="permutation", n_resamples=n_resamples)[0] == 1 / (n_resamples + 1)


def test_draws_that_hardly_met_a_rare_class_give_no_distribution():
    x, y, strata = np.arange(600) < 2, np.arange(600) < 3, np.arange(600) // 599
    assert lpctest.screen(x * 1.0, y, strata=strata, rng=0).pvalue[0] >= 0.9 * 3 * 2 / (599 * 598)


@pytest.mark.parametrize("rows_per_cluster", [1, 12])
@pytest.mark.parametrize(("size", "stored", "shared"), [(60, 8, 8), (60, 12, 10), (30, 30, 16), (150, 20, 20)])
def test_the_tail_of_a_sparse_column_is_above_the_hypergeometric(rows_per_cluster, size, stored, shared):
    (x, y, truth), units = two_by_two(600, size, stored, shared), np.repeat(np.arange(600), rows_per_cluster)
    design = {"clusters": units} if rows_per_cluster > 1 else {"strata": units == 599}
    assert truth - 0.1 < lpctest.screen(x[units], y[units], rng=0, **design).log_pvalue[0] < np.log(2e-4)


@pytest.mark.parametrize("groups", [None, [0, 1]])
def test_a_column_of_few_rows_does_not_lead(rng, groups):
    y, pairs = np.arange(60) % 2, np.arange(60) // 2
    x = np.column_stack([np.where(pairs < 2, y, np.nan), rng.normal(size=60) + y])
    table = lpctest.screen(x, y, blocks=pairs, groups=groups, nan_policy="omit", rng=0)
    assert table.statistic[0] > table.statistic[1] and table["rank"].tolist() == [2, 1]


def test_large_integers_keep_their_digits_under_covariates(rng):
    x, y, age = rng.integers(50, size=(60, 2)), np.arange(60) % 2, rng.normal(size=60)
    small, large = (lpctest.screen(x + offset, y, covariates=age, method=None).statistic for offset in (0, 2**60))
    assert large.tolist() == pytest.approx(small.tolist())


def test_strata_that_are_also_blocks_drown_nothing(rng):
    y, batches = np.arange(60) % 2, np.arange(60) // 20
    x = rng.normal(size=60) + 9 * batches + 2 * y
    assert lpctest.screen(x, y, strata=batches, blocks=batches, rng=0).pvalue[0] < 1e-3
    assert lpctest.independence_test(x, y, strata=batches, blocks=batches, rng=0).pvalue < 1e-3
