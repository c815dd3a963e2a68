"""Many columns against one set of labels. Zeros are never sorted or scanned, whether or not they were stored."""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints, Keys
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.measures import Dissimilarity
from lpctest.kernels.ranks.one_column import ColumnTests
from lpctest.kernels.ranks.sorting import Workspace, order_if_untied, sort_with_tags, workspace

_STRIP = 16  # rows that are transposed together


class Columns(NamedTuple):
    """Columns in CSC form, or dense ones if `rows` is empty: those of a row-major table if `stride` is not 0."""

    entries: Floats
    rows: Codes
    starts: Ints
    stride: int


class Faults(NamedTuple):
    """Counts for each column."""

    gaps: Ints
    infinities: Ints


class NonZeros(NamedTuple):
    """Room for one column's non-zero values, sorted, and what is known of its classes."""

    values: Floats
    labels: Codes
    sizes: Ints
    zeros: Ints
    sums: Floats  # after a scan, each class's pairwise distances; for the correlation ratio, its values
    weights: Floats  # scratch


@inner_kernel
def room_for(longest: int, n_classes: int) -> NonZeros:
    (sizes, zeros), (sums, weights) = np.empty((2, n_classes), np.int64), np.empty((2, n_classes))
    return NonZeros(np.empty(longest), np.empty(longest, np.int32), sizes, zeros, sums, weights)


