"""Several columns, approximately: the mean of Eq. 11's angles over a sample of the vertices.

The sample never sees the labels, so a permutation test stays exact. docs/mathematics.md has the formulas.
"""

import math
import operator
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.base import Geometry, Moments, Observation, Spectrum, is_two_valued, multiplicities
from lpctest.geometry.few_vertices import (
    FEWEST_SEEN,
    MOST_SEEN,
    SEEN_PER_KURTOSIS,
    by_depth,
    depths_of,
    rows_to_see,
    spread_vertices,
)
from lpctest.geometry.matrix import MOST_HELD, CentredGram
from lpctest.geometry.products import Within, add_products
from lpctest.geometry.squares import padded
from lpctest.geometry.tiles import AngleSource
from lpctest.geometry.vertex_source import VertexSource, angle_matrix_of, new_source, row_offsets, sum_pairs
from lpctest.kernels.angles.vertices import PairSums, add_chunk_forms, add_within_sums
from lpctest.kernels.intervals.products import add_chunk_products
from lpctest.kernels.ranks.one_column import RowSums
from lpctest.kernels.ranks.pooling import add_chunk_to_groups
from lpctest.limits.memory import require_memory
from lpctest.runtime import costs
from lpctest.sample import Labels, Points

_POOL_PER_VERTEX = 12  # random rows that the vertices are chosen among. More gained nothing.
_LARGEST_POOL = 2048
_ROUNDING = 2e-6  # of n times a statistic, from single precision


def _centred(offsets: Floats, n: int, top: int, left: int, angles: Floats) -> Floats:
    """A chunk less its rows' offsets, which no statistic depends on. Only pairs i < j < n have entries."""
    rows, columns = np.arange(top, top + angles.shape[0])[:, None], np.arange(left, left + angles.shape[1])
    return np.where((rows < columns) & (columns < n), angles - offsets[rows] - offsets[columns], 0.0)


def _within(offsets: Floats, labels: Codes, inverse_sizes: Floats, source: VertexSource, numbers: range) -> Floats:
    found = np.zeros(labels.shape[1])
    for top, left, angles in source.chunks(numbers):
        chunk = _centred(offsets, len(source.points), top, left, angles).astype(np.float32)
        add_within_sums(chunk, top, left, labels, inverse_sizes, found)
    return found


def _forms(panels: Floats, source: VertexSource, numbers: range) -> Floats:
    found = np.zeros((len(panels), panels.shape[2]))
    for top, left, angles in source.chunks(numbers):
        add_chunk_forms(angles, top, left, panels, found)
    return found


def _summed(groups: Codes, others: Codes, source: VertexSource, numbers: range) -> Floats:
    sums = np.zeros((groups.max() + 1, others.max() + 1))
    for top, left, angles in source.chunks(numbers):
        add_chunk_to_groups(angles, top, left, groups, others, sums)
    return sums


def _products(parts: Sequence[Within], source: VertexSource, numbers: range) -> list[Floats]:
    found = [np.zeros(part.vectors.shape) for part in parts]
    for top, left, angles in source.chunks(numbers):
        for part, own in zip(parts, found, strict=True):
            add_chunk_products(angles, top, left, *part, own)
    return found


