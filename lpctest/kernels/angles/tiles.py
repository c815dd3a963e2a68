"""The cubic pass: for 16 × 16 pairs of points at a time, the sum of their angles (Eq. 11) over a list of vertices.

Points come in panels of 16, and rows as `rows[part, row, column]`, as in `squares.py`.
A vertex that coincides with one point of a pair counts π/2, which makes every triangle sum to π.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from lpctest.arrays import Flags, Floats, Ints
from lpctest.kernels.jit import kernel, parallel_driver, unsigned
from lpctest.kernels.simd.lanes import (
    LANES,
    Lanes,
    absolute,
    broadcast,
    fma,
    fms,
    fnma,
    has_quick_inverse_sqrt,
    load,
    load_one,
    maximum,
    minimum,
    normaliser,
    push_sign,
    rough_inverse,
    sign_changes,
    sqrt,
    store,
    total,
    twice_inverse_sqrt,
    where_less,
)

# A pair's own squared distance must be well inside the clamp of `squares.py`, for a clamped vertex to see angle 0.
_SMALLEST_BASE, _LARGEST_BASE = 1e-100, 1e100
LONGEST_RUN = 256
_LANES = unsigned(LANES)
_STRIP = 32  # steps between rescalings: one step can grow or shrink the product by 2**29
_IN_SCALE = 2.0**28  # and its inverse: the squared distances for which that holds
_ATAN_SERIES = tuple((-1.0) ** k / (2 * k + 1) for k in reversed(range(18)))


class Layout(NamedTuple):
    """The points and vertices of one pass."""

    rows: Floats
    points: Ints  # the row of each
    vertices: Ints  # the same; the runs may leave out the last few
    own_vertices: Ints  # for each point, a vertex that is its row
    distances: Floats  # squared, by [panel, vertex, lane]
    run_starts: Ints  # of stretches of vertices that share a multiplicity and a class; then the end
    run_multiplicities: Ints
    run_labels: Ints
    counts: Floats  # the weights of the points, by [class, point]
    max_condition: float  # the mean condition number past which angles are taken from coordinates


class TileSums(NamedTuple):
    """Some tiles, and their sums of angles."""

    row_panels: Ints
    lane_panels: Ints
    by_pair: Floats  # over all vertices, by [tile, row, lane]
    by_row: Floats  # over the vertices and the partners in one class, by [tile, class, row]
    by_lane: Floats  # the same, by [tile, class, lane]
    unfinished: Flags


@kernel
def place_squares(squares: Floats, top: int, left: int, vertices: Ints, distances: Floats) -> None:
    """File a chunk of `fill_squares`, both ways round. `vertices` has the vertex at each place, or −1."""
    for i in range(squares.shape[0]):
        for j in range(i if top == left else 0, squares.shape[1]):
            one, other = unsigned(top + i), unsigned(left + j)
            if vertices[other] >= 0:
                distances[one // _LANES, vertices[other], one % _LANES] = squares[i, j]
            if vertices[one] >= 0 and other // _LANES < len(distances):
                distances[other // _LANES, vertices[one], other % _LANES] = squares[i, j]


@kernel
def _argument(real: Lanes, imaginary: Lanes) -> Lanes:
    """The angle of a complex number in the upper half-plane."""
    across = absolute(real)
    short, long = minimum(across, imaginary), maximum(across, imaginary)
    pivot = long * (math.sqrt(2.0) - 1.0)
    tangent = where_less(short, pivot, short, short - long) / where_less(short, pivot, long, short + long)
    square, series = tangent * tangent, broadcast(0.0)
    for coefficient in _ATAN_SERIES:
        series = fma(series, square, coefficient)
    angle = fma(series, tangent, where_less(short, pivot, 0.0, math.pi / 4))
    angle = where_less(across, imaginary, math.pi / 2 - angle, angle)
    return where_less(real, 0.0, math.pi - angle, angle)


@kernel
def _turn(left: Lanes, stretched_left: Lanes, right: Lanes, base: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """From three squared sides, a complex number whose argument is the angle opposite `base`; and about 1/(4·area)."""
    dot = left + right - base
    if has_quick_inverse_sqrt():
        inverse_area = twice_inverse_sqrt(fnma(dot + dot, dot + dot, stretched_left * right))
        return dot * inverse_area, broadcast(1.0), inverse_area
    # The square root's own unit sets the pace here, and a division would share it.
    up = sqrt(fnma(dot, dot, stretched_left * right))
    return dot, up, rough_inverse(up)


@kernel
def _sum_from_distances(
    distances: Floats, stretched: Floats, row: int, one: int, many: int, count: int, touched: int, base: Lanes
) -> tuple[Lanes, Lanes]:
    """Sum `count` angles as the argument of a product. Also sum their condition numbers.

    Bit s of `touched` says that strip s needs the slower loop: a vertex is one of the points, or is far out of scale.
    """
    real, imaginary = broadcast(1.0), broadcast(0.0)
    half_turns = conditions = broadcast(0.0)
    for first in range(0, count, _STRIP):
        history = broadcast(0.0)
        start, end = first * LANES, min(first + _STRIP, count) * LANES
        if touched >> (first // _STRIP) & 1:
            for at in range(start, end, LANES):
                left, right = load_one(distances, one + at), load(distances, many + at)
                across, up, inverse_area = _turn(left, load_one(stretched, row + at), right, base)
                factor = broadcast(1.0) if has_quick_inverse_sqrt() else normaliser(left + right, 1.0)
                across = where_less(0.0, left * right, across * factor, 0.0)
                up = where_less(0.0, left * right, up * factor, 1.0)
                conditions = fma(left + right, where_less(0.0, left * right, inverse_area, 0.0), conditions)
                real, imaginary = fms(real, across, imaginary * up), fma(imaginary, across, real * up)
                history = push_sign(history, imaginary)
        else:
            for at in range(start, end, LANES):
                left, right = load_one(distances, one + at), load(distances, many + at)
                across, up, inverse_area = _turn(left, load_one(stretched, row + at), right, base)
                conditions = fma(left + right, inverse_area, conditions)
                real, imaginary = fms(real, across, imaginary * up), fma(imaginary, across, real * up)
                history = push_sign(history, imaginary)
        half_turns = half_turns + sign_changes(history)
        factor = normaliser(absolute(real) + absolute(imaginary), imaginary)
        real, imaginary = real * factor, imaginary * factor
    return fma(half_turns, math.pi, _argument(real, imaginary)), conditions


@kernel
def _prepare_run(distances: Floats, one: int, many: int, count: int, stretched: Floats) -> int:
    """Fill `stretched` for a run of vertices, and return the bits of the strips that need more care."""
    touched = 0
    for first in range(0, count, _STRIP):
        smallest = largest = broadcast(1.0)
        for at in range(first * LANES, min(first + _STRIP, count) * LANES, LANES):
            left = load(distances, one + at)
            # The excess over a power of two keeps a flat triangle's area from rounding to zero.
            store(stretched, at, left * ((1 + 2.0**-50) * (16 if has_quick_inverse_sqrt() else 4)))
            smallest = minimum(smallest, minimum(left, load(distances, many + at)))
            largest = maximum(largest, maximum(left, load(distances, many + at)))
        if total(where_less(1 / _IN_SCALE, smallest, where_less(largest, _IN_SCALE, 0.0, 1.0), 1.0)):
            touched |= 1 << (first // _STRIP)
    return touched


@kernel
def _gather(rows: Floats, points: Ints, first: int, out: Floats) -> None:
    """Copy one panel, by [part, column, lane]."""
    for part in range(rows.shape[0]):
        for lane in range(LANES):
            for column in range(rows.shape[2]):
                out[part, column, lane] = rows[part, points[first + lane], column]


@kernel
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
def _sums_from_coordinates(
    layout: Layout, rows: int, lanes: int, first: int, last: int, doubtful: Floats, sums: Floats
) -> None:
    """Redo the doubtful rows of a tile as 2·atan2(|u − v|, |u + v|), which is well conditioned at any angle."""
    parts, _, columns = layout.rows.shape
    panels, rays = np.empty((2, parts, columns, LANES)), np.empty(2 * columns * LANES)
    for side in range(2):
        _gather(layout.rows, layout.points, (lanes if side else rows) * LANES, panels[side])
    for row in range(LANES):
        if doubtful[row]:
            store(sums, row * LANES, broadcast(0.0))
    for vertex in range(first, last):
        for side in range(2):
            _rays(panels[side], layout.rows, layout.vertices[vertex], rays, side * columns * LANES)
        for row in range(LANES):
            if doubtful[row]:
                apart = together = broadcast(0.0)
                for column in range(columns):
                    one, many = load_one(rays, column * LANES + row), load(rays, (columns + column) * LANES)
                    apart, together = fma(one - many, one - many, apart), fma(one + many, one + many, together)
                angle = 2.0 * _argument(sqrt(together), sqrt(apart))
                store(sums, row * LANES, load(sums, row * LANES) + angle)


@kernel
def sum_tiles(
    layout: Layout, out: TileSums, tiles: Ints, by_distances: bool | None, by_coordinates: bool | None
) -> None:
    """Add up the angles of Eq. 11 in some tiles. A way that is None is not even compiled.

    Without `by_coordinates`, a tile that needs them is only marked as unfinished.
    """
    _, _, _, own_vertices, distances, run_starts, run_multiplicities, run_labels, counts, max_condition = layout
    (panels, n_vertices, _), stretched = distances.shape, np.empty(LONGEST_RUN * LANES)
    bases, sums, doubtful = np.empty(LANES * LANES), np.empty(LANES * LANES), np.empty(LANES)
    for tile in tiles:
        rows, lanes = out.row_panels[tile], out.lane_panels[tile]
        for row in range(LANES):
            store(bases, row * LANES, load(distances, (lanes * n_vertices + own_vertices[rows * LANES + row]) * LANES))
        for run in range(len(run_labels)):
            first, last, label = run_starts[run], run_starts[run + 1], run_labels[run]
            store(doubtful, 0, broadcast(1.0))
            if by_distances is not None:
                one, many = (rows * n_vertices + first) * LANES, (lanes * n_vertices + first) * LANES
                touched = _prepare_run(distances, one, many, last - first, stretched)
                for row in range(LANES):
                    base = load(bases, row * LANES)
                    angles, condition = _sum_from_distances(
                        distances, stretched, row, one + row, many, last - first, touched, base
                    )
                    store(sums, row * LANES, angles)
                    doubt = where_less(condition, max_condition * (last - first), 0.0, 1.0)
                    doubt = where_less(base, _SMALLEST_BASE, 1.0, where_less(base, _LARGEST_BASE, doubt, 1.0))
                    doubtful[row] = total(where_less(0.0, base, where_less(angles, np.inf, doubt, 1.0), 0.0))
            if total(load(doubtful, 0)):
                if by_coordinates is None:
                    out.unfinished[tile] = True
                    break
                else:
                    _sums_from_coordinates(layout, rows, lanes, first, last, doubtful, sums)
            own = (tile * len(counts) + label) * LANES
            lane_counts, lane_sums = load(counts, (label * panels + lanes) * LANES), load(out.by_lane, own)
            for row in range(LANES):
                angles = where_less(
                    0.0, load(bases, row * LANES), load(sums, row * LANES) * run_multiplicities[run], 0.0
                )
                store(
                    out.by_pair, (tile * LANES + row) * LANES, load(out.by_pair, (tile * LANES + row) * LANES) + angles
                )
                out.by_row[tile, label, row] += total(angles * lane_counts)
                lane_sums = fma(angles, counts[label, rows * LANES + row], lane_sums)
            store(out.by_lane, own, lane_sums)


@parallel_driver
def sum_tiles_in_parallel(
    layout: Layout, out: TileSums, tiles: Ints, by_distances: bool | None, by_coordinates: bool | None
) -> None:
    """`sum_tiles` on Numba's threads. Tiles share no output, so the digits are the same."""
    for number in prange(len(tiles)):
        sum_tiles(layout, out, tiles[number : number + 1], by_distances, by_coordinates)
