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
def _power_sums(midranks: Floats, counts: Floats, last: Floats) -> None:
    """Find ‖G̃‖² and tr G̃³ for sorted cells, unless `last` has them already, as it does for untied columns.

    Its rows are the levels' positions, their counts, and then their number and the two sums.
    """
    positions, sizes, facts = last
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
        facts[1], facts[2] = column_power_sums(positions[:level], sizes[:level])


@kernel
def _fill_cells(column: NonZeros, count: int, sides: Codes, sizes: Ints, cells: Cells, midranks: Floats) -> int:
    """Gather a sorted column into a cell for each value and side, and count them. A class on side −1 is left out."""
    values, labels, class_sizes, zeros, _, _ = column
    codes, counts, _, tied, _ = cells
    places = np.full(len(sizes), -1)  # of each side's latest cell
    for label in range(len(sides)):
        if sides[label] >= 0:
            sizes[sides[label]] += class_sizes[label]
    n, below, n_cells, row = sizes.sum(), 0, 0, 0
    before_zeros = np.searchsorted(values[:count], 0.0) if zeros.sum() else -1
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
def _are_ones(counts: Floats) -> bool:
    others = 0
    for at in range(len(counts)):
        others += counts[at] != 1
    return others == 0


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
    counts, tied, midranks, without = np.empty((4, room))
    cells = Cells(cell_codes, counts, counts, tied, sums)
    last_untied = 0  # the rows of `last`, if they are all different
    for number in range(len(starts) - 1):
        stored = slice(starts[number], starts[number + 1])
        count, _, _ = sort_column(entries[stored], rows[stored], codes, class_sizes, column, work)
        has_all_levels = False
        for split in range(len(sides)):
            own = sizes[split, number]
            end = _fill_cells(column, count, sides[split], own, cells, midranks)
            if own.sum() < 4 or not 1 < own.max() < own.sum() or midranks[0] == midranks[end - 1]:
                continue
            sums[:end] = 0.0
            add_row_sums(midranks[:end], cell_codes, order, own, counts, sums)
            filled = Cells(cell_codes[:end], counts, counts, tied, sums)
            jackknife_of_cells(filled, own, without, jackknives[split, number])
            is_untied = _are_ones(tied[:end])
            if not has_all_levels and not (is_untied and end == last_untied):
                _power_sums(midranks[:end], counts, last)
                last_untied = end * is_untied
            has_all_levels = sides[split].min() >= 0  # which the next split shares, as the rest of every class does
            power_sums[split, number, 0], power_sums[split, number, 1] = last[2, 1], last[2, 2]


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
            _power_sums(midranks[column], counts, last)
            found[column, 0], found[column, 1] = last[2, 1], last[2, 2]
