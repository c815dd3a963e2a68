"""Rank columns within blocks, and list their steps for `permutations/areas.py`. Zeros are never sorted or listed.

A row's score is its midrank over its block's size, less a half. A contrast sums to zero in every block, so a block's
zeros can stand as minus its other rows: each of those is taken away at the zeros' score, and added at its own.
"""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.jit import kernel, signed, unsigned
from lpctest.kernels.permutations.areas import StepLists
from lpctest.kernels.ranks.columns import Columns
from lpctest.kernels.ranks.sorting import sort_with_tags, workspace

_ONE = unsigned(1)


class BlockRanks(NamedTuple):
    """What a law needs to know of each column."""

    scores: Floats  # of each step's row, with the step's sign
    powers: Floats  # the sums of the scores' 2nd, 3rd and 4th powers, by [power, column, block]
    widest: Floats  # step
    gaps: Ints


class _Counts(NamedTuple):
    """One column's, for each block."""

    zeros: Floats
    below: Floats  # the rows that the scan has passed
    tied: Floats
    at_zero: Floats  # the zeros' score
    per_row: Floats  # one over the block's size


@kernel
def _gather(columns: Columns, column: int, places: Codes, values: Floats, rows: Codes) -> tuple[int, int]:
    """Copy a column's non-zero values and their rows. Returns their number, and that of the gaps among them."""
    entries, count, gaps = columns.entries[columns.starts[column] : columns.starts[column + 1]], unsigned(0), 0
    stored_rows = columns.rows[columns.starts[column] : columns.starts[column + 1]]
    for i in range(len(entries)):
        values[count], rows[count] = entries[i], places[np.uint32(stored_rows[i] if len(stored_rows) else i)]
        gaps += (rows[count] >= 0) & math.isnan(entries[i])
        count += unsigned((rows[count] >= 0) & (entries[i] != 0))
    return signed(count), gaps


@kernel
def _score_run(values: Floats, rows: Codes, margin: float, blocks: Codes, counts: _Counts, by_row: Floats) -> None:
    """Replace sorted values of one sign by their scores."""
    below, tied, per_row, start, length = counts.below, counts.tied, counts.per_row, unsigned(0), unsigned(len(values))
    while start < length:
        end = start + _ONE
        while end < length and not values[end] - values[end - _ONE] > margin:  # equal infinities differ by NaN
            end += _ONE
        if end == start + _ONE:
            row = np.uint32(rows[start])
            block = np.uint32(blocks[row])
            by_row[row] = values[start] = (below[block] + 0.5) * per_row[block] - 0.5
            below[block] += 1
        else:
            for i in range(start, end):
                tied[np.uint32(blocks[np.uint32(rows[i])])] += 0.5
            for i in range(start, end):
                row = np.uint32(rows[i])
                block = np.uint32(blocks[row])
                by_row[row] = values[i] = (below[block] + tied[block]) * per_row[block] - 0.5
            for i in range(start, end):
                block = np.uint32(blocks[np.uint32(rows[i])])
                below[block] += 2 * tied[block]
                tied[block] = 0.0
        start = end


@kernel
def _score(
    values: Floats, rows: Codes, margin: float, blocks: Codes, sizes: Floats, counts: _Counts, by_row: Floats
) -> None:
    """Replace a column's sorted non-zero values by their scores, and count and score its zeros."""
    zeros, below, negatives, has_zeros = counts.zeros, counts.below, 0, len(values) < len(blocks)
    for block in range(len(sizes)):
        zeros[block], below[block] = sizes[block] * has_zeros, 0.0
    for i in range(len(values) * has_zeros):
        zeros[np.uint32(blocks[np.uint32(rows[i])])] -= 1
        negatives += values[i] < 0
    _score_run(values[:negatives], rows[:negatives], margin, blocks, counts, by_row)
    for block in range(len(sizes)):
        counts.at_zero[block] = (below[block] + zeros[block] / 2) * counts.per_row[block] - 0.5
        below[block] += zeros[block]
    _score_run(values[negatives:], rows[negatives:], margin, blocks, counts, by_row)


@kernel
def list_steps(
    columns: Columns, margins: Floats, places: Codes, blocks: Codes, sizes: Floats, lists: StepLists, found: BlockRanks
) -> None:
    """`places` renumbers the rows, with −1 for one to omit. A column with gaps gets no steps.

    Values within a column's margin of each other are tied.
    """
    longest = 0
    for column in range(len(margins)):
        longest = max(longest, columns.starts[column + 1] - columns.starts[column])
    work, by_row, room = workspace(2 * longest), np.empty(len(blocks)), np.zeros((5, len(sizes)))
    counts = _Counts(room[0], room[1], room[2], room[3], room[4])
    zeros, at_zero = counts.zeros, counts.at_zero
    for number in range(len(sizes)):
        counts.per_row[number] = 1 / sizes[number]
    for column in range(len(margins)):
        start = lists.starts[column + 1] = lists.starts[column]
        positions, steps, scores = lists.widths[start:], lists.steps[start:], found.scores[start:]
        stored, found.gaps[column] = _gather(columns, column, places, positions, steps)
        if found.gaps[column] or not stored:
            continue
        sort_with_tags(positions, steps, stored, work)
        _score(positions[:stored], steps[:stored], margins[column], blocks, sizes, counts, by_row)
        squares, cubes, fourths = found.powers[0, column], found.powers[1, column], found.powers[2, column]
        for number in range(len(sizes)):
            squares[number] = zeros[number] * at_zero[number] ** 2
            cubes[number], fourths[number] = squares[number] * at_zero[number], squares[number] * at_zero[number] ** 2
        count, widest = stored, 0.0
        for i in range(stored):
            score, block = positions[i], np.uint32(blocks[np.uint32(steps[i])])
            square = score * score
            squares[block] += square
            cubes[block] += square * score
            fourths[block] += square * square
            if zeros[block]:
                positions[count], steps[count], count = at_zero[block], ~steps[i], count + 1
        if len(sizes) > 1 or count > stored:
            sort_with_tags(positions, steps, count, work)
        for i in range(count):
            falls = steps[i] >> 31
            scores[i] = by_row[np.uint32(steps[i] ^ falls)] * (1 + 2 * falls)
        for i in range(count - 1):
            positions[i] = positions[i + 1] - positions[i]
            widest = positions[i] if positions[i] > widest else widest
        positions[count - 1], found.widest[column] = 0.0, widest
        lists.starts[column + 1] += count


@kernel
def running_areas(lists: StepLists, by_step: Floats, by_row: Floats, plain: Floats, squared: Floats) -> None:
    """The area under each column's running sum of by_step · by_row, and under its square."""
    for column in range(len(squared)):
        height = area = squared_area = 0.0
        for at in range(lists.starts[column], lists.starts[column + 1]):
            step = lists.steps[at]
            height += by_step[at] * by_row[np.uint32(step ^ (step >> 31))]
            area += height * lists.widths[at]
            squared_area += height * height * lists.widths[at]
        plain[column], squared[column] = area, squared_area
