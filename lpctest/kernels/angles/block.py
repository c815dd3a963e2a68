"""The door to the cubic kernels: a block of pairs, whose angles are found in one precision after another."""

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.angles.coordinates import sum_from_coordinates
from lpctest.kernels.angles.tile import SCRATCH
from lpctest.kernels.angles.tiles import LONGEST_RUN, Limits, Tiles, Triangle, sum_tiles, sum_tiles_in_parallel
from lpctest.kernels.simd.lanes import LANES
from lpctest.kernels.simd.packing import aligned_empty, padded


def _in_whole_panels(places: Ints) -> Ints:
    return places.take(np.arange(padded(len(places))), mode="wrap")


class Block:
    """Each of some rows with each of some others, at runs of vertices. A run's vertices count equally often."""

    def __init__(self, rows: Ints, others: Ints, vertices: Ints, multiplicities: Ints, run_starts: Ints) -> None:
        self._shape, self._is_symmetric = (len(rows), len(others)), False
        rows, lanes = _in_whole_panels(rows), _in_whole_panels(others)
        pending = np.zeros((len(run_starts) - 1, len(lanes) // LANES, len(rows)), bool)
        pending[:, :, : self._shape[0]] = True
        sums = np.zeros((len(rows), len(lanes)))
        self._tiles = Tiles(rows, lanes, vertices, run_starts, multiplicities, pending, sums)

    def take_each_pair_once(self) -> None:
        """Where the rows are also the others."""
        row_panels = np.arange(len(self._tiles.rows)) // LANES
        self._tiles.pending[:] &= row_panels <= row_panels[::LANES, None]
        self._is_symmetric = True

    def keep_rows_to_their_runs(self) -> None:
        """Where the rows are also the vertices."""
        rows, starts = np.arange(len(self._tiles.rows)), self._tiles.run_starts[:, None, None]
        self._tiles.pending[:] &= (starts[:-1] <= rows) & (rows < starts[1:])

    @property
    def most_pending(self) -> int:
        """A bound on the angles that are still to be found."""
        return int(np.count_nonzero(self._tiles.pending)) * LANES * LONGEST_RUN

    def add_from_distances(self, squares: Triangle, unit: float, limits: Limits, precision: type, parts: int) -> None:
        """Find what this precision can. More than one part runs on Numba's threads."""
        scratch = aligned_empty(parts, SCRATCH, dtype=precision)
        if parts > 1:
            sum_tiles_in_parallel(squares.flat, unit, self._tiles, limits, scratch, parts)
        else:
            sum_tiles(squares.flat, unit, self._tiles, limits, scratch[0], 0, 1)

    def pieces_left(self, most_angles: float) -> list[list[tuple[int, int, slice]]]:
        """What is pending, in lists that share no sum. A piece is a panel of lanes, a run and some of its vertices."""
        starts, is_left = self._tiles.run_starts, np.asarray(self._tiles.pending.any(axis=2))
        step = max(int(most_angles / (len(self._tiles.rows) * LANES)), 1)
        return [
            [
                (panel, run, slice(first, min(first + step, starts[run + 1])))
                for run in np.flatnonzero(is_left[:, panel]).tolist()
                for first in range(starts[run], starts[run + 1], step)
            ]
            for panel in np.flatnonzero(is_left.any(axis=0)).tolist()
        ]

    def add_from_coordinates(self, table: Floats, row_at: Ints, piece: tuple[int, int, slice]) -> None:
        """`row_at` has the row of the table at each place."""
        (panel, run, part), tiles = piece, self._tiles
        rows, lanes, vertices = row_at[tiles.rows], row_at[tiles.lanes], row_at[tiles.vertices[part]]
        times = tiles.multiplicities[part.start]
        sum_from_coordinates(table, rows, lanes, panel, vertices, times, tiles.pending[run, panel], tiles.sums)

    @property
    def sums(self) -> Floats:
        """By [row, other], once nothing is pending."""
        sums = self._tiles.sums[: self._shape[0], : self._shape[1]]
        return np.where(np.tri(len(sums), dtype=bool), sums.T, sums) if self._is_symmetric else sums
