"""The distribution for a screen within blocks, against exact tails."""

from functools import reduce

import numpy as np
import pytest
from scipy import stats

import lpctest


def by_distribution(x, y, blocks):
    return lpctest.screen(x, y, blocks=blocks, method="asymptotic").pvalue[0]


@pytest.mark.parametrize(
    ("size", "members", "ones", "shared", "at_most"),
    [
        (400, 200, 200, 115, 1.5),
        (400, 200, 200, 104, 1.5),
        (200, 10, 10, 3, 30),
        (200, 10, 40, 5, 30),
        (20, 10, 4, 4, 30),
    ],
)
def test_it_is_never_liberal_on_a_column_of_zeros_and_ones(size, members, ones, shared, at_most):
    place, blocks = np.arange(4 * size) % size, np.arange(4 * size) // size
    x = (members - shared <= place) & (place < members - shared + ones)
    chances = reduce(np.convolve, [stats.hypergeom(size, ones, members).pmf(np.arange(ones + 1))] * 4)
    away = np.abs(np.arange(len(chances)) - 4 * ones * members / size)
    assert 0.95 < by_distribution(x * 1.0, place < members, blocks) / chances[away >= away[4 * shared]].sum() < at_most


@pytest.mark.parametrize(
    ("n", "members", "levels", "fits"),
    [
        (80, 40, 80, False),
        (120, 60, 120, True),
        (400, 200, 2, False),
        (1600, 800, 2, True),
        (5000, 25, 5000, False),
        (5000, 40, 5000, True),
    ],
)
def test_it_serves_alone_only_without_small_sums_lumps_or_skew(rng, n, members, levels, fits):
    x, y, blocks = rng.permutation(n) % levels, np.arange(n) < members, np.arange(n) % 2
    distribution = by_distribution(x, y, blocks)
    assert (lpctest.screen(x, y, blocks=blocks, rng=0).pvalue[0] == distribution) == fits and distribution <= 1
