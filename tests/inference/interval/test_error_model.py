"""Each part of the interval's model, against what it stands for in docs/mathematics.md."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

import lpctest
from tests import naive
from tests.internals import (
    CHI2_SKEWNESS,
    EXACT,
    TUNING,
    ErrorModel,
    IntervalModel,
    _imbalance,
    jackknife,
    measure_errors,
    observe,
    read_sample,
)
from tests.support import shifted, without_each_row

Z = stats.norm.isf(0.025)


def observed(x, y):
    sample = read_sample(x, y)
    return *observe(sample.points, sample.labels, EXACT, None), sample.labels


@pytest.mark.parametrize("y", ["aaaabbbcc", "aaaaabbbc", "aaaaaabcd"])
@pytest.mark.parametrize("rows", [range(9), [0, 0, 0, 1, 0, 2, 2, 3, 3]])
def test_the_estimate_averages_over_triples_of_different_rows(rng, y, rows):
    x, y = rng.normal(size=(9, 2))[list(rows)], np.array(list(y))
    same = (x[:, None] == x).all(axis=2)
    d = np.where(same[:, :, None], 0, np.where(same[:, None] | same, np.pi / 2, naive.angles(x).astype(float)))
    triples = np.array(list(permutations(range(9), 3)))
    angles, (first, second, vertex), within = d[tuple(triples.T)], y[triples.T], 0.0
    outside = (first == second) & (vertex != first)
    weights = 1 / (np.sum(first[outside, None] == y, axis=1) - 1)
    for k in set(y):
        size, pair = np.sum(y == k), (first == k) & (second == k)
        if size == 1:
            within += 8 * np.average(angles[outside], weights=weights)
            continue
        inside = angles[pair & (vertex == k)].mean() if size > 2 else np.pi / 3 * ~same[np.ix_(y == k, y == k)].all()
        within += size * ((size - 1) * inside + (9 - size) * angles[pair & (vertex != k)].mean())
    assert jackknife(*observed(x, y)[1:]).estimate == pytest.approx(1 - within / 72 / angles.mean())


@pytest.mark.parametrize("y", [[0] * 6 + [1] * 3 + [2] * 3, [0] * 7 + [1] * 5])
def test_the_jackknife_follows_ties_into_a_class_of_two(rng, y):
    x, y = rng.normal(size=(12, 2))[[0, 0, 0, 1, 2, 3, 3, 3, 4, 5, 5, 5]], np.array(y)
    without = [jackknife(*observed(np.delete(x, row, 0), np.delete(y, row))[1:]).estimate for row in range(12)]
    assert without_each_row(*observed(x, y)[1:]) == pytest.approx(without)


@pytest.mark.parametrize("shares", [[1 / 3] * 3, [0.6, 0.3, 0.1]])
def test_the_imbalance_is_estimated_without_bias(shares):
    tables = np.array(
        [(a, b, 20 - a - b) for a, b in product(range(21), repeat=2) if a + b <= 20 and max(a, b, 20 - a - b) < 20],
        float,
    )
    chances = stats.multinomial(20, shares).pmf(tables)
    estimates = np.array(_imbalance(tables)[0].estimate + 1 / np.count_nonzero(tables, axis=1))
    assert chances @ estimates == pytest.approx(np.sum(np.square(shares)), abs=1e-4)


@pytest.mark.parametrize("sizes", [[300, 300, 300], [320, 300, 280], [700, 150, 50]])
def test_the_imbalance_has_the_quantiles_of_random_class_sizes(rng, sizes):
    shares, (model, variance) = np.array(sizes) / 900, _imbalance(np.array(sizes, float))
    drawn = rng.multinomial(900, shares, 50_000)
    estimates = np.sum(drawn * (drawn - 1), axis=1) / (900 * 899) - 1 / 3
    for level in (0.1, 0.975):
        ours = model.quantile(np.sum(shares**2) - 1 / 3, stats.norm.ppf(level))
        assert ours == pytest.approx(np.quantile(estimates, level), abs=0.08 * estimates.std())
    without = np.repeat([_imbalance(sizes - one)[0].estimate for one in np.eye(3)], sizes)
    assert variance == pytest.approx(899 * without.var(), rel=1e-9, abs=1e-18)


@pytest.mark.parametrize("theta", [0, 0.001, 0.01, 0.05])
def test_the_model_is_a_noncentral_chi_square(theta):
    model = ErrorModel(theta, 1e9, 4e-3, 0, 6e-6, CHI2_SKEWNESS / np.sqrt(3))
    distribution = stats.ncx2(3, theta / 1e-3 + 1e-9, loc=-3e-3, scale=1e-3)
    assert [model.quantile(theta, z) for z in (-Z, Z)] == pytest.approx(
        distribution.ppf([0.025, 0.975]), abs=0.08 * distribution.std()
    )
    down, up = model.half_widths(Z)
    assert model.quantile(theta + up, -Z) == pytest.approx(theta)
    assert down == theta if theta < 0.006 else model.quantile(theta - down, Z) == pytest.approx(theta)


@pytest.mark.parametrize("p", [1, 20])
def test_the_quadratic_term_is_that_of_the_null(rng, p):
    x, y = shifted(rng, 30, p, classes=3)
    g, errors = naive.u_centred(naive.centred_angles(x)), measure_errors(*observed(x, y))
    values, w = np.linalg.eigvalsh(g), naive.u_centred((y[:, None] == y) / 9)
    assert errors.null_variance == pytest.approx(2 * np.sum(g**2) * np.sum(w**2) / (30 * 27) * (29 / 30) ** 2, rel=0.1)
    assert errors.shape == pytest.approx(np.sum(values**3) / np.sum(values**2) ** 1.5, rel=0.01)
    skewness = stats.chi2(2).stats("s") * errors.shape
    assert errors.add_to(IntervalModel(0, 0, 0, 0)).rows.null_skewness == pytest.approx(skewness)


@pytest.mark.parametrize("tied", [0, 1])
def test_the_ceiling_and_sensitivity_are_those_of_classes_far_apart(rng, tied):
    x, y = rng.normal(size=(90, 2)), np.repeat([0, 1, 2], [50, 25, 15])
    errors = measure_errors(*observed((1 - tied) * x + 1e7 * y[:, None], y))
    assert errors.ceiling == pytest.approx(errors.estimate, abs=1e-5) and errors.tied_share == pytest.approx(tied)
    assert errors.sensitivity == pytest.approx(1 - tied, abs=0.01) and errors.variance < 1e-8
    if not tied:
        assert measure_errors(*observed(x, y)).ceiling == pytest.approx(errors.ceiling, abs=1e-5)


def test_the_jackknife_variance_is_split_and_not_lost(rng):
    y = np.repeat([0, 1, 2], [40, 15, 5])
    given = observed(rng.normal(size=(60, 2)) + 2 * y[:, None], y)
    errors, without = measure_errors(*given), without_each_row(*given[1:])
    of_sizes = errors.sensitivity**2 * _imbalance(np.array([40.0, 15, 5]))[1]
    assert 0 < of_sizes < errors.variance + of_sizes == pytest.approx(59 * without.var())
    parts = np.array([without[y == k].var() * np.sum(y == k) for k in range(3)])
    assert errors.df == pytest.approx(parts.sum() ** 2 / np.sum(parts**2 / [39, 14, 4]))


@pytest.mark.parametrize("effect", [0, 0.4, 0.95])
def test_the_slope_is_the_manuals(rng, effect):
    y = np.arange(80) % 2
    x = np.where(rng.random(80) < effect, 2 * y, np.arange(80) // 2 % 3)
    errors, values = measure_errors(*observed(x, y)), np.linalg.eigvalsh(naive.u_centred(naive.centred_angles(x)))
    r, e = 1 - max(errors.estimate, 0) / errors.ceiling, 2 / (80 * 0.5)
    noise = r * errors.null_variance / (2 * np.sum(values**3) / (80 * np.sum(values**2)))
    w = TUNING.unseen_rows * e * errors.tied_share * (1 - r)
    slope = (errors.variance / max(errors.estimate + noise, TUNING.least_noise * noise) + w * e) / (r + w)
    assert errors.add_to(IntervalModel(0, 0, 0, 0)).rows.slope == pytest.approx(slope, rel=0.02)


def test_classes_far_apart_have_the_interval_of_their_shares():
    y = np.arange(400) < 100
    interval, shares = (
        lpctest.confidence_interval(np.arange(400), y),
        stats.binomtest(100, 400).proportion_ci(method="wilson"),
    )
    assert (interval.low, interval.high) == pytest.approx([2 * share * (1 - share) for share in shares], abs=0.003)


@pytest.mark.parametrize("df", [0, 7])
def test_sampling_error_widens_the_interval_by_students_quantile(df):
    exact = ErrorModel(0.5, 1, 0, 0, 0, 0)
    low, _, high = IntervalModel(0.5, 0, 0.01, df, exact, 50, exact).corrected_limits(0.95)
    assert (low, high) == pytest.approx(stats.t(max(df, 1), 0.5, 0.01).interval(0.95))