@kernel
def _place_values(values: Floats, count: int, zeros: int) -> None:
    """Centre sorted values on zero, if it occurs, or else on their median, and scale them exactly to about one."""
    if not count:
        return
    shrink = 0.5 if max(-values[0], values[count - 1]) > 1e307 else 1.0
    origin = 0.0 if zeros else values[count // 2] * shrink
    reach = max(abs(values[0] * shrink - origin), abs(values[count - 1] * shrink - origin))
    scale = math.ldexp(1.0, -max(-1020, min(math.frexp(reach)[1], 1020)))
    for i in range(count):
        values[i] = (values[i] * shrink - origin) * scale


@inner_kernel
def scan_sorted(
    column: NonZeros, count: int, dissimilarity: Dissimilarity, positions: Floats, counts: Floats
) -> tuple[float, int]:
    """The statistic of a column with `count` non-zeros (for LPC, Eqs. 19–21). Writes its levels, and counts them."""
    values, labels, sizes, zeros, sums, weights = column
    n, n_zeros, at = sizes.sum(), zeros.sum(), 0
    for label in range(len(sizes)):
        sums[label], weights[label] = 0.0, 1.0 - sizes[label]
    if dissimilarity != Dissimilarity.ANGLE:
        _place_values(values, count, n_zeros)
    start = below = 0
    total = 0.0
    while below < n:
        if n_zeros and (start == count or values[start] > 0):
            size, n_zeros = n_zeros, 0
            position = 2.0 * below + size - n if dissimilarity == Dissimilarity.ANGLE else 0.0
            for label in range(len(sizes)):
                sums[label] += position * zeros[label] * (weights[label] + zeros[label] - 1)
                weights[label] += 2 * zeros[label]
        else:
            end = start + 1
            while end < count and values[np.uint64(end)] == values[np.uint64(start)]:
                end += 1
            size = end - start
            position = 2.0 * below + size - n if dissimilarity == Dissimilarity.ANGLE else values[start]
            for i in range(start, end):
                own = np.uint32(labels[np.uint64(i)])
                sums[own] += position if dissimilarity == Dissimilarity.SQUARE else position * weights[own]
                weights[own] += 2.0
            start = end
        positions[np.uint64(at)], counts[np.uint64(at)] = position, size
        total += position * size * (1 if dissimilarity == Dissimilarity.SQUARE else 2 * below + size - n)
        at, below = at + 1, below + size
    if at < 2:
        return 0.0, at
    explained = squares = 0.0
    for label in range(len(sizes)):
        if sizes[label]:
            mean = sums[label] / sizes[label]
            explained += sizes[label] * (mean - total / n) ** 2 if dissimilarity == Dissimilarity.SQUARE else mean
    if dissimilarity != Dissimilarity.SQUARE:
        return min(max(1 - explained / (total / n), 0.0), 1.0), at
    for t in range(at):
        squares += counts[t] * (positions[t] - total / n) ** 2
    return min(explained / squares, 1.0), at


@kernel
def _scan_untied_ranks(order: Keys, codes: Codes, sizes: Ints, sums: Ints, weights: Ints) -> float:
    """`scan_sorted` for the commonest case, with the same digits."""
    n, explained = len(order), 0.0
    for label in range(len(sizes)):
        sums[label], weights[label] = 0, 1 - sizes[label]
    for i in range(n):
        own = np.uint32(codes[np.uint32(order[i])])
        weight = weights[own]
        sums[own] += (2 * i + 1 - n) * weight
        weights[own] = weight + 2
    for label in range(len(sizes)):
        explained += sums[label] / sizes[label]
    return min(max(1 - explained / ((n * n - 1) / 3), 0.0), 1.0)


@kernel
def _gather(entries: Floats, start: int, stride: int, count: int, tile: Floats) -> None:
    """Copy neighbouring columns of a row-major table to the rows of a tile, reading each cache line once."""
    for first in range(0, tile.shape[1], _STRIP):
        for column in range(count):
            for row in range(first, min(first + _STRIP, tile.shape[1])):
                tile[column, np.uint64(row)] = entries[np.uint64(start + row * stride + column)]


@inner_kernel
def sort_column(
    stored: Floats, rows: Codes, codes: Codes, class_sizes: Ints, column: NonZeros, work: Workspace
) -> tuple[int, int, int]:
    """Fill `column`, skipping rows with code −1. Returns the numbers of its non-zero values, gaps and infinities."""
    values, labels, sizes, zeros, _, _ = column
    count = gaps = infinities = 0
    for label in range(len(sizes)):
        sizes[label] = class_sizes[label]
    for i in range(len(stored)):
        value, label = stored[i], codes[np.uint32(rows[i] if len(rows) else i)]
        if label < 0:
            continue
        if math.isnan(value):
            gaps += 1
            sizes[label] -= 1
        else:
            values[np.uint64(count)], labels[np.uint64(count)] = value, label
            count += value != 0
            infinities += abs(value) == np.inf
    sort_with_tags(values, labels, count, work)
    for label in range(len(sizes)):
        zeros[label] = sizes[label]
    for i in range(count):
        zeros[np.uint32(labels[i])] -= 1
    return count, gaps, infinities


@kernel
def scan_columns(
    columns: Columns, codes: Codes, class_sizes: Ints, dissimilarity: Dissimilarity, tests: ColumnTests, faults: Faults
) -> None:
    """Write a test for each column whose statistic is NaN so far.

    A complete column of untied ranks gets no levels: all have the same.
    """
    (entries, rows, starts, stride), (positions, counts, level_starts, _, sizes, statistics) = columns, tests
    longest, n, n_classes = len(codes) if stride else 0, class_sizes.sum(), len(class_sizes)
    for column in range(len(statistics)):
        longest = max(longest, starts[column + 1] - starts[column])
    non_zeros, work, (sums, weights) = (
        room_for(longest, n_classes),
        workspace(longest),
        np.empty((2, n_classes), np.int64),
    )
    width = 16 if longest <= 8192 else 8  # columns to a tile, which should stay in the cache
    tile, tile_start = np.empty((min(width, len(statistics)), longest if stride else 0)), -width
    for column in range(len(statistics)):
        at = level_starts[column + 1] = level_starts[column]
        for label in range(n_classes):
            sizes[column, label] = class_sizes[label]
        if not math.isnan(statistics[column]):
            continue
        if stride and column >= tile_start + width:
            tile_start = column
            _gather(entries, starts[column], stride, min(width, len(statistics) - column), tile)
        stored = entries[starts[column] : starts[column + 1]]
        if stride:
            stored = tile[column - tile_start]
        if dissimilarity == Dissimilarity.ANGLE and not len(rows) and len(stored) == n:
            gaps_and_zeros = 0
            for i in range(n):
                gaps_and_zeros += 0 if abs(stored[i]) > 0 else 1
            if gaps_and_zeros == 0:
                order = order_if_untied(stored, work)
                if len(order):
                    statistics[column] = _scan_untied_ranks(order, codes, class_sizes, sums, weights)
                    continue
        its_rows = rows[starts[column] : starts[column + 1]]
        count, faults.gaps[column], faults.infinities[column] = sort_column(
            stored, its_rows, codes, class_sizes, non_zeros, work
        )
        for label in range(n_classes):
            sizes[column, label] = non_zeros.sizes[label]
        if dissimilarity != Dissimilarity.ANGLE and faults.infinities[column]:
            continue
        statistics[column], n_levels = scan_sorted(non_zeros, count, dissimilarity, positions[at:], counts[at:])
        if dissimilarity != Dissimilarity.ANGLE or n_levels < n:
            level_starts[column + 1] += n_levels
