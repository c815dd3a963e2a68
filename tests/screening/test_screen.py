import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from statsmodels.stats.multitest import multipletests

import lpctest
from tests import naive
from tests.support import FEW_PERMUTATIONS, UNTESTED, X0, Y0, shifted


def mixed_columns(rng, n, classes=3):
    x, y = shifted(rng, n, 70, classes, shift=0.15)
    x[:, 1], x[:, 2], x[:, 3] = np.round(x[:, 1]), np.maximum(x[:, 2], 0), x[:, 3] + 1e9
    x[:, 4], x[:, 5], x[0, 6] = np.round(x[:, 4], 1), np.exp(x[:, 5]), x[1, 6]
    x[:, 7] = np.where(x[:, 7] > 0, 1 + 2.0**-52 * rng.permutation(n), x[:, 7])  # differ in their last bits
    x[0, 8] = 0
    return x, y


@pytest.mark.parametrize("measure", naive.MEASURES)
def test_scores_match_the_twin(rng, measure):
    x, y = mixed_columns(rng, 30)
    table = lpctest.screen(x, y, measure=measure, method=None)
    assert table.statistic.to_numpy() == pytest.approx(
        [float(naive.MEASURES[measure](column, y)) for column in x.T], abs=1e-12
    )
    assert table.pvalue.isna().all()
    assert table.sort_values("rank").statistic.is_monotonic_decreasing


@pytest.mark.parametrize(("n", "classes"), [(33, 2), (200, 5), (512, 32), (513, 3), (400, 40), (40_000, 2)])
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, np.float32])
def test_every_sort_gives_lpc(rng, n, classes, layout):
    x, y = mixed_columns(rng, n, classes)
    x[3, 9], x[4, 10], x[0, 11] = np.inf, -np.inf, np.inf
    x = layout(x)
    expected = [lpctest.lpc(column, y) for column in x.T]
    assert lpctest.screen(x, y, method=None).statistic.to_numpy() == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("n", [120, 1000])
def test_pvalues_are_those_of_the_test(rng, n):
    x, y = mixed_columns(rng, n)
    table = lpctest.screen(x, y, method="asymptotic")
    expected = [lpctest.independence_test(column, y, method="asymptotic").pvalue for column in x.T]
    assert table.pvalue.to_numpy() == pytest.approx(expected, rel=0.01, abs=0)
    assert table.adjusted_pvalue.to_numpy() == pytest.approx(multipletests(table.pvalue, method="fdr_bh")[1])


@pytest.mark.parametrize("measure", naive.MEASURES)
@pytest.mark.warns(FEW_PERMUTATIONS)
def test_small_samples_are_enumerated(rng, measure):
    from itertools import permutations

    x, y = mixed_columns(rng, 7, classes=2)
    x, twin = x[:, :3], naive.MEASURES[measure]
    expected = [
        np.mean([twin(column, labels) >= twin(column, y) - 1e-12 for labels in set(permutations(y))]) for column in x.T
    ]
    assert lpctest.screen(x, y, measure=measure).pvalue.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("measure", naive.MEASURES)
def test_early_stopping_agrees_with_the_distribution(rng, measure):
    x, y = shifted(rng, 300, 60, classes=3, shift=0.08)
    x[:, ::2] = np.round(x[:, ::2])
    distribution, permuted = (
        lpctest.screen(x, y, measure=measure, method=method, rng=0).pvalue for method in ("asymptotic", "permutation")
    )
    ratios = np.log(permuted / distribution)
    assert abs(ratios.mean()) < 0.1 and ratios.abs().max() < 0.7


def test_correlation_ratio_has_anovas_pvalue(rng):
    x, y = shifted(rng, 60, 8, classes=3)
    expected = stats.f_oneway(*(x[y == k] for k in range(3))).pvalue
    assert lpctest.screen(x, y, measure="correlation_ratio").pvalue.to_numpy() == pytest.approx(expected, rel=1e-9)


def test_sparse_null_columns_hold_their_level_and_a_strong_one_survives(rng):
    y = np.arange(700) < 7
    x = sparse.hstack([sparse.csc_array(y[:, None] * 2.0), sparse.random(700, 30_000, 0.01, random_state=rng)])
    table = lpctest.screen(x, y, rng=0)
    assert np.mean(table.pvalue[1:] <= 0.001) <= 0.0015
    assert table.adjusted_pvalue[0] < 0.05


