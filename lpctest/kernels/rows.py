"""Passes over the rows of a table."""

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import kernel, summing_kernel
from lpctest.kernels.permutations.random import GOLDEN, mix


@kernel
def group_equal_rows(values: Floats, limit: int, groups: Ints, firsts: Ints, hashes: Ints) -> int:
    """Number the distinct rows as they appear, note where and their hashes, and count them. Stops once past `limit`."""
    n, columns = values.shape
    slots = 4
    while slots < 2 * min(n, limit + 1):
        slots *= 2
    table, count = np.zeros(slots, np.int64), 0
    for row in range(n):
        word = np.uint64(0)
        for column in range(columns):
            bits = np.float64(values[row, column] + 0.0).view(np.uint64)  # -0.0 becomes 0.0
            word += mix(bits + np.uint64(column + 1) * GOLDEN)
        slot = np.int64(word & np.uint64(slots - 1))
        while table[slot]:
            other, column = firsts[table[slot] - 1], 0
            while column < columns and values[row, column] == values[other, column]:
                column += 1
            if column == columns:
                break
            slot = (slot + 1) & (slots - 1)
        if not table[slot]:
            firsts[count], hashes[count] = row, word
            count += 1
            table[slot] = count
            if count > limit:
                break
        groups[row] = table[slot] - 1
    return count


@summing_kernel
def _dot(a: Floats, b: Floats) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@kernel
def project(values: Floats, remainders: Floats, centre: Floats, scale: float, directions: Floats, out: Floats) -> None:
    """Write `out[direction, row]`. Unlike BLAS, this gives equal rows equal digits, which keeps ties tied."""
    n, columns = values.shape
    shifted = np.empty(columns)
    for row in range(n):
        for column in range(columns):
            shifted[column] = values[row, column] * scale - centre[column] * scale
        if len(remainders):
            for column in range(columns):
                shifted[column] += remainders[row, column] * scale
        for direction in range(len(directions)):
            out[direction, row] = _dot(shifted, directions[direction])
