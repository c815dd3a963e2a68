"""Statistics of points on a column, in sorted order.

With midranks for positions, the Gini correlation of the column is LPC. Midranks are doubled, and so whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.jit import inner_kernel, kernel, unsigned
from lpctest.kernels.permutations.random import open_stream, swap_in_random


class ColumnTests(NamedTuple):
    """Tests of columns against class sizes. Neighbouring tests may share a column."""

    positions: Floats  # of the levels, column after column
    counts: Floats  # of the rows at each level
    starts: Ints  # where each column's levels start, then the end
    column: Ints  # of each test
    sizes: Ints  # of each test's classes, some of which may be empty
    statistics: Floats


@kernel
def to_midranks(columns: Floats, margins: Floats) -> None:
    """Replace each row's sorted values by twice their midranks, centred on zero. Those within its margin tie."""
    n = columns.shape[1]
    for column in range(len(columns)):
        values, start = columns[column], 0
        while start < n:
            end = start + 1
            while end < n and not values[end] - values[end - 1] > margins[column]:  # equal infinities differ by NaN
                end += 1
            for i in range(start, end):
                values[i] = start + end - n
            start = end


@kernel
def exact_pair_distances(midranks: Floats, labels: Codes, class_sizes: Ints) -> tuple[Ints, Ints]:
    """Each class's pairwise distances (Eqs. 20 and 21), as high·2³² + low, which cannot overflow."""
    high, low, seen = np.zeros((3, len(class_sizes)), np.int64)
    for i in range(len(midranks)):
        label = labels[i]
        term = np.int64(midranks[i]) * (2 * seen[label] + 1 - class_sizes[label])
        high[label] += term >> 32
        low[label] += term & 0xFFFFFFFF
        seen[label] += 1
    return high, low


@kernel
def add_within_distances(positions: Floats, order: Codes, labellings: Codes, n_classes: int, out: Floats) -> None:
    """For each labelling, add Σ over classes of (pairwise distances in the class) / (its size)."""
    counts, sums, ranked_sums = np.empty((3, n_classes))
    for number in range(len(labellings)):
        labels = labellings[number]
        for label in range(n_classes):
            counts[label] = sums[label] = ranked_sums[label] = 0.0
        for i in range(len(positions)):
            own = np.uint32(labels[np.uint32(order[i])])
            counts[own] += 1.0
            sums[own] += positions[i]
            ranked_sums[own] += positions[i] * counts[own]
        for label in range(n_classes):
            size = counts[label]
            if size:
                out[number] += (2 * ranked_sums[label] - (size + 1) * sums[label]) / size


@kernel
def add_row_sums(
    midranks: Floats, labels: Codes, order: Codes, class_sizes: Ints, counts: Floats, sums: Floats
) -> None:
    """Add to the fields of `RowSums`, in the rows' original order. As columns of `sums` they share cache lines.

    Unless `counts` is empty, each entry stands for so many equal rows, and gets the sums of one of them.
    """
    n, n_classes = unsigned(len(midranks)), len(class_sizes)
    totals, passed, seen, tied, sizes, per_size, per_others = np.zeros((7, n_classes))
    for label in range(n_classes):
        sizes[label], per_size[label] = class_sizes[label], 1 / max(class_sizes[label], 1)
        per_others[label] = 1 / (class_sizes[label] - 1) if class_sizes[label] > 1 else 0.0
    for i in range(n):
        totals[np.uint32(labels[i])] += midranks[i] * (counts[i] if len(counts) else 1.0)
    # The pairs of one class that a cut separates, summed over the classes with either weight.
    cut_per_size = cut_per_others = before_per_size = before_per_others = 0.0
    start = end = unsigned(0)
    for i in range(n):
        own, row, after = np.uint32(labels[i]), np.uint32(order[i]), i + unsigned(1)
        below, size, earlier = seen[own], sizes[own], passed[own]
        if i == end:  # pass the cut over the next level
            start, before_per_size, before_per_others = end, cut_per_size, cut_per_others
        if i == end and (after == n or midranks[after] != midranks[i]):  # the commonest level, of one entry
            twins = counts[i] if len(counts) else 1.0
            change = twins * (size - 2 * below - twins)
            cut_per_size += change * per_size[own]
            cut_per_others += change * per_others[own]
            seen[own], passed[own] = below + twins, earlier + twins * midranks[i]
            start = end = after
        else:
            while end < n and midranks[end] == midranks[start]:
                other, count = np.uint32(labels[end]), counts[end] if len(counts) else 1.0
                change = count * (sizes[other] - 2 * (seen[other] + tied[other]) - count)
                cut_per_size += change * per_size[other]
                cut_per_others += change * per_others[other]
                tied[other] += count
                end += unsigned(1)
            twins = tied[own]
        # The row's own class is taken out of each sum.
        at_row_inside = below * (size - below) + (below + twins) * (size - below - twins)
        with_classmates = midranks[i] * (2 * below - size) + totals[own] - 2 * earlier
        sums[row, 0] += math.pi / 2 * (with_classmates - (size * size - twins * twins - at_row_inside))
        sums[row, 1] += math.pi * (before_per_size + cut_per_size - at_row_inside * per_size[own])
        sums[row, 2] += math.pi * (before_per_others + cut_per_others - at_row_inside * per_others[own])
        while after == end and start < end:
            other = np.uint32(labels[start])
            seen[other] += tied[other]
            passed[other] += tied[other] * midranks[i]
            tied[other] = 0
            start += unsigned(1)


