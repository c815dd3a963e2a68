"""What products of rows cannot give precisely, and so is taken from their coordinates."""

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.kernels.angles.tile import argument
from lpctest.kernels.jit import inner_kernel, kernel, summing_kernel
from lpctest.kernels.simd.lanes import (
    LANES,
    absolute,
    broadcast,
    fma,
    load,
    load_one,
    maximum,
    sqrt,
    store,
    total,
    where_less,
)

# Squared distances from products, as ‖a‖² + ‖b‖² − 2·a·b, and again from differences wherever that cancels.
#
# A table comes as `table[part, row, column]`. A second part, if there is one, holds what float64 rounded away.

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


# The angles that squared distances cannot give, as 2·atan2(|u − v|, |u + v|), which is well conditioned at any angle.
#
# Rows come as `rows[part, row, column]`, as above.


@inner_kernel
def _gather(rows: Floats, points: Ints, first: int, out: Floats) -> None:
    """Copy one panel, by [part, column, lane]."""
    for part in range(rows.shape[0]):
        for lane in range(LANES):
            for column in range(rows.shape[2]):
                out[part, column, lane] = rows[part, points[first + lane], column]


@inner_kernel
def _rays(panel: Floats, vertices: Floats, vertex: int, rays: Floats, out: int) -> None:
    """Write the unit vectors from a vertex to a panel, or zero for the vertex itself."""
    parts, columns, _ = panel.shape
    shrink = broadcast(1.0)
    for _attempt in range(2):  # the second halves the coordinates whose difference overflowed
        largest = broadcast(0.0)
        for column in range(columns):
            step = load(panel, column * LANES) * shrink - vertices[0, vertex, column] * shrink
            if parts == 2:
                step = step + (load(panel, (columns + column) * LANES) - vertices[1, vertex, column]) * shrink
            store(rays, out + column * LANES, step)
            largest = maximum(largest, absolute(step))
        shrink = where_less(largest, np.inf, 1.0, 0.5)
        if total(shrink) == LANES:
            break
    factor = where_less(largest, 1e-100, 2.0**600, where_less(1e100, largest, 2.0**-600, 1.0))
    length = broadcast(0.0)
    for column in range(columns):
        step = load(rays, out + column * LANES) * factor
        length = fma(step, step, length)
    inverse = where_less(0.0, largest, 1.0 / sqrt(length), 0.0)
    for column in range(columns):
        store(rays, out + column * LANES, load(rays, out + column * LANES) * factor * inverse)


@kernel
def sum_from_coordinates(
    table: Floats, rows: Ints, lanes: Ints, lane_panel: int, vertices: Ints, times: int, pending: Flags, sums: Floats
) -> None:
    """Add the angles of the pending rows with one panel of lanes. Rows, lanes and vertices are rows of the table."""
    parts, _, columns = table.shape
    panels, rays, angles = np.empty((2, parts, columns, LANES)), np.empty(2 * columns * LANES), np.empty(LANES * LANES)
    for first in range(0, len(rows), LANES):
        wanted = 0
        for row in range(LANES):
            wanted += pending[first + row]
            store(angles, row * LANES, broadcast(0.0))
        if not wanted:
            continue
        for side in range(2):
            _gather(table, lanes if side else rows, lane_panel * LANES if side else first, panels[side])
        for vertex in range(len(vertices)):
            for side in range(2):
                _rays(panels[side], table, vertices[vertex], rays, side * columns * LANES)
            for row in range(LANES):
                if pending[first + row]:
                    apart = together = broadcast(0.0)
                    for column in range(columns):
                        one, many = load_one(rays, column * LANES + row), load(rays, (columns + column) * LANES)
                        apart, together = fma(one - many, one - many, apart), fma(one + many, one + many, together)
                    eighths, rest = argument(sqrt(together), sqrt(apart))
                    half = where_less(0.0, apart, fma(eighths, np.pi / 4, rest), 0.0)
                    store(angles, row * LANES, load(angles, row * LANES) + half)
        for row in range(LANES):
            at = (first + row) * len(lanes) + lane_panel * LANES
            store(sums, at, fma(load(angles, row * LANES), 2 * times, load(sums, at)))
