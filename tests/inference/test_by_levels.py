"""`by` repeats the pairs, or a screen, in each level of another factor."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from statsmodels.stats.multitest import multipletests

import lpctest

WEEK, DOSE = np.repeat([8, 2, 4], 60), np.arange(180) % 3


@pytest.fixture
def x(rng):
    """The doses differ in the last week alone."""
    return rng.poisson(1 + 2 * np.outer(DOSE * (WEEK == 8), [1, 1, 0, 0]))


def test_pairs_are_those_of_each_level_with_one_adjustment(x):
    table = lpctest.pairwise_test(x, DOSE, by=WEEK, confidence_level=0.9, rng=0)
    each = pd.concat(
        lpctest.pairwise_test(x[week == WEEK], DOSE[week == WEEK], confidence_level=0.9, rng=0) for week in (2, 4, 8)
    )
    assert list(table) == [*each, "by"] and table.by.tolist() == [2] * 3 + [4] * 3 + [8] * 3
    for column in ("statistic", "estimate", "low", "high"):
        assert table[column].tolist() == pytest.approx(each[column].tolist())
    assert table.adjusted_pvalue.tolist() == pytest.approx(multipletests(table.pvalue, method="holm")[1])
    assert set(table.query("adjusted_pvalue < 0.05").by) == {8}


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_a_screen_is_that_of_each_level_with_one_adjustment(x, container):
    table = lpctest.screen(container(x), DOSE, by=WEEK, rng=0)
    assert table.index.names == ["by", "feature"] and table.index.tolist()[3:5] == [(2, 3), (4, 0)]
    for week in (2, 4, 8):
        alone = lpctest.screen(x[week == WEEK], DOSE[week == WEEK], rng=0)
        assert table.statistic[week].tolist() == pytest.approx(alone.statistic.tolist())
        assert table["rank"][week].tolist() == alone["rank"].tolist()
    assert table.adjusted_pvalue.tolist() == pytest.approx(multipletests(table.pvalue, method="fdr_bh")[1])
    assert table.query("adjusted_pvalue < 0.01").index.tolist() == [(8, 0), (8, 1)]


def test_a_sparse_matrix_is_never_written_out(x, monkeypatch):
    for kind in (sparse.csr_array, sparse.csc_array):
        monkeypatch.setattr(kind, "toarray", lambda *_, **__: pytest.fail("It was made dense"))
    assert len(lpctest.screen(sparse.csr_array(x), DOSE, by=WEEK, rng=0)) == 12


def test_names_of_columns_and_a_design_go_with_their_rows(x):
    obs = pd.DataFrame({"dose": DOSE, "week": WEEK, "batch": np.arange(180) // 30 % 2}).rename(str)
    table = lpctest.screen(anndata.AnnData(x, obs), "dose", by="week", blocks="batch", rng=0)
    alone = lpctest.screen(x[:60], DOSE[:60], blocks=obs.batch[:60], rng=0)
    assert table.statistic[8].tolist() == pytest.approx(alone.statistic.tolist())


@pytest.mark.parametrize("metric", ["braycurtis", "mixed"])
def test_a_metric_is_taken_within_each_level(x, metric):
    shares = (x + 1) / (x + 1).sum(axis=1, keepdims=True)
    table = lpctest.pairwise_test(shares, DOSE > 0, by=WEEK, metric=metric, rng=0)
    alone = lpctest.lpc(shares[:60], DOSE[:60] > 0, metric=metric)
    assert table.statistic[2] == pytest.approx(alone)


@pytest.mark.parametrize("function", [lpctest.pairwise_test, lpctest.screen])
def test_a_level_with_one_class_is_named_and_skipped(x, function):
    week = pd.Series(WEEK, name="week")
    with pytest.warns(UserWarning, match="skipped. Where week is 4: "):
        table = function(x, DOSE * (WEEK != 4), by=week, rng=0)
    assert set(table.reset_index().by) == {2, 8}
    with pytest.raises(ValueError, match="No level leaves anything to compare"):
        function(x, WEEK, by=week)


@pytest.mark.parametrize("function", [lpctest.pairwise_test, lpctest.screen])
def test_rows_without_a_level(x, function):
    week = np.where(np.arange(180) < 3, np.nan, WEEK)
    with pytest.raises(ValueError, match="by has 3 missing"):
        function(x, DOSE, by=week)
    omitted, kept = function(x, DOSE, by=week, nan_policy="omit", rng=0), function(x[3:], DOSE[3:], by=WEEK[3:], rng=0)
    assert omitted.statistic.tolist() == pytest.approx(kept.statistic.tolist())


def test_a_level_without_the_reference_is_skipped(x):
    with pytest.warns(UserWarning, match="is 4: No row has the reference class, 0"):
        table = lpctest.pairwise_test(x, np.maximum(DOSE, WEEK == 4), by=WEEK, reference=0, rng=0)
    assert table.class_a.tolist() == [0] * 4


def test_an_error_names_its_level(x):
    with pytest.raises(ValueError, match="Where by is 4: .*missing"):
        lpctest.pairwise_test(np.where(np.arange(180)[:, None] == 179, np.nan, x), DOSE, by=WEEK)
