"""The labels' side of the partial LPC: an orthonormal basis Q of what the design leaves of the class indicators.

Vectors go in panels of 16, as `panel[row, lane]`, with one relabelling in each lane.
"""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.simd.lanes import LANES, broadcast, fma, fnma, load, sqrt, store, where_less

_VANISHED = 1e-14  # the squared length of a unit vector that the design accounts for


class Contrasts(NamedTuple):
    """How to get Q from a relabelling, which gives each row a label. Its scores start as `by_label` plus `by_row`."""

    by_label: Floats  # by [contrast, label]
    by_row: Floats  # by [contrast, row]
    is_rigid: bool  # whether those are already Q, under every relabelling
    groups: Codes  # whose means are removed
    group_sizes: Floats
    basis: Floats  # of the other terms within the groups, by [vector, row]


@kernel
def _remove_terms(contrasts: Contrasts, panel: Floats, means: Floats) -> None:
    groups, sizes, basis = contrasts.groups, contrasts.group_sizes, contrasts.basis
    for group in range(len(sizes)):
        store(means, group * LANES, broadcast(0.0))
    for i in range(len(groups)):
        store(means, groups[i] * LANES, load(means, groups[i] * LANES) + load(panel, i * LANES))
    for group in range(len(sizes)):
        store(means, group * LANES, load(means, group * LANES) * (1 / sizes[group]))
    for i in range(len(groups)):
        store(panel, i * LANES, load(panel, i * LANES) - load(means, groups[i] * LANES))
    for vector in range(len(basis)):
        overlap = broadcast(0.0)
        for i in range(len(groups)):
            overlap = fma(load(panel, i * LANES), basis[vector, i], overlap)
        for i in range(len(groups)):
            store(panel, i * LANES, fnma(overlap, basis[vector, i], load(panel, i * LANES)))


@inner_kernel
def orthonormalise(panels: Floats, number: int) -> None:
    """Make one panel orthogonal to those before it, and of length one."""
    own, end = panels[number], panels.shape[1] * LANES
    for earlier in range(number + 1):
        other, overlap = panels[earlier], broadcast(0.0)
        for at in range(0, end, LANES):
            overlap = fma(load(own, at), load(other, at), overlap)
        if earlier == number:
            overlap = 1.0 - where_less(_VANISHED, overlap, 1.0 / sqrt(overlap), 0.0)
        for at in range(0, end, LANES):
            store(own, at, fnma(overlap, load(other, at), load(own, at)))


@kernel
def fill_contrasts(contrasts: Contrasts, labellings: Codes, panels: Floats) -> None:
    """Write Q for each relabelling, by [group of 16, contrast, row, lane]. Spare lanes repeat the last one."""
    n = labellings.shape[1]
    means, labels_by_lane = np.empty(len(contrasts.group_sizes) * LANES), np.empty((n, LANES), np.uint32)
    for group in range(len(panels)):
        for lane in range(LANES):
            labels = labellings[min(group * LANES + lane, len(labellings) - 1)]
            for i in range(n):
                labels_by_lane[i, lane] = labels[i]
        for number in range(panels.shape[1]):
            panel, by_label, by_row = panels[group, number], contrasts.by_label[number], contrasts.by_row[number]
            for i in range(n):
                own = by_row[i]
                for lane in range(LANES):
                    panel[i, lane] = by_label[labels_by_lane[i, lane]] + own
            if not contrasts.is_rigid:
                _remove_terms(contrasts, panel, means)
                orthonormalise(panels[group], number)
