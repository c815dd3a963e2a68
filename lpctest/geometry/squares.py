"""Pack rows for `kernels/angles/squares.py`, and walk their pairs in square chunks."""

import numpy as np

from lpctest.arrays import Array, Floats, Ints
from lpctest.kernels.angles.squares import SIDE, Packed, fill_squares, mirror, pack
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import aligned_empty
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.sample.points import unit_scale

_ROWS_FOR_THE_CENTRE = 9


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def in_whole_panels(rows: Array) -> Array:
    """With the first ones again at the end."""
    return rows.take(np.arange(padded(len(rows))), axis=0, mode="wrap")


def _centre_and_scale(rows: Floats, order: Ints) -> tuple[Floats, float]:
    """A robust centre, and a power of two that brings a typical distance near one. Poor ones only cost time."""
    distinct = order[np.sort(np.unique(order, return_index=True)[1])]
    some = rows[:, distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), _ROWS_FOR_THE_CENTRE)).astype(int)]]
    centre = np.sort(some[0].T, axis=1)[:, some.shape[1] // 2].copy()
    steps = np.sort(np.abs(np.diff(some / 4, axis=1).sum(axis=0)).max(axis=1))
    return centre, unit_scale(steps[(len(steps) - 1) // 2]) if len(steps) else 1.0


def _pack(packed: Packed, centre: Floats, panels: range) -> None:
    pack(packed, centre, panels.start, panels.stop)


def packed_rows(rows: Floats, order: Ints) -> Packed:
    """`order` lists rows, in whole panels."""
    (centre, scale), count = _centre_and_scale(rows, order), len(order) // LANES
    packed = Packed(rows, order, scale, aligned_empty(count, len(centre), LANES), np.empty(len(order)))
    seconds = costs.PACKED_VALUE * packed.panels.size
    Job(_pack, (packed, centre), split(count, count * min(0.25, costs.CHUNK / seconds)), seconds).run()
    return packed


def squares_between(packed: Packed, one: range, other: range) -> Floats:
    """For two ranges of places, in whole panels. If they are the same, only the tiles from the diagonal up."""
    squares = np.empty((len(one), len(other)))
    fill_squares(packed, one.start, other.start, squares)
    return squares


def chunk_pairs(size: int, side: int = SIDE) -> list[tuple[range, range]]:
    """The chunks of a symmetric matrix from the diagonal up, in order down its columns."""
    parts = split(size, side)
    return [(one, other) for number, other in enumerate(parts) for one in parts[: number + 1]]


def triangle_bytes(size: int) -> int:
    """Of the chunks of a symmetric matrix, from the diagonal up."""
    sides = -(-size // SIDE)
    return 8 * SIDE**2 * sides * (sides + 1) // 2


def _fill_triangle(packed: Packed, triangle: Floats, chunks: list[tuple[range, range]], numbers: range) -> None:
    for number in numbers:
        one, other = chunks[number]
        if len(other) == SIDE:
            fill_squares(packed, one.start, other.start, triangle[number])
        else:
            triangle[number] = 0
            triangle[number, : len(one), : len(other)] = squares_between(packed, one, other)
        if one == other:
            mirror(triangle[number])


def squares_triangle(packed: Packed) -> Floats:
    """All the squared distances, in the chunks of `chunk_pairs`."""
    chunks, each = chunk_pairs(len(packed.order)), SIDE**2 * costs.squared_distance(packed.panels.shape[1])
    triangle = aligned_empty(len(chunks), SIDE, SIDE)
    parts = split(len(chunks), min(len(chunks) / 8, costs.CHUNK / each))
    Job(_fill_triangle, (packed, triangle, chunks), parts, each * len(chunks)).run()
    return triangle
