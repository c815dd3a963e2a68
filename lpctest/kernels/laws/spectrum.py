"""Lanczos's method, and the moments and spectrum of a column's centred distance matrix G.

BLAS is kept out because its digits change with its thread count. A column is given as levels: distinct sorted
positions and the number of rows at each.
"""

import math
from typing import Any

import numpy as np

from lpctest.arrays import Floats
from lpctest.kernels.jit import kernel, shared_formula, summing_kernel
from lpctest.kernels.permutations.random import open_stream

_ROUGH_ITERATIONS, _ROUGH_BINS = 12, 128  # which give tr G̃³ to about 1%


@shared_formula
def diagonal_shifts(diagonal: Any, n: Any) -> Any:
    """What U-centring takes from G's diagonal."""
    return n / (n - 2) * (diagonal - 1 / n) + 1 / (n - 1)


@shared_formula
def u_centred_squares(squares: Any, centred_diagonal_squares: Any, trace: Any, n: Any) -> Any:
    """‖M̃‖² from ‖M‖², for a doubly centred M. What cancels to rounding is zero."""
    rest = squares - n / (n - 2) * centred_diagonal_squares - trace**2 / (n - 1)
    return np.fmax(rest, 0.0) * (rest > 1e-12 * squares)


@summing_kernel
def _orthogonalise(basis: Floats, count: int, vector: Floats) -> float:
    for _ in range(2):  # once leaves rounding errors that Lanczos's method amplifies
        for k in range(count):
            overlap = 0.0
            for i in range(len(vector)):
                overlap += basis[k, i] * vector[i]
            for i in range(len(vector)):
                vector[i] -= overlap * basis[k, i]
    length = 0.0
    for i in range(len(vector)):
        length += vector[i] * vector[i]
    return math.sqrt(length)


@kernel
def lanczos_iteration(basis: Floats, count: int, image: Floats, tridiagonal: Floats) -> None:
    """Given the image of the last of `count` basis vectors, extend the basis and the tridiagonal matrix.

    The first image is where to start, or zero for anywhere.
    """
    diagonal, off_diagonal = tridiagonal
    if count:
        diagonal[count - 1] = 0.0
        for i in range(len(image)):
            diagonal[count - 1] += basis[count - 1, i] * image[i]
    if count == len(basis):
        return
    length = _orthogonalise(basis, count, image)
    if length > 1e-14:  # the matrix has trace one
        off_diagonal[count - 1] = length if count else 0.0
    else:
        for i in range(len(image)):
            image[i] = open_stream(count, i) / 2.0**64 - 0.5
        length = _orthogonalise(basis, count, image)
    for i in range(len(image)):
        basis[count, i] = image[i] / length


@kernel
def column_diagonal(positions: Floats, sizes: Floats, diagonal: Floats) -> tuple[float, float]:
    """Write G's diagonal at each level, for trace one. Returns the trace before scaling, and ‖G‖² after."""
    levels, n = len(positions), sizes.sum()
    below = trace = squares = rising = 0.0
    for t in range(levels):
        diagonal[t] = rising
        below += sizes[t]
        if t + 1 < levels:
            gap, share, rest = positions[t + 1] - positions[t], below / n, (n - below) / n
            trace += gap * share * rest * n
            squares += gap * rest**2 * (2 * rising + gap * share**2) * n**2
            rising += gap * share**2
    above = falling = 0.0
    for t in range(levels - 1, -1, -1):
        diagonal[t] = (diagonal[t] + falling) / trace
        above += sizes[t]
        if t:
            falling += (positions[t] - positions[t - 1]) * (above / n) ** 2
    return trace, squares / trace**2


@kernel
def _merge_levels(positions: Floats, sizes: Floats, shifts: Floats, bins: int) -> tuple[Floats, Floats, Floats]:
    """The sizes, mean positions and mean shifts in at most `bins` bins, none heavy and wide at once."""
    levels, n, span = len(positions), sizes.sum(), positions[-1] - positions[0]
    (rows, places, own), count, previous, below = np.zeros((3, min(levels, bins + 1))), 0, -1, 0.0
    for t in range(levels):
        place = (
            t if levels <= bins else int(bins * ((below + sizes[t] / 2) / n + (positions[t] - positions[0]) / span) / 2)
        )
        count += place != previous
        rows[count - 1] += sizes[t]
        places[count - 1] += sizes[t] * positions[t]
        own[count - 1] += sizes[t] * shifts[t]
        previous, below = place, below + sizes[t]
    for t in range(count):
        places[t], own[t] = places[t] / rows[t], own[t] / rows[t]
    return rows[:count], places[:count], own[:count]


@kernel
def column_tridiagonal(
    positions: Floats, sizes: Floats, shifts: Floats, trace: float, bins: int, tridiagonal: Floats
) -> None:
    """Reduce G − H·diag(shifts)·H to the leading block of a zeroed tridiagonal matrix, at O(levels) a product."""
    rows, places, mean_shifts = _merge_levels(positions, sizes, shifts, bins)
    levels, n = len(rows), sizes.sum()
    iterations = min(levels, tridiagonal.shape[1])
    basis, (image, roots, gaps, own) = np.empty((iterations, levels)), np.zeros((4, levels))
    for t in range(levels):
        roots[t], gaps[t] = math.sqrt(rows[t]), (places[min(t + 1, levels - 1)] - places[t]) / trace
        own[t] = mean_shifts[t] / rows[t]
    for iteration in range(iterations + 1):
        if iteration:
            vector, mean = basis[iteration - 1], 0.0
            for t in range(levels):
                mean += roots[t] * vector[t]
            mean /= n
            charge = potential = drift = 0.0
            for t in range(levels):
                centred = roots[t] * vector[t] - rows[t] * mean
                image[t] = potential - own[t] * centred
                drift += rows[t] * image[t]
                charge += centred
                potential -= gaps[t] * charge
            drift /= n
            for t in range(levels):
                image[t] = roots[t] * (image[t] - drift)
        lanczos_iteration(basis, iteration, image, tridiagonal)


@kernel
def column_power_sums(positions: Floats, sizes: Floats) -> tuple[float, float]:
    """‖G̃‖² and, roughly, tr G̃³, for at least four rows on two levels."""
    diagonal, shifts = np.empty((2, len(sizes)))
    trace, squares = column_diagonal(positions, sizes, diagonal)
    n, spread, cubes = sizes.sum(), 0.0, 0.0
    for t in range(len(sizes)):
        spread += sizes[t] * (diagonal[t] - 1 / n) ** 2
        shifts[t] = diagonal_shifts(diagonal[t], n)
        cubes -= sizes[t] * shifts[t] ** 3  # the eigenvalues that are not found are close to minus the shifts
    tridiagonal = np.zeros((2, _ROUGH_ITERATIONS))
    column_tridiagonal(positions, sizes, shifts, trace, _ROUGH_BINS, tridiagonal)
    on, off = tridiagonal
    for t in range(_ROUGH_ITERATIONS):
        cubes += on[t] ** 3 + 3 * off[t] ** 2 * (on[t] + on[min(t + 1, len(on) - 1)])
    return u_centred_squares(squares, spread, 1.0, n), cubes
