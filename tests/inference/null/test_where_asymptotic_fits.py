"""Each condition that keeps "auto" from an asymptotic distribution, met alone."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import lpctest
from tests.internals import Moments, chi2_fits, label_skewness


def fits(n=1000, smallest=500, kurtosis=1.2, two_valued=False, rows_seen=None, off_diagonal=0.4):
    moments = Moments(n, off_diagonal, 0.0, kurtosis, two_valued, rows_seen or n)
    return chi2_fits(moments, np.array([smallest, n - smallest]))


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ({"n": 100, "smallest": 50}, {"n": 99, "smallest": 49}),
        ({"kurtosis": 31}, {"kurtosis": 32}),
        ({"smallest": 100, "kurtosis": 2.6}, {"smallest": 100, "kurtosis": 2.8}),
        ({"two_valued": True, "kurtosis": 1.1}, {"two_valued": True, "kurtosis": 1.2}),
        (
            {"n": 9000, "smallest": 4500, "rows_seen": 2048, "kurtosis": 5},
            {"n": 9000, "smallest": 4500, "rows_seen": 2048, "kurtosis": 5.2},
        ),
        ({}, {"off_diagonal": 0}),
    ],
    ids=["rows", "informative rows", "skewness", "steps", "subsample", "spike"],
)
def test_the_limits_are_those_of_the_manual(inside, outside):
    assert fits(**inside) and not fits(**outside)


def test_a_two_valued_column_is_counted_because_the_distribution_is_liberal_there():
    y = np.arange(120) < 60
    x = (np.arange(120) % 60 < np.where(y, 35, 25)) * 1.0
    truth = stats.fisher_exact([[35, 25], [25, 35]]).pvalue
    assert lpctest.independence_test(x, y).pvalue == pytest.approx(truth)
    assert lpctest.independence_test(x, y, method="asymptotic").pvalue < 0.75 * truth


def anova(x, y):
    """The screen's p-value for the correlation ratio, and the F test's."""
    ours = lpctest.screen(x, y, measure="correlation_ratio", rng=0).pvalue[0]
    return ours, stats.f_oneway(x[y], x[~y]).pvalue


@pytest.mark.parametrize(("n", "distribution"), [(20, stats.norm), (60, stats.norm), (4000, stats.laplace)])
def test_the_f_distribution_serves_normal_data_and_long_columns(n, distribution):
    y = np.arange(n) % 2 == 0
    ours, by_f = anova(distribution.ppf((np.arange(n) + 0.5) / n) + 0.1 * y, y)
    assert ours == pytest.approx(by_f, rel=1e-9)


def test_the_f_distribution_goes_on_past_underflow(rng):
    y = np.arange(4000) % 4
    found = lpctest.screen(rng.normal(size=4000) + y, y, measure="correlation_ratio").iloc[0]
    truth = mpmath.log(mpmath.betainc(1998, 1.5, 0, 1 - found.statistic, regularized=True))
    assert found.pvalue == 0 and found.log_pvalue == pytest.approx(float(truth), abs=0.01)


def test_the_f_distribution_is_refused_for_an_outlier_in_a_rare_class(rng):
    x, y = np.append(40, rng.normal(size=199)), np.arange(200) < 10
    ours, by_f = anova(x, y)
    assert by_f < 1e-3 and 0.005 < ours < 0.08  # the outlier falls in that class one time in twenty


@pytest.mark.parametrize(("n", "two_valued"), [(12, False), (40, True)])
def test_the_f_distribution_is_refused_for_few_rows_or_two_values(n, two_valued):
    y = np.arange(n) < n // 2
    x = (np.arange(n) % 20 < np.where(y, 14, 6)) * 1.0 if two_valued else np.arange(n) * 1.0
    truth = stats.fisher_exact([[14, 6], [6, 14]]).pvalue if two_valued else 2 / 924
    ours, by_f = anova(x, y)
    assert ours == pytest.approx(truth) and by_f < truth / 2


def test_other_classes_dilute_the_rarest_ones_skewness_but_only_so_far():
    rarest = 1 / (0.1 * 0.9) - 4
    sizes = np.array([[10, 90, 0], [10, 30, 60], [30, 0, 70]])
    third = 1 / (0.3 * 0.7) - 4
    assert label_skewness(sizes) == pytest.approx([rarest, (rarest + third) / 2, third])
    assert label_skewness(np.array([1, 33, 33, 33, 33, 33, 34])) == pytest.approx((200**2 / 199 - 4) / 3)
