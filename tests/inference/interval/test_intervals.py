import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lpctest
from tests import naive
from tests.internals import EXACT, TUNING, jackknife, observe, read_sample
from tests.support import NO_ESTIMATE, ROOT, X0, Y0, shifted, without_each_row

pytestmark = pytest.mark.filterwarnings("ignore:Class .* has only")


def knife(x, y):
    sample = read_sample(x, y)
    return jackknife(observe(sample.points, sample.labels, EXACT, None)[1], sample.labels)


@pytest.mark.parametrize(("n", "p"), [(25, 1), (25, 3), (90, 3)])
@pytest.mark.parametrize("tied", [False, True])
def test_standard_error_is_a_numerical_derivative(rng, n, p, tied):
    x, y = shifted(rng, n, p, classes=3)
    x = np.round(x) if tied else x
    a, even, step = naive.angles(x), np.full(n, 1 / np.longdouble(n)), 1e-6
    towards = np.eye(n) - even
    slopes = [
        (naive.lpc(x, y, even + step * way, a) - naive.lpc(x, y, even - step * way, a)) / (2 * step) for way in towards
    ]
    error, plain = (
        float(np.sqrt(np.mean(np.square(slopes)) / n)),
        lpctest.confidence_interval(x, y, 0.9, correction=False),
    )
    assert plain.standard_error == pytest.approx(error, rel=1e-7)
    assert plain.estimate == pytest.approx(lpctest.lpc(x, y))
    assert plain.high == pytest.approx(plain.estimate + stats.norm.ppf(0.95) * error)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("tied", [False, True])
def test_jackknife_leaves_each_row_out(rng, p, tied):
    x, y = shifted(rng, 24, p, classes=3)
    x = np.round(x) if tied else x
    expected = [knife(np.delete(x, row, 0), np.delete(y, row)).estimate for row in range(24)]
    sample = read_sample(x, y)
    observation = observe(sample.points, sample.labels, EXACT, None)[1]
    assert without_each_row(observation, sample.labels) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("p", "sigmas"), [(1, [1, 1]), (1, [1, 3]), (50, [1, 2, 4])])
def test_covers_the_gaussian_closed_form(rng, p, sigmas):
    truth, covered = lpctest.gaussian_lpc(sigmas), 0
    for _ in range(300):
        y = rng.integers(len(sigmas), size=100)
        interval = lpctest.confidence_interval(rng.normal(size=(100, p)) * np.array(sigmas)[y, None], y)
        covered += interval.low <= truth + 1e-15 and truth <= interval.high
    assert 0.91 <= covered / 300 <= 0.995


def test_perfect_separation_leaves_room_for_doubt():
    y = np.arange(100) % 2
    interval = lpctest.confidence_interval(y, y)
    assert 0.8 < interval.low < 0.97 and interval.high == 1


@given(
    st.integers(4, 14).flatmap(
        lambda n: st.tuples(
            st.lists(st.integers(0, 3), min_size=2 * n, max_size=2 * n),
            st.lists(st.sampled_from("abc"), min_size=n, max_size=n),
        )
    ),
    st.integers(1, 2),
)
def test_intervals_are_ordered_on_any_small_sample(sample, p):
    x, y = np.reshape(sample[0], (-1, 2))[:, :p], sample[1]
    if 1 < len(set(y)) < len(y):
        narrow, wide = (lpctest.confidence_interval(x, y, level) for level in (0.8, 0.99))
        assert (
            0 <= wide.low <= narrow.low + 1e-12
            and narrow.low <= narrow.estimate <= narrow.high <= wide.high + 1e-12 <= 1 + 1e-12
        )
        assert np.isfinite(wide.standard_error)


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "0.95"])
def test_refuses_bad_levels(level):
    with pytest.raises((ValueError, TypeError), match="confidence_level"):
        lpctest.confidence_interval(X0, Y0, level)


@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_constant_x_could_hide_a_share_of_the_smallest_class(level):
    interval = lpctest.confidence_interval(np.ones(100), np.arange(100) < 30, level)
    assert (interval.low, interval.estimate) == (0, 0)
    assert stats.binom(30, interval.high).pmf(0) == pytest.approx(1 - level)


def test_three_rows_rule_nothing_out():
    with pytest.warns(UserWarning, match=NO_ESTIMATE):
        interval = lpctest.confidence_interval([1, 2, 3], list("aab"), 0.5)
    assert (interval.low, interval.high) == (0, 1) and np.isnan(interval.estimate)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_classes_that_are_too_alike_keep_some_width(rng, level):
    x = np.tile(rng.normal(size=(50, 20)), (2, 1))
    interval = lpctest.confidence_interval(np.vstack([x, x[:20]]), np.repeat([0, 1, 0], [50, 50, 20]), level)
    assert interval.low == 0 and interval.high > 1e-5


def test_a_small_class_gives_a_warning(rng):
    x = rng.normal(size=100)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lpctest.confidence_interval(x, np.arange(100) < 10)
        result = lpctest.independence_test(x, np.arange(100) < 9)
    for interval in (result.confidence_interval, lambda: lpctest.confidence_interval(x, np.arange(100) < 9)):
        with pytest.warns(UserWarning, match="only 9 rows.*merge"):
            interval()


def test_the_fitted_constants_are_those_of_the_study():
    fitted = pd.read_csv(ROOT / "docs" / "results" / "tuning.csv").query("chosen")
    assert dict(zip(fitted.constant, fitted.value, strict=True)) == TUNING._asdict()
