"""The loops behind the confidence intervals."""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.distributions.column_spectrum import column_power_sums
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.ranks.columns import Column, NonZeros, column_of
from lpctest.kernels.ranks.one_column import add_row_sums

# What the intervals of many single columns need. With no design, zeros are never sorted or scanned.


class SplitColumns(NamedTuple):
    """An entry for each test: column by column, and then for each split of the classes into sides."""

    sizes: Ints  # of the sides
    lengths: Ints  # the cells of each side; none, if the column is constant or has too few rows to leave one out
    power_sums: Floats  # ‖G̃‖² and tr G̃³


@inner_kernel
def _power_sums(midranks: Floats, counts: Floats, last: Floats) -> None:
    """Find ‖G̃‖² and tr G̃³ for sorted cells, unless `last` has them already, as it does for untied columns.

    Its rows are the levels' positions, their counts, G's diagonal, and then their number and the two sums.
    """
    positions, sizes, facts = last[0], last[1], last[3]
    level, start, is_repeat = 0, 0, True
    while start < len(midranks):
        position, size = midranks[np.uint64(start)], 0.0
        while start < len(midranks) and midranks[np.uint64(start)] == position:
            size += counts[np.uint64(start)]
            start += 1
        is_repeat &= sizes[np.uint64(level)] == size
        positions[np.uint64(level)], sizes[np.uint64(level)] = position, size
        level += 1
    if not (is_repeat and facts[0] == level):
        facts[0] = level
        facts[1], facts[2] = column_power_sums(positions[:level], sizes[:level], last[2])


@inner_kernel
def _fill_cells(column: Column, sides: Codes, sizes: Ints, codes: Codes, cells: Floats) -> int:
    """Gather a sorted column into a cell for each value and side, and count them. A class on side −1 is left out.

    `cells` gets rows for their counts, the sizes of their ties, and their midranks.
    """
    values, labels, class_sizes, zeros, _, _ = column
    count, counts, tied, midranks = len(values), cells[0], cells[1], cells[2]
    places = np.full(len(sizes), -1)  # of each side's latest cell
    for label in range(len(sides)):
        if sides[label] >= 0:
            sizes[sides[label]] += class_sizes[label]
    n, below, n_cells, row = sizes.sum(), 0, 0, 0
    before_zeros = 0 if zeros.sum() else -1
    while 0 <= before_zeros < count and values[before_zeros] < 0:
        before_zeros += 1
    while row < count or row == before_zeros:
        is_zero, end = row == before_zeros, row + 1
        while not is_zero and end < count and values[np.uint64(end)] == values[np.uint64(row)]:
            end += 1
        if end == row + 1 and not is_zero:  # an untied value, without a branch on its side
            at, side = np.uint64(n_cells), sides[np.uint32(labels[np.uint64(row)])]
            codes[at], counts[at], tied[at], midranks[at] = side, 1.0, 1.0, 2 * below + 1 - n
            n_cells, below, row = n_cells + (side >= 0), below + (side >= 0), end
            continue
        first, level = n_cells, 0
        for member in range(len(sides) if is_zero else end - row):
            side = sides[member if is_zero else np.uint32(labels[np.uint64(row + member)])]
            rows = zeros[member] if is_zero else 1
            if side >= 0 and rows:
                if places[side] < first:
                    places[side], codes[n_cells], counts[n_cells] = n_cells, side, 0.0
                    n_cells += 1
                counts[np.uint64(places[side])] += rows
                level += rows
        for cell in range(first, n_cells):
            tied[cell], midranks[cell] = level, 2 * below + level - n
        below += level
        row, before_zeros = (row, -1) if is_zero else (end, before_zeros)
    return n_cells


