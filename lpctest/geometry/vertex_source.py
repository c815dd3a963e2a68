"""The matrix of angles at sampled vertices, a block at a time. It need never be held."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints, frozen
from lpctest.geometry.squares import CentredRows
from lpctest.geometry.symmetric import Block, Pairs, put, upper_pairs
from lpctest.kernels.angles.vertices import PairSums, Vertices, add_pair_sums
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, spans
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample.points import Points

_SIDE = 256  # of a block of pairs: enough to hide Python's overhead, and few enough for the cache
_REMOTE = 1e7  # times the distance from the centre that nine rows in ten are within
_REFERENCE_ROWS = 32  # whose angles with each row give its offset

Transform = Callable[[Floats], Floats]  # of a block of sums of angles; it leaves zeros as they are


class _Prepared(NamedTuple):
    rows: CentredRows  # the points, and then the vertices
    vertices: Vertices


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
        size, count = len(self.points), len(self.vertices)
        rows = CentredRows(self.rows, np.concatenate([self.points, self.vertices]))
        seconds = count * size * costs.squared_distance(self.rows.shape[2])
        squares = np.hstack(Job(rows.squares, (slice(size, None),), spans(size, 2 * _SIDE), seconds).run())
        return _Prepared(rows, Vertices(squares, self.codes))

    def angles(self, one: slice, other: slice, by_vertex: Floats | None = None) -> Floats:
        """The sums of angles between two stretches of the places. Only pairs i < j have any."""
        stop_if_cancelled()
        rows, vertices = self.prepared
        by_vertex = np.zeros((2, len(self.vertices))) if by_vertex is None else by_vertex
        angles = vertices.angles(rows.squares(one, other), one.start, other.start, by_vertex)
        return self.transform(angles) if self.transform else angles

    def block(self, pairs: Pairs) -> Block:
        """With both halves of a square on the diagonal."""
        angles = self.angles(*pairs)
        return Block(*pairs, angles + angles.T if pairs[0] == pairs[1] else angles)

    @property
    def seconds(self) -> float:
        """Of one pass."""
        return costs.sampled_pass(len(self.points), self.rows.shape[2], len(self.vertices))

    def job(self, function: Callable[..., Any], title: str | None, more_seconds: float = 0.0) -> Job:
        """`function(source, some_pairs)` over all the blocks."""
        pairs, seconds = upper_pairs(len(self.points), _SIDE, _SIDE), self.seconds + more_seconds
        parts = spans(len(pairs), len(pairs) * min(1 / 12, costs.LONG_CHUNK / self.seconds))
        _ = self.prepared  # on all the threads, which would otherwise wait for one
        return Job(function, (self,), [pairs[part] for part in parts], seconds, title)


def new_source(x: Points, points: Ints, vertices: Ints, codes: Codes | None = None) -> VertexSource:
    """Cosines at a vastly remote row would cancel, so such rows are moved in along their rays, keeping their angles."""
    source = VertexSource(x.stacked(), points, vertices, codes)
    norms = source.prepared.rows.norms[: len(points)]
    usual = np.quantile(norms, 0.9, method="lower")
    if not 0 < usual < np.inf or norms.max() <= _REMOTE**2 * usual:
        return source
    values = x.centred()[0]
    sizes = np.abs(values).max(axis=1)
    limit = _REMOTE * np.quantile(sizes, 0.9, method="lower")
    return VertexSource(
        (values * (limit / np.maximum(sizes, limit))[:, None])[None] if limit else source.rows, points, vertices, codes
    )


def _fill(matrix: Floats, source: VertexSource, some_pairs: list[Pairs]) -> None:
    for pairs in some_pairs:
        put(matrix, source.block(pairs))


def angle_matrix_of(source: VertexSource) -> Floats:
    matrix = np.empty((len(source.points), len(source.points)))
    source.job(partial(_fill, matrix), None).run()
    return matrix


def angles_with_first_points(source: VertexSource, count: int) -> Iterator[Floats]:
    """Every place's sums of angles with the first `count`, in blocks by [place, first]."""
    size, first = len(source.points), slice(0, count)
    yield source.block((first, first)).entries
    rest = [slice(count + part.start, count + part.stop) for part in spans(size - count, _SIDE)]
    for angles in Job(source.angles, (first,), rest, source.seconds * 2 * count / size).results():
        yield angles.T


def row_offsets(source: VertexSource) -> Floats:
    """Numbers whose sums in pairs are near the sums of angles, from a few rows' angles with all the others."""
    blocks = angles_with_first_points(source, min(_REFERENCE_ROWS, len(source.points)))
    means = np.concatenate([angles.mean(axis=1) for angles in blocks])
    return means - means.mean() / 2


def _sum_pairs(offsets: Floats, source: VertexSource, some_pairs: list[Pairs]) -> PairSums:
    sums = PairSums(np.zeros((2, len(offsets))), np.zeros((2, len(source.vertices))), np.zeros(2), np.zeros(1))
    for rows, columns in some_pairs:
        add_pair_sums(
            source.angles(rows, columns, sums.by_vertex), rows.start, columns.start, source.codes, offsets, sums
        )
    return sums


def _join(one: PairSums, other: PairSums) -> PairSums:
    added = one.by_row + other.by_row, one.by_vertex + other.by_vertex, one.powers + other.powers
    return PairSums(*added, np.maximum(one.largest_drop, other.largest_drop))


def sum_pairs(source: VertexSource, offsets: Floats) -> PairSums:
    """The one pass that a statistic, its error and its law need. On a cluster, only these O(n) sums come back."""
    return source.job(partial(_sum_pairs, offsets), "vertices").reduce(_join)
