"""An estimate of LPC whose terms are unbiased, and its exact jackknife."""

from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats
from lpctest.geometry.base import Observation, multiplicities
from lpctest.kernels.intervals.jackknife import N_FIELDS, Cells, jackknife_of_cells
from lpctest.sample import Labels


class Jackknife(NamedTuple):
    """Each field is a number, or an array with one for each of many columns."""

    estimate: Any  # its numerator and denominator are unbiased
    inside_angle: Any  # over Δ: the mean angle of a same-class pair at a vertex of its own class,
    outside_angle: Any  # and at a vertex of another
    tied_share: Any  # of the triples within a class, those that are one point
    within: Any  # the variance within the classes,
    df: Any  # its degrees of freedom,
    between: Any  # and the variance between them
    without_row: Floats | None = None  # for one sample, the estimate without each row


def jackknife(observation: Observation, labels: Labels) -> Jackknife:
    """For n ≥ 4 and x not constant."""
    codes, sums, n = labels.codes, observation.row_sums, len(labels.codes)
    tied = twins = multiplicities(observation.ties)
    if tied.max() > 1:
        twins = multiplicities(np.unique(observation.ties * len(labels.sizes) + codes, return_inverse=True)[1])
    without_row, found = np.empty(n), np.empty(N_FIELDS)
    jackknife_of_cells(Cells(codes, np.ones(n), twins, tied, np.column_stack(sums)), labels.sizes, without_row, found)
    return Jackknife._make([*found, without_row])
