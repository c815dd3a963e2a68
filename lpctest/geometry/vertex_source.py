"""The matrix of angles at sampled vertices, a chunk at a time. It need never be held."""

import math
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.squares import in_whole_panels, packed_rows, padded, squares_between
from lpctest.kernels.angles import vertices as kernels
from lpctest.kernels.angles.squares import SIDE, Packed
from lpctest.kernels.angles.vertices import Classes, PairSums, Rays
from lpctest.limits.memory import aligned_zeros
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample.points import Points, frozen

_REMOTE = 1e7  # times the distance from the centre that nine rows in ten are within
_REFERENCE_ROWS = 32  # whose angles with each row give its offset

Transform = Callable[[Floats], Floats]  # of a chunk of sums of angles; it leaves zeros as they are


class _Prepared(NamedTuple):
    packed: Packed  # the points, and then the vertices
    rays: Rays
    classes: Classes


def _rays_to(packed: Packed, vertices: range, squares: Floats, places: range) -> None:
    squares[:, places.start : places.stop] = squares_between(packed, vertices, places)[: len(squares)]


class VertexSource:
    """Points and vertices, as numbers of rows; equal rows have one number. A worker prepares its own copy, once."""

    def __init__(
        self, rows: Floats, points: Ints, vertices: Ints, codes: Codes | None = None, transform: Transform | None = None
    ) -> None:
        self.rows, self.points, self.vertices, self.transform = frozen(rows), points, vertices, transform
        self.codes = np.zeros(len(points), np.int32) if codes is None else codes
        self._lock, self._prepared = threading.Lock(), list[_Prepared]()

    def __reduce__(self) -> tuple[Any, ...]:
        return VertexSource, (self.rows, self.points, self.vertices, self.codes, self.transform)

    def with_points(self, points: Ints) -> "VertexSource":
        return VertexSource(self.rows, points, self.vertices, None, self.transform)

    def transformed(self, transform: Transform) -> "VertexSource":
        """Of a function of the sums of angles. The two share their preparation."""
        source = VertexSource(self.rows, self.points, self.vertices, self.codes, transform)
        source._prepared.append(self.prepared)
        return source

    @property
    def prepared(self) -> _Prepared:
        with self._lock:
            if not self._prepared:
                self._prepared.append(self._prepare())
            return self._prepared[0]

    def _prepare(self) -> _Prepared:
        size, count = padded(len(self.points)), len(self.vertices)
        packed = packed_rows(self.rows, np.concatenate([in_whole_panels(self.points), in_whole_panels(self.vertices)]))
        squares, seconds = np.empty((count, size)), count * size * costs.squared_distance(self.rows.shape[2])
        Job(_rays_to, (packed, range(size, len(packed.order)), squares), split(size, 4 * SIDE), seconds).run()
        inverses = np.divide(math.sqrt(0.5), np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0)
        codes, places = in_whole_panels(self.codes), np.arange(size, dtype=np.float64)
        places[len(self.points) :] = -1
        classes = Classes(places, codes.astype(np.float64), 1 / np.bincount(self.codes)[codes])
        return _Prepared(packed, Rays(squares, inverses), classes)

    def chunk(self, one: range, other: range, by_vertex: Floats | None = None) -> Floats:
        """The sums of angles between two ranges of places, in whole panels. Only pairs i < j have any."""
        (packed, rays, classes), angles = self.prepared, np.empty((len(one), len(other)))
        by_vertex = np.zeros((2, len(self.vertices))) if by_vertex is None else by_vertex
        kernels.fill_angles(
            squares_between(packed, one, other), one.start, other.start, rays, classes, angles, by_vertex
        )
        return self.transform(angles) if self.transform else angles

    def chunks(self, numbers: range, by_vertex: Floats | None = None) -> Iterator[tuple[int, int, Floats]]:
        """The first row, first column and sums of angles of some chunks, numbered down the columns of the triangle."""
        size = padded(len(self.points))
        for number in numbers:
            stop_if_cancelled()
            column = (math.isqrt(8 * number + 1) - 1) // 2
            row = number - column * (column + 1) // 2
            one, other = (range(at * SIDE, min((at + 1) * SIDE, size)) for at in (row, column))
            yield one.start, other.start, self.chunk(one, other, by_vertex)

    @property
    def seconds(self) -> float:
        """Of one pass."""
        return costs.sampled_pass(len(self.points), self.rows.shape[2], len(self.vertices))

    def job(self, function: Callable[..., Any], title: str | None, more_seconds: float = 0.0) -> Job:
        """`function(source, numbers)` over all the chunks."""
        sides, seconds = -(-len(self.points) // SIDE), self.seconds + more_seconds
        count = sides * (sides + 1) // 2
        _ = self.prepared  # on all the threads, which would otherwise wait for one
        return Job(
            function, (self,), split(count, count * min(1 / 12, costs.LONG_CHUNK / self.seconds)), seconds, title
        )


def new_source(x: Points, points: Ints, vertices: Ints, codes: Codes | None = None) -> VertexSource:
    """Cosines at a vastly remote row would cancel, so such rows are moved in along their rays, keeping their angles."""
    source = VertexSource(x.stacked(), points, vertices, codes)
    norms = source.prepared.packed.norms[: len(points)]
    usual = np.quantile(norms, 0.9, method="lower")
    if not 0 < usual < np.inf or norms.max() <= _REMOTE**2 * usual:
        return source
    values = x.centred()[0]
    sizes = np.abs(values).max(axis=1)
    limit = _REMOTE * np.quantile(sizes, 0.9, method="lower")
    return VertexSource(
        (values * (limit / np.maximum(sizes, limit))[:, None])[None] if limit else source.rows, points, vertices, codes
    )


def _fill(matrix: Floats, source: VertexSource, numbers: range) -> None:
    for top, left, angles in source.chunks(numbers):
        rows, columns = slice(top, top + angles.shape[0]), slice(left, left + angles.shape[1])
        matrix[rows, columns] = angles
        matrix[columns, rows] += angles.T


def angle_matrix_of(source: VertexSource) -> Floats:
    """Whole, and padded."""
    matrix = aligned_zeros(*[padded(len(source.points))] * 2)
    source.job(partial(_fill, matrix), None).run()
    return matrix


def angles_with_first_points(source: VertexSource, count: int) -> Iterator[Floats]:
    """Every place's sums of angles with the first `count`, a whole number of panels, in chunks by [place, first]."""
    size, first = padded(len(source.points)), range(count)
    yield (among := source.chunk(first, first)) + among.T
    rest = [range(count + part.start, count + part.stop) for part in split(size - count, 2 * SIDE)]
    for chunk in Job(source.chunk, (first,), rest, source.seconds * 2 * count / size).results():
        yield chunk.T


def row_offsets(source: VertexSource) -> Floats:
    """Numbers whose sums in pairs are near the sums of angles, from a few rows' angles with all the others."""
    n = len(source.points)
    chunks = angles_with_first_points(source, min(_REFERENCE_ROWS, padded(n)))
    means = np.concatenate([chunk.sum(axis=1) for chunk in chunks]) / min(_REFERENCE_ROWS, n)
    return means - means[:n].mean() / 2


def _sum_pairs(offsets: Floats, source: VertexSource, numbers: range) -> PairSums:
    n = len(source.points)
    sums = PairSums(np.zeros((2, n)), np.zeros((2, len(source.vertices))), np.zeros(2), np.zeros(1))
    for top, left, angles in source.chunks(numbers, sums.by_vertex):
        kernels.add_pair_sums(angles, top, left, n, source.codes, offsets, sums)
    return sums


def _join(one: PairSums, other: PairSums) -> PairSums:
    added = one.by_row + other.by_row, one.by_vertex + other.by_vertex, one.powers + other.powers
    return PairSums(*added, np.maximum(one.largest_drop, other.largest_drop))


def sum_pairs(source: VertexSource, offsets: Floats) -> PairSums:
    """The one pass that a statistic, its error and its law need. On a cluster, only these O(n) sums come back."""
    return source.job(partial(_sum_pairs, offsets), "vertices").reduce(_join)
