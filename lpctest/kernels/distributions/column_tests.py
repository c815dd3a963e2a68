"""Many tests of single columns in one call: by the sparse approximation, exact enumeration or permutations."""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.distributions.components import describe_nonzero
from lpctest.kernels.distributions.sparse import sparse_log_tail
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.ranks.one_column import ColumnTests, count_exceedances, leave_out_mode

# The exact null distribution of one column, from every table of its levels by the classes.
#
# Permutations that differ only within ties give the same table, so a sparse column has few tables however long it is.

COUNTABLE = 25.0  # the log of a number of permutations that sums of logarithms still give to the unit


class Tables(NamedTuple):
    statistics: Floats
    log_counts: Floats  # of the permutations that give each


@inner_kernel
def fill_tables(
    log_factorials: Floats, positions: Floats, sizes: Floats, class_sizes: Ints, squared: bool, tables: Tables
) -> int:
    """Write every table, and return how many there are.

    The statistic is the Gini correlation of the positions or, if `squared`, their correlation ratio.
    """
    f, n_classes, n_levels, n = log_factorials, len(class_sizes), len(sizes), class_sizes.sum()
    n_cells, mean, trace, log_orders = n_levels * n_classes, 0.0, 0.0, 0.0
    shares, gaps = np.cumsum(sizes) / n, np.zeros(n_levels)
    for t in range(n_levels):
        mean, log_orders = mean + sizes[t] * positions[t] / n, log_orders + f[int(sizes[t])]
        gaps[t] = positions[min(t + 1, n_levels - 1)] - positions[t]
    for t in range(n_levels):
        trace += sizes[t] * (positions[t] - mean) ** 2 if squared else gaps[t] * shares[t] * (1 - shares[t]) * n
    # Cells are filled level by level. For each: its count and its greatest; what is known on reaching it.
    counts, greatest, level_left, room_left = np.empty((4, n_cells + 1), np.int64)
    scores, logs, sums = np.empty(n_cells + 1), np.empty(n_cells + 1), np.zeros(n_cells + n_classes)
    room, per_size = class_sizes.copy(), 1 / class_sizes
    scores[0], logs[0], level_left[0], room_left[0] = 0.0, log_orders, int(sizes[0]), n
    cell = level = label = found = 0
    while True:
        if cell < n_cells:
            counts[cell] = max(0, level_left[cell] - room_left[cell] + room[label])
            greatest[cell] = min(level_left[cell], room[label])
        else:
            tables.statistics[found], tables.log_counts[found], found = scores[cell] / trace, logs[cell], found + 1
            while cell == n_cells or counts[cell] == greatest[cell]:
                if cell == 0:
                    return found
                cell, level, label = cell - 1, level - (label == 0), (label if label else n_classes) - 1
                room[label] += counts[cell]
            counts[cell] += 1
        count, size = counts[cell], class_sizes[label]
        level_left[cell + 1], room_left[cell + 1] = level_left[cell] - count, room_left[cell] - room[label]
        room[label] -= count
        if squared:
            sums[cell + n_classes] = sums[cell] + count * (positions[level] - mean)
            gain = sums[cell + n_classes] ** 2 * (level == n_levels - 1)
        else:
            gain = gaps[level] * (size - room[label] - size * shares[level]) ** 2
        scores[cell + 1], logs[cell + 1] = scores[cell] + gain * per_size[label], logs[cell] - f[count]
        cell, label = cell + 1, label + 1
        if label == n_classes:
            level, label = level + 1, 0
            level_left[cell], room_left[cell] = int(sizes[min(level, n_levels - 1)]), round(n - n * shares[level - 1])


@inner_kernel
def tail_of_tables(tables: Tables, found: int, log_total: float, threshold: float) -> tuple[float, float]:
    """The share of the permutations whose statistic reaches the threshold, and its logarithm."""
    highest, total, reached = -np.inf, 0.0, 0
    for number in range(found):
        if tables.statistics[number] >= threshold:
            highest, reached = max(highest, tables.log_counts[number]), reached + 1
    if reached == found:
        return 1.0, 0.0
    for number in range(found):
        if tables.statistics[number] >= threshold:
            total += math.exp(tables.log_counts[number] - highest)
    if log_total < COUNTABLE:
        share = np.rint(total * math.exp(highest)) / np.rint(math.exp(log_total))
        return share, math.log(share)
    log_share = min(highest + math.log(total) - log_total, 0.0)
    return math.exp(log_share), log_share


# The loops over many tests.

TOLERANCE = 1e-11  # statistics closer than this are tied


@inner_kernel
def _levels(tests: ColumnTests, test: int) -> tuple[Floats, Floats]:
    first, last = tests.starts[tests.column[test]], tests.starts[tests.column[test] + 1]
    return tests.positions[first:last], tests.counts[first:last]


@inner_kernel
def _rising(sizes: Ints, scratch: Ints) -> Ints:
    """The sizes of the classes that occur, smallest first."""
    count = 0
    for size in sizes:
        if size:
            place, count = count, count + 1
            while place and scratch[place - 1] > size:
                scratch[place], place = scratch[place - 1], place - 1
            scratch[place] = size
    return scratch[:count]


@kernel
def sparse_log_tails(tests: ColumnTests, chosen: Ints, log_factorials: Floats, out: Floats) -> None:
    """The sparse approximation's log p-values, for at least one chosen test."""
    scratch, nonzero = np.empty(tests.sizes.shape[1], np.int64), describe_nonzero(*_levels(tests, chosen[0]))
    for number, test in enumerate(chosen):
        if number and tests.column[test] != tests.column[chosen[number - 1]]:
            nonzero = describe_nonzero(*_levels(tests, test))
        sizes = _rising(tests.sizes[test], scratch)
        out[number] = sparse_log_tail(log_factorials, nonzero, sizes, tests.statistics[test] - TOLERANCE)


@kernel
def exact_tails(
    tests: ColumnTests,
    chosen: Ints,
    squared: bool,
    log_factorials: Floats,
    log_permutations: Floats,
    tables: Tables,
    values: Floats,
    logs: Floats,
) -> int:
    """Write exact p-values and their logs. The last test's tables stay in `tables`; returns their number."""
    scratch, found = np.empty(tests.sizes.shape[1], np.int64), 0
    for number, test in enumerate(chosen):
        (positions, counts), sizes = _levels(tests, test), _rising(tests.sizes[test], scratch)
        found = fill_tables(log_factorials, positions, counts, sizes, squared, tables)
        log_total, threshold = log_permutations[test], tests.statistics[test] - TOLERANCE
        values[number], logs[number] = tail_of_tables(tables, found, log_total, threshold)
    return found


@kernel
def permute_columns(
    tests: ColumnTests,
    chosen: Ints,
    squared: bool,
    seeds: Ints,
    limits: Ints,
    enough: int,
    exceedances: Ints,
    permutations: Ints,
) -> None:
    """Permute each chosen test until it has `enough` exceedances or has reached its limit."""
    for test in chosen:
        positions, counts = _levels(tests, test)
        rest, offset, trace = leave_out_mode(positions, counts, squared)
        # The scores round as the offset does, which is far the larger where the commonest level is an outlier.
        threshold = offset + trace * tests.statistics[test] - (offset + trace) * TOLERANCE
        wanted = limits[test] - permutations[test]
        found, made = count_exceedances(
            rest,
            tests.sizes[test],
            squared,
            threshold,
            seeds[test],
            permutations[test],
            wanted,
            enough - exceedances[test],
        )
        exceedances[test] += found
        permutations[test] += made
