"""Each class against the rest, or against a reference, from one sort of each column."""

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.columns import RANKS, SQUARES, scan_sorted, sort_column
from lpctest.kernels.jit import kernel
from lpctest.kernels.sorting import workspace

THE_REST = -1


@kernel
def _against_the_rest(
    labels: Codes, sizes: Ints, zeros: Ints, zero_level: int, kind: int, levels: Floats, tallies: Floats, out: Floats
) -> None:
    """After `scan_sorted`, write each class's statistic and AUC against all the other rows, by row."""
    n, n_classes, n_levels = sizes.sum(), len(sizes), levels.shape[1]
    distances, ranks = np.zeros(n_classes), np.zeros(n_classes)  # to all rows; doubled midranks, centred
    total = pairs = squares = passed = below = 0.0
    for t in range(n_levels):
        total += levels[0, t] * levels[1, t]
    row = 0
    for t in range(n_levels):
        position, size = levels[0, t], levels[1, t]
        rank = 2 * below + size - n
        distance = position * (2 * below - n) + total - 2 * passed
        if t == zero_level:
            for label in range(n_classes):
                distances[label] += zeros[label] * distance
                ranks[label] += zeros[label] * rank
        else:
            for _ in range(int(size)):
                own, row = np.uint32(labels[np.uint64(row)]), row + 1
                distances[own] += distance
                ranks[own] += rank
        pairs, squares = pairs + position * size * rank, squares + size * (position - total / n) ** 2
        below, passed = below + size, passed + position * size
    for label in range(n_classes):
        share, couples = sizes[label] / n, float(sizes[label]) * (n - sizes[label])
        if kind == SQUARES:
            explained = (tallies[0, label] - share * total) ** 2 / squares
        else:
            explained = (share * distances[label] - tallies[0, label] - share * share * pairs) / (pairs / n)
        out[0, label] = min(max(explained * n / couples, 0.0), 1.0) if couples and n_levels > 1 else 0.0
        out[1, label] = 0.5 + ranks[label] / (2 * couples) if couples else np.nan


@kernel
def _zero_level(values: Floats, count: int, zeros: Ints) -> int:
    """The number of the level at zero, among sorted values that leave it out; −1 if no row is there."""
    level = 0
    for i in range(count):
        if values[i] > 0:
            break
        level += i == 0 or values[i] != values[i - 1]
    return level if zeros.sum() else -1


@kernel
def _by_class(labels: Codes, count: int, ends: Ints, places: Codes) -> None:
    """Write the places of the sorted values class by class, and where each class starts and ends."""
    ends[:] = 0
    for i in range(count):
        ends[labels[i] + 2] += 1
    for label in range(2, len(ends)):
        ends[label] += ends[label - 1]
    for i in range(count):
        places[ends[labels[i] + 1]] = i
        ends[labels[i] + 1] += 1


@kernel
def _merge(values: Floats, own: Codes, others: Codes, merged: Floats, sides: Codes) -> int:
    """The sorted values at two rising lists of places, with side 0 for the first and 1 for the second."""
    a = b = 0
    while a + b < len(own) + len(others):
        side = a == len(own) or (b < len(others) and others[b] < own[a])
        merged[a + b], sides[a + b] = values[others[b] if side else own[a]], side
        a, b = a + 1 - side, b + side
    return a + b


@kernel
def scan_classes(
    entries: Floats,
    rows: Codes,
    starts: Ints,
    codes: Codes,
    class_sizes: Ints,
    kind: int,
    reference: int,
    scores: Floats,
    sizes: Ints,
    faults: Ints,
    levels: Floats,
    level_starts: Ints,
) -> None:
    """As `scan_columns`, without strides, for every class but the reference.

    `scores[column]` gets a row of statistics and one of AUCs, and `sizes[column, class]` the two sides' sizes.
    Against the rest a column has one line of levels, and against a reference it has one for each class.
    """
    longest, n_classes, line = np.max(starts[1:] - starts[:-1]), len(class_sizes), 0
    values, labels, work = np.empty(longest), np.empty(longest, np.int32), workspace(longest)
    merged, sides, places = np.empty(longest), np.empty(longest, np.int32), np.empty(longest, np.int32)
    zeros, ends, two_zeros = np.empty(n_classes, np.int64), np.empty(n_classes + 2, np.int64), np.empty(2, np.int64)
    tallies, two_scores = np.empty((2, n_classes)), np.empty((2, 2))
    for column in range(len(scores)):
        present, stored = class_sizes.copy(), slice(starts[column], starts[column + 1])
        count = sort_column(entries[stored], rows[stored], codes, present, faults[column], values, labels, zeros, work)
        if kind != RANKS and faults[column, 1]:  # the caller will refuse it
            count, zeros = 0, present.copy()
        if reference == THE_REST:
            at, zero_level = level_starts[line], _zero_level(values, count, zeros)
            end = at + scan_sorted(values, labels, count, present, zeros, kind, levels, at, tallies)[1]
            _against_the_rest(labels, present, zeros, zero_level, kind, levels[:, at:end], tallies, scores[column])
            n = present.sum()
            for label in range(n_classes):
                sizes[column, label, 0], sizes[column, label, 1] = present[label], n - present[label]
            largest = np.argmax(present)
            if 2 * present[largest] > n and present[largest] < n:  # its sums above cancel, and lose digits
                for i in range(count):
                    sides[i] = labels[i] != largest
                two_zeros[0], two_zeros[1] = zeros[largest], zeros.sum() - zeros[largest]
                two = sizes[column, largest]
                scores[column, 0, largest] = scan_sorted(
                    values, sides, count, two, two_zeros, kind, levels, at, tallies
                )[0]
            level_starts[line + 1] = end
            line += 1
            continue
        _by_class(labels, count, ends, places)
        for number in range(n_classes - 1):
            label, at, two = number + (number >= reference), level_starts[line], sizes[column, number]
            own, others = places[ends[label] : ends[label + 1]], places[ends[reference] : ends[reference + 1]]
            count = _merge(values, own, others, merged, sides)
            two[0], two[1] = present[label], present[reference]
            two_zeros[0], two_zeros[1] = zeros[label], zeros[reference]
            zero_level = _zero_level(merged, count, two_zeros)
            statistic, n_levels = scan_sorted(merged, sides, count, two, two_zeros, kind, levels, at, tallies)
            _against_the_rest(
                sides, two, two_zeros, zero_level, kind, levels[:, at : at + n_levels], tallies, two_scores
            )
            scores[column, 0, number], scores[column, 1, number] = statistic, two_scores[1, 0]
            level_starts[line + 1] = at + n_levels
            line += 1
