"""Products of the dissimilarities with vectors, within groups of rows: Σ d(i, j)·v[j] over the rows j of i's group.

Vectors and products are by [vector, row].
"""

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.groups import add_to_groups
from lpctest.kernels.jit import kernel, summing_kernel


@kernel
def column_products(positions: Floats, orders: Codes, vectors: Floats, groups: Codes, out: Floats) -> None:
    """Write them by [column, vector, row], for sorted positions by [column, place]."""
    n, n_groups = len(groups), groups.max() + 1
    totals, signs, sums = np.empty((3, n_groups))  # of the rows before, less those of the rows after
    for number in range(len(vectors)):
        vector = vectors[number]
        totals[:] = 0.0
        add_to_groups(vector, groups, totals)
        for column in range(len(positions)):
            found = out[column, number]
            for group in range(n_groups):
                signs[group], sums[group] = -totals[group], 0.0
            for place in range(n):
                at, position = np.uint32(orders[column, place]), positions[column, place]
                own = np.uint32(groups[at])
                found[at] = signs[own] * position - 2 * sums[own]
                signs[own] += 2 * vector[at]
                sums[own] += vector[at] * position
            for row in range(n):
                found[row] += sums[np.uint32(groups[row])]


@summing_kernel
def add_chunk_products(distances: Floats, top: int, left: int, vectors: Floats, groups: Codes, out: Floats) -> None:
    """Add those of a chunk of a matrix, which starts at this row and column. Only its pairs i < j are read."""
    end, kept = min(left + distances.shape[1], len(groups)), np.empty(distances.shape[1])
    for i in range(top, min(top + distances.shape[0], end)):
        first = max(left, i + 1)
        own, others = distances[i - top, first - left : end - left], groups[first:end]
        for j in range(len(own)):
            kept[j] = own[j] if others[j] == groups[i] else 0.0
        for number in range(len(vectors)):
            vector, found = vectors[number, first:end], out[number, first:end]
            total, weight = 0.0, vectors[number, i]
            for j in range(len(own)):
                total += kept[j] * vector[j]
                found[j] += kept[j] * weight
            out[number, i] += total
