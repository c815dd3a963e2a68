"""Ranked columns under a design: within blocks, and pooled over subjects."""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.jit import inner_kernel, kernel, unsigned
from lpctest.kernels.permutations.panels import StepLists
from lpctest.kernels.ranks.columns import NonZeros
from lpctest.kernels.ranks.sorting import sort_segments

# Rank columns within blocks, and list their steps for `permutations/panels.py`. Zeros are never sorted or listed.
#
# A row's score is its midrank over its block's size, less a half. A contrast sums to zero in every block, so a block's
# zeros can stand as minus its other rows: each of those is taken away at the zeros' score, and added at its own.

_ONE = unsigned(1)


class BlockRanks(NamedTuple):
    """What a null distribution needs to know of each column."""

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


@inner_kernel
def _score_run(values: Floats, rows: Codes, margin: float, blocks: Codes, counts: _Counts) -> None:
    """Replace sorted values of one sign by their scores."""
    below, tied, per_row, start, length = counts.below, counts.tied, counts.per_row, unsigned(0), unsigned(len(values))
    while start < length:
        end = start + _ONE
        while end < length and not values[end] - values[end - _ONE] > margin:  # equal infinities differ by NaN
            end += _ONE
        if end == start + _ONE:
            block = np.uint32(blocks[np.uint32(rows[start])])
            values[start] = (below[block] + 0.5) * per_row[block] - 0.5
            below[block] += 1
        else:
            for i in range(start, end):
                tied[np.uint32(blocks[np.uint32(rows[i])])] += 0.5
            for i in range(start, end):
                block = np.uint32(blocks[np.uint32(rows[i])])
                values[i] = (below[block] + tied[block]) * per_row[block] - 0.5
            for i in range(start, end):
                block = np.uint32(blocks[np.uint32(rows[i])])
                below[block] += 2 * tied[block]
                tied[block] = 0.0
        start = end


@inner_kernel
def _score(values: Floats, rows: Codes, margin: float, blocks: Codes, sizes: Floats, counts: _Counts) -> None:
    """Replace a column's sorted non-zero values by their scores, and count and score its zeros."""
    zeros, below, negatives, has_zeros = counts.zeros, counts.below, 0, len(values) < len(blocks)
    for block in range(len(sizes)):
        zeros[block], below[block] = sizes[block] * has_zeros, 0.0
    for i in range(len(values) * has_zeros):
        zeros[np.uint32(blocks[np.uint32(rows[i])])] -= 1
        negatives += values[i] < 0
    _score_run(values[:negatives], rows[:negatives], margin, blocks, counts)
    for block in range(len(sizes)):
        counts.at_zero[block] = (below[block] + zeros[block] / 2) * counts.per_row[block] - 0.5
        below[block] += zeros[block]
    _score_run(values[negatives:], rows[negatives:], margin, blocks, counts)


@kernel
def _place_steps(
    nonzeros: NonZeros, margins: Floats, blocks: Codes, sizes: Floats, counts: _Counts, lists: StepLists, powers: Floats
) -> None:
    """Write each column's steps, with their positions in place of their widths, and the sums of its scores' powers."""
    zeros, at_zero = counts.zeros, counts.at_zero
    for column in range(len(margins)):
        start = lists.starts[column + 1] = lists.starts[column]
        own = slice(nonzeros.starts[column], nonzeros.starts[column + 1])
        scores = nonzeros.values[own]
        rows = nonzeros.tags[own]
        positions = lists.widths[start:]
        steps = lists.steps[start:]
        if nonzeros.gaps[column] or not len(scores):
            continue
        _score(scores, rows, margins[column], blocks, sizes, counts)
        squares, cubes, fourths = powers[0, column], powers[1, column], powers[2, column]
        for number in range(len(sizes)):
            square = at_zero[number] * at_zero[number]
            squares[number] = zeros[number] * square
            cubes[number], fourths[number] = squares[number] * at_zero[number], squares[number] * square
        count = len(scores)
        for i in range(len(scores)):
            score, block = scores[i], np.uint32(blocks[np.uint32(rows[i])])
            positions[i], steps[i], square = score, rows[i], score * score
            squares[block] += square
            cubes[block] += square * score
            fourths[block] += square * square
            if zeros[block]:
                positions[count], steps[count], count = at_zero[block], ~rows[i], count + 1
        lists.starts[column + 1] += count


