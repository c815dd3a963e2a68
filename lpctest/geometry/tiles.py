"""Lay out points and vertices for the cubic kernel, and run it a block of tiles at a time."""

import threading
from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.matrix import padded
from lpctest.kernels import angles
from lpctest.kernels.lanes import LANES
from lpctest.runtime.blocks import Job, split
from lpctest.runtime.memory import aligned_zeros
from lpctest.sample.points import unit_scale

SECONDS_PER_ANGLE = 4.5e-10
# An angle from distances errs by about 1e-15 times its condition number, so this mean keeps the error to 1e-9.
_MAX_CONDITION = 1e6
# Up to here every angle comes from coordinates: it costs little, and ties between permutations stay sharp.
FULL_PRECISION_ROWS = 64


def _runs(cells: Ints) -> Ints:
    """Stretches of vertices with one multiplicity and one class, cut evenly to the length the kernel takes."""
    changes = np.flatnonzero(np.any(cells[1:, 1:] != cells[:-1, 1:], axis=1)) + 1
    runs = []
    for start, end in zip([0, *changes], [*changes, len(cells)], strict=True):
        pieces = -(-(end - start) // angles.LONGEST_RUN)
        edges = [start + (end - start) * piece // pieces for piece in range(pieces + 1)]
        runs += [(first, last, cells[start, 2], cells[start, 1]) for first, last in zip(edges, edges[1:], strict=False)]
    return np.array(runs, np.int64)


def typical_scale(rows: Floats) -> float:
    """A power of two that brings a typical distance near one, whatever the outliers."""
    some = rows[:, :: max(1, rows.shape[1] // 128)]
    return unit_scale(np.sort(np.abs(np.diff(some / 4, axis=1).sum(axis=0)).max(axis=1))[(some.shape[1] - 1) // 2])


def tile_count(n_points: int) -> int:
    panels = padded(n_points) // LANES
    return panels * (panels + 1) // 2


def tile_blocks(n_points: int, n_vertices: int, n_columns: int, n_classes: int) -> list[range]:
    """Blocks that take about half a second if every angle needs coordinates, and have small outputs."""
    worst = LANES**2 * n_vertices * (3e-9 + 3e-10 * n_columns)
    return split(tile_count(n_points), max(2, min(0.5 / worst, 2**18 / (LANES * (LANES + 2 * n_classes)))))


def tiles_of(block: range) -> Ints:
    """The (row panel, lane panel) of each tile, numbered down the columns of the upper triangle."""
    numbers = np.arange(block.start, block.stop)
    lanes = ((np.sqrt(8.0 * numbers + 1) - 1) // 2).astype(np.int64)
    return np.column_stack([numbers - lanes * (lanes + 1) // 2, lanes])


def _fill(points: Floats, vertices: Floats, scale: float, distances: Floats, panels: range) -> None:
    angles.fill_distances(points, vertices, scale, distances, panels.start, panels.stop)


class Tiles:
    """The pairs of some rows, with vertices given as cells: (row, class, multiplicity), sorted by class."""

    def __init__(self, rows: Floats, members: Ints, counts: Floats, cells: Ints, scale: float) -> None:
        size = padded(len(members))
        filled = np.concatenate([members, np.full(size - len(members), members[-1])])
        self.points = np.ascontiguousarray(rows[:, filled].reshape(len(rows), size // LANES, LANES, -1).swapaxes(2, 3))
        self.vertices, self.runs, self.scale = np.ascontiguousarray(rows[:, cells[:, 0]]), _runs(cells), scale
        self.counts = np.zeros((len(counts), size))
        self.counts[:, : len(members)] = counts
        self.max_condition = _MAX_CONDITION if rows.shape[1] > FULL_PRECISION_ROWS else -np.inf
        _, panels, columns, _ = self.points.shape
        self.distances = aligned_zeros(panels, len(cells), LANES)
        per_panel = len(cells) * (2e-9 * columns + 3e-8)
        blocks = split(panels, min(panels / 4, 0.05 / per_panel))
        Job(_fill, (self.points, self.vertices, scale, self.distances), blocks, panels * per_panel).run()

    def sums(self, block: range, in_parallel: bool) -> tuple[Ints, Floats, Floats]:
        """The block's tiles, their sums by pair, and their sums by class and point."""
        tiles = tiles_of(block)
        pair_sums, class_sums = np.zeros((len(tiles), LANES, LANES)), np.zeros((len(tiles), len(self.counts), 2, LANES))
        (angles.sum_tiles_in_parallel if in_parallel else angles.sum_tiles)(
            self.points,
            self.vertices,
            self.distances,
            self.runs,
            self.counts,
            self.scale,
            self.max_condition,
            tiles,
            pair_sums,
            class_sums,
        )
        return tiles, pair_sums, class_sums


class TileSource:
    """Distinct rows and their cells. Only these travel to a worker, which lays out its own tiles, once."""

    def __init__(self, rows: Floats, cells: Ints) -> None:
        self.rows, self.cells, self.scale = rows, cells, typical_scale(rows)
        self._lock = threading.Lock()
        self._latest: tuple[int | None, Tiles] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return TileSource, (self.rows, self.cells)

    def tiles(self, label: int | None) -> Tiles:
        """For a class, its pairs at the vertices of the other classes. For None, all pairs at all vertices."""
        with self._lock:
            if self._latest is None or self._latest[0] != label:
                self._latest = None
                self._latest = label, self._lay_out(label)
            return self._latest[1]

    def _lay_out(self, label: int | None) -> Tiles:
        row, labels, multiplicity = self.cells.T
        if label is None:
            counts = np.zeros((labels[-1] + 1, self.rows.shape[1]))
            counts[labels, row] = multiplicity
            return Tiles(self.rows, np.arange(self.rows.shape[1]), counts, self.cells, self.scale)
        inside = labels == label
        outside = np.bincount(row[~inside], multiplicity[~inside]).astype(np.int64)
        vertices = np.flatnonzero(outside)
        vertices = vertices[np.argsort(outside[vertices], kind="stable")]
        cells = np.column_stack([vertices, np.zeros_like(vertices), outside[vertices]])
        return Tiles(self.rows, row[inside], multiplicity[None, inside].astype(np.float64), cells, self.scale)
