"""The cubic pass: for 16 × 16 pairs of points at a time, the sum of their angles over a list of vertices.

Points are stored in panels of 16, as `points[part, panel, column, lane]`, and vertices as
`vertices[part, vertex, column]`. A second part, if there is one, holds what float64 rounded away.
A vertex that coincides with one point of a pair counts π/2, which makes every triangle sum to π.
"""

import math

import numpy as np
from numba import prange

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import kernel, parallel_driver, signed
from lpctest.kernels.lanes import (
    LANES,
    Lanes,
    absolute,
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
    spread,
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


@kernel
def _squared_distances(
    points: Floats, panel: int, row: Floats, start: int, stride: int, gap: int, scale: float
) -> Lanes:
    """From a panel to the row at `start`, whose columns lie `stride` apart and whose parts lie `gap` apart."""
    parts, panels, columns, _ = points.shape
    result = largest = spread(0.0)
    for first in range(0, columns, _COLUMNS_PER_SUM):
        partial = spread(0.0)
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
def fill_distances(points: Floats, vertices: Floats, scale: float, distances: Floats, first: int, last: int) -> None:
    """Write `distances[panel, vertex, lane]`, squared, for a range of panels."""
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
    square, series = tangent * tangent, spread(0.0)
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
    real, imaginary = spread(1.0), spread(0.0)
    half_turns = cotangents = inverse_areas = spread(0.0)
    for first in range(0, count, _STRIP):
        history = spread(0.0)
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
        smallest = spread(1.0)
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
    shrink = spread(1.0)
    for _attempt in range(2):  # the second halves the coordinates whose difference overflowed
        largest = spread(0.0)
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
    length = spread(0.0)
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
            store(sums, row * LANES, spread(0.0))
    for vertex in range(first, last):
        _rays(points, rows, vertices, vertex, rays, signed(0))
        _rays(points, lanes, vertices, vertex, rays, signed(1))
        for row in range(LANES):
            if doubtful[row]:
                apart = together = spread(0.0)
                for column in range(columns):
                    one, many = load_one(rays, column * LANES + row), load(rays, (columns + column) * LANES)
                    apart, together = fma(one - many, one - many, apart), fma(one + many, one + many, together)
                angle = 2.0 * _argument(sqrt(together), sqrt(apart))
                store(sums, row * LANES, load(sums, row * LANES) + angle)


@kernel
def _tile(
    points: Floats,
    vertices: Floats,
    distances: Floats,
    runs: Ints,
    counts: Floats,
    scale: float,
    max_condition: float,
    rows: int,
    lanes: int,
    pair_sums: Floats,
    class_sums: Floats,
) -> None:
    """One tile. `runs` lists (first vertex, end, multiplicity, class); `counts[class, point]` weighs the points.

    Adds to `pair_sums[row, lane]` over all vertices, and to `class_sums[class, side, point]` over the vertices
    and the partners in one class: side 0 for the tile's rows, side 1 for its lanes.
    """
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
    for run in range(len(runs)):
        first, last, multiplicity, label = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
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
        lane_counts, lane_sums = (
            load(counts, (label * panels + lanes) * LANES),
            load(class_sums, (2 * label + 1) * LANES),
        )
        for row in range(LANES):
            angles = where_less(0.0, load(bases, row * LANES), load(sums, row * LANES) * multiplicity, 0.0)
            store(pair_sums, row * LANES, load(pair_sums, row * LANES) + angles)
            class_sums[label, 0, row] += total(angles * lane_counts)
            lane_sums = fma(angles, counts[label, rows * LANES + row], lane_sums)
        store(class_sums, (2 * label + 1) * LANES, lane_sums)


@kernel
def sum_tiles(
    points: Floats,
    vertices: Floats,
    distances: Floats,
    runs: Ints,
    counts: Floats,
    scale: float,
    max_condition: float,
    tiles: Ints,
    pair_sums: Floats,
    class_sums: Floats,
) -> None:
    """Run the listed (row panel, lane panel) tiles in turn."""
    for t in range(len(tiles)):
        _tile(
            points,
            vertices,
            distances,
            runs,
            counts,
            scale,
            max_condition,
            tiles[t, 0],
            tiles[t, 1],
            pair_sums[t],
            class_sums[t],
        )


@parallel_driver
def sum_tiles_in_parallel(
    points: Floats,
    vertices: Floats,
    distances: Floats,
    runs: Ints,
    counts: Floats,
    scale: float,
    max_condition: float,
    tiles: Ints,
    pair_sums: Floats,
    class_sums: Floats,
) -> None:
    """`sum_tiles` on Numba's threads. Tiles share no output, so the digits are the same."""
    for t in prange(len(tiles)):
        _tile(
            points,
            vertices,
            distances,
            runs,
            counts,
            scale,
            max_condition,
            tiles[t, 0],
            tiles[t, 1],
            pair_sums[t],
            class_sums[t],
        )