@pytest.mark.parametrize("measure", naive.MEASURES)
@pytest.mark.warns(FEW_PERMUTATIONS, UNTESTED)
def test_constant_empty_gappy_and_repeated_columns(measure):
    columns = [[np.nan] * 6, [7] * 6, [1, 2, 3, 1, 2, 3], X0, X0, [1, 2, np.nan, 4, 5, 6], [1, 2, 3] + [np.nan] * 3]
    x = pd.DataFrame(np.transpose(columns), columns=["empty", "flat", "same", "v", "v", "gap", "one class"])
    table = lpctest.screen(x, Y0, measure=measure, nan_policy="omit", adjust="bonferroni")
    assert list(table.index) == list(x.columns)
    assert table.n_samples.tolist() == [0, 6, 6, 6, 6, 5, 3]
    assert (
        table["rank"].iloc[[0, 1, 2, 6]].tolist() == [7, 5, 4, 6] and table["rank"].iloc[4] == table["rank"].iloc[3] + 1
    )
    assert table.iloc[[0, 6]][["statistic", "pvalue", "adjusted_pvalue"]].isna().all(axis=None)
    assert table.iloc[1][["statistic", "pvalue"]].tolist() == [0, 1]
    assert table.adjusted_pvalue.iloc[3] == pytest.approx(5 * 0.1)
    assert table.statistic["gap"] == pytest.approx(float(naive.MEASURES[measure]([1, 2, 4, 5, 6], list("aabbb"))))


@pytest.mark.parametrize("gaps", [30, 190])
def test_a_gap_gives_the_pvalue_of_the_remaining_rows(rng, gaps):
    x, y = shifted(rng, 300, 40, shift=0.8)
    x[:gaps, 0] = np.nan
    table, alone = lpctest.screen(x, y, nan_policy="omit"), lpctest.independence_test(x[gaps:, 0], y[gaps:])
    assert (table.n_samples[0], table.pvalue[0]) == (300 - gaps, pytest.approx(alone.pvalue, rel=0.01, abs=0))
    assert table.pvalue[1:].tolist() == lpctest.screen(x[:, 1:], y).pvalue.tolist()


def test_a_row_without_a_label_is_left_out_of_every_column(rng):
    x, y = shifted(rng, 120, 40)
    found = lpctest.screen(x, np.append(np.nan, y[1:]), nan_policy="omit")
    pd.testing.assert_frame_equal(found, lpctest.screen(x[1:], y[1:]))


def test_without_pvalues_unequal_columns_still_rank_by_evidence(rng):
    x, y = shifted(rng, 400, 30, classes=3, shift=rng.random(30))
    x[np.arange(400)[:, None] >= rng.integers(100, 400, 30)], x[:, 0] = np.nan, 7
    rough, tested = (lpctest.screen(x, y, method=method, nan_policy="omit", rng=0) for method in (None, "auto"))
    assert rough["rank"].corr(tested["rank"]) > 0.99 and rough.pvalue.isna().all()


@pytest.mark.parametrize("measure", ["lpc", "gini", "correlation_ratio"])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csc_array])
def test_large_integers_keep_their_digits_and_their_zeros(rng, measure, convert):
    steps, y = rng.integers(1, 50, 40), np.arange(40) % 2
    x = np.column_stack([2**60 + steps, (2**60 + steps) * (steps > 20) * (-1) ** steps])
    twins = steps, (2.0**40 + steps) * (steps > 20) * (-1) ** steps
    table = lpctest.screen(convert(x), y, measure=measure, method=None)
    assert table.statistic.tolist() == pytest.approx([float(naive.MEASURES[measure](twin, y)) for twin in twins])


def test_an_empty_column_among_untied_ones(rng):
    x, y = shifted(rng, 120, 3)
    x[:, 1] = np.nan
    table = lpctest.screen(x, y, nan_policy="omit")
    assert table.n_samples.tolist() == [120, 0, 120] and table.pvalue.isna().tolist() == [False, True, False]


def test_an_infinity_leaves_tied_columns_their_own_pvalues(rng):
    x, y = rng.poisson(0.1, (200, 4)) * 1.0, np.arange(200) < 20
    x[0, 0] = np.inf
    pd.testing.assert_frame_equal(lpctest.screen(x, y, rng=0), lpctest.screen(np.minimum(x, 99), y, rng=0))


@pytest.mark.parametrize("function", [lpctest.screen, lpctest.screen_labels])
@pytest.mark.parametrize("measure", naive.MEASURES)
@pytest.mark.filterwarnings(f"ignore:.*{FEW_PERMUTATIONS}")
def test_gaps_are_refused_and_only_ranks_take_infinities(function, measure):
    with pytest.raises(ValueError, match="missing"):
        function([*X0[:5], np.nan], Y0, measure=measure)
    if measure == "lpc":
        assert function([*X0[:5], np.inf], Y0).pvalue[0] == pytest.approx(0.1)
    else:
        with pytest.raises(ValueError, match="infinite"):
            function([*X0[:5], np.inf], Y0, measure=measure)


