"""Each class against the rest, or against a reference, from one sort of each column."""

import math

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels import Dissimilarity
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.ranks.columns import Column, Columns, NonZeros, column_of, scan_sorted
from lpctest.kernels.ranks.one_column import ColumnTests

THE_REST = -1


@inner_kernel
def _zero_level(values: Floats, count: int, zeros: Ints) -> int:
    """The number of the level at zero, among sorted values that leave it out; −1 if no row is there."""
    level = 0
    for i in range(count):
        if values[i] > 0:
            break
        level += i == 0 or values[i] != values[i - 1]
    return level if zeros.sum() else -1


@inner_kernel
def _scan_each_class(
    column: Column,
    count: int,
    dissimilarity: Dissimilarity,
    positions: Floats,
    counts: Floats,
    statistics: Floats,
    aucs: Floats,
) -> tuple[float, int]:
    """`scan_sorted`, which also writes each class's statistic and AUC against all the other rows."""
    values, labels, sizes, zeros, sums, _ = column
    n, n_classes, zero_level = sizes.sum(), len(sizes), _zero_level(values, count, zeros)
    whole, n_levels = scan_sorted(column, count, dissimilarity, positions, counts)
    distances, ranks = np.zeros(n_classes), np.zeros(n_classes)  # to all rows; doubled midranks, centred
    total = pairs = squares = passed = below = 0.0
    for t in range(n_levels):
        total += positions[t] * counts[t]
    row = 0
    for t in range(n_levels):
        position, size = positions[t], counts[t]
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
        if dissimilarity == Dissimilarity.SQUARE:
            explained = (sums[label] - share * total) ** 2 / squares
        else:
            explained = (share * distances[label] - sums[label] - share * share * pairs) / (pairs / n)
        statistics[label] = min(max(explained * n / couples, 0.0), 1.0) if couples and n_levels > 1 else 0.0
        aucs[label] = 0.5 + ranks[label] / (2 * couples) if couples else np.nan
    return whole, n_levels


@inner_kernel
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


@inner_kernel
def _merge(values: Floats, own: Codes, others: Codes, merged: Floats, sides: Codes) -> int:
    """The sorted values at two rising lists of places, with side 0 for the first and 1 for the second."""
    a = b = 0
    while a + b < len(own) + len(others):
        side = a == len(own) or (b < len(others) and others[b] < own[a])
        merged[a + b], sides[a + b] = values[others[b] if side else own[a]], side
        a, b = a + 1 - side, b + side
    return a + b


@inner_kernel
def _against_the_rest(
    column: Column,
    count: int,
    dissimilarity: Dissimilarity,
    slot: int,
    pair: Column,
    tests: ColumnTests,
    aucs: Floats,
) -> None:
    """Write one sorted column, and a test of it for each class."""
    sizes, n, at = column.sizes, column.sizes.sum(), tests.starts[slot]
    positions, counts, first = tests.positions[at:], tests.counts[at:], slot * len(sizes)
    _, n_levels = _scan_each_class(
        column, count, dissimilarity, positions, counts, tests.statistics[first:], aucs[first:]
    )
    tests.starts[slot + 1] = at + n_levels
    for label in range(len(sizes)):
        tests.sizes[first + label, 0], tests.sizes[first + label, 1] = sizes[label], n - sizes[label]
    largest = np.argmax(sizes)
    if n < 2 * sizes[largest] < 2 * n:  # its sums cancel and lose digits, so it gets a scan of its own
        for i in range(count):
            pair.values[i], pair.labels[i] = column.values[i], column.labels[i] != largest
        pair.sizes[0], pair.sizes[1] = sizes[largest], n - sizes[largest]
        pair.zeros[0], pair.zeros[1] = column.zeros[largest], column.zeros.sum() - column.zeros[largest]
        tests.statistics[first + largest] = scan_sorted(pair, count, dissimilarity, positions, counts)[0]


@inner_kernel
def _against_reference(
    column: Column,
    count: int,
    dissimilarity: Dissimilarity,
    slot: int,
    pair: Column,
    tests: ColumnTests,
    aucs: Floats,
    reference: int,
) -> None:
    """From `slot` on, write a sorted column and a test for each class but the reference."""
    ends, places = np.empty(len(column.sizes) + 2, np.int64), np.empty(count, np.int32)
    two_statistics, two_aucs = np.empty((2, 2))
    _by_class(column.labels, count, ends, places)
    for test in range(slot, slot + len(column.sizes) - 1):
        label, at = test - slot + (test - slot >= reference), tests.starts[test]
        own, others = places[ends[label] : ends[label + 1]], places[ends[reference] : ends[reference + 1]]
        merged = _merge(column.values, own, others, pair.values, pair.labels)
        for side, code in enumerate((label, reference)):
            pair.sizes[side] = tests.sizes[test, side] = column.sizes[code]
            pair.zeros[side] = column.zeros[code]
        tests.statistics[test], n_levels = _scan_each_class(
            pair, merged, dissimilarity, tests.positions[at:], tests.counts[at:], two_statistics, two_aucs
        )
        aucs[test], tests.starts[test + 1] = two_aucs[0], at + n_levels


@kernel
def scan_classes(
    nonzeros: NonZeros,
    sizes: Ints,
    room: Column,
    pair: Column,
    dissimilarity: Dissimilarity,
    against: int,
    tests: ColumnTests,
    aucs: Floats,
) -> None:
    """A test and an AUC for each class against `THE_REST` or a reference, from class sizes by [column, class]."""
    for number in range(len(sizes)):
        column = column_of(nonzeros, number, sizes[number], room)
        count, first_test = len(column.values), number * (sizes.shape[1] - 1)
        if against == THE_REST:
            _against_the_rest(column, count, dissimilarity, number, pair, tests, aucs)
        else:
            _against_reference(column, count, dissimilarity, first_test, pair, tests, aucs, against)


@kernel
def add_class_totals(columns: Columns, codes: Codes, totals: Floats) -> None:
    """Add, by [column, class], the values, the number that are not zero, and the number of gaps."""
    entries, rows, starts = columns
    for column in range(len(totals)):
        own = totals[column]
        for at in range(starts[column], starts[column + 1]):
            value = entries[np.uint64(at)]
            label = codes[np.uint32(rows[np.uint64(at)] if len(rows) else at - starts[column])]
            if label >= 0 and math.isnan(value):
                own[label, 2] += 1
            elif label >= 0:
                own[np.uint32(label), 0] += value
                own[np.uint32(label), 1] += value != 0
