"""Lay out points and vertices for the cubic kernel, and run it a chunk of tiles at a time."""

import threading
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.squares import SIDE, chunk_pairs, in_whole_panels, packed_rows, padded, squares_between
from lpctest.kernels.angles import tiles as kernels
from lpctest.kernels.angles.squares import Packed
from lpctest.kernels.angles.tiles import Layout, TileSums
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import aligned_zeros
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample.points import frozen

# An angle from distances errs by at most 2.5e-15 times its condition number, so this mean keeps the error to 1e-9.
_MAX_CONDITION = 4e5
# Up to here every angle comes from coordinates: it costs little, and ties between permutations stay sharp.
FULL_PRECISION_ROWS = 64


class Cells(NamedTuple):
    """The distinct pairs of a row and a class, sorted by class and then by how often they occur."""

    rows: Ints
    labels: Ints
    multiplicities: Ints


def _run_starts(cells: Cells) -> Ints:
    """Of stretches of vertices with one multiplicity and one class, cut to the length the kernel takes."""
    changes = np.flatnonzero((np.diff(cells.labels) != 0) | (np.diff(cells.multiplicities) != 0)) + 1
    edges = pairwise([0, *changes, len(cells.rows)])
    starts = [at for start, end in edges for at in range(start, end, kernels.LONGEST_RUN)]
    return np.array([*starts, len(cells.rows)], np.int64)


def tile_count(n_points: int) -> int:
    panels = padded(n_points) // LANES
    return panels * (panels + 1) // 2


def tile_chunks(n_points: int, n_vertices: int, n_classes: int) -> list[range]:
    """Chunks that are enough to share out, and have small outputs."""
    count, per_tile = tile_count(n_points), LANES**2 * n_vertices * costs.ANGLE
    most = min(costs.LONG_CHUNK / per_tile, max(count / 8, costs.WORTH_THREADS / per_tile))
    return split(count, max(2, min(most, 2**18 / (LANES * (LANES + 2 * n_classes)))))


def _fill(packed: Packed, vertices: Ints, distances: Floats, chunk: tuple[range, range]) -> None:
    kernels.place_squares(squares_between(packed, *chunk), chunk[0].start, chunk[1].start, vertices, distances)


def _lay_out(rows: Floats, members: Ints, counts: Floats, cells: Cells, are_points: bool) -> Layout:
    """The pairs of some rows, with these cells for vertices. `are_points` says that the cells hold just those rows."""
    points, starts = in_whole_panels(members), _run_starts(cells)
    size, vertices = len(points), cells.rows if are_points else np.concatenate([cells.rows, members])
    own = np.unique(cells.rows, return_index=True)[1] if are_points else np.arange(len(cells.rows), len(vertices))
    others = np.arange(0 if are_points else len(cells.rows))
    packed = packed_rows(rows, np.concatenate([points, in_whole_panels(cells.rows[others])]))
    at_place = np.full(len(packed.order), -1)
    at_place[: len(own)], at_place[size : size + len(others)] = own, others
    # Few rows still make several chunks, for the threads.
    side, distances = SIDE if size > 4 * SIDE else SIDE // 2, aligned_zeros(size // LANES, len(vertices), LANES)
    beyond = [range(size + part.start, size + part.stop) for part in split(len(packed.order) - size, side)]
    chunks = [*chunk_pairs(size, side), *product(split(size, side), beyond)]
    seconds = len(chunks) * side**2 * costs.squared_distance(rows.shape[2])
    Job(_fill, (packed, at_place, distances), chunks, seconds).run()
    if are_points and len(repeats := np.flatnonzero(own[vertices] != np.arange(len(vertices)))):
        distances[:, repeats] = distances[:, own[vertices[repeats]]]
    return Layout(
        rows=rows,
        points=points,
        vertices=vertices,
        own_vertices=in_whole_panels(own),
        distances=distances,
        run_starts=starts,
        run_multiplicities=cells.multiplicities[starts[:-1]],
        run_labels=cells.labels[starts[:-1]],
        counts=np.hstack([counts, np.zeros((len(counts), size - len(members)))]),
        max_condition=_MAX_CONDITION,
    )


def sum_chunk(layout: Layout, chunk: range, in_parallel: bool) -> TileSums:
    """Some tiles, numbered down the columns of the upper triangle."""
    numbers = np.arange(chunk.start, chunk.stop)
    lanes = ((np.sqrt(8.0 * numbers + 1) - 1) // 2).astype(np.int64)
    by_row, by_lane = np.zeros((2, len(chunk), len(layout.counts), LANES))
    by_pair, tiles = np.zeros((len(chunk), LANES, LANES)), np.arange(len(chunk))
    sums = TileSums(numbers - lanes * (lanes + 1) // 2, lanes, by_pair, by_row, by_lane, np.zeros(len(chunk), bool))
    sum_tiles = kernels.sum_tiles_in_parallel if in_parallel else kernels.sum_tiles
    by_distances = None if layout.rows.shape[1] <= FULL_PRECISION_ROWS else True
    if by_distances:
        sum_tiles(layout, sums, tiles, by_distances, None)
        tiles = np.flatnonzero(sums.unfinished)  # most data has none, and never compiles the rest
        by_pair[tiles] = by_row[tiles] = by_lane[tiles] = 0
    per_tile = LANES**2 * len(layout.vertices) * costs.angle_from_coordinates(layout.rows.shape[2])
    for part in split(len(tiles), max(2, costs.WORST_CHUNK / per_tile)):
        stop_if_cancelled()
        sum_tiles(layout, sums, tiles[part.start : part.stop], by_distances, True)
    return sums


class TileSource:
    """Distinct rows and their cells. Only these travel to a worker, which lays out its own tiles, once."""

    def __init__(self, rows: Floats, cells: Cells) -> None:
        self.rows, self.cells = frozen(rows), cells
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
            return _lay_out(self.rows, np.arange(self.rows.shape[1]), counts, self.cells, are_points=True)
        inside = labels == label
        outside = np.bincount(row[~inside], multiplicity[~inside]).astype(np.int64)
        vertices = np.flatnonzero(outside)
        vertices = vertices[np.argsort(outside[vertices], kind="stable")]
        cells = Cells(vertices, np.zeros_like(vertices), outside[vertices])
        return _lay_out(self.rows, row[inside], multiplicity[None, inside].astype(np.float64), cells, are_points=False)
