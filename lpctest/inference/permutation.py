"""Permutation p-values. The geometry is computed once, and relabellings go through it in blocks."""

from contextlib import closing
from functools import partial

import numpy as np

from lpctest.arrays import Floats
from lpctest.geometry.base import Geometry
from lpctest.inference.relabellings import Relabellings
from lpctest.kernels.lanes import LANES
from lpctest.runtime.blocks import Job

ENOUGH_HITS = 40  # stopping here leaves a p-value a relative standard error of 16%
_BATCH = 2 * LANES  # labellings that a kernel takes at once


def _statistics(threshold: float | None, geometry: Geometry, relabellings: Relabellings, numbers: range) -> Floats:
    return geometry.statistics(relabellings.take(numbers), relabellings.n_classes, threshold)


def _job(
    geometry: Geometry, relabellings: Relabellings, first_block: int, title: str | None, threshold: float | None = None
) -> Job:
    """Blocks double from `first_block` labellings until they take 40 ms or hold 32 MB."""
    n = len(relabellings.unit_labels if relabellings.unit_of_row is None else relabellings.unit_of_row)
    seconds = geometry.seconds_per_labelling(relabellings.n_classes) + 2e-9 * n
    largest = max(1, min(_BATCH * max(1, int(0.04 / seconds / _BATCH)), 2**23 // n))
    blocks, start, size = [], 0, min(first_block, largest)
    while start < relabellings.count:
        blocks.append(range(start, min(start + size, relabellings.count)))
        start, size = start + size, min(2 * size, largest)
    return Job(partial(_statistics, threshold), (geometry, relabellings), blocks, seconds * relabellings.count, title)


def null_statistics(geometry: Geometry, relabellings: Relabellings, threshold: float | None = None) -> Floats:
    """The statistic of every relabelling, or just enough of it to compare with a threshold."""
    first_block = _BATCH * (relabellings.count // (4 * _BATCH) + 1)
    return np.concatenate(_job(geometry, relabellings, first_block, "permutations", threshold).run())


def pvalue_of_hits(hits: Floats | int, count: int, exact: bool) -> Floats | float:
    """A complete list contains the observed labelling; a random one has it added."""
    return hits / count if exact else (hits + 1) / (count + 1)


def sequential_pvalues(geometry: Geometry, relabellings: Relabellings, statistics: Floats) -> Floats:
    """P-values of statistics with one null law. Each stops at its `ENOUGH_HITS`-th hit (Besag and Clifford's rule)."""
    thresholds = statistics - geometry.tolerance
    if relabellings.exact:
        null = np.sort(np.concatenate(_job(geometry, relabellings, relabellings.count, None).run()))
        return (len(null) - np.searchsorted(null, thresholds)) / len(null)
    pvalues, hits = np.empty(len(statistics)), np.zeros(len(statistics))
    waiting, drawn = np.arange(len(statistics)), 0
    with closing(_job(geometry, relabellings, 4 * _BATCH, None).results()) as blocks:
        for null in blocks:
            new_hits = len(null) - np.searchsorted(np.sort(null), thresholds[waiting])
            stops = hits[waiting] + new_hits >= ENOUGH_HITS
            for number in waiting[stops]:
                last = np.flatnonzero(null >= thresholds[number])[int(ENOUGH_HITS - hits[number]) - 1]
                pvalues[number] = ENOUGH_HITS / (drawn + last + 1)
            hits[waiting] += new_hits
            waiting, drawn = waiting[~stops], drawn + len(null)
            if not len(waiting):
                break
    pvalues[waiting] = pvalue_of_hits(hits[waiting], drawn, exact=False)
    return pvalues
