"""Many columns against one set of labels. Zeros are never sorted or scanned, whether or not they were stored."""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels import Dissimilarity
from lpctest.kernels.jit import inner_kernel, kernel, unsigned
from lpctest.kernels.ranks.one_column import ColumnTests
from lpctest.kernels.ranks.sorting import sort_segments


class Columns(NamedTuple):
    """Columns in CSC form, or dense ones end to end if `rows` is empty."""

    entries: Floats
    rows: Codes
    starts: Ints


class Faults(NamedTuple):
    """Counts for each column."""

    gaps: Ints
    infinities: Ints


class NonZeros(NamedTuple):
    """The values of some columns that are neither zero nor missing. Each column's are sorted."""

    values: Floats
    tags: Codes  # of their rows
    starts: Ints
    gaps: Ints  # their number in each column
    gap_tags: Codes  # column after column

    def class_sizes(self, full_sizes: Ints) -> Ints:
        """By [column, class], without the gaps, where the tags are the classes."""
        cells = np.repeat(np.arange(len(self.gaps)) * len(full_sizes), self.gaps) + self.gap_tags
        return full_sizes - np.bincount(cells, minlength=len(self.gaps) * len(full_sizes)).reshape(-1, len(full_sizes))


class Column(NamedTuple):
    """One column's sorted non-zero values, and what is known of its classes."""

    values: Floats
    labels: Codes
    sizes: Ints
    zeros: Ints
    sums: Floats  # after a scan, each class's pairwise distances; for the correlation ratio, its values
    weights: Floats  # scratch


def room_for(longest: int, n_classes: int) -> Column:
    (sizes, zeros), (sums, weights) = np.empty((2, n_classes), np.int64), np.empty((2, n_classes))
    return Column(np.empty(longest), np.empty(longest, np.int32), sizes, zeros, sums, weights)


@kernel
def _gather(columns: Columns, tag_of_row: Codes, found: NonZeros) -> None:
    """The tags of the gaps fill `found.tags` from its end."""
    count, last = unsigned(0), len(found.tags)
    for column in range(len(found.gaps)):
        start = columns.starts[column]
        for i in range(unsigned(columns.starts[column + 1] - start)):
            value = columns.entries[unsigned(start) + i]
            tag = tag_of_row[unsigned(columns.rows[unsigned(start) + i]) if len(columns.rows) else i]
            if math.isnan(value) and tag >= 0:
                last -= 1
                found.tags[last] = tag
                found.gaps[column] += 1
            else:
                found.values[count], found.tags[count] = value, tag
                count += unsigned((value != 0) & (tag >= 0))
        found.starts[column + 1] = count


def sort_nonzeros(columns: Columns, tag_of_row: Codes) -> NonZeros:
    """A row whose tag is −1 is left out."""
    count, room = len(columns.starts) - 1, np.count_nonzero(columns.entries != 0) + 1
    values, tags, starts = np.empty(room), np.empty(room, np.int32), np.zeros(count + 1, np.int64)
    found = NonZeros(values, tags, starts, np.zeros(count, np.int64), tags)
    _gather(columns, tag_of_row, found)
    sort_segments(values, tags, starts)
    return found._replace(values=values[: starts[-1]], gap_tags=tags[::-1][: found.gaps.sum()].copy())


@inner_kernel
def column_of(nonzeros: NonZeros, number: int, sizes: Ints, room: Column) -> Column:
    """With these class sizes."""
    start, end = nonzeros.starts[number], nonzeros.starts[number + 1]
    labels = nonzeros.tags[start:end]
    for label in range(len(sizes)):
        room.zeros[label] = sizes[label]
    for i in range(len(labels)):
        room.zeros[np.uint32(labels[i])] -= 1
    return Column(nonzeros.values[start:end], labels, sizes, room.zeros, room.sums, room.weights)


@inner_kernel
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
    column: Column, count: int, dissimilarity: Dissimilarity, positions: Floats, counts: Floats
) -> tuple[float, int]:
    """The statistic of a column with `count` non-zeros (for LPC, Eqs. 19–21). Writes its levels, and counts them."""
    values, labels, sizes, zeros, sums, weights = column
    n = n_zeros = at = 0
    for label in range(len(sizes)):
        n, n_zeros = n + sizes[label], n_zeros + zeros[label]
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
def scan_columns(nonzeros: NonZeros, room: Column, dissimilarity: Dissimilarity, n: int, tests: ColumnTests) -> None:
    """Write the levels and the statistic of each column whose statistic is NaN so far.

    A column of n untied ranks gets no levels: all have the same.
    """
    positions, counts, starts, _, sizes, statistics = tests
    for number in range(len(statistics)):
        at = starts[number + 1] = starts[number]
        if math.isnan(statistics[number]):
            column = column_of(nonzeros, number, sizes[number], room)
            statistics[number], n_levels = scan_sorted(
                column, len(column.values), dissimilarity, positions[at:], counts[at:]
            )
            if dissimilarity != Dissimilarity.ANGLE or n_levels < n:
                starts[number + 1] += n_levels
