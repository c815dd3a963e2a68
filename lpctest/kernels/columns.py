"""Many columns against one set of labels. Zeros are never sorted or scanned, whether or not they were stored."""

import math

import numpy as np

from lpctest.arrays import Codes, Floats, Ints, Keys
from lpctest.kernels.jit import kernel
from lpctest.kernels.sorting import Workspace, order_if_untied, sort_with_tags, workspace

RANKS, VALUES, SQUARES = range(3)  # LPC, the Gini correlation, the correlation ratio
_STRIP = 16  # rows that are transposed together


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


@kernel
def scan_sorted(
    values: Floats,
    labels: Codes,
    count: int,
    sizes: Ints,
    zeros: Ints,
    measure: int,
    levels: Floats,
    at: int,
    tallies: Floats,
) -> tuple[float, int]:
    """The statistic of one column's sorted non-zero values. Writes its levels from `at`, and returns their count."""
    n, n_zeros, first = sizes.sum(), zeros.sum(), at
    for label in range(len(sizes)):
        tallies[0, label], tallies[1, label] = 0.0, 1.0 - sizes[label]
    if measure != RANKS:
        _place_values(values, count, n_zeros)
    start = below = 0
    total = 0.0
    while below < n:
        if n_zeros and (start == count or values[start] > 0):
            size, n_zeros = n_zeros, 0
            position = 2.0 * below + size - n if measure == RANKS else 0.0
            for label in range(len(sizes)):
                tallies[0, label] += position * zeros[label] * (tallies[1, label] + zeros[label] - 1)
                tallies[1, label] += 2 * zeros[label]
        else:
            end = start + 1
            while end < count and values[np.uint64(end)] == values[np.uint64(start)]:
                end += 1
            size = end - start
            position = 2.0 * below + size - n if measure == RANKS else values[start]
            for i in range(start, end):
                own = np.uint32(labels[np.uint64(i)])
                tallies[0, own] += position if measure == SQUARES else position * tallies[1, own]
                tallies[1, own] += 2.0
            start = end
        levels[0, np.uint64(at)], levels[1, np.uint64(at)] = position, size
        total += position * size * (1 if measure == SQUARES else 2 * below + size - n)
        at, below = at + 1, below + size
    if at - first < 2:
        return 0.0, at - first
    explained = squares = 0.0
    for label in range(len(sizes)):
        if sizes[label]:
            mean = tallies[0, label] / sizes[label]
            explained += sizes[label] * (mean - total / n) ** 2 if measure == SQUARES else mean
    if measure != SQUARES:
        return min(max(1 - explained / (total / n), 0.0), 1.0), at - first
    for t in range(first, at):
        squares += levels[1, t] * (levels[0, t] - total / n) ** 2
    return min(explained / squares, 1.0), at - first


@kernel
def _scan_untied_ranks(order: Keys, codes: Codes, sizes: Ints, tallies: Ints) -> float:
    """`scan_sorted` for the commonest case, with the same digits."""
    n, explained = len(order), 0.0
    for label in range(len(sizes)):
        tallies[label, 0], tallies[label, 1] = 0, 1 - sizes[label]
    for i in range(n):
        own = np.uint32(codes[np.uint32(order[i])])
        weight = tallies[own, 1]
        tallies[own, 0] += (2 * i + 1 - n) * weight
        tallies[own, 1] = weight + 2
    for label in range(len(sizes)):
        explained += tallies[label, 0] / sizes[label]
    return min(max(1 - explained / ((n * n - 1) / 3), 0.0), 1.0)


@kernel
def _gather(entries: Floats, start: int, stride: int, count: int, tile: Floats) -> None:
    """Copy neighbouring columns of a row-major table to the rows of a tile, reading each cache line once."""
    for first in range(0, tile.shape[1], _STRIP):
        for column in range(count):
            for row in range(first, min(first + _STRIP, tile.shape[1])):
                tile[column, np.uint64(row)] = entries[np.uint64(start + row * stride + column)]


@kernel
def sort_column(
    stored: Floats,
    rows: Codes,
    codes: Codes,
    sizes: Ints,
    faults: Ints,
    values: Floats,
    labels: Codes,
    zeros: Ints,
    work: Workspace,
) -> int:
    """Write the non-zero values, sorted, with their labels, and each class's zeros. Gaps come off `sizes`."""
    count = 0
    for i in range(len(stored)):
        value, label = stored[i], codes[np.uint32(rows[i] if len(rows) else i)]
        if label < 0:
            continue
        if math.isnan(value):
            faults[0] += 1
            sizes[label] -= 1
        else:
            values[np.uint64(count)], labels[np.uint64(count)] = value, label
            count += value != 0
            faults[1] += abs(value) == np.inf
    sort_with_tags(values, labels, count, work)
    for label in range(len(sizes)):
        zeros[label] = sizes[label]
    for i in range(count):
        zeros[np.uint32(labels[i])] -= 1
    return count


@kernel
def scan_columns(
    entries: Floats,
    rows: Codes,
    starts: Ints,
    stride: int,
    codes: Codes,
    class_sizes: Ints,
    measure: int,
    statistics: Floats,
    sizes: Ints,
    faults: Ints,
    levels: Floats,
    level_starts: Ints,
) -> None:
    """Score columns in CSC form, or dense ones if `rows` is empty: those of a row-major table if `stride` is not 0.

    Only columns whose statistic is NaN are scored. Rows with code −1, and NaNs, are skipped.
    Writes each column's class sizes, its counts of NaNs and infinities,
    and its levels as (position, size). A complete column of untied ranks gets no levels: all have the same.
    """
    longest, n, n_classes = len(codes) if stride else 0, class_sizes.sum(), len(class_sizes)
    for column in range(len(statistics)):
        longest = max(longest, starts[column + 1] - starts[column])
    values, labels, work = np.empty(longest), np.empty(longest, np.int32), workspace(longest)
    zeros, tallies, whole_tallies = (
        np.empty(n_classes, np.int64),
        np.empty((2, n_classes)),
        np.empty((n_classes, 2), np.int64),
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
        if measure == RANKS and not len(rows) and len(stored) == n:
            gaps_and_zeros = 0
            for i in range(n):
                gaps_and_zeros += 0 if abs(stored[i]) > 0 else 1
            if gaps_and_zeros == 0:
                order = order_if_untied(stored, work)
                if len(order):
                    statistics[column] = _scan_untied_ranks(order, codes, class_sizes, whole_tallies)
                    continue
        its_rows = rows[starts[column] : starts[column + 1]]
        count = sort_column(stored, its_rows, codes, sizes[column], faults[column], values, labels, zeros, work)
        if measure != RANKS and faults[column, 1]:
            continue
        statistics[column], n_levels = scan_sorted(
            values, labels, count, sizes[column], zeros, measure, levels, at, tallies
        )
        if measure != RANKS or n_levels < n:
            level_starts[column + 1] += n_levels
