"""Sums by group, on either side of the number of groups at which the kernel changes its method."""

import numpy as np
import pytest

from lpctest.kernels.groups import add_each_to_groups


@pytest.mark.parametrize("n", [1, 7, 203])
@pytest.mark.parametrize("n_groups", [1, 2, 6, 7, 40])
def test_sums_are_added_to_what_is_there(n_groups, n):
    rng = np.random.default_rng(0)
    vectors, groups = rng.normal(size=(3, n)), rng.integers(n_groups, size=n, dtype=np.int32)
    sums = np.ones((3, n_groups))
    add_each_to_groups(vectors, groups, sums)
    np.testing.assert_allclose(sums, [1 + np.bincount(groups, own, n_groups) for own in vectors], atol=1e-12)


def test_an_infinity_stays_in_its_group():
    sums = np.zeros((1, 2))
    add_each_to_groups(np.array([[np.inf, 2.0, 3.0]]), np.array([0, 1, 1], np.int32), sums)
    assert sums.tolist() == [[np.inf, 5.0]]