class SampledVertices(Geometry):
    """Its moments are those of all the rows, from one pass in linear memory."""

    def __init__(self, source: VertexSource, ties: Ints, order: Ints) -> None:
        """`order` is a random one of the rows."""
        self.source, self.ties, self.order, self._n = source, ties, order, len(ties)
        self._is_held = ties.max() < MOST_HELD
        self._offsets = row_offsets(source)
        self.sums: PairSums = sum_pairs(source, self._offsets)
        self.trace = float(self.sums.by_row[0].sum() / self._n)  # of G, before scaling

    @property
    def tolerance(self) -> float:
        return _ROUNDING / self._n

    @cached_property
    def _centred_sums(self) -> Floats:
        """Each row's sum with the others, less their offsets."""
        offsets = self._offsets[: self._n]
        return np.asarray(self.sums.by_row[0] - (self._n - 2) * offsets - offsets.sum())

    @cached_property
    def _shape(self) -> tuple[float, float, float]:
        """‖G̃‖², the spread of G's diagonal, and the kurtosis."""
        n, left, (squares, fourths) = self._n, self._centred_sums, 2 * self.sums.powers
        if n < 4 or not self.trace:
            return 0.0, 0.0, 1.0
        rest = squares - 2 / (n - 2) * np.sum(left**2) + left.sum() ** 2 / ((n - 1) * (n - 2))
        spread = float(np.var(2 * self.sums.by_row[0] / n / self.trace) * n)
        if rest <= 1e-10 * (self.trace / n) ** 2 * n**2:
            return 0.0, spread, 1 + n * spread
        return float(rest / self.trace**2), spread, max(1 + n * spread, n * math.sqrt(fourths / 3) / squares)

    @cached_property
    def moments(self) -> Moments:
        (off_diagonal, spread, kurtosis), counts = self._shape, np.sort(np.bincount(self.ties, minlength=2))
        seen = self._n if min(self._n, SEEN_PER_KURTOSIS * kurtosis) <= MOST_SEEN else MOST_SEEN
        return Moments(self._n, off_diagonal, spread, kurtosis, is_two_valued(self._n, counts[-1], counts[-2]), seen)

    def _gram(self, rows: Ints) -> CentredGram:
        points, groups = np.unique(self.source.points[rows], return_inverse=True)
        source = self.source if len(points) == self._n else self.source.with_points(points)
        return CentredGram(angle_matrix_of(source), groups, self.tolerance)

    @cached_property
    def _held(self) -> CentredGram | None:
        return self._gram(np.arange(self._n)) if self._is_held else None

    @cached_property
    def _subsample(self) -> CentredGram:
        count = rows_to_see(self._n, self._shape[2])
        return (self._held if count >= self._n or self.ties.max() < FEWEST_SEEN else None) or self._gram(
            self.order[:count]
        )

    @property
    def trace_cubed(self) -> float:
        return self._subsample.trace_cubed

    @property
    def largest_entry(self) -> float:
        return float(self.sums.largest_drop[0] / self.trace)

    def spectrum(self, u_centred: bool) -> Spectrum:
        return self._subsample.spectrum(u_centred)

    @property
    def own_statistic(self) -> float:
        """Of the source's labels, from the first pass."""
        codes = self.source.codes
        return float(1 - np.sum(self.sums.by_row[1] / np.bincount(codes)[codes]) / self.trace)

    def statistics(self, labellings: Codes, n_classes: int) -> Floats:
        if not self._is_held and np.array_equal(labellings, self.source.codes[None]):
            return np.array([self.own_statistic])
        if self._held:
            return self._held.statistics(labellings, n_classes)
        n, labels = self._n, np.zeros((padded(self._n), len(labellings)), np.int32)
        labels[:n] = labellings.T
        inverse_sizes = 1 / np.maximum([np.bincount(codes, minlength=n_classes) for codes in labellings], 1)
        job = self.source.job(
            partial(_within, self._offsets, labels, inverse_sizes),
            None,
            len(labellings) * self.seconds_per_labelling(n_classes),
        )
        offsets = [
            np.sum(self._offsets[:n] * (1 - own[codes])) for own, codes in zip(inverse_sizes, labellings, strict=True)
        ]
        return np.asarray(1 - 2 * (job.reduce(operator.add) + offsets) / self.trace)

    def rough_statistics(self, labellings: Codes, n_classes: int) -> tuple[Floats, float]:
        return (
            self._held.rough_statistics(labellings, n_classes)
            if self._held
            else (self.statistics(labellings, n_classes), 0.0)
        )

    def quadratic_forms(self, panels: Floats) -> Floats:
        if self._held:
            return self._held.quadratic_forms(panels)
        job = self.source.job(partial(_forms, panels), None, panels[:, 0].size * self.seconds_per_labelling(2))
        return np.asarray(-2 * job.reduce(operator.add) / self.trace)

    def rough_quadratic_forms(self, panels: Floats) -> tuple[Floats, float]:
        return self._held.rough_quadratic_forms(panels) if self._held else (self.quadratic_forms(panels), 0.0)

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        if self._held:
            return self._held.summed_distances(groups, others)
        return np.asarray(self.source.job(partial(_summed, groups, others), None).reduce(operator.add))

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        if self._held:
            return self._held.distance_products(parts)
        return list(self.source.job(partial(_products, parts), None).reduce(add_products))

    @property
    def bytes_per_batch(self) -> int:
        return super().bytes_per_batch if self._is_held else 2**27

    @property
    def seconds_per_batch(self) -> float:
        return 0.0 if self._is_held else self.source.seconds

    def seconds_per_labelling(self, n_classes: int) -> float:
        if self._is_held:
            return min(costs.gram_labelling(self._n, int(self.ties.max()) + 1, n_classes))
        return costs.LABELLED_PAIR * self._n**2 / 2

    def __getstate__(self) -> dict[str, object]:
        """A worker builds any matrix for itself."""
        return {name: value for name, value in vars(self).items() if name not in ("_held", "_subsample")}


