"""What the intervals of many single columns need. With no design, zeros are never sorted or scanned."""

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.intervals.jackknife import Cells, jackknife_of_cells
from lpctest.kernels.jit import kernel
from lpctest.kernels.laws.spectrum import column_power_sums
from lpctest.kernels.ranks.columns import Columns, NonZeros, room_for, sort_column
from lpctest.kernels.ranks.one_column import add_row_sums, to_midranks
from lpctest.kernels.ranks.sorting import sort_with_tags, workspace


@kernel
def _power_sums(midranks: Floats, counts: Floats, last: Floats, found: Floats) -> None:
    """Write ‖G̃‖² and tr G̃³ for sorted cells. `last` holds the previous column's levels, which untied columns share.

    Its rows are the levels' positions, their counts, and then their number and the two sums.
    """
    positions, sizes, facts = last
    level, start, is_repeat = 0, 0, True
    while start < len(midranks):
        position, size = midranks[start], 0.0
        while start < len(midranks) and midranks[start] == position:
            size += counts[start]
            start += 1
        is_repeat = is_repeat and sizes[level] == size
        positions[level], sizes[level] = position, size
        level += 1
    if not (is_repeat and facts[0] == level):
        facts[0] = level
        facts[1], facts[2] = column_power_sums(positions[:level], sizes[:level])
    found[0], found[1] = facts[1], facts[2]


@kernel
def _fill_cells(column: NonZeros, count: int, sides: Codes, sizes: Ints, cells: Cells, midranks: Floats) -> int:
    """Gather a sorted column into a cell for each value and side, and count them. A class on side −1 is left out."""
    values, labels, class_sizes, zeros, _, _ = column
    places = np.full(len(sizes), -1)  # of each side's latest cell
    n = below = n_cells = row = 0
    for label in range(len(sides)):
        if sides[label] >= 0:
            sizes[sides[label]] += class_sizes[label]
            n += class_sizes[label]
    are_zeros_due = True
    while row < count or are_zeros_due:
        first, tied = n_cells, 0
        is_zero = are_zeros_due and (row == count or values[row] > 0)
        end = row if is_zero else row + 1
        while not is_zero and end < count and values[np.uint64(end)] == values[np.uint64(row)]:
            end += 1
        for at in range(len(sides) if is_zero else end - row):
            side = sides[at if is_zero else np.uint32(labels[np.uint64(row + at)])]
            rows = zeros[at] if is_zero else 1
            if side >= 0 and rows:
                if places[side] < first:
                    places[side] = n_cells
                    cells.codes[n_cells], cells.counts[n_cells] = side, 0.0
                    n_cells += 1
                cells.counts[np.uint64(places[side])] += rows
                tied += rows
        for cell in range(first, n_cells):
            cells.tied[cell], midranks[cell] = tied, 2 * below + tied - n
        below += tied
        row, are_zeros_due = end, are_zeros_due and not is_zero
    return n_cells


@kernel
def jackknife_columns(
    columns: Columns, codes: Codes, class_sizes: Ints, sides: Codes, sizes: Ints, jackknives: Floats, power_sums: Floats
) -> None:
    """For each split of the classes into `sides`, write by [split, column] the sides' sizes and what an interval needs.

    A column that is constant, or has too few rows to leave one out, gets only its sizes.
    """
    entries, rows, starts, _ = columns
    longest = np.max(starts[1:] - starts[:-1])
    room = longest + len(class_sizes) + 3
    column, work, last = room_for(longest, len(class_sizes)), workspace(longest), np.zeros((3, room))
    cell_codes, order, sums = np.empty(room, np.int32), np.arange(room).astype(np.int32), np.empty((room, 4))
    counts, tied, midranks, without, with_classmates, in_class, at_row = np.empty((7, room))
    for number in range(len(starts) - 1):
        stored = slice(starts[number], starts[number + 1])
        count, _, _ = sort_column(entries[stored], rows[stored], codes, class_sizes, column, work)
        for split in range(len(sides)):
            own = sizes[split, number]
            cells = Cells(cell_codes, counts, counts, tied, with_classmates, in_class, at_row)
            end = _fill_cells(column, count, sides[split], own, cells, midranks)
            if own.sum() < 4 or not 1 < own.max() < own.sum() or midranks[0] == midranks[end - 1]:
                continue
            sums[:end] = 0.0
            add_row_sums(midranks[:end], cell_codes, order, own, counts, sums)
            for cell in range(end):
                with_classmates[cell], in_class[cell], at_row[cell] = sums[cell, 0], sums[cell, 1], sums[cell, 3]
            cells = Cells(cell_codes[:end], counts, counts, tied, with_classmates, in_class, at_row)
            jackknife_of_cells(cells, own, without, jackknives[split, number])
            _power_sums(midranks[:end], counts, last, power_sums[split, number])


@kernel
def rank_each(values: Floats, margins: Floats, orders: Codes) -> None:
    """Replace values by [column, row] with their sorted midranks, and write the row that each came from."""
    n = values.shape[1]
    work = workspace(n)
    for column in range(len(values)):
        for row in range(n):
            orders[column, row] = row
        sort_with_tags(values[column], orders[column], n, work)
        to_midranks(values[column], margins[column])


@kernel
def power_sums_of_each(midranks: Floats, found: Floats) -> None:
    """Write ‖G̃‖² and tr G̃³ for each row of sorted midranks that is not constant."""
    counts, last = np.ones(midranks.shape[1]), np.zeros((3, midranks.shape[1] + 3))
    for column in range(len(midranks)):
        if midranks[column, 0] < midranks[column, -1]:
            _power_sums(midranks[column], counts, last, found[column])
