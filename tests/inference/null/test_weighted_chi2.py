import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lpctest import WeightedChi2


def partial_fractions(weights, x):
    """log P(Q > x) for distinct weights with two degrees of freedom each."""
    with mpmath.workdps(700):
        weights = [mpmath.mpf(w) for w in weights]
        terms = [
            mpmath.fprod(w / (w - v) for v in weights if v != w) * mpmath.exp(-x / (2 * w))
            for w in weights
            if (w > 0) == (x >= 0)
        ]
        return float(mpmath.log(mpmath.fsum(terms) if x >= 0 else 1 - mpmath.fsum(terms)))


@pytest.mark.parametrize("df", [0.5, 1, 2, 9, 5000])
def test_both_tails_of_a_chi_square(df):
    tails, distribution = 10.0 ** -np.array([0.3, 1, 3, 10, 70] + [300] * (df > 1)), WeightedChi2([3], df)
    assert distribution.sf(3 * stats.chi2.isf(tails, df)) == pytest.approx(tails, rel=1e-8, abs=0)
    assert distribution.cdf(3 * stats.chi2.ppf(tails, df)) == pytest.approx(tails, rel=1e-8, abs=0)
    assert distribution.isf(tails) == pytest.approx(3 * stats.chi2.isf(tails, df), rel=1e-8, abs=0)
    assert distribution.ppf(tails) == pytest.approx(3 * stats.chi2.ppf(tails, df), rel=1e-8, abs=0)


@given(
    st.lists(
        st.tuples(st.floats(-6, 2), st.sampled_from([-1, 1])).map(lambda pair: pair[1] * 10 ** pair[0]),
        min_size=1,
        max_size=8,
        unique=True,
    ),
    st.one_of(st.floats(-3, 3), st.floats(-1e5, 1e5)).filter(lambda x: x == 0 or abs(x) > 1e-30),
)
def test_matches_partial_fractions(weights, x):
    distribution = WeightedChi2(weights, 2)
    assert distribution.logsf(x) == pytest.approx(partial_fractions(weights, x), abs=1e-7, rel=1e-12)
    assert distribution.logcdf(x) == pytest.approx(partial_fractions([-w for w in weights], -x), abs=1e-7, rel=1e-12)


def test_far_tail_and_past_underflow():
    distribution = WeightedChi2([2, 2, 1, 1])
    assert distribution.sf(400) == pytest.approx(2 * np.exp(-100) - np.exp(-200), rel=1e-9, abs=0)
    assert distribution.logsf([4e4, 4e200]) == pytest.approx([np.log(2) - 1e4, -1e200], rel=1e-12)
    assert WeightedChi2([1e300], 2).logcdf(2e-300) == pytest.approx(-600 * np.log(10), rel=1e-12)
    tails = distribution.sf(np.linspace(-1, 3000, 2000))
    assert tails[0] == 1 and tails[-1] == 0 and np.all(np.diff(tails) <= 0)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("extra", [[], [0], [0, -1e-18]])
def test_scale_of_the_weights(scale, extra):
    assert WeightedChi2(scale * np.array([1, *extra])).sf(1e-6 * scale) == pytest.approx(0.999202, abs=1e-6)


def test_published_values():
    # Davies (1980), Algorithm AS 155, good to 1e-4.
    assert WeightedChi2([6, 3, 1]).cdf([1, 7, 20]) == pytest.approx([0.054213, 0.493555, 0.876027], abs=1e-4)
    assert WeightedChi2([6, 3, 1], [6, 4, 2]).cdf(10) == pytest.approx(0.002697, abs=1e-4)
    # Csörgő and Faraway (1996): quantiles of the Cramér-von Mises limit.
    weights = 1 / (np.pi * np.arange(1, 501)) ** 2
    assert WeightedChi2(weights).ppf([0.01, 0.1, 0.95]) + 1 / 6 - weights.sum() == pytest.approx(
        [0.02480, 0.04601, 0.46136], abs=1e-5
    )


def test_shapes_moments_and_ends():
    distribution = WeightedChi2([2, -1], [1, 3])
    assert (distribution.mean(), distribution.var()) == (-1, 14)
    assert (
        distribution.sf(np.zeros((2, 3))).shape == (2, 3)
        and np.ndim(distribution.sf(0)) == 0
        and distribution.sf([]).shape == (0,)
    )
    assert distribution.sf([-np.inf, np.inf]).tolist() == [1, 0]
    assert distribution.isf([0, 1]).tolist() == [np.inf, -np.inf]
    assert distribution.sf(distribution.isf([1e-200, 0.4, 0.99])) == pytest.approx([1e-200, 0.4, 0.99], rel=1e-8, abs=0)
    assert WeightedChi2([1]).isf(1) == 0 and WeightedChi2([-1]).sf(0) == 0


@pytest.mark.parametrize(
    "call",
    [
        lambda: WeightedChi2([]),
        lambda: WeightedChi2([0]),
        lambda: WeightedChi2([np.nan]),
        lambda: WeightedChi2([1], 0),
        lambda: WeightedChi2([1, 2], [1, 2, 3]),
        lambda: WeightedChi2([1]).sf(np.nan),
        lambda: WeightedChi2([1]).isf(2),
    ],
)
def test_refuses_nonsense(call):
    with pytest.raises(ValueError, match="weight|df|NaN|between"):
        call()


def test_few_degrees_of_freedom_keep_their_digits_at_zero():
    """There the difference of two chi-squares is positive when an F ratio passes the ratio of their weights."""
    expected = stats.f(0.4, 0.1).sf(3 * 0.1 / 0.4)
    assert WeightedChi2([1, -3], [0.4, 0.1]).sf(0) == pytest.approx(expected, rel=1e-7)
