"""Products of the dissimilarities with vectors, within groups of rows: Σ d(i, j)·v[j] over the rows j of i's group.

Vectors and products are by [vector, row].
"""

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.jit import kernel


@kernel
def column_products(
    positions: Floats, orders: Codes, vectors: Floats, groups: Codes, all_totals: Floats, out: Floats
) -> None:
    """Write them by [column, vector, row], for sorted positions by [column, place] and each vector's sums by group."""
    n, n_groups = len(groups), all_totals.shape[1]
    signs, sums = np.empty(n_groups), np.empty(n_groups)  # of the rows before, less those of the rows after
    for number in range(len(vectors)):
        vector, totals = vectors[number], all_totals[number]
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
