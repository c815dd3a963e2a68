import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lpctest.inference.null.tally import Tally


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([1, 4, 2**62]))
def test_the_counts_are_those_of_one_draw_at_a_time(seed, is_shared, enough):
    rng, tests = np.random.default_rng(seed), np.array([0, 2, 3, 5, 6, 7])
    null, thresholds = rng.integers(9, size=(1 if is_shared else 6, 20)) * 1.0, rng.integers(11, size=6) * 1.0
    tally, limits = Tally(rng.integers(5, size=8), rng.integers(100, 125, size=8)), rng.integers(95, 130, size=6)
    hits, draws = tally.hits.copy(), tally.draws.copy()
    for place, test in enumerate(tests):
        while hits[test] < enough and draws[test] < min(limits[place], 120):
            hits[test] += null[place % len(null), draws[test] - 100] >= thresholds[place]
            draws[test] += 1
    tally.add(tests, null, 100, thresholds, limits, enough)
    assert (tally.hits.tolist(), tally.draws.tolist()) == (hits.tolist(), draws.tolist())
