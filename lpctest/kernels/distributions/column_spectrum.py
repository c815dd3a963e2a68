"""The moments and eigenvalues of G for single columns, without forming it."""

import math
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import inner_kernel, kernel, shared_formula, summing_kernel
from lpctest.kernels.ranks.one_column import ColumnTests

# The diagonal and the power sums of a column's centred distance matrix G.
#
# A column is given as levels: distinct sorted positions and the number of rows at each. G is a sum over the gaps
# between them, of each gap's width times the outer product of the centred indicator of the rows below it.


@shared_formula
def diagonal_shifts(diagonal: Any, n: Any) -> Any:
    """What U-centring takes from G's diagonal."""
    return n / (n - 2) * (diagonal - 1 / n) + 1 / (n - 1)


@shared_formula
def u_centred_squares(squares: Any, centred_diagonal_squares: Any, trace: Any, n: Any) -> Any:
    """‖M̃‖² from ‖M‖², for a doubly centred M. What cancels to rounding is zero."""
    rest = squares - n / (n - 2) * centred_diagonal_squares - trace**2 / (n - 1)
    return np.fmax(rest, 0.0) * (rest > 1e-12 * squares)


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
def column_power_sums(positions: Floats, sizes: Floats, diagonal: Floats) -> tuple[float, float]:
    """‖G̃‖² and tr G̃³, for at least four rows on two levels. It writes G's diagonal too.

    With S for the doubly centred shifts, tr G̃³ is tr G³ − 3·tr G²S + 3·tr GS² − tr S³.
    """
    trace, squares = column_diagonal(positions, sizes, diagonal)
    n, spread, shifts, shift_squares, shift_cubes, gss = sizes.sum(), 0.0, 0.0, 0.0, 0.0, 0.0
    for t in range(len(sizes)):
        shift, excess = diagonal_shifts(diagonal[t], n), diagonal[t] - 1 / n
        square = sizes[t] * shift * shift
        spread, shifts, gss = spread + sizes[t] * excess * excess, shifts + sizes[t] * shift, gss + square * diagonal[t]
        shift_squares, shift_cubes = shift_squares + square, shift_cubes + square * shift
    sss = shift_cubes * (1 - 3 / n) + shifts / n * (3 * shift_squares - shifts * shifts / n) / n
    # Running sums over the gaps before this one. `rising` is that of width·share², as in the diagonal.
    ggg = ggs = below = shifts_below = rising = shifted = 0.0
    for t in range(len(sizes) - 1):
        below, shifts_below = below + sizes[t], shifts_below + sizes[t] * diagonal_shifts(diagonal[t], n)
        width, share, rest = (positions[t + 1] - positions[t]) / trace, below / n, (n - below) / n
        rise, fall, excess = width * share * share, width * rest * rest, shifts_below - share * shifts
        falling = diagonal[t + 1] - rising - rise  # the sum of width·rest² over the later gaps
        ggg += width * share * rest * (6 * rising * falling + 3 * (rise * falling + rising * fall) + rise * fall)
        ggs += fall * (2 * shifted + width * share * shifts_below) - width * rest * excess * (2 * rising + rise)
        gss -= width * excess * excess / n
        rising, shifted = rising + rise, shifted + width * share * shifts_below
    return u_centred_squares(squares, spread, 1.0, n), n * n * n * ggg - 3 * n * ggs + 3 * gss - sss


# The moments of many columns in one call.


class ColumnFacts(NamedTuple):
    """One entry for each column."""

    rows: Floats
    trace: Floats  # of G, before scaling
    squares: Floats  # ‖G‖²
    spread: Floats  # the sum of squares of G's centred diagonal
    largest_entry: Floats
    largest_tie: Floats
    second_tie: Floats
    tie_cubes: Floats  # Σ(m³ − m) over the ties


@inner_kernel
def _outer_diagonal(positions: Floats, sizes: Floats, diagonal: Floats) -> tuple[float, float]:
    """`column_diagonal` for the correlation ratio, whose G is the outer product of the centred values."""
    n, mean, trace = sizes.sum(), 0.0, 0.0
    for t in range(len(sizes)):
        mean += sizes[t] * positions[t] / n
    for t in range(len(sizes)):
        trace += sizes[t] * (positions[t] - mean) ** 2
    for t in range(len(sizes)):
        diagonal[t] = (positions[t] - mean) ** 2 / trace
    return trace, 1.0


@kernel
def describe_columns(tests: ColumnTests, columns: Ints, squared: bool, diagonals: Floats, facts: ColumnFacts) -> None:
    """Write G's diagonal at each level of these columns, and their facts."""
    for column in columns:
        levels = slice(tests.starts[column], tests.starts[column + 1])
        positions, sizes, diagonal = tests.positions[levels], tests.counts[levels], diagonals[levels]
        if squared:
            facts.trace[column], facts.squares[column] = _outer_diagonal(positions, sizes, diagonal)
        else:
            facts.trace[column], facts.squares[column] = column_diagonal(positions, sizes, diagonal)
        n = sizes.sum()
        spread = entry = largest = second = cubes = 0.0
        for t in range(len(sizes)):
            spread, entry = spread + sizes[t] * (diagonal[t] - 1 / n) ** 2, max(entry, diagonal[t])
            largest, second = max(largest, sizes[t]), max(second, min(largest, sizes[t]))
            cubes += sizes[t] ** 3 - sizes[t]
        facts.rows[column], facts.spread[column], facts.largest_entry[column] = n, spread, entry
        facts.largest_tie[column], facts.second_tie[column], facts.tie_cubes[column] = largest, second, cubes


# The leading eigenvalues of many columns' G. A product with one is two running sums over its levels.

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
