"""What a result says of itself."""

import math

import numpy as np
import pytest

import lpctest
from tests.internals import format_pvalue
from tests.support import shifted, two_by_two


@pytest.mark.parametrize(
    ("log_pvalue", "text"),
    [
        (math.log(0.0123456), "0.0123"),
        (math.log(2.5) - 1000 * math.log(10), "2.5e-1000"),
        (-1000 * math.log(10) - 1e-6, "9.99e-1001"),
        (-math.inf, "0"),
    ],
)
def test_pvalues_are_printed_past_underflow(log_pvalue, text):
    assert format_pvalue(log_pvalue) == text


def test_the_interval_takes_the_tests_correction_unless_told(rng):
    x, y = shifted(rng, 120, 2)
    plain = lpctest.independence_test(x, y, correction=False)
    assert plain.confidence_interval().estimate == pytest.approx(plain.statistic)
    assert plain.confidence_interval(correction=True) == lpctest.confidence_interval(x, y)
    assert "uncorrected" in str(plain) and "uncorrected" not in str(lpctest.independence_test(x, y))


@pytest.mark.parametrize(("classes", "ending"), [(12, "11 (20)"), (15, "11 (20) and 3 more")])
def test_a_long_list_of_classes_is_cut(rng, classes, ending):
    result = lpctest.independence_test(rng.normal(size=20 * classes), np.arange(20 * classes) // 20, rng=0)
    assert str(result).endswith(ending)


@pytest.mark.parametrize(
    ("n", "method", "source"),
    [
        (200, "auto", "asymptotic distribution"),
        (200, "permutation", "9,999 permutations"),
        (12, "auto", "924 permutations"),
    ],
)
def test_the_null_density_has_the_permutation_mean(rng, n, method, source):
    densities, edges, named = lpctest.independence_test(*shifted(rng, n, 3), method=method, rng=0).null_density()
    chances, middles = densities * np.diff(edges), (edges[1:] + edges[:-1]) / 2
    assert named == source and edges[0] >= 0 and chances.sum() == pytest.approx(1, abs=0.002)
    assert chances @ middles == pytest.approx(1 / (n - 1), rel=0.03)


def test_the_null_density_of_tables_and_of_a_constant():
    x, y, _ = two_by_two(90, 30, 30, 12)
    assert lpctest.independence_test(x, y).null_density()[2] == "all permutations"
    assert lpctest.independence_test(np.ones(90), y).null_density()[2] == "every permutation is alike"


def test_the_summary_says_how_many_permutations_were_tried():
    x, y, _ = two_by_two(90, 30, 30, 12)
    assert "(exact)" in str(lpctest.independence_test(x, y))
    assert "(exact, all 20 permutations)" in str(lpctest.independence_test(range(6), list("aaabbb")))
