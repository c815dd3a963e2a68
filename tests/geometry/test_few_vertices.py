"""A default test takes its distribution from a few vertices, and its interval from groups of rows."""

import tracemalloc

import numpy as np
import pytest

import lpctest
from tests.internals import exact

ROWS = 400
DATA = {
    "Gaussian": lambda rng: rng.normal(size=(ROWS, 10)),
    "plane": lambda rng: rng.normal(size=(ROWS, 2)),
    "wide": lambda rng: rng.normal(size=(ROWS, 300)),
    "Cauchy": lambda rng: rng.standard_cauchy((ROWS, 10)),
    "repeated rows": lambda rng: rng.normal(size=(ROWS, 6))[np.append(np.arange(ROWS), rng.integers(40, size=200))],
    "counts": lambda rng: rng.poisson(1, (ROWS, 20)),
}


def draw(rng, data, shift):
    x = DATA[data](rng)
    y = rng.choice(3, len(x), p=[0.4, 0.35, 0.25])
    return x + shift * (y == 1)[:, None] / x.shape[1] ** 0.3, y


@pytest.mark.parametrize("shift", [0, 0.5, 3])
@pytest.mark.parametrize("data", DATA)
def test_the_distribution_and_the_interval_are_those_of_every_angle(rng, monkeypatch, data, shift):
    x, y = draw(rng, data, shift)
    ours = [lpctest.independence_test(x, y, method="asymptotic", correction=flag) for flag in (True, False)]
    monkeypatch.setattr(exact, "FEW_ROWS", 10**9)
    whole = [lpctest.independence_test(x, y, method="asymptotic", correction=flag) for flag in (True, False)]
    for result, expected in zip(ours, whole, strict=True):
        assert result.statistic == expected.statistic == lpctest.lpc(x, y)
        assert result.log_pvalue == pytest.approx(expected.log_pvalue, rel=0.03, abs=0.02)
    interval, expected = ours[0].confidence_interval(), whole[0].confidence_interval()
    limits = pytest.approx([expected.low, expected.high], abs=0.05 * (expected.high - expected.low))
    assert [interval.low, interval.high] == limits and interval != expected


@pytest.mark.parametrize("data", ["Gaussian", "counts", "repeated rows"])
def test_the_default_needs_no_seed_and_no_order_and_no_whole_matrix(rng, monkeypatch, data):
    x, y = draw(rng, data, 0.3)
    order = rng.permutation(len(x))
    monkeypatch.delattr(exact, "_all_pairs")
    with lpctest.options(threads=1):
        result = lpctest.independence_test(x, y)
    moved = lpctest.independence_test(x[order], y[order])
    assert (result.method, result.statistic, result.pvalue) == ("asymptotic", moved.statistic, moved.pvalue)
    assert result.confidence_interval().high == pytest.approx(moved.confidence_interval().high, rel=1e-9)


def test_turning_and_scaling_x_leave_the_pvalue(rng):
    x, y = draw(rng, "Gaussian", 0.5)
    turned = 7 * x @ np.linalg.qr(rng.normal(size=(10, 10)))[0] + 3
    assert lpctest.independence_test(turned, y).pvalue == pytest.approx(
        lpctest.independence_test(x, y).pvalue, rel=1e-4
    )


def test_permutations_after_the_distribution_see_the_distances_again(rng, monkeypatch):
    x, y = rng.standard_cauchy((ROWS, 4)), np.arange(ROWS) < 6
    result = lpctest.independence_test(x, y, rng=0)
    monkeypatch.setattr(exact, "FEW_ROWS", 10**9)
    assert result.method == "permutation" and result.pvalue == lpctest.independence_test(x, y, rng=0).pvalue


@pytest.mark.parametrize(("in_class", "method", "bytes_per_pair"), [(1280, "asymptotic", 6), (4, "permutation", 14)])
def test_a_default_test_holds_half_a_matrix_unless_it_permutes(rng, in_class, method, bytes_per_pair):
    x, y = rng.normal(size=(2560, 5)), np.arange(2560) < in_class
    lpctest.independence_test(x[:ROWS], np.arange(ROWS) < in_class / 7 + 2)
    tracemalloc.start()
    with lpctest.options(threads=1):
        assert lpctest.independence_test(x, y, n_resamples=99, rng=0).method == method
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < bytes_per_pair * 2560**2


def test_rounding_is_not_taken_for_a_difference_between_equidistant_rows():
    result = lpctest.independence_test(0.3 * np.eye(ROWS), np.arange(ROWS) % 2, n_resamples=99, rng=0)
    assert (result.method, result.pvalue) == ("permutation", 1)
