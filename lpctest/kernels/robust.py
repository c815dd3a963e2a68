"""Huber's regression of x on blocks and covariates. A row is weighted by the length of its whole residual.

Tables are by [column, row], so that the loops run along the rows however few the columns are.
"""

import math

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.groups import add_to_groups
from lpctest.kernels.jit import kernel, signed, summing_kernel, unsigned

_FULL_WEIGHT = 2.0  # times the median length: for one Gaussian column, Huber's 1.345 standard deviations
_SETTLED = 1e-3  # the largest move of a length, as a share of it
_MOST_ITERATIONS = 200
_EXACT_FIT = 1e-9  # times the median length before, and a usual value of x


@summing_kernel
def _remove_means(values: Floats, weights: Floats, blocks: Codes, totals: Floats, out: Floats) -> None:
    means = np.zeros(len(totals))
    for i in range(len(values)):
        out[i] = weights[i] * values[i]
    add_to_groups(out, blocks, means)
    for block in range(len(totals)):
        means[block] /= totals[block]
    if len(totals) == 1:  # with nothing to look up, the loop runs in vectors
        mean = means[0]
        for i in range(len(values)):
            out[i] = values[i] - mean
        return
    for i in range(len(values)):
        out[i] = values[i] - means[np.uint32(blocks[i])]


@summing_kernel
def _remove_terms(values: Floats, weights: Floats, blocks: Codes, totals: Floats, basis: Floats, out: Floats) -> None:
    """One column's residual from a weighted fit, for a basis that is orthonormal under those weights."""
    _remove_means(values, weights, blocks, totals, out)
    for number in range(len(basis)):
        vector, slope = basis[number], 0.0
        for i in range(len(values)):
            slope += weights[i] * vector[i] * out[i]
        for i in range(len(values)):
            out[i] -= slope * vector[i]


@summing_kernel
def _lengths(residuals: Floats) -> Floats:
    lengths = np.abs(residuals[0])
    if len(residuals) == 1:
        return lengths
    squares = np.zeros(len(lengths))
    for column in range(len(residuals)):
        for i in range(len(lengths)):
            squares[i] += residuals[column, i] ** 2
            lengths[i] = max(lengths[i], abs(residuals[column, i]))
    for i in range(len(lengths)):  # beside a huge outlier, the squares underflow
        lengths[i] = max(math.sqrt(squares[i]), lengths[i])
    return lengths


@summing_kernel
def _fit(values: Floats, weights: Floats, blocks: Codes, n_blocks: int, covariates: Floats, out: Floats) -> Floats:
    """Write the residuals of weighted least squares, and return their lengths."""
    totals, basis = np.zeros(n_blocks), np.empty(covariates.shape)
    add_to_groups(weights, blocks, totals)
    for number in range(len(basis)):
        vector, squares = basis[number], 0.0
        _remove_terms(covariates[number], weights, blocks, totals, basis[:number], vector)
        for i in range(len(vector)):
            squares += weights[i] * vector[i] * vector[i]
        factor = 1 / math.sqrt(squares) if squares > 1e-290 else 0.0
        for i in range(len(vector)):
            vector[i] *= factor
    for column in range(len(values)):
        _remove_terms(values[column], weights, blocks, totals, basis, out[column])
    return _lengths(out)


@kernel
def _middle(lengths: Floats) -> float:
    """The upper median, by bisection of its bits. The lengths that are still in question move to the front."""
    bits, low, high = lengths.view(np.int64), signed(-1), signed(2**62 + 2**58)
    inside, wanted, before = len(bits), len(bits) // 2, 0
    while inside > 1 and high - low > 1:
        level, below = low + (high - low) // 2, 0
        for i in range(len(bits)):
            below += bits[i] <= level
        if below > wanted:
            high, inside = level, below - before
        else:
            low, inside, before = level, inside + before - below, below
        if 16 * inside < len(bits):
            kept, count = np.empty(inside + 1, np.int64), unsigned(0)
            for i in range(len(bits)):
                kept[count] = bits[i]
                count += unsigned((low < bits[i]) & (bits[i] <= high))
            bits, wanted, before = kept[:inside], wanted - before, 0
    middle = 0
    for i in range(len(bits)):
        middle = max(middle, bits[i] if bits[i] <= high else 0)
    return np.full(1, middle).view(np.float64)[0]


@kernel
def _usual_size(values: Floats) -> float:
    """The median of the rows that are not zero."""
    sizes, count = np.zeros(values.shape[1]), 0
    for column in range(len(values)):
        for i in range(len(sizes)):
            sizes[i] = max(sizes[i], abs(values[column, i]))
    for i in range(len(sizes)):
        sizes[count] = sizes[i]
        count += sizes[i] > 0
    return _middle(sizes[:count])


@kernel
def huber_residuals(values: Floats, blocks: Codes, n_blocks: int, covariates: Floats, out: Floats) -> None:
    """For values within ±1. It starts from least squares, so no iteration depends on what the terms add to x."""
    n = len(blocks)
    weights, before = np.ones(n), np.zeros(n)
    for iteration in range(_MOST_ITERATIONS):
        lengths = _fit(values, weights, blocks, n_blocks, covariates, out)
        middle, moved, changed = _middle(lengths), 0, 0
        limit = _FULL_WEIGHT * middle
        for i in range(n):
            weight = 1.0 if lengths[i] <= limit else max(limit / lengths[i], 1e-200)
            moved += abs(lengths[i] - before[i]) > _SETTLED * max(lengths[i], limit)
            changed += weight != weights[i]
            weights[i], before[i] = weight, lengths[i]
        if not moved or not changed:
            return
        # Where one fit passes through most rows, such as the zeros of sparse counts, the iterations only creep to it.
        if iteration % 8 == 2 and n > 4 * (n_blocks + len(covariates)):
            for i in range(n):
                lengths[i] = 1.0 if before[i] <= middle * (1 + _EXACT_FIT) else 1e-30 * weights[i]
            if _middle(_fit(values, lengths, blocks, n_blocks, covariates, out)) <= _EXACT_FIT * min(
                middle, _usual_size(values)
            ):
                return


@kernel
def huber_residuals_of_each(values: Floats, blocks: Codes, n_blocks: int, covariates: Floats, out: Floats) -> None:
    """With every column weighted on its own."""
    for column in range(len(values)):
        huber_residuals(values[column : column + 1], blocks, n_blocks, covariates, out[column : column + 1])
