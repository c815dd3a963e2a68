"""Permutation p-values. The geometry is computed once, and relabellings go through it in blocks."""

from contextlib import closing
from functools import partial

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.base import Geometry
from lpctest.inference.null.pvalues import PValues, from_values
from lpctest.inference.null.relabellings import Relabellings
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import require_memory
from lpctest.runtime import costs
from lpctest.runtime.blocks import Job

_BATCH = 2 * LANES  # labellings that a kernel takes at once


def _statistics(threshold: float | None, geometry: Geometry, relabellings: Relabellings, numbers: range) -> Floats:
    labellings, n_classes = relabellings.take(numbers), relabellings.design.n_kinds
    if threshold is None:
        return geometry.statistics(labellings, n_classes)
    statistics, error = geometry.rough_statistics(labellings, n_classes)
    if error:
        close = np.flatnonzero(np.abs(statistics - threshold) <= error)
        statistics[close] = geometry.statistics(labellings[close], n_classes)
    return statistics


def _job(
    geometry: Geometry, relabellings: Relabellings, first_block: int, title: str | None, threshold: float | None = None
) -> Job:
    """Blocks double from `first_block` labellings until they take long enough, or hold 32 MB."""
    design = relabellings.design
    n = len(design.unit_kinds if design.unit_of_row is None else design.unit_of_row)
    seconds = geometry.seconds_per_labelling(design.n_kinds) + costs.SHUFFLED_ROW * n
    largest = max(1, min(_BATCH * max(1, int(2 * costs.BLOCK / seconds / _BATCH)), 2**23 // n))
    if fixed := geometry.seconds_per_batch:  # each block repeats a pass over x, so it should be worth one
        largest = max(_BATCH, min(int(3 * fixed / seconds), 2**25 // n, -(-relabellings.count // 2)))
        first_block = max(first_block, min(int(fixed / seconds / 2), largest))
    blocks, start, size = [], 0, min(first_block, largest)
    while start < relabellings.count:
        blocks.append(range(start, min(start + size, relabellings.count)))
        start, size = start + size, min(2 * size, largest)
    return Job(partial(_statistics, threshold), (geometry, relabellings), blocks, seconds * relabellings.count, title)


def null_statistics(geometry: Geometry, relabellings: Relabellings, threshold: float | None = None) -> Floats:
    """The statistic of every relabelling, or just enough of it to compare with a threshold."""
    # They are held in pieces, then joined, then compared.
    require_memory(24 * relabellings.count, f"Keeping {relabellings.count:,} permutations", "Ask for fewer.")
    first_block = _BATCH * (relabellings.count // (4 * _BATCH) + 1)
    return np.concatenate(_job(geometry, relabellings, first_block, "permutations", threshold).run())


def null_until_hits(geometry: Geometry, relabellings: Relabellings, threshold: float, enough: int) -> Floats:
    """The statistics of `null_statistics`, up to the one that is the last of `enough` hits."""
    parts, hits = [], 0
    with closing(_job(geometry, relabellings, 2 * _BATCH, "permutations", threshold).results()) as blocks:
        for null in blocks:
            found = np.flatnonzero(null >= threshold)
            parts.append(null if hits + len(found) < enough else null[: found[enough - hits - 1] + 1])
            if (hits := hits + len(found)) >= enough:
                break
    return np.concatenate(parts)


def exact_pvalues(geometry: Geometry, relabellings: Relabellings, statistics: Floats) -> PValues:
    """For statistics with one null law, from a complete list of relabellings."""
    null = np.sort(np.concatenate(_job(geometry, relabellings, relabellings.count, None).run()))
    return from_values((len(null) - np.searchsorted(null, statistics - geometry.tolerance)) / len(null))


def sequential_hits(
    geometry: Geometry, relabellings: Relabellings, statistics: Floats, enough: int
) -> tuple[Ints, Ints]:
    """The hits and draws of statistics with one null law. Each stops at `enough` hits."""
    thresholds, (hits, draws) = statistics - geometry.tolerance, np.zeros((2, len(statistics)), np.int64)
    waiting = np.arange(len(statistics))
    with closing(_job(geometry, relabellings, 4 * _BATCH, None).results()) as blocks:
        for null in blocks:
            new_hits = len(null) - np.searchsorted(np.sort(null), thresholds[waiting])
            stops = hits[waiting] + new_hits >= enough
            for number in waiting[stops]:
                draws[number] += np.flatnonzero(null >= thresholds[number])[enough - hits[number] - 1] + 1
            hits[waiting] = np.minimum(hits[waiting] + new_hits, enough)
            waiting = waiting[~stops]
            draws[waiting] += len(null)
            if not len(waiting):
                break
    return hits, draws
