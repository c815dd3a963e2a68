import numpy as np
from scipy import stats

from tests.internals import Design, Permutations, encode_labels, read_hypothesis


def test_shuffles_are_uniform():
    draws = Permutations(read_hypothesis(encode_labels(list("abccd"))).exchangeability, 60_000, 1).take(range(60_000))
    counts = np.unique(draws, axis=0, return_counts=True)[1]
    assert len(counts) == 60
    assert stats.chisquare(counts).pvalue > 1e-3


def test_enumeration_lists_each_permutation_once_and_keeps_strata():
    labels, strata = encode_labels(list("abacbbca")), encode_labels([0, 1, 0, 1, 0, 1, 0, 1])
    plan = Permutations.every(read_hypothesis(labels, Design(strata=strata)).exchangeability)
    listed = plan.take(range(plan.count))
    assert len(np.unique(listed, axis=0)) == plan.count == 12 * 12
    for stratum in (slice(0, None, 2), slice(1, None, 2)):
        assert (np.sort(listed[:, stratum]) == np.sort(labels.codes[stratum])).all()
