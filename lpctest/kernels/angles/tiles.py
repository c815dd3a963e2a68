"""The cubic pass over a block of pairs, a tile at a time.

A row of a tile that one precision would leave too rough stays pending, for a finer pass.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from lpctest.arrays import Array, Flags, Floats, Ints
from lpctest.kernels.angles.squares import gather_panel
from lpctest.kernels.angles.tile import angles_of_row, multiply_tile
from lpctest.kernels.jit import inner_kernel, kernel, parallel_driver, signed
from lpctest.kernels.simd.lanes import (
    LANES,
    Lanes,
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

LONGEST_RUN = 512
_ALIKE = 2.0**-20  # values that differ by a smaller share are within 8 steps of single precision
_NOT_GATHERED = -1.0


class Block(NamedTuple):
    """Some rows against some lanes, in whole panels, at some vertices. All three are places in `squares`."""

    squares: Floats  # a flat triangle, as `gather_panel` takes it
    unit: float  # a typical square
    rows: Ints
    lanes: Ints
    vertices: Ints
    run_starts: Ints  # of stretches of vertices with one multiplicity; then the end
    multiplicities: Ints  # of each vertex
    pending: Flags  # by [run, panel of lanes, row]


class BlockSums(NamedTuple):
    """The angles of a block's pairs, added up over its vertices."""

    row_counts: Floats  # how often each counts for a partner
    lane_counts: Floats
    diagonal: (
        int  # the panel of rows that is the first panel of lanes, were there one. Such a tile counts by row alone.
    )
    by_row: Floats  # over the partners, by [panel of lanes, row]
    by_lane: Floats
    by_pair: Floats  # by [row, lane]; or with no rows, if that is not wanted


class Limits(NamedTuple):
    """What one precision can take. `multiply_tile` says what `linear` and `quadratic` are."""

    side: float  # and its inverse: the squared distances, in units, for which a strip stays in range
    linear: float
    quadratic: float
    quadratic_if_alike: float  # where it is larger, this times the likeness of a tile's distances takes its place


@inner_kernel
def record(sums: BlockSums, row: int, lane_panel: int, angles: Lanes) -> None:
    """File one row of a tile."""
    lane = lane_panel * LANES
    sums.by_row[lane_panel, row] += total(angles * load(sums.lane_counts, lane))
    if row // LANES != lane_panel + sums.diagonal:
        store(sums.by_lane, lane, fma(angles, sums.row_counts[row], load(sums.by_lane, lane)))
    if len(sums.by_pair):
        at = row * sums.by_pair.shape[1] + lane
        store(sums.by_pair, at, load(sums.by_pair, at) + angles)


@inner_kernel
def _gather(block: Block, places: Ints, panel: int, others: Ints, limit: float, squares: Floats) -> float:
    """Write a panel's squared distances from some places. Returns their likeness, or infinity if any is out of range.

    The likeness is the share that would round as their neighbour does, in the direction where it is larger.
    """
    gather_panel(block.squares, places, panel, others, squares)
    smallest = largest = unit = broadcast(block.unit)
    down = along = broadcast(0.0)
    for at in range(0, len(others) * LANES, LANES):
        own = load(squares, at)
        smallest, largest = minimum(smallest, where_less(0.0, own, own, unit)), maximum(largest, own)
        down = down + where_less(absolute(own - load(squares, max(at - LANES, 0))), own * _ALIKE, at > 0, 0.0)
        along = along + where_less(absolute(own - load(squares, max(at - 1, 0))), own * _ALIKE, at > 0, 0.0)
    if total(where_less(unit / limit, smallest, where_less(largest, unit * limit, 0.0, 1.0), 1.0)):
        return np.inf
    return max(total(down), total(along)) / ((len(others) - 1) * LANES) if len(others) > 1 else 1.0


@kernel
def sum_tiles(block: Block, sums: BlockSums, limits: Limits, scratch: Array, part: int, parts: int) -> None:
    """Add the angles of Eq. 11 for what is pending, in one of so many interleaved parts of the panels of lanes."""
    rows, lanes, n_panels = block.rows, block.lanes, len(block.rows) // LANES
    # For each panel of rows, and then for the present panel of lanes.
    sides, likeness = np.empty((n_panels + 1, min(len(block.vertices), LONGEST_RUN) * LANES)), np.empty(n_panels + 1)
    bases = np.empty(LANES * LANES)
    for run in range(len(block.pending)):
        vertices = block.vertices[block.run_starts[run] : block.run_starts[run + 1]]
        count, multiplicity = len(vertices), block.multiplicities[block.run_starts[run]]
        for panel in range(n_panels):
            likeness[panel] = _NOT_GATHERED
        for lane_panel in range(part, len(lanes) // LANES, parts):
            likeness[n_panels] = _NOT_GATHERED
            for panel in range(n_panels):
                first, wanted = panel * LANES, 0
                for row in range(LANES):
                    wanted |= signed(block.pending[run, lane_panel, first + row]) << row
                if not wanted:
                    continue
                if likeness[panel] == _NOT_GATHERED:
                    likeness[panel] = _gather(block, rows, panel, vertices, limits.side, sides[panel])
                if likeness[n_panels] == _NOT_GATHERED:
                    likeness[n_panels] = _gather(block, lanes, lane_panel, vertices, limits.side, sides[n_panels])
                alike = _gather(block, lanes, lane_panel, rows[first : first + LANES], np.inf, bases)
                alike = max(alike, max(likeness[panel], likeness[n_panels]))
                if alike == np.inf:
                    continue
                quadratic = max(limits.quadratic, limits.quadratic_if_alike * alike)
                seed = rows[first] << 42 | lanes[lane_panel * LANES] << 21 | vertices[0]
                done = multiply_tile(
                    sides[panel],
                    sides[n_panels],
                    bases,
                    count,
                    block.unit,
                    limits.linear,
                    quadratic,
                    seed,
                    wanted,
                    scratch,
                )
                for row in range(LANES):
                    if done >> row & 1:
                        angles = angles_of_row(scratch, row, load(bases, row * LANES), count)
                        record(sums, first + row, lane_panel, angles * multiplicity)
                        block.pending[run, lane_panel, first + row] = False


@parallel_driver
def sum_tiles_in_parallel(block: Block, sums: BlockSums, limits: Limits, scratch: Array, parts: int) -> None:
    """`sum_tiles` on Numba's threads, with a row of scratch for each. Parts share no output, so no digit changes."""
    for part in prange(parts):
        sum_tiles(block, sums, limits, scratch[part], signed(part), parts)
