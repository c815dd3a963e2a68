import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.internals import NEVER, Counts

CHOSEN = np.array([0, 2, 3, 5, 6, 7])


def one_at_a_time(counts, null, thresholds, enough):
    permutations, exceedances = (own.tolist() for own in counts)
    for test, row, threshold in zip(CHOSEN, null, thresholds, strict=True):
        for statistic in row:
            if exceedances[test] < enough:
                exceedances[test] += statistic >= threshold
                permutations[test] += 1
    return [permutations, exceedances]


@given(st.integers(0, 2**32), st.sampled_from([5, 9, NEVER]))
def test_the_counts_are_those_of_one_permutation_at_a_time(seed, enough):
    rng = np.random.default_rng(seed)
    null, thresholds = rng.integers(9, size=(6, 20)) * 1.0, rng.integers(11, size=6) * 1.0
    counts = Counts(np.full(8, 100), rng.integers(5, size=8))
    expected = one_at_a_time(counts, null, thresholds, enough)
    counts.add(CHOSEN, null, thresholds, enough)
    assert [own.tolist() for own in counts] == expected
    expected = one_at_a_time(counts, null[[0] * 6], thresholds, NEVER)
    counts.add_common(CHOSEN, null[0], thresholds)
    assert [own.tolist() for own in counts] == expected
