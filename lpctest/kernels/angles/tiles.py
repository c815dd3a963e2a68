"""The cubic pass over a block of pairs, a tile at a time.

A row of a tile that one precision would leave too rough stays pending, for a finer pass.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from lpctest.arrays import Array, Flags, Floats, Ints
from lpctest.kernels.angles.tile import angles_of_row, multiply_tile
from lpctest.kernels.jit import inner_kernel, kernel, parallel_driver, shared_formula, signed, unsigned
from lpctest.kernels.simd.lanes import (
    LANES,
    absolute,
    broadcast,
    fma,
    load,
    maximum,
    minimum,
    store,
    total,
    where_less,
)
from lpctest.kernels.simd.packing import aligned_empty

# A symmetric matrix in half the memory, which is how the cubic pass reads its squared distances.

STRIP_WIDTH = 128  # columns, whose square then stays in the cache


@shared_formula
def _offsets(place: Any) -> tuple[Any, Any]:
    """What a place adds to an entry's flat index: as the lower of the two places, and as the higher."""
    strip = place // STRIP_WIDTH
    return place * STRIP_WIDTH, (strip * strip + strip) // 2 * STRIP_WIDTH * STRIP_WIDTH + place % STRIP_WIDTH


class Triangle:
    """Strips of columns, end to end. Each runs from the first row to the foot of its square on the diagonal."""

    def __init__(self, size: int) -> None:
        self._size, self.flat = size, aligned_empty(self.bytes_for(size) // 8)

    @staticmethod
    def bytes_for(size: int) -> int:
        strips = -(-size // STRIP_WIDTH)
        return 8 * STRIP_WIDTH**2 * strips * (strips + 1) // 2

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, block: tuple[slice, slice]) -> Floats:
        """A view of some rows of one strip."""
        rows, columns = block
        strip = self.flat[_offsets(columns.start)[1] :].reshape(-1, STRIP_WIDTH)
        return strip[rows, : columns.stop - columns.start]

    def take(self, rows: Ints, columns: Ints) -> Floats:
        """A copy of the entries of any rows and columns."""
        (as_lower, as_higher), found = _offsets(columns), np.empty((len(rows), len(columns)))
        for start in range(0, len(rows), STRIP_WIDTH):
            own = rows[start : start + STRIP_WIDTH, None]
            lower, higher = _offsets(own)
            found[start : start + STRIP_WIDTH] = self.flat[
                np.where(own < columns, lower + as_higher, higher + as_lower)
            ]
        return found


@inner_kernel
def gather_panel(triangle: Floats, own: Ints, others: Ints, offsets: Ints, out: Floats) -> None:
    """Write the entries of 16 places by [other, lane], from a flat triangle. `offsets` is room for 32 numbers."""
    first = last = own[0]
    for lane in range(LANES):
        offsets[lane], offsets[LANES + lane] = _offsets(own[lane])
        first, last = own[lane] if own[lane] < first else first, own[lane] if own[lane] > last else last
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


# The pass itself.

LONGEST_RUN = 512
_ALIKE = 2.0**-20  # values that differ by a smaller share are within 8 steps of single precision
_NOT_GATHERED = -1.0


class Tiles(NamedTuple):
    """Some rows against some lanes, in whole panels, at some vertices. All three are places in a `Triangle`."""

    rows: Ints
    lanes: Ints
    vertices: Ints
    run_starts: Ints  # of stretches of vertices with one multiplicity; then the end
    multiplicities: Ints  # of each vertex
    pending: Flags  # by [run, panel of lanes, row]
    sums: Floats  # of the angles, by [row, lane]


class Limits(NamedTuple):
    """What one precision can take. `multiply_tile` says what `linear` and `quadratic` are."""

    side: float  # and its inverse: the squared distances, in units, for which a strip stays in range
    linear: float
    quadratic: float
    quadratic_if_alike: float  # where it is larger, this times the likeness of a tile's distances takes its place


@inner_kernel
def _gather(squares: Floats, unit: float, own: Ints, others: Ints, limit: float, offsets: Ints, out: Floats) -> float:
    """Write a panel's squared distances from some places. Returns their likeness, or infinity if any is out of range.

    The likeness is the share that would round as their neighbour does, in the direction where it is larger.
    """
    gather_panel(squares, own, others, offsets, out)
    smallest = largest = broadcast(unit)
    down = along = broadcast(0.0)
    for at in range(0, len(others) * LANES, LANES):
        sides = load(out, at)
        smallest, largest = minimum(smallest, where_less(0.0, sides, sides, unit)), maximum(largest, sides)
        if at:
            down = down + where_less(absolute(sides - load(out, at - LANES)), sides * _ALIKE, 1.0, 0.0)
            along = along + where_less(absolute(sides - load(out, at - 1)), sides * _ALIKE, 1.0, 0.0)
    if total(where_less(unit / limit, smallest, where_less(largest, unit * limit, 0.0, 1.0), 1.0)):
        return np.inf
    return max(total(down), total(along)) / ((len(others) - 1) * LANES) if len(others) > 1 else 1.0


@kernel
def sum_tiles(
    squares: Floats, unit: float, tiles: Tiles, limits: Limits, scratch: Array, part: int, parts: int
) -> None:
    """Add the angles of Eq. 11 for what is pending, in one of so many interleaved parts of the panels of lanes.

    `squares` is a flat triangle of squared distances, and `unit` is a typical one.
    """
    rows, lanes, all_vertices, run_starts, multiplicities, pending, sums = tiles
    n_panels, offsets, bases = len(rows) // LANES, np.empty(2 * LANES, np.int64), np.empty(LANES * LANES)
    # For each panel of rows, and then for the present panel of lanes.
    sides, likeness = np.empty((n_panels + 1, min(len(all_vertices), LONGEST_RUN) * LANES)), np.empty(n_panels + 1)
    for run in range(len(pending)):
        vertices = all_vertices[run_starts[run] : run_starts[run + 1]]
        count, multiplicity = len(vertices), multiplicities[run_starts[run]]
        for panel in range(n_panels):
            likeness[panel] = _NOT_GATHERED
        for lane_panel in range(part, len(lanes) // LANES, parts):
            likeness[n_panels], own_lanes = _NOT_GATHERED, lanes[lane_panel * LANES :]
            for panel in range(n_panels):
                first, wanted = panel * LANES, 0
                for row in range(LANES):
                    wanted |= pending[run, lane_panel, first + row] << row
                if not wanted:
                    continue
                own_rows = rows[first : first + LANES]
                alike = _gather(squares, unit, own_lanes, own_rows, np.inf, offsets, bases)
                for slot, own in ((panel, own_rows), (n_panels, own_lanes)):
                    if likeness[slot] == _NOT_GATHERED:
                        likeness[slot] = _gather(squares, unit, own, vertices, limits.side, offsets, sides[slot])
                    alike = max(alike, likeness[slot])
                if alike == np.inf:
                    continue
                linear, quadratic = limits.linear, max(limits.quadratic, limits.quadratic_if_alike * alike)
                seed = own_rows[0] << 42 | own_lanes[0] << 21 | vertices[0]
                done = multiply_tile(
                    sides[panel], sides[n_panels], bases, count, unit, linear, quadratic, seed, wanted, scratch
                )
                for row in range(LANES):
                    if done >> row & 1:
                        at = (first + row) * len(lanes) + lane_panel * LANES
                        angles = angles_of_row(scratch, row, load(bases, row * LANES), count)
                        store(sums, at, fma(angles, multiplicity, load(sums, at)))
                        pending[run, lane_panel, first + row] = False


@parallel_driver
def sum_tiles_in_parallel(
    squares: Floats, unit: float, tiles: Tiles, limits: Limits, scratch: Array, parts: int
) -> None:
    """`sum_tiles` on Numba's threads, with a row of scratch for each. The parts share no output."""
    for part in prange(parts):
        sum_tiles(squares, unit, tiles, limits, scratch[part], signed(part), parts)