def _pool_size(n: int, count: int) -> int:
    return min(n, max(count, min(_POOL_PER_VERTEX * count, _LARGEST_POOL)))


def _spread_among(points: Points, pool: Ints, count: int) -> Ints:
    """Vertices that stand for the pool's rows, in order of depth. Equal rows have one number."""
    if 2 * count > len(pool):  # which leaves too little choice
        return pool[:count]
    rows, places = np.unique(pool, return_inverse=True)
    source = AngleSource(points.stacked(), rows, np.zeros(len(rows)))
    depths = depths_of(source, places)
    return rows[spread_vertices(source, by_depth(places, depths), depths, count)]


def sample_vertices(points: Points, labels: Labels, count: int, rng: np.random.Generator) -> SampledVertices:
    n, (ties, firsts) = len(points), points.distinct()
    needed = 8 * n * (points.n_columns + 3 * count)
    require_memory(needed, f"Sampling {count:,} vertices of {n:,} rows", "Use fewer vertices, rows or columns.")
    order, rows = rng.permutation(n), firsts[ties]
    vertices = _spread_among(points, rows[order[: _pool_size(n, count)]], count)
    return SampledVertices(new_source(points, rows, vertices, labels.codes), ties, order[::-1])


def _vertex_error(sums: PairSums, statistic: float, n: int) -> float:
    """A cautious standard error of a ratio of sums over the vertices. One vertex says nothing about it."""
    (totals, within), count = sums.by_vertex, sums.by_vertex.shape[1]
    deviations = (n * within - (1 - statistic) * totals) / totals.sum()
    if count == 1:
        return math.inf
    # What changes smoothly with depth is sampled by the whole pool, and the rest by the vertices alone.
    overall, local = np.sum(deviations**2) / (count - 1), np.mean(np.diff(deviations) ** 2) / 2
    variance = overall * (1 / _pool_size(n, count) - 1 / n) + local * (1 / count - 1 / _pool_size(n, count))
    return count * math.sqrt(variance)


def _row_sums(geometry: SampledVertices, labels: Labels, statistic: float) -> RowSums:
    """The sums at a row as a vertex follow from those with it, since a triangle's angles add up to π.

    Their share within the classes is taken to be the same at every row. The vertex error has the spread of that share.
    """
    n, sizes = len(labels.codes), labels.sizes[labels.codes].astype(np.float64)
    tied = multiplicities(geometry.ties)
    cells = np.unique(geometry.ties * len(labels.sizes) + labels.codes, return_inverse=True)[1]
    triangles = np.pi * (n**2 - tied**2)
    with_all, with_classmates = geometry.sums.by_row * (triangles.sum() / 3 / (n * geometry.trace))
    at_row = (1 - statistic) * (triangles - 2 * with_all)
    in_class = np.pi / 3 * (sizes**2 - multiplicities(cells) ** 2)
    return RowSums(with_classmates, in_class, at_row / n, at_row / max(n - len(labels.sizes), 1))


def observe_vertices(
    points: Points, labels: Labels, count: int, rng: np.random.Generator
) -> tuple[SampledVertices, Observation]:
    geometry = sample_vertices(points, labels, count, rng)
    statistic = float(np.clip(geometry.own_statistic, 0, 1))
    error = _vertex_error(geometry.sums, statistic, len(points))
    return geometry, Observation(statistic, _row_sums(geometry, labels, statistic), geometry.ties, error, count - 1)
