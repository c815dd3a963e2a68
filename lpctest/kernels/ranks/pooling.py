"""Add up a column's geometry over groups of rows, such as the rows of each subject."""

import math

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.permutations.areas import StepLists


@inner_kernel
def _first_position(steps: Codes, widths: Floats, scores: Floats) -> float:
    """A step that adds a row stands at that row's score."""
    before = 0.0
    for at in range(len(steps)):
        if steps[at] >= 0:
            return scores[at] - before
        before += widths[at]
    return 0.0


@kernel
def add_cosines(lists: StepLists, scores: Floats, groups: Codes, out: Floats) -> None:
    """Add each row's score s, and then cos(πj(s + ½)) for j = 1, 2, ..., to `out[column, group]`.

    Where a block has zeros, all its rows are added less the zeros' values.
    """
    values = np.empty(out.shape[2])
    for column in range(len(out)):
        own = slice(lists.starts[column], lists.starts[column + 1])
        steps, widths, sums = lists.steps[own], lists.widths[own], out[column]
        position = _first_position(steps, widths, scores[own])
        for at in range(len(steps)):
            if at == 0 or widths[at - 1] > 0:
                cosine = -math.sin(math.pi * position)
                values[0], previous, latest = position, 1.0, cosine
                for j in range(1, len(values)):  # Chebyshev's recurrence
                    values[j] = latest
                    previous, latest = latest, 2 * cosine * latest - previous
            falls = steps[at] >> 31
            group, sign = np.uint32(groups[np.uint32(steps[at] ^ falls)]), 1.0 + 2.0 * falls
            for j in range(len(values)):
                sums[group, j] += sign * values[j]
            position += widths[at]


@kernel
def add_distances_to_groups(positions: Floats, order: Codes, groups: Codes, others: Codes, out: Floats) -> None:
    """Add the distance of each pair of rows to `out[group of one, other of the second]`. An other of −1 is left out."""
    signs, sums = np.zeros(out.shape[1]), np.zeros(out.shape[1])  # of the rows before, less those of the rows after
    for place, row in enumerate(order):
        if others[row] >= 0:
            signs[others[row]] -= 1
            sums[others[row]] -= positions[place]
    for place, row in enumerate(order):
        position, totals = positions[place], out[groups[row]]
        for other in range(len(totals)):
            totals[other] += signs[other] * position - sums[other]
        if others[row] >= 0:
            signs[others[row]] += 2
            sums[others[row]] += 2 * position