@kernel
def list_cells(
    nonzeros: NonZeros, class_sizes: Ints, room: Column, sides: Codes, first: int, tests: SplitColumns, out: Floats
) -> int:
    """Write the tests from the first on, until `out` may be too short for another, and return the next one's number.

    `out` gets rows for the cells' counts, the sizes of their ties, and the two `RowSums` of a jackknife.
    """
    most = len(room.values) + len(room.sizes) + 3
    codes, order, firsts = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(len(room.sizes), np.int64)
    cells, sums, last = np.empty((3, most)), np.empty((most, 3)), np.zeros((4, most))
    column, used, last_untied, has_all_levels = room, 0, 0, False  # the third is the rows of `last`, if none are tied
    for test in range(first, len(tests.sizes)):
        number, split, sizes, lengths = test // len(sides), test % len(sides), tests.sizes[test], tests.lengths[test]
        if used + most > out.shape[1]:
            return test
        if test == first or split == 0:
            column, has_all_levels = column_of(nonzeros, number, class_sizes[number], room), False
        end, n = _fill_cells(column, sides[split], sizes, codes, cells), sizes.sum()
        if n < 4 or not 1 < sizes.max() < n or cells[2, 0] == cells[2, end - 1]:
            continue
        is_untied = True
        for cell in range(end):
            own = np.uint32(codes[cell])
            order[cell], is_untied = lengths[own], is_untied & (cells[1, cell] == 1)
            lengths[own] += 1
            sums[cell, 0] = sums[cell, 1] = sums[cell, 2] = 0.0
        firsts[0] = 0
        for side in range(1, len(sizes)):
            firsts[side] = firsts[side - 1] + lengths[side - 1]
        for cell in range(end):  # which puts them side by side
            order[cell] += firsts[np.uint32(codes[cell])]
            to = np.uint64(used + order[cell])
            out[0, to], out[1, to] = cells[0, cell], cells[1, cell]
        add_row_sums(cells[2, :end], codes, order, sizes, cells[0], sums)
        for cell in range(end):
            out[2, np.uint64(used + cell)], out[3, np.uint64(used + cell)] = sums[cell, 0], sums[cell, 2]
        used += end
        if not (has_all_levels and n == class_sizes[number].sum()) and not (is_untied and end == last_untied):
            _power_sums(cells[2, :end], cells[0], last)
            last_untied = end * is_untied
        has_all_levels = n == class_sizes[number].sum()  # which the next split shares, as the rest of every class does
        tests.power_sums[test, 0], tests.power_sums[test, 1] = last[3, 1], last[3, 2]
    return len(tests.sizes)


@kernel
def power_sums_of_each(midranks: Floats, found: Floats) -> None:
    """Write ‖G̃‖² and tr G̃³ for each row of sorted midranks that is not constant."""
    counts, last = np.ones(midranks.shape[1]), np.zeros((4, midranks.shape[1] + 3))
    for column in range(len(midranks)):
        if midranks[column, 0] < midranks[column, -1]:
            _power_sums(midranks[column], counts, last)
            found[column, 0], found[column, 1] = last[3, 1], last[3, 2]


# Products of the dissimilarities with vectors, within groups of rows: Σ d(i, j)·v[j] over the rows j of i's group.
#
# Vectors and products are by [vector, row].


@kernel
def column_products(
    positions: Floats, orders: Codes, vectors: Floats, groups: Codes, all_totals: Floats, out: Floats
) -> None:
    """Write them by [column, vector, row], for sorted positions by [column, place] and each vector's sums by group."""
    n, n_groups = len(groups), all_totals.shape[1]
    signs, sums = np.empty(n_groups), np.empty(n_groups)  # of the rows before, less those of the rows after
    for number in range(len(vectors)):
        vector, totals = vectors[number], all_totals[number]
        for column in range(len(positions)):
            found = out[column, number]
            for group in range(n_groups):
                signs[group], sums[group] = -totals[group], 0.0
            for place in range(n):
                at, position = np.uint32(orders[column, place]), positions[column, place]
                own = np.uint32(groups[at])
                found[at] = signs[own] * position - 2 * sums[own]
                signs[own] += 2 * vector[at]
                sums[own] += vector[at] * position
            for row in range(n):
                found[row] += sums[np.uint32(groups[row])]
