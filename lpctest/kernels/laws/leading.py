"""The leading eigenvalues of many columns' G. A product with one is two running sums over its levels."""

import math
from typing import NamedTuple

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import inner_kernel, summing_kernel

EXHAUSTED = 1e-14  # the length that rounding leaves of a vector with no new direction, for a matrix of trace one


class Levels(NamedTuple):
    """The distinct values of some columns, end to end."""

    positions: Floats
    sizes: Floats  # the rows at each
    shifts: Floats  # what to take from G's diagonal there
    starts: Ints  # of each column; then the end


@inner_kernel
def _merge_levels(levels: Levels, column: int, n: float, bins: Floats) -> int:
    """Write the sizes, mean positions and mean shifts of bins that are never both heavy and wide, and count them."""
    positions, sizes, shifts, starts = levels
    first, end, most = starts[column], starts[column + 1], bins.shape[1] - 1
    count, previous, below = 0, -1, 0.0
    for t in range(first, end):
        by_range = (positions[t] - positions[first]) / (positions[end - 1] - positions[first])
        place = t if end - first <= most else int(most * ((below + sizes[t] / 2) / n + by_range) / 2)
        if place != previous:
            bins[0, count] = bins[1, count] = bins[2, count] = 0.0
            count += 1
        bins[0, count - 1] += sizes[t]
        bins[1, count - 1] += sizes[t] * positions[t]
        bins[2, count - 1] += sizes[t] * shifts[t]
        previous, below = place, below + sizes[t]
    for t in range(count):
        bins[1, t], bins[2, t] = bins[1, t] / bins[0, t], bins[2, t] / bins[0, t]
    return count


@summing_kernel
def reduce_columns(
    levels: Levels, rows: Floats, traces: Floats, start: Floats, bins: Floats, basis: Floats, reduced: Floats
) -> None:
    """`geometry/spectrum.py::reduced_matrix` of each column's G − H·diag(shifts)·H, added to `reduced`.

    `bins` has four rows of scratch, and `basis` one for each step and one more.
    """
    sizes, places, shifts, roots = bins[0], bins[1], bins[2], bins[3]
    for column in range(len(reduced)):
        n, count = rows[column], _merge_levels(levels, column, rows[column], bins)
        for t in range(count):
            roots[t], shifts[t], basis[0, t] = math.sqrt(sizes[t]), shifts[t] / sizes[t], start[t]
            places[t] = (
                (places[t + 1] - places[t]) / traces[column] if t + 1 < count else 0.0
            )  # now the gap to the next
        for step in range(reduced.shape[1]):
            vector, image, squares, mean = basis[step], basis[step + 1], 0.0, 0.0
            for t in range(count):
                squares += vector[t] * vector[t]
            if squares <= EXHAUSTED**2:
                break
            for t in range(count):
                vector[t] *= 1 / math.sqrt(squares)
                mean += roots[t] * vector[t] * (1 / n)
            below = summed = image_mean = 0.0
            for t in range(count):
                centred = roots[t] * vector[t] - sizes[t] * mean
                image[t] = summed - shifts[t] * centred
                below, image_mean = below + centred, image_mean + sizes[t] * image[t] * (1 / n)
                summed -= places[t] * below
            for t in range(count):
                image[t] = roots[t] * (image[t] - image_mean)
            for turn in range(2 * (step + 1)):
                earlier, overlap = turn % (step + 1), 0.0
                for t in range(count):
                    overlap += basis[earlier, t] * image[t]
                for t in range(count):
                    image[t] -= overlap * basis[earlier, t]
                reduced[column, step, earlier] += overlap
