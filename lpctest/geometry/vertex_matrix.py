"""The matrix of angles at sampled vertices, which need never be held whole."""

import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints, frozen, spans
from lpctest.geometry.distances import CentredRows
from lpctest.geometry.products import (
    MatrixBlock,
    Pairs,
    Products,
    Within,
    add_block_products,
    add_products,
    forms,
    put,
    upper_pairs,
)
from lpctest.kernels.angles.vertices import PairSums, Vertices, add_pair_sums
from lpctest.kernels.permutations.classmates import add_within_sums
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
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

    def block(self, pairs: Pairs) -> MatrixBlock:
        """With both halves of a square on the diagonal."""
        angles = self.angles(*pairs)
        return MatrixBlock(*pairs, angles + angles.T if pairs[0] == pairs[1] else angles)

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
    """The one pass that a statistic, its error and its p-value need. On a cluster, only these O(n) sums come back."""
    return source.job(partial(_sum_pairs, offsets), "vertices").reduce(_join)


# Products with a matrix of angles that is too large to hold. Each takes a pass over the pairs of rows.

_KEPT_ROWS = 11_000  # whose blocks are kept between passes: as much memory as the largest matrix that is held whole


def _summed(groups: Codes, others: Codes, source: VertexSource, some_pairs: list[Pairs]) -> Floats:
    """The rows that `others` omits go to a first column."""
    sums = np.zeros((groups.max() + 1, others.max() + 2))
    starts = groups * np.int64(sums.shape[1]) + 1
    for rows, columns in some_pairs:
        angles = source.angles(rows, columns).ravel()
        np.add.at(sums.ravel(), (starts[rows, None] + others[columns]).ravel(), angles)
        np.add.at(sums.ravel(), (others[rows, None] + starts[columns]).ravel(), angles)
    return sums[:, 1:]


def _products(parts: Sequence[Within], source: VertexSource, some_pairs: list[Pairs]) -> list[Floats]:
    found = [np.zeros(part.vectors.shape) for part in parts]
    for block in map(source.block, some_pairs):
        for part, own in zip(parts, found, strict=True):
            add_block_products(block, part, own)
    return found


class StreamedAngles(Products):
    """Each pair's sum of angles is taken less its rows' offsets, which keeps its digits and changes no statistic."""

    bytes_per_call = 2**27

    def __init__(self, source: VertexSource, offsets: Floats, trace: float, tolerance: float) -> None:
        self._source, self._offsets, self._trace, self._tolerance = source, offsets, trace, tolerance
        self._kept: dict[tuple[int, int], MatrixBlock] = {}

    @property
    def rounding_in_singles(self) -> float:
        """The angles themselves are in single precision, so it is no more than theirs."""
        return self._tolerance

    def _centred(self, pairs: Pairs) -> MatrixBlock:
        rows, columns = pairs
        if (block := self._kept.get((rows.start, columns.start))) is None:
            entries = self._source.block(pairs).entries - (self._offsets[rows, None] + self._offsets[columns])
            block = MatrixBlock(rows, columns, entries.astype(np.float32))
            if columns.stop <= _KEPT_ROWS:
                self._kept[rows.start, columns.start] = block
        return block

    def _pass(self, function: partial[Floats], n_labellings: int) -> Floats:
        seconds = n_labellings * costs.LABELLED_PAIR * len(self._offsets) ** 2 / 2
        return np.asarray(self._source.job(function, None, seconds).reduce(operator.add) / self._trace)

    def _within(self, labels: Codes, inverse_sizes: Floats, _: VertexSource, some_pairs: list[Pairs]) -> Floats:
        found = np.zeros((2, labels.shape[1]))  # of the blocks above the diagonal, and of those on it
        for block in map(self._centred, some_pairs):
            own = found[int(block.is_diagonal)]
            add_within_sums(block.entries, labels[block.rows], labels[block.columns], inverse_sizes, own)
        return np.asarray(2 * found[0] + found[1])

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        inverse_sizes = 1 / np.maximum([np.bincount(codes, minlength=n_classes) for codes in labellings], 1)
        within = self._pass(partial(self._within, np.ascontiguousarray(labellings.T), inverse_sizes), len(labellings))
        return np.asarray(1 - within - 2 * self._offsets.sum() / self._trace)

    def _forms(self, vectors: Array, _: VertexSource, some_pairs: list[Pairs]) -> Floats:
        return forms(map(self._centred, some_pairs), vectors)

    def quadratic_forms(self, contrasts: Floats, precision: type = np.float64) -> Floats:
        vectors: Array = contrasts.swapaxes(0, 1).astype(precision, order="C").reshape(len(self._offsets), -1)
        found = self._pass(partial(self._forms, vectors), vectors.shape[1])
        return -found.reshape(len(contrasts), -1).sum(axis=0)

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        return np.asarray(self._source.job(partial(_summed, groups, others), None).reduce(operator.add))

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        return list(self._source.job(partial(_products, parts), None).reduce(add_products))
