"""Squared distances from products, as ‖a‖² + ‖b‖² − 2·a·b, and again from differences wherever that cancels.

Rows come as `rows[part, row, column]`. A second part, if there is one, holds what float64 rounded away.
"""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.angles.distances import squared_distance
from lpctest.kernels.jit import kernel, unsigned
from lpctest.kernels.simd.lanes import LANES, broadcast, fma, load, store, total, where_less
from lpctest.kernels.simd.products import ROWS, rows_times_panel

# Squared distances are clamped so that a product of two stays normal. Zero then means "the same row".
_SMALLEST, _LARGEST = 1e-140, 1e140
_MOST_CANCELLED = 8.0  # (‖a‖² + ‖b‖²) / ‖a − b‖², by which a product's rounding is magnified
SIDE = 128  # of a chunk of pairs, which then stays in the cache
_COLUMNS_PER_SUM = 128  # partial sums keep the rounding of wide rows small, and their operands in the cache


class Packed(NamedTuple):
    """Some rows, centred and scaled, in panels of 16."""

    rows: Floats
    order: Ints  # the row at each place; equal rows must have one number
    scale: float
    panels: Floats  # by [panel, column, lane]
    norms: Floats  # squared


@kernel
def pack(packed: Packed, centre: Floats, first: int, last: int) -> None:
    """Fill a range of panels, and their norms."""
    rows, columns = packed.rows, len(centre)
    for number in range(first, last):
        panel, norms = packed.panels[number], broadcast(0.0)
        for start in range(0, columns, _COLUMNS_PER_SUM):
            end, partial = min(start + _COLUMNS_PER_SUM, columns), broadcast(0.0)
            for lane in range(LANES):
                row = packed.order[number * LANES + lane]
                for column in range(unsigned(start), unsigned(end)):
                    rest = rows[1, row, column] if len(rows) == 2 else 0.0
                    panel[column, lane] = (rows[0, row, column] - centre[column] + rest) * packed.scale
            for at in range(start * LANES, end * LANES, LANES):
                partial = fma(load(panel, at), load(panel, at), partial)
            norms = norms + partial
        store(packed.norms, number * LANES, norms)


@kernel
def fill_squares(packed: Packed, top: int, left: int, out: Floats) -> None:
    """The squared distances from the places that start at `top` to those that start at `left`, in whole panels.

    On the diagonal, the tiles below it are left at zero.
    """
    panels, (height, width), columns = packed.panels, out.shape, packed.panels.shape[1]
    for at in range(0, height * width, LANES):
        store(out, at, broadcast(0.0))
    for start in range(0, columns, _COLUMNS_PER_SUM):
        count = min(_COLUMNS_PER_SUM, columns - start)
        for j in range(0, width, LANES):
            for i in range(0, j + LANES if top == left else height, ROWS):
                own = (top + i - i % LANES) * columns + start * LANES + i % LANES
                sums = rows_times_panel(panels, own, 1, LANES, panels, (left + j) * columns + start * LANES, count)
                for k in range(ROWS):
                    store(out, (i + k) * width + j, load(out, (i + k) * width + j) + sums[k])
    for i in range(height):
        for j in range(i - i % LANES if top == left else 0, width, LANES):
            norms = load(packed.norms, left + j) + packed.norms[top + i]
            squares = fma(load(out, i * width + j), -2.0, norms)
            # NaN, from an overflow, fails these tests too.
            trusted = where_less(
                norms + _SMALLEST * 1e9, squares * _MOST_CANCELLED, where_less(norms, _LARGEST / 2, 1.0, 0.0), 0.0
            )
            store(out, i * width + j, where_less(0.0, trusted, squares, -1.0))
            for lane in range(j, j + LANES if total(trusted) < LANES else j):
                if out[i, lane] < 0:
                    one, other = packed.order[top + i], packed.order[left + lane]
                    square = 0.0 if one == other else squared_distance(packed.rows, one, other, packed.scale)
                    out[i, lane] = 0.0 if one == other else min(max(square, _SMALLEST), _LARGEST)


@kernel
def _offsets(place: int) -> tuple[int, int]:
    """What a place adds to an entry's flat index: as the lower of the two places, and as the higher."""
    chunk, inside = place // SIDE, place % SIDE
    return (chunk * SIDE + inside) * SIDE, (chunk * chunk + chunk) // 2 * SIDE * SIDE + inside


@kernel
def gather_panel(triangle: Floats, places: Ints, panel: int, others: Ints, out: Floats) -> None:
    """Write a symmetric matrix's entries for a panel of places, by [other, lane].

    The matrix is flat: square chunks from the diagonal up, numbered down its columns.
    """
    own, offsets = places[panel * LANES : (panel + 1) * LANES], np.empty(2 * LANES, np.int64)
    first = last = own[0]
    for lane in range(LANES):
        offsets[lane], offsets[LANES + lane] = _offsets(own[lane])
        first, last = min(first, own[lane]), max(last, own[lane])
    for number in range(len(others)):
        other, at = others[number], number * LANES
        as_lower, as_higher = _offsets(other)
        if first < other < last:
            for lane in range(LANES):
                entry = offsets[lane] + as_higher if own[lane] < other else offsets[LANES + lane] + as_lower
                out[unsigned(at + lane)] = triangle[unsigned(entry)]
        else:  # as is usual where the places are in order
            role, start = (0, as_higher) if last <= other else (LANES, as_lower)
            for lane in range(LANES):
                out[unsigned(at + lane)] = triangle[unsigned(offsets[unsigned(role + lane)] + start)]


@kernel
def mirror(square: Floats) -> None:
    """Copy what lies above the diagonal to below it."""
    for i in range(len(square)):
        for j in range(i):
            square[i, j] = square[j, i]
