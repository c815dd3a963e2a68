"""Squared distances from products, as ‖a‖² + ‖b‖² − 2·a·b, and again from differences wherever that cancels.

A table comes as `table[part, row, column]`. A second part, if there is one, holds what float64 rounded away.
"""

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import kernel, summing_kernel

# Squared distances are clamped so that a product of two stays normal. Zero then means "the same row".
SMALLEST, LARGEST = 1e-140, 1e140
_MOST_CANCELLED = 8.0  # (‖a‖² + ‖b‖²) / ‖a − b‖², by which a product's rounding is magnified


@summing_kernel
def _sum_of_squares(table: Floats, i: int, j: int, scale: float) -> float:
    result = 0.0
    for column in range(table.shape[2]):
        result += ((table[0, i, column] - table[0, j, column]) * scale) ** 2
    return result


@kernel
def products_to_squares(
    products: Floats, rows: Ints, norms: Floats, other_rows: Ints, other_norms: Floats, table: Floats, scale: float
) -> None:
    """In place, for two lists of the table's rows and their squared norms. Equal rows must have one number."""
    for i in range(len(rows)):
        norm, cancelled = norms[i], 0
        for j in range(len(other_rows)):
            both = norm + other_norms[j]
            square = both - 2 * products[i, j]
            # NaN, from an overflow, fails these tests too.
            is_trusted = (both + SMALLEST * 1e9 < square * _MOST_CANCELLED) & (both < LARGEST / 2)
            products[i, j] = square if is_trusted else -1.0
            cancelled += not is_trusted
        for j in range(len(other_rows) if cancelled else 0):
            if products[i, j] < 0:
                one, other, square = rows[i], other_rows[j], 0.0
                if len(table) == 1:
                    square = _sum_of_squares(table, one, other, scale)
                for k in range(table.shape[2] if len(table) == 2 else 0):
                    step = (table[0, one, k] - table[0, other, k]) + (table[1, one, k] - table[1, other, k])
                    square += (step * scale) ** 2
                square = SMALLEST if square < SMALLEST else LARGEST if square > LARGEST else square
                products[i, j] = 0.0 if one == other else square
