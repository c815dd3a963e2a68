import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from statsmodels.stats.multitest import multipletests

import lpctest
from tests import naive
from tests.support import FEW_PERMUTATIONS, UNTESTED, X0, Y0, counts


def auc(own, others):
    return stats.mannwhitneyu(own, others).statistic / len(own) / len(others)


@pytest.mark.parametrize("measure", naive.MEASURES)
@pytest.mark.parametrize("reference", [None, "b"])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_scores_match_the_twin(rng, measure, reference, convert):
    y = rng.permutation(list("a" * 4 + "b" * 9 + "c" * 11))
    x = rng.poisson(1, (24, 6)) * rng.choice([-1.0, 1], (24, 6), p=[0.3, 0.7])
    x[:, 0], x[:, 1], x[0, 2], x[:, 3] = rng.normal(size=24), -np.abs(x[:, 1]), np.nan, x[:, 3] + 9
    table = lpctest.screen_classes(convert(x), y, reference=reference, measure=measure, method=None, nan_policy="omit")
    assert table.index.tolist() == [(label, j) for label in "abc" if label != reference for j in range(6)]
    for (label, j), row in table.iterrows():
        rows = ~np.isnan(x[:, j]) & (np.isin(y, [label, reference]) | (reference is None))
        values, own = x[rows, j], y[rows] == label
        assert row.statistic == pytest.approx(float(naive.MEASURES[measure](values, own)), abs=1e-12)
        assert (row.auc, row.n_samples) == (pytest.approx(auc(values[own], values[~own])), rows.sum())


@pytest.mark.parametrize("reference", [None, 2])
@pytest.mark.parametrize(("method", "tolerance"), [("asymptotic", 0.02), ("auto", 0.5), ("permutation", 0.9)])
def test_each_class_gets_its_own_screen(rng, reference, method, tolerance):
    x, y = counts(rng, 300, 40, [0.04, 0.36, 0.6], effect=1.3)
    x = x + rng.random(x.shape) * (np.arange(40) < 5)  # untied
    table = lpctest.screen_classes(x, y, reference=reference, method=method, n_resamples=20_000, rng=0)
    assert table.columns.tolist() == [
        "statistic",
        "pvalue",
        "adjusted_pvalue",
        "rank",
        "n_samples",
        "log_pvalue",
        "auc",
        "method",
        *("mean", "mean_others", "nonzero", "nonzero_others"),
    ]
    assert table.index.names == ["class", "feature"]
    for label in table.index.unique("class"):
        rows, own = np.isin(y, [label, reference]) | (reference is None), table.loc[label]
        alone = lpctest.screen(x[rows], y[rows] == label, method=method, n_resamples=20_000, rng=1)
        assert own.statistic.to_numpy() == pytest.approx(alone.statistic, abs=1e-13)
        assert own.log_pvalue.to_numpy() == pytest.approx(alone.log_pvalue, abs=tolerance, rel=tolerance / 5)
        assert own.adjusted_pvalue.to_numpy() == pytest.approx(multipletests(own.pvalue, method="fdr_bh")[1])
        assert own.sort_values("rank").statistic.is_monotonic_decreasing


@given(st.integers(0, 999))
def test_a_falling_transform_turns_the_auc_alone(seed):
    x, y = counts(np.random.default_rng(seed), 12, 3, [0.25, 0.25, 0.5])
    table, turned = (lpctest.screen_classes(values, y) for values in (x, 1 / (1 + x)))
    assert turned.auc.to_numpy() == pytest.approx(1 - table.auc)
    assert turned[["statistic", "pvalue"]].to_numpy() == pytest.approx(table[["statistic", "pvalue"]].to_numpy())


@pytest.mark.parametrize("reference", [None, 0])
def test_the_same_table_however_it_is_run(rng, reference):
    import dask.array as da

    x, y = counts(rng, 300, 400, [0.03, 0.37, 0.6])
    table = lpctest.screen_classes(x, y, reference=reference, rng=0)
    with lpctest.options(threads=1):
        for other in (sparse.csc_array(x), np.asfortranarray(x), da.from_array(x, (100, 70))):
            result = lpctest.screen_classes(other, y, reference=reference, rng=0)
            pd.testing.assert_frame_equal(result, table, rtol=1e-12, atol=1e-15)


@pytest.mark.warns(FEW_PERMUTATIONS, UNTESTED)
def test_constant_empty_and_repeated_features_and_the_order_of_classes():
    x = pd.DataFrame(np.transpose([X0, [7] * 6, [np.nan] * 6, [1, 2, 3] + [np.nan] * 3, X0]), columns=list("vwxyv"))
    table = lpctest.screen_classes(x, pd.Categorical(Y0, ["b", "a"]), nan_policy="omit")
    assert table.index.tolist() == [(label, name) for label in "ba" for name in "vwxyv"]
    assert table.loc["a"].auc.tolist() == pytest.approx([0, 0.5, np.nan, np.nan, 0], nan_ok=True)
    assert table.loc["b"].pvalue.tolist() == pytest.approx([0.1, 1, np.nan, np.nan, 0.1], nan_ok=True)
    assert table.loc["b"]["rank"].tolist() == [1, 3, 5, 4, 2]


def test_a_class_of_nearly_all_rows_keeps_its_digits(rng):
    n = 1_000_000
    x, y = rng.poisson(0.5, n), np.minimum(np.arange(n), 2)
    assert lpctest.screen_classes(x, y, method=None).statistic[2, 0] == pytest.approx(lpctest.lpc(x, y == 2), abs=1e-12)


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_classes_of_any_kind():
    y = [(1, 2), (1, 2), "x", "x", 0, 0]
    assert lpctest.screen_classes(X0, y, reference=0).index.tolist() == [((1, 2), 0), ("x", 0)]


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (X0, {"reference": "A"}, "reference is 'A'.*Choose one of 'a', 'b'"),
        (X0, {"reference": ["a"]}, "not among the classes"),
        ([1, 2, 3, 4, 5, np.nan], {}, "1 missing value"),
        ([1, 2, 3, 4, 5, np.inf], {"measure": "gini"}, "infinite"),
        ([1, 2, 3, 4, 5, np.inf], {"measure": "gini", "reference": "a"}, "infinite"),
    ],
)
def test_bad_input(x, options, message):
    with pytest.raises(ValueError, match=message):
        lpctest.screen_classes(x, Y0, **options)