@pytest.mark.parametrize("measure", naive.MEASURES)
@pytest.mark.parametrize("convert", [lambda x: x, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.warns(FEW_PERMUTATIONS)
def test_untidy_sparse_input(measure, convert):
    x = convert(sparse.csc_array(([2.0, 0, -2, 3, 3], [5, 2, 0, 4, 5], [0, 5, 5]), shape=(6, 2)))
    stored = x.data.copy()
    dense = np.array([[-2, 0, 0, 0, 3, 5], [0] * 6]).T
    pd.testing.assert_frame_equal(lpctest.screen(x, Y0, measure=measure), lpctest.screen(dense, Y0, measure=measure))
    assert np.array_equal(x.data, stored)


def test_sparse_and_dense_agree_to_rounding(rng):
    x, y = rng.poisson(rng.random(300) ** 3, (400, 300)) * rng.choice([-1, 1], 300), rng.integers(3, size=400)
    pd.testing.assert_frame_equal(
        lpctest.screen(sparse.csr_array(x), y, rng=1), lpctest.screen(x, y, rng=1), rtol=1e-12, atol=1e-15
    )


def test_sparse_input_too_large_to_be_dense(rng):
    shape = (1_000_000, 100_000)  # 800 GB
    x = sparse.coo_array((np.ones(50), (np.arange(50), np.arange(50) // 25)), shape=shape)
    scores = lpctest.screen(x, np.arange(shape[0]) < 25, method=None).statistic
    assert scores[0] == pytest.approx(1) and not scores[2:].any()


def test_memory_maps_are_never_copied_whole(rng, tmp_path):
    x = np.memmap(tmp_path / "x", np.float32, "w+", shape=(2000, 20_000))
    x[:] = rng.standard_normal(x.shape, np.float32)
    y = np.arange(2000) % 2
    lpctest.lpc_classif(x[:, :500], y)
    with lpctest.options(threads=2):
        tracemalloc.start()
        scores, _ = lpctest.lpc_classif(x, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < x.nbytes / 4 and scores[-1] == pytest.approx(lpctest.lpc(x[:, -1], y))


@pytest.mark.parametrize("measure", naive.MEASURES)
@pytest.mark.parametrize("method", [None, "auto"])
def test_groups(rng, measure, method):
    x, y = shifted(rng, 30, 5)
    x[0, 4] = np.nan
    table = lpctest.screen(
        x, y, groups=list("zazba"), measure=measure, method=method, n_resamples=999, nan_policy="omit"
    )
    twin = naive.MEASURES[measure]
    assert list(table.index) == list("zab") and table.n_samples.tolist() == [30, 29, 30]
    assert table.statistic.tolist() == pytest.approx(
        [float(twin(x[:, [0, 2]], y)), float(twin(x[1:, [1, 4]], y[1:])), float(twin(x[:, 3], y))]
    )


def test_group_pvalues_are_those_of_the_test(rng):
    x, y = shifted(rng, 150, 6, shift=0.2)
    expected = [lpctest.independence_test(x[:, part], y).pvalue for part in (slice(3), slice(3, 6))]
    assert lpctest.screen(x, y, groups=[0, 0, 0, 1, 1, 1]).pvalue.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "options", [{"groups": [0]}, {"groups": [0, None]}, {"measure": "pearson"}, {"adjust": "x"}, {"method": "exact"}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        lpctest.screen(np.column_stack([X0, X0]), Y0, **options)


@pytest.mark.parametrize("measure", naive.MEASURES)
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("method", [None, "auto"])
def test_screen_labels(rng, measure, p, method):
    x, y = shifted(rng, 24, p)
    labels = pd.DataFrame({"y": y, "snp": rng.choice(["AA", "Aa", "aa"], 24), "fixed": "AA", "gappy": [None, *y[1:]]})
    table = lpctest.screen_labels(x, labels, measure=measure, method=method, n_resamples=999, nan_policy="omit")
    twin = naive.MEASURES[measure]
    assert table.statistic.tolist() == pytest.approx(
        [float(twin(x, y)), float(twin(x, labels.snp)), 0, float(twin(x[1:], y[1:]))]
    )
    assert table.n_samples.tolist() == [24, 24, 24, 23] and table["rank"]["fixed"] == 4
    assert table.pvalue.notna().all() == bool(method)


def test_screen_labels_pvalues_and_errors(rng):
    x, labels = rng.normal(size=(200, 2)), rng.integers(3, size=(200, 4))
    expected = [lpctest.independence_test(x, column).pvalue for column in labels.T]
    assert lpctest.screen_labels(x, labels).pvalue.tolist() == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"labels\['id'\]"):
        lpctest.screen_labels(X0, {"y": Y0, "id": list("abcdef")})
    with pytest.raises(ValueError, match="index"):
        lpctest.screen_labels(pd.Series(X0), pd.DataFrame({"y": Y0})[::-1])


def test_screen_labels_drops_a_row_that_x_lacks_from_every_label(rng):
    x, labels = rng.normal(size=200), rng.integers(3, size=(200, 2))
    found = lpctest.screen_labels(np.append(np.nan, x[1:]), labels, nan_policy="omit")
    pd.testing.assert_frame_equal(found, lpctest.screen_labels(x[1:], labels[1:]))


@pytest.mark.parametrize("labels", ["site", ["site"], {"site": "site"}])
@pytest.mark.warns(FEW_PERMUTATIONS)
def test_screen_labels_takes_its_labels_out_of_x(labels):
    table = lpctest.screen_labels(pd.DataFrame({"height": X0, "site": [0, 0, 0, 1, 1, 1]}), labels)
    assert table.statistic.to_dict() == {"site": pytest.approx(lpctest.lpc(X0, Y0))}
