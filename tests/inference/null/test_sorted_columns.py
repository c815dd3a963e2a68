"""The kernels for many single columns, against naive twins and each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lpctest
from tests import naive
from tests.internals import (
    FINE,
    LPC,
    MEASURES,
    QUICK,
    ColumnFormulas,
    ColumnStreams,
    Counts,
    Ranks,
    describe_nonzero,
    log_upper_tail,
)


def columns_of(counts, sizes, statistics=(0.0,), positions=None, measure=LPC):
    counts = np.array(counts, float)
    positions = 2 * np.cumsum(counts) - counts if positions is None else positions
    ranked = ColumnFormulas.of_one_column(Ranks(positions, counts, None), np.array(sizes), np.array(statistics, float))
    return ColumnFormulas(ranked.tests, measure)


def permuted_shares(columns, enough, most):
    tests, counts = np.arange(len(columns.rows)), Counts.zeros(len(columns.rows))
    ColumnStreams(columns, tests).permute(tests, counts, enough, most)
    return counts.exceedances / counts.permutations


def true_tails(counts, sizes):
    statistics, log_chances = columns_of(counts, sizes).distribution_of_tables()
    order = np.argsort(-statistics)
    statistics, logs = statistics[order], np.logaddexp.accumulate(log_chances[order])
    return statistics, logs[np.searchsorted(-statistics, 1e-11 - statistics, "right") - 1]


@pytest.mark.parametrize("measure", ["lpc", "gini", "correlation_ratio"])
@pytest.mark.parametrize("y", ["aaabbbb", "abbcccc"])
def test_tables_are_the_permutations(measure, y):
    from itertools import permutations

    x = np.array([-3.0, 0, 0, 0, 1, 1, 5])
    expected = np.array([float(naive.MEASURES[measure](x, list(labels))) for labels in set(permutations(y))])
    values, counts = np.unique(x, return_counts=True)
    columns = columns_of(
        counts,
        np.unique(list(y), return_counts=True)[1],
        expected,
        None if measure == "lpc" else values,
        MEASURES[measure],
    )
    statistics, _ = columns.distribution_of_tables()
    assert len(statistics) <= columns.n_tables()[0]
    tails = np.mean(expected >= expected[:, None] - 1e-12, axis=1)
    assert columns.enumerate_tables(np.arange(len(expected))).values.tolist() == tails.tolist()
    assert permuted_shares(columns, 10**6, 4000) == pytest.approx(tails, abs=0.04)


@given(st.lists(st.integers(1, 6), min_size=2, max_size=5), st.integers(2, 4), st.integers(0, 99))
def test_tables_hold_all_the_chance_and_the_exact_mean(counts, n_classes, seed):
    n = sum(counts)
    sizes = np.bincount(np.append([0, 1], np.random.default_rng(seed).integers(n_classes, size=n - 2)))
    columns = columns_of(counts, sizes)
    statistics, log_chances = columns.distribution_of_tables()
    assert len(statistics) <= columns.n_tables()[0] and np.exp(log_chances).sum() == pytest.approx(1)
    assert np.exp(log_chances) @ statistics == pytest.approx((np.count_nonzero(sizes) - 1) / (n - 1))


@pytest.mark.parametrize("counts", [[9, 3, 2, 1, 1], [2, 1, 9, 1, 3], [1, 2, 3, 6]])
def test_stored_rows_match_the_twin(counts):
    x = np.repeat(np.arange(len(counts)), counts)
    g, mode = naive.centred_angles(x), np.flatnonzero(x == np.argmax(counts))[0]
    rows = np.flatnonzero(x != x[mode])
    gram = (g - g[mode] - g[:, [mode]] + g[mode, mode])[np.ix_(rows, rows)]
    centred = gram - gram.mean(axis=0) - gram.mean(axis=1)[:, None] + gram.mean()
    along, diagonal = gram.mean(axis=0) - gram.mean(), np.diag(centred) - np.diag(centred).mean()
    tests = columns_of(counts, [1, len(x) - 1]).tests
    stored, ranks = describe_nonzero(tests.positions, tests.counts), stats.rankdata(x)[rows]
    assert stored[:5] == pytest.approx(
        (len(x), len(rows), gram.mean(), np.trace(centred), np.sum(naive.u_centred(centred) ** 2))
    )
    assert stored[7:10] == pytest.approx((along @ along, along @ diagonal, diagonal @ diagonal))
    assert stored.leading == pytest.approx(np.linalg.eigvalsh(centred)[-1], rel=0.1)
    assert (stored.skewness, stored.kurtosis) == pytest.approx((stats.skew(ranks), stats.kurtosis(ranks)))


@pytest.mark.parametrize(
    ("counts", "sizes", "most"),
    [
        ([600, 100], [60, 640], 1.1),
        ([640, 40, 20], [8, 692], 1.3),
        ([400, 200, 60, 30, 10], [60, 640], 1.3),
        ([1] * 20, [10, 10], 2),
        ([600, 95, 5], [8, 92, 600], 1.5),
        ([640, 40, 20], [233, 233, 234], 1.3),
        ([690, 10], [70] * 10, 4),
        ([50, 50], [4] * 6 + [76], 4),
        ([20, 20], [4, 13, 19, 4], 6),
    ],
)
def test_the_sparse_approximation_is_close_and_never_far_too_small(counts, sizes, most):
    statistics, truths = true_tails(counts, sizes)
    chosen = np.unique(np.searchsorted(truths, -np.geomspace(2, -truths[0], 60)))
    logs = columns_of(counts, sizes, statistics[chosen]).log_tail(np.arange(len(chosen)))
    errors, truths = logs - truths[chosen], truths[chosen]
    assert errors.min() > np.log(0.7) and errors[truths > np.log(1e-4)].max() < np.log(most)
    assert np.all(logs[truths < -30] < 0.6 * truths[truths < -30])


@pytest.mark.parametrize("sizes", [[1000, 19_000], [200, 4000, 15_800], [1000] * 20])
def test_the_sparse_approximation_falls_past_underflow(sizes):
    statistics = np.geomspace(1e-5, 0.3, 100)
    logs = columns_of([18_000, 1500, 400, 100], sizes, statistics).log_tail(np.arange(100))
    assert np.all(np.diff(logs) < 1e-3) and logs[0] > -1 and -np.inf < logs[-1] < -745


def test_the_sparse_approximation_meets_the_smooth_one_on_dense_columns():
    scaled = np.linspace(2, 12, 9)  # down to 1e-4, where a margin starts
    columns, allowed = (columns_of([1] * 3000, [1000] * 3, (scaled - allowance) / 3000) for allowance in (0, 0.05))
    assert columns.log_tail(np.arange(9)) == pytest.approx(allowed.log_asymptotic(np.arange(9)), abs=0.15)


@pytest.mark.parametrize(("counts", "sizes"), [([19_908, 90, 2], [1, 5, 19_994]), ([33, 19_967], [1, 65, 19_934])])
def test_the_sparse_approximation_counts_the_atom_that_was_observed(counts, sizes):
    statistics, truths = true_tails(counts, sizes)
    likely = truths > np.log(1e-6)
    logs = columns_of(counts, sizes, statistics[likely]).log_tail(np.arange(likely.sum()))
    assert logs[-1] == 0 and np.all(logs > truths[likely] + np.log(0.4))


def test_the_sparse_approximation_holds_for_hundreds_of_classes(rng):
    columns = columns_of(
        [5400, 420, 120, 60], rng.permutation(np.repeat([10, 20, 30], 100)), np.array([330, 360]) / 6000
    )
    assert np.exp(columns.log_tail(np.arange(2))) == pytest.approx(permuted_shares(columns, 400, 10**5), rel=0.25)


@pytest.mark.parametrize("df", [1, 9])
def test_the_quick_tail_is_near_the_fine_one(df):
    weights, x = np.array([[1, 1 / 4, 1 / 9, 1 / 16, -0.01]]), df * np.geomspace(0.01, 3000, 300)
    tails = [log_upper_tail(weights, df * np.array([1.0, 1, 1, 1, 40]), x, precision) for precision in (FINE, QUICK)]
    assert tails[1] == pytest.approx(tails[0], abs=0.003)


def test_anovas_log_pvalue_outlives_underflow(rng):
    import mpmath

    y = np.arange(3000) % 3
    table = lpctest.screen(rng.normal(size=3000) + 2 * y, y, measure="correlation_ratio")
    truth = mpmath.log(mpmath.betainc(2997 / 2, 1, 0, 1 - table.statistic[0], regularized=True))
    assert (table.pvalue[0], table.log_pvalue[0]) == (0, pytest.approx(float(truth), abs=0.01))


def test_rounding_beside_a_vast_outlier_is_no_evidence(rng):
    """Every permutation of equal classes then has the same correlation ratio."""
    x = rng.normal(size=(3000, 20))
    x[3] *= 1e17
    assert (lpctest.screen(x, np.arange(3000) % 3, measure="correlation_ratio", rng=0).pvalue == 1).all()
