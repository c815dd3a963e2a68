"""The cubic pass: for 16 × 16 pairs of points at a time, the sum of their angles (Eq. 11) over a list of vertices.

Points are stored in panels of 16, as `points[part, panel, column, lane]`, and vertices as
`vertices[part, vertex, column]`. A second part, if there is one, holds what float64 rounded away.
A vertex that coincides with one point of a pair counts π/2, which makes every triangle sum to π.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import kernel, parallel_driver, signed
from lpctest.kernels.simd.lanes import (
    LANES,
    Lanes,
    absolute,
    broadcast,
    fma,
    fms,
    fnma,
    load,
    load_one,
    maximum,
    minimum,
    normaliser,
    push_sign,
    sign_changes,
    sqrt,
    store,
    total,
    twice_inverse_sqrt,
    where_less,
)

# Squared distances are clamped so that a product of two stays normal. Zero then means "the same row".
_SMALLEST, _LARGEST = 1e-140, 1e140
# A pair's own squared distance must be well inside the clamp for a clamped vertex to see it at angle 0.
_SMALLEST_BASE, _LARGEST_BASE = 1e-100, 1e100
LONGEST_RUN = 256
_STRIP = 32  # steps between rescalings: one step can grow the product by 2**26
_COLUMNS_PER_SUM = 64  # partial sums keep the rounding of wide rows small
_ATAN_SERIES = tuple((-1.0) ** k / (2 * k + 1) for k in reversed(range(18)))


class Layout(NamedTuple):
    """The points and vertices of one pass."""

    points: Floats
    vertices: Floats
    distances: Floats  # squared, by [panel, vertex, lane]
    run_starts: Ints  # of stretches of vertices that share a multiplicity and a class; then the end
    run_multiplicities: Ints
    run_labels: Ints
    counts: Floats  # the weights of the points, by [class, point]
    scale: float
    max_condition: float  # the mean condition number past which angles are taken from coordinates


class TileSums(NamedTuple):
    """Some tiles, and their sums of angles."""

    row_panels: Ints
    lane_panels: Ints
    by_pair: Floats  # over all vertices, by [tile, row, lane]
    by_row: Floats  # over the vertices and the partners in one class, by [tile, class, row]
    by_lane: Floats  # the same, by [tile, class, lane]


@kernel
def _squared_distances(
    points: Floats, panel: int, row: Floats, start: int, stride: int, gap: int, scale: float
) -> Lanes:
    """From a panel to the row at `start`, whose columns lie `stride` apart and whose parts lie `gap` apart."""
    parts, panels, columns, _ = points.shape
    result = largest = broadcast(0.0)
    for first in range(0, columns, _COLUMNS_PER_SUM):
        partial = broadcast(0.0)
        for column in range(first, min(first + _COLUMNS_PER_SUM, columns)):
            at = (panel * columns + column) * LANES
            step = load(points, at) - load_one(row, start + column * stride)
            if parts == 2:
                step = step + (
                    load(points, at + panels * columns * LANES) - load_one(row, gap + start + column * stride)
                )
            largest = maximum(largest, absolute(step))
            step = step * scale
            partial = fma(step, step, partial)
        result = result + partial
    return where_less(0.0, largest, minimum(maximum(result, _SMALLEST), _LARGEST), 0.0)


@kernel
def fill_distances(layout: Layout, first: int, last: int) -> None:
    """Write the layout's distances, for a range of panels."""
    points, vertices, distances, scale = layout.points, layout.vertices, layout.distances, layout.scale
    _, n_vertices, columns = vertices.shape
    for panel in range(first, last):
        for vertex in range(n_vertices):
            squares = _squared_distances(
                points, panel, vertices, vertex * columns, signed(1), n_vertices * columns, scale
            )
            store(distances, (panel * n_vertices + vertex) * LANES, squares)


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
def _cotangent(left: Lanes, stretched_left: Lanes, right: Lanes, base: Lanes) -> tuple[Lanes, Lanes]:
    """From three squared sides, the cotangent of the angle opposite `base`, and 1/(4·area)."""
    dot = left + right - base
    double_dot = dot + dot
    inverse_area = twice_inverse_sqrt(fnma(double_dot, double_dot, stretched_left * right))
    return dot * inverse_area, inverse_area


