import numpy as np
import pytest

import lpctest
from tests import naive
from tests.internals import EXACT, Route, draw_frames, influence_values, observe, read_sample
from tests.support import V0, X0, Y0, shifted


@pytest.mark.parametrize("p", [2, 5])
def test_is_the_mean_of_one_column_statistics(rng, p):
    x, y = shifted(rng, 30, p, classes=3)
    x[10:15] = x[0]
    directions = np.vstack(draw_frames(21, p, np.random.default_rng(4)))
    assert np.linalg.norm(directions, axis=1) == pytest.approx(np.ones(21))
    columns = [(x * direction).sum(axis=1) for direction in directions]
    expected = np.mean([float(naive.lpc(column, y)) for column in columns])
    assert lpctest.lpc(x, y, n_projections=21, rng=4) == pytest.approx(expected)
    assert lpctest.independence_test(x, y, n_projections=21, rng=4).statistic == pytest.approx(expected)
    assert lpctest.lpcov(x, y, n_projections=21, rng=4) == pytest.approx(
        np.mean([naive.lpcov(column, y) for column in columns])
    )


@pytest.mark.parametrize("p", [2, 3, 40])
def test_is_unbiased_and_knows_its_error(rng, p):
    x, y = shifted(rng, 60, p)
    results = [lpctest.independence_test(x, y, n_projections=32, n_resamples=1, rng=seed) for seed in range(300)]
    statistics, errors = np.transpose([(result.statistic, result.projection_error) for result in results])
    assert statistics.mean() == pytest.approx(lpctest.lpc(x, y), abs=4 * statistics.std() / np.sqrt(300))
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(statistics.std(), rel=0.2)


def test_influence_approaches_the_exact_one(rng):
    sample = read_sample(*shifted(rng, 50, 2, classes=3))
    exact, projected = (
        influence_values(observe(sample.points, sample.labels, route, rng)[1], sample.labels)
        for route in (EXACT, Route("projections", 2000))
    )
    assert projected == pytest.approx(exact, abs=5e-3)


def test_the_interval_includes_the_projection_error(rng):
    x, y = shifted(rng, 3000, 10, shift=1)
    few, many = (lpctest.confidence_interval(x, y, n_projections=count, rng=0) for count in (8, 256))
    assert few.standard_error > few.projection_error > 3 * many.projection_error
    assert few.high - few.low > 2 * (many.high - many.low)
    alone = lpctest.confidence_interval(x, y, n_projections=1, rng=0)
    assert (alone.low, alone.high, alone.projection_error) == (0, 1, np.inf)


def test_the_subsampled_distribution_agrees_with_permutations(rng):
    x, y = shifted(rng, 5000, 3, shift=0.03)
    distribution, permuted = (
        lpctest.independence_test(x, y, n_projections=8, method=method, n_resamples=3999, rng=1)
        for method in ("auto", "permutation")
    )
    assert (distribution.method, distribution.statistic) == ("asymptotic", permuted.statistic)
    assert distribution.pvalue == pytest.approx(permuted.pvalue, abs=0.03)


def test_offsets_scales_and_one_column():
    expected = lpctest.lpc(V0, Y0, n_projections=16, rng=0)
    for x in (V0 * 5e307, V0 * 1e-310, V0 + 2.0**52, V0 + 2**60):
        assert lpctest.lpc(x, Y0, n_projections=16, rng=0) == pytest.approx(expected)
    assert lpctest.lpc(X0, Y0, n_projections=3) == lpctest.lpc(X0, Y0)
    assert lpctest.independence_test(V0, Y0).projection_error == 0


@pytest.mark.parametrize("count", [0, -1, 2.5, "8", True])
def test_refuses_bad_counts(count):
    with pytest.raises((ValueError, TypeError), match="n_projections"):
        lpctest.lpc(V0, Y0, n_projections=count)