@kernel
def _measure_steps(nonzeros: NonZeros, by_row: Floats, lists: StepLists, found: BlockRanks) -> None:
    """Turn the steps' sorted positions into widths, and give each step its row's score."""
    for column in range(len(found.widest)):
        for at in range(nonzeros.starts[column], nonzeros.starts[column + 1]):
            by_row[np.uint32(nonzeros.tags[unsigned(at)])] = nonzeros.values[unsigned(at)]
        own = slice(lists.starts[column], lists.starts[column + 1])
        positions, steps, scores, widest = lists.widths[own], lists.steps[own], found.scores[own], 0.0
        for i in range(len(steps)):
            falls = steps[i] >> 31
            scores[i] = by_row[np.uint32(steps[i] ^ falls)] * (1 + 2 * falls)
            positions[i] = positions[i + 1] - positions[i] if i + 1 < len(steps) else 0.0
            widest = positions[i] if positions[i] > widest else widest
        found.widest[column] = widest


def list_steps(nonzeros: NonZeros, margins: Floats, blocks: Codes, sizes: Floats) -> tuple[StepLists, BlockRanks]:
    """The tags are the rows, and the values become their scores. Those within a column's margin of each other are tied.

    A column with gaps gets no steps.
    """
    count, n_values = len(margins), len(nonzeros.values)
    room = n_values if n_values == count * len(blocks) else 2 * n_values
    lists = StepLists(np.empty(room, np.int32), np.empty(room), np.zeros(count + 1, np.int64))
    ranks = BlockRanks(np.empty(room), np.zeros((3, count, len(sizes))), np.zeros(count), nonzeros.gaps)
    _place_steps(
        nonzeros, margins, blocks, sizes, _Counts._make([*np.zeros((4, len(sizes))), 1 / sizes]), lists, ranks.powers
    )
    if len(sizes) > 1 or room > n_values:
        sort_segments(lists.widths, lists.steps, lists.starts)
    _measure_steps(nonzeros, np.empty(len(blocks)), lists, ranks)
    return lists, ranks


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


# Add up a column's geometry over groups of rows, such as the rows of each subject.


@inner_kernel
def _first_position(steps: Codes, widths: Floats, scores: Floats) -> float:
    """A step that adds a row stands at that row's score."""
    before = 0.0
    for at in range(len(steps)):
        if steps[at] >= 0:
            return scores[at] - before
        before += widths[at]
    return 0.0


@kernel
def add_cosines(lists: StepLists, scores: Floats, groups: Codes, out: Floats) -> None:
    """Add each row's score s, and then cos(πj(s + ½)) for j = 1, 2, ..., to `out[column, group]`.

    Where a block has zeros, all its rows are added less the zeros' values.
    """
    values = np.empty(out.shape[2])
    for column in range(len(out)):
        own = slice(lists.starts[column], lists.starts[column + 1])
        steps, widths, sums = lists.steps[own], lists.widths[own], out[column]
        position = _first_position(steps, widths, scores[own])
        for at in range(len(steps)):
            if at == 0 or widths[at - 1] > 0:
                cosine = -math.sin(math.pi * position)
                values[0], previous, latest = position, 1.0, cosine
                for j in range(1, len(values)):  # Chebyshev's recurrence
                    values[j] = latest
                    previous, latest = latest, 2 * cosine * latest - previous
            falls = steps[at] >> 31
            group, sign = np.uint32(groups[np.uint32(steps[at] ^ falls)]), 1.0 + 2.0 * falls
            for j in range(len(values)):
                sums[group, j] += sign * values[j]
            position += widths[at]


@kernel
def add_distances_to_groups(positions: Floats, order: Codes, groups: Codes, others: Codes, out: Floats) -> None:
    """Add the distance of each pair of rows to `out[group of one, other of the second]`. An other of −1 is left out."""
    signs, sums = np.zeros(out.shape[1]), np.zeros(out.shape[1])  # of the rows before, less those of the rows after
    for place, row in enumerate(order):
        if others[row] >= 0:
            signs[others[row]] -= 1
            sums[others[row]] -= positions[place]
    for place, row in enumerate(order):
        position, totals = positions[place], out[groups[row]]
        for other in range(len(totals)):
            totals[other] += signs[other] * position - sums[other]
        if others[row] >= 0:
            signs[others[row]] += 2
            sums[others[row]] += 2 * position
