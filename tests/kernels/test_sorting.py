import numpy as np
import pytest

from tests.internals import sort_segments

DRAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.poisson(2, n) * 1.0,
    "constant": lambda rng, n: np.ones(n),
    "every scale": lambda rng, n: rng.choice([-1, 1], n) * 10.0 ** rng.uniform(-320, 308, n),
    "clumps": lambda rng, n: rng.integers(3, size=n) * 1e9 + rng.normal(size=n) * 1e-6,
    "infinite": lambda rng, n: rng.choice([-np.inf, np.inf, np.inf, 0.0, -0.0, 1.0], n),
    "descending": lambda rng, n: -np.arange(n, dtype=float),
}


@pytest.mark.parametrize("n", [1, 2, 24, 25, 1000, 70_000])
@pytest.mark.parametrize("kind", DRAWS)
def test_agrees_with_numpy(rng, kind, n):
    given = DRAWS[kind](rng, n)
    values = given.copy()
    order = np.arange(n, dtype=np.int32)
    sort_segments(values, order, np.array([0, n]))
    assert np.array_equal(values, np.sort(given))
    assert np.array_equal(given[order], values)
    assert np.array_equal(np.sort(order), np.arange(n))


def test_each_segment_is_sorted_alone(rng):
    starts, given = np.array([0, 0, 1, 40, 40, 900, 1000]), rng.normal(size=1000)
    values, order = given.copy(), np.arange(1000, dtype=np.int32)
    sort_segments(values, order, starts)
    assert np.array_equal(values, np.concatenate([np.sort(part) for part in np.split(given, starts[1:-1])]))
    assert np.array_equal(given[order], values)
