import numpy as np
from scipy import stats

from lpctest.inference.null.relabellings import plan_relabellings
from lpctest.sample.design import read_design
from lpctest.sample.labels import encode_labels


def test_shuffles_are_uniform():
    draws = plan_relabellings(read_design(encode_labels(list("abccd")), {}), 60_000, 1, enumerate_up_to=1).take(
        range(60_000)
    )
    counts = np.unique(draws, axis=0, return_counts=True)[1]
    assert len(counts) == 60
    assert stats.chisquare(counts).pvalue > 1e-3


def test_enumeration_lists_each_relabelling_once_and_keeps_strata():
    labels, strata = encode_labels(list("abacbbca")), encode_labels([0, 1, 0, 1, 0, 1, 0, 1])
    plan = plan_relabellings(read_design(labels, {"strata": strata}), 9999, 0)
    listed = plan.take(range(plan.count))
    assert len(np.unique(listed, axis=0)) == plan.count == 12 * 12
    for stratum in (slice(0, None, 2), slice(1, None, 2)):
        assert (np.sort(listed[:, stratum]) == np.sort(labels.codes[stratum])).all()
