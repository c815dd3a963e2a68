"""The diagonal and the power sums of a column's centred distance matrix G.

A column is given as levels: distinct sorted positions and the number of rows at each. G is a sum over the gaps between
them, of each gap's width times the outer product of the centred indicator of the rows below it.
"""

from typing import Any

import numpy as np

from lpctest.arrays import Floats
from lpctest.kernels.jit import kernel, shared_formula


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
