"""Lay out points and vertices for the cubic kernel, and run it a block of tiles at a time."""

import threading
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.matrix import padded
from lpctest.kernels import angles
from lpctest.kernels.angles import Layout, TileSums
from lpctest.kernels.simd.lanes import LANES
from lpctest.runtime import costs
from lpctest.runtime.blocks import Job, split
from lpctest.runtime.memory import aligned_zeros
from lpctest.sample.points import unit_scale

# An angle from distances errs by about 1e-15 times its condition number, so this mean keeps the error to 1e-9.
_MAX_CONDITION = 1e6
# Up to here every angle comes from coordinates: it costs little, and ties between permutations stay sharp.
FULL_PRECISION_ROWS = 64


class Cells(NamedTuple):
    """The distinct pairs of a row and a class, sorted by class and then by how often they occur."""

    rows: Ints
    labels: Ints
    multiplicities: Ints


def _run_starts(cells: Cells) -> Ints:
    """Of stretches of vertices with one multiplicity and one class, cut evenly to the length the kernel takes."""
    changes = np.flatnonzero((np.diff(cells.labels) != 0) | (np.diff(cells.multiplicities) != 0)) + 1
    starts = []
    for start, end in zip([0, *changes], [*changes, len(cells.rows)], strict=True):
        pieces = -(-(end - start) // angles.LONGEST_RUN)
        starts += [start + (end - start) * piece // pieces for piece in range(pieces)]
    return np.array([*starts, len(cells.rows)], np.int64)


def typical_scale(rows: Floats) -> float:
    """A power of two that brings a typical distance near one, whatever the outliers."""
    some = rows[:, :: max(1, rows.shape[1] // 128)]
    return unit_scale(np.sort(np.abs(np.diff(some / 4, axis=1).sum(axis=0)).max(axis=1))[(some.shape[1] - 1) // 2])


def tile_count(n_points: int) -> int:
    panels = padded(n_points) // LANES
    return panels * (panels + 1) // 2


def tile_blocks(n_points: int, n_vertices: int, n_columns: int, n_classes: int) -> list[range]:
    """Blocks that are bearable even if every angle needs coordinates, and have small outputs."""
    worst = LANES**2 * n_vertices * costs.angle_from_coordinates(n_columns)
    return split(
        tile_count(n_points), max(2, min(costs.WORST_BLOCK / worst, 2**18 / (LANES * (LANES + 2 * n_classes))))
    )


def _fill(layout: Layout, panels: range) -> None:
    angles.fill_distances(layout, panels.start, panels.stop)


def _lay_out(rows: Floats, members: Ints, counts: Floats, cells: Cells, scale: float) -> Layout:
    """The pairs of some rows, with these cells for vertices."""
    size, n_vertices, starts = padded(len(members)), len(cells.rows), _run_starts(cells)
    filled, panels = np.concatenate([members, np.full(size - len(members), members[-1])]), size // LANES
    layout = Layout(
        points=np.ascontiguousarray(rows[:, filled].reshape(len(rows), panels, LANES, -1).swapaxes(2, 3)),
        vertices=np.ascontiguousarray(rows[:, cells.rows]),
        distances=aligned_zeros(panels, n_vertices, LANES),
        run_starts=starts,
        run_multiplicities=cells.multiplicities[starts[:-1]],
        run_labels=cells.labels[starts[:-1]],
        counts=np.hstack([counts, np.zeros((len(counts), size - len(members)))]),
        scale=scale,
        max_condition=_MAX_CONDITION if rows.shape[1] > FULL_PRECISION_ROWS else -np.inf,
    )
    per_panel = n_vertices * costs.panel_distances(rows.shape[2])
    Job(_fill, (layout,), split(panels, min(panels / 4, costs.LONG_BLOCK / per_panel)), panels * per_panel).run()
    return layout


def sum_block(layout: Layout, block: range, in_parallel: bool) -> TileSums:
    """Some tiles, numbered down the columns of the upper triangle."""
    numbers = np.arange(block.start, block.stop)
    lanes = ((np.sqrt(8.0 * numbers + 1) - 1) // 2).astype(np.int64)
    by_row, by_lane = np.zeros((2, len(block), len(layout.counts), LANES))
    sums = TileSums(numbers - lanes * (lanes + 1) // 2, lanes, np.zeros((len(block), LANES, LANES)), by_row, by_lane)
    (angles.sum_tiles_in_parallel if in_parallel else angles.sum_tiles)(layout, sums)
    return sums


class TileSource:
    """Distinct rows and their cells. Only these travel to a worker, which lays out its own tiles, once."""

    def __init__(self, rows: Floats, cells: Cells) -> None:
        self.rows, self.cells, self.scale = rows, cells, typical_scale(rows)
        self._lock = threading.Lock()
        self._latest: tuple[int | None, Layout] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return TileSource, (self.rows, self.cells)

    def layout(self, label: int | None) -> Layout:
        """For a class, its pairs at the vertices of the other classes. For None, all pairs at all vertices."""
        with self._lock:
            if self._latest is None or self._latest[0] != label:
                self._latest = None
                self._latest = label, self._new_layout(label)
            return self._latest[1]

    def _new_layout(self, label: int | None) -> Layout:
        row, labels, multiplicity = self.cells
        if label is None:
            counts = np.zeros((labels[-1] + 1, self.rows.shape[1]))
            counts[labels, row] = multiplicity
            return _lay_out(self.rows, np.arange(self.rows.shape[1]), counts, self.cells, self.scale)
        inside = labels == label
        outside = np.bincount(row[~inside], multiplicity[~inside]).astype(np.int64)
        vertices = np.flatnonzero(outside)
        vertices = vertices[np.argsort(outside[vertices], kind="stable")]
        cells = Cells(vertices, np.zeros_like(vertices), outside[vertices])
        return _lay_out(self.rows, row[inside], multiplicity[None, inside].astype(np.float64), cells, self.scale)
