"""The exact null law of one column, from every table of its levels by the classes.

Relabellings that differ only within ties give the same table, so a sparse column has few tables however long it is.
"""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import inner_kernel

COUNTABLE = 25.0  # the log of a number of relabellings that sums of logarithms still give to the unit


class Tables(NamedTuple):
    statistics: Floats
    log_counts: Floats  # of the relabellings that give each


@inner_kernel
def list_tables(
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
    """The share of the relabellings whose statistic reaches the threshold, and its logarithm."""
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