@kernel
def _sum_from_distances(
    distances: Floats, stretched: Floats, row: int, one: int, many: int, count: int, touched: int, base: Lanes
) -> tuple[Lanes, Lanes]:
    """Sum `count` angles as the argument of the product of (cot + i). Also sum their condition numbers.

    Bit s of `touched` says that strip s has a vertex that is one of the points, and so needs the slower loop.
    """
    real, imaginary = broadcast(1.0), broadcast(0.0)
    half_turns = cotangents = inverse_areas = broadcast(0.0)
    for first in range(0, count, _STRIP):
        history = broadcast(0.0)
        steps = range(first * LANES, min(first + _STRIP, count) * LANES, LANES)
        if touched >> (first // _STRIP) & 1:
            for at in steps:
                left, right = load_one(distances, one + at), load(distances, many + at)
                cotangent, inverse_area = _cotangent(left, load_one(stretched, row + at), right, base)
                cotangent = where_less(0.0, left * right, cotangent, 0.0)
                inverse_areas = inverse_areas + where_less(0.0, left * right, inverse_area, 0.0)
                cotangents = cotangents + cotangent
                real, imaginary = fms(real, cotangent, imaginary), fma(imaginary, cotangent, real)
                history = push_sign(history, imaginary)
        else:
            for at in steps:
                left, right = load_one(distances, one + at), load(distances, many + at)
                cotangent, inverse_area = _cotangent(left, load_one(stretched, row + at), right, base)
                inverse_areas, cotangents = inverse_areas + inverse_area, cotangents + cotangent
                real, imaginary = fms(real, cotangent, imaginary), fma(imaginary, cotangent, real)
                history = push_sign(history, imaginary)
        half_turns = half_turns + sign_changes(history)
        factor = normaliser(absolute(real) + absolute(imaginary), imaginary)
        real, imaginary = real * factor, imaginary * factor
    return fma(half_turns, math.pi, _argument(real, imaginary)), fma(base, inverse_areas, cotangents)


@kernel
def _prepare_run(distances: Floats, one: int, many: int, count: int, stretched: Floats) -> int:
    """Fill `stretched` for a run of vertices, and return the bits of the strips that hold a zero distance."""
    touched = 0
    for first in range(0, count, _STRIP):
        smallest = broadcast(1.0)
        for at in range(first * LANES, min(first + _STRIP, count) * LANES, LANES):
            left = load(distances, one + at)
            # The excess over 16 keeps a flat triangle's area from rounding to zero.
            store(stretched, at, left * (16.0 + 2.0**-46))
            smallest = minimum(smallest, minimum(left, load(distances, many + at)))
        if total(where_less(0.0, smallest, 0.0, 1.0)):
            touched |= 1 << (first // _STRIP)
    return touched


@kernel
def _rays(points: Floats, panel: int, vertices: Floats, vertex: int, rays: Floats, side: int) -> Lanes:
    """Write the unit vectors from a vertex to a panel. Return 1 for each that exists, 0 for the vertex itself."""
    parts, panels, columns, _ = points.shape
    out = side * columns * LANES
    shrink = broadcast(1.0)
    for _attempt in range(2):  # the second halves the coordinates whose difference overflowed
        largest = broadcast(0.0)
        for column in range(columns):
            at = (panel * columns + column) * LANES
            step = load(points, at) * shrink - vertices[0, vertex, column] * shrink
            if parts == 2:
                step = step + (load(points, at + panels * columns * LANES) - vertices[1, vertex, column]) * shrink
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
    return where_less(0.0, largest, 1.0, 0.0)


@kernel
def _sums_from_coordinates(
    points: Floats, rows: int, lanes: int, vertices: Floats, first: int, last: int, doubtful: Floats, sums: Floats
) -> None:
    """Redo the doubtful rows of a tile as 2·atan2(|u − v|, |u + v|), which is well conditioned at any angle."""
    columns = points.shape[2]
    rays = np.empty(2 * columns * LANES)
    for row in range(LANES):
        if doubtful[row]:
            store(sums, row * LANES, broadcast(0.0))
    for vertex in range(first, last):
        _rays(points, rows, vertices, vertex, rays, signed(0))
        _rays(points, lanes, vertices, vertex, rays, signed(1))
        for row in range(LANES):
            if doubtful[row]:
                apart = together = broadcast(0.0)
                for column in range(columns):
                    one, many = load_one(rays, column * LANES + row), load(rays, (columns + column) * LANES)
                    apart, together = fma(one - many, one - many, apart), fma(one + many, one + many, together)
                angle = 2.0 * _argument(sqrt(together), sqrt(apart))
                store(sums, row * LANES, load(sums, row * LANES) + angle)


@kernel
def _sum_tile(layout: Layout, out: TileSums, tile: int) -> None:
    points, vertices, distances, run_starts, run_multiplicities, run_labels, counts, scale, max_condition = layout
    rows, lanes = out.row_panels[tile], out.lane_panels[tile]
    by_pair, by_row, by_lane = out.by_pair[tile], out.by_row[tile], out.by_lane[tile]
    _, panels, columns, _ = points.shape
    n_vertices = vertices.shape[1]
    bases, sums, doubtful = np.empty(LANES * LANES), np.empty(LANES * LANES), np.empty(LANES)
    stretched = np.empty(LONGEST_RUN * LANES)
    for row in range(LANES):
        start = rows * columns * LANES + row
        store(
            bases,
            row * LANES,
            _squared_distances(points, lanes, points, start, signed(LANES), panels * columns * LANES, scale),
        )
    for run, label in enumerate(run_labels):
        first, last, multiplicity = run_starts[run], run_starts[run + 1], run_multiplicities[run]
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
            doubt = where_less(angles, np.inf, doubt, 1.0)
            doubtful[row] = total(where_less(0.0, base, doubt, 0.0))
        if total(load(doubtful, 0)):
            _sums_from_coordinates(points, rows, lanes, vertices, first, last, doubtful, sums)
        lane_counts, lane_sums = (load(counts, (label * panels + lanes) * LANES), load(by_lane, label * LANES))
        for row in range(LANES):
            angles = where_less(0.0, load(bases, row * LANES), load(sums, row * LANES) * multiplicity, 0.0)
            store(by_pair, row * LANES, load(by_pair, row * LANES) + angles)
            by_row[label, row] += total(angles * lane_counts)
            lane_sums = fma(angles, counts[label, rows * LANES + row], lane_sums)
        store(by_lane, label * LANES, lane_sums)


@kernel
def sum_tiles(layout: Layout, out: TileSums) -> None:
    """Add up the angles of Eq. 11 in the listed tiles."""
    for tile in range(len(out.row_panels)):
        _sum_tile(layout, out, tile)


@parallel_driver
def sum_tiles_in_parallel(layout: Layout, out: TileSums) -> None:
    """`sum_tiles` on Numba's threads. Tiles share no output, so the digits are the same."""
    for tile in prange(len(out.row_panels)):
        _sum_tile(layout, out, signed(tile))