@inner_kernel
def largest_level(sizes: Floats) -> int:
    """The first of the levels with the most rows."""
    mode = 0
    for t in range(len(sizes)):
        if sizes[t] > sizes[mode]:
            mode = t
    return mode


@inner_kernel
def leave_out_mode(positions: Floats, sizes: Floats, squared: bool) -> tuple[Floats, float, float]:
    """Each row's position from the commonest level, without the rows at it.

    Then the offset and the factor that turn a statistic into a `score_of_labels`.
    """
    mode, n = largest_level(sizes), sizes.sum()
    rest, count, below, offset, diagonal = np.empty(int(n - sizes[mode])), 0, 0.0, 0.0, 0.0
    for t in range(len(sizes)):
        if t != mode:
            step, outside = positions[t] - positions[mode], below if t < mode else n - below - sizes[t]
            offset += sizes[t] * (step if squared else abs(step) * (2 * outside + sizes[t]))
            diagonal += sizes[t] * (step * step if squared else abs(step))
            for _ in range(int(sizes[t])):
                rest[count] = step
                count += 1
        below += sizes[t]
    offset = (offset**2 if squared else offset) / n
    return rest, offset, diagonal - offset


@inner_kernel
def count_exceedances(
    positions: Floats,
    class_sizes: Ints,
    squared: bool,
    threshold: float,
    seed: int,
    stream: int,
    permutations: int,
    enough: int,
) -> tuple[int, int]:
    """Permute at random until `enough` scores reach `threshold`. Returns the exceedances and the permutations.

    `positions` are sorted and leave out the rows at zero, which cost nothing. See `score_of_labels`.
    """
    pool, n = np.empty(class_sizes.sum(), np.int32), 0
    for label in range(len(class_sizes)):
        pool[n : n + class_sizes[label]] = label
        n += class_sizes[label]
    state, exceedances, (sums, weights) = open_stream(seed, stream), 0, np.empty((2, len(class_sizes)))
    for number in range(permutations):
        for i in range(len(positions)):
            state = swap_in_random(pool, i, n, state)
        exceedances += score_of_labels(positions, pool, class_sizes, squared, sums, weights) >= threshold
        if exceedances == enough:
            return exceedances, number + 1
    return exceedances, permutations


@kernel
def score_of_labels(
    positions: Floats, labels: Codes, class_sizes: Ints, squared: bool, sums: Floats, weights: Floats
) -> float:
    """A constant, plus G's trace times the Gini correlation or, if `squared`, the correlation ratio."""
    n_classes, n, score, i = len(class_sizes), len(positions), 0.0, 0
    for label in range(n_classes):
        sums[label], weights[label] = 0.0, 1.0
    if squared:
        for j in range(n):
            sums[np.uint32(labels[j])] += positions[j]
    else:
        # Each row weighs in by the number of its classmates further out on its side of zero.
        while i < n and positions[i] < 0:
            own = np.uint32(labels[i])
            sums[own] -= positions[i] * weights[own]
            weights[own] += 2.0
            i += 1
        for label in range(n_classes):
            weights[label] = 1.0
        for j in range(n - 1, i - 1, -1):
            own = np.uint32(labels[np.uint64(j)])
            sums[own] += positions[np.uint64(j)] * weights[own]
            weights[own] += 2.0
    for label in range(n_classes):
        if class_sizes[label]:
            score += (sums[label] ** 2 if squared else sums[label]) / class_sizes[label]
    return score
