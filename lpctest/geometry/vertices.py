"""Several columns, approximately: the mean of Eq. 11's angles over a sample of the vertices.

The sample never sees the labels, so a permutation test stays exact. docs/mathematics.md has the formulas.
"""

import math
from functools import cached_property

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.angles import AngleSource
from lpctest.geometry.base import Moments, Observation, RowSums, ShapedAs, inside_angles, is_two_valued, multiplicities
from lpctest.geometry.exact import (
    FEWEST_SEEN,
    MOST_SEEN,
    SEEN_PER_KURTOSIS,
    by_depth,
    depths_of,
    rows_to_see,
    spread_vertices,
)
from lpctest.geometry.matrix import MOST_HELD, CentredGram
from lpctest.geometry.vertex_matrix import (
    StreamedAngles,
    VertexSource,
    angle_matrix_of,
    new_source,
    row_offsets,
    sum_pairs,
)
from lpctest.kernels.angles.vertices import PairSums
from lpctest.limits import require_memory
from lpctest.runtime import costs
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points

_POOL_PER_VERTEX = 12  # random rows that the vertices are chosen among. More gained nothing.
_LARGEST_POOL = 2048
_ROUNDING = 2e-6  # of n times a statistic, from single precision


class SampledVertices(ShapedAs):
    """Its moments are those of all the rows, from one pass in linear memory."""

    def __init__(self, source: VertexSource, ties: Ints, order: Ints) -> None:
        """`order` is a random one of the rows."""
        self.source, self.ties, self.order, self._n = source, ties, order, len(ties)
        self._is_held = ties.max() < MOST_HELD
        self._offsets = row_offsets(source)
        self.sums: PairSums = sum_pairs(source, self._offsets)
        self.trace = float(self.sums.by_row[0].sum() / self._n)  # of G, before scaling
        self.tolerance = _ROUNDING / self._n

    @cached_property
    def _centred_sums(self) -> Floats:
        """Each row's sum with the others, less their offsets."""
        return np.asarray(self.sums.by_row[0] - (self._n - 2) * self._offsets - self._offsets.sum())

    @cached_property
    def _spread(self) -> tuple[float, float, float]:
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
        (off_diagonal, spread, kurtosis), counts = self._spread, np.sort(np.bincount(self.ties, minlength=2))
        seen = self._n if min(self._n, SEEN_PER_KURTOSIS * kurtosis) <= MOST_SEEN else MOST_SEEN
        return Moments(self._n, off_diagonal, spread, kurtosis, is_two_valued(self._n, counts[-1], counts[-2]), seen)

    def _gram(self, rows: Ints) -> CentredGram:
        points, groups = np.unique(self.source.points[rows], return_inverse=True)
        source = self.source if len(points) == self._n else self.source.with_points(points)
        return CentredGram(angle_matrix_of(source), groups, self.tolerance)

    @cached_property
    def products(self) -> CentredGram | StreamedAngles:
        if self._is_held:
            return self._gram(np.arange(self._n))
        return StreamedAngles(self.source, self._offsets, self.trace, self.tolerance)

    @cached_property
    def _shape(self) -> CentredGram:
        """The spectrum is that of a subsample, unless that would be all the distinct rows."""
        count = rows_to_see(self._n, self._spread[2])
        if (count >= self._n or self.ties.max() < FEWEST_SEEN) and isinstance(self.products, CentredGram):
            return self.products
        return self._gram(self.order[:count])

    @property
    def largest_entry(self) -> float:
        return float(self.sums.largest_drop[0] / self.trace)

    @property
    def own_statistic(self) -> float:
        """Of the source's labels, from the first pass."""
        codes = self.source.codes
        return float(1 - np.sum(self.sums.by_row[1] / np.bincount(codes)[codes]) / self.trace)

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        if not self._is_held and np.array_equal(labellings, self.source.codes[None]):
            return np.array([self.own_statistic])
        return self.products.statistics(labellings, n_classes, near)

    @property
    def seconds_per_call(self) -> float:
        return 0.0 if self._is_held else self.source.seconds

    def seconds_per_labelling(self, n_classes: int) -> float:
        if self._is_held:
            return min(costs.gram_labelling(self._n, int(self.ties.max()) + 1, n_classes))
        return costs.LABELLED_PAIR * self._n**2 / 2

    def __getstate__(self) -> dict[str, object]:
        """A worker builds any matrix for itself."""
        return {name: value for name, value in vars(self).items() if name not in ("products", "_shape")}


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
    """A conservative standard error of a ratio of sums over the vertices. One vertex says nothing about it."""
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
    triangles = np.pi * (n**2 - multiplicities(geometry.ties) ** 2)
    with_all, with_classmates = geometry.sums.by_row * (triangles.sum() / 3 / (n * geometry.trace))
    at_row = (1 - statistic) * (triangles - 2 * with_all)
    inside, per_others = inside_angles(geometry.ties, labels.codes), 1 / max(n - len(labels.sizes), 1)
    return RowSums(
        with_classmates - inside, at_row / n - inside / sizes, at_row * per_others - inside / np.maximum(sizes - 1, 1)
    )


def observe_vertices(
    points: Points, labels: Labels, count: int, rng: np.random.Generator
) -> tuple[SampledVertices, Observation]:
    geometry = sample_vertices(points, labels, count, rng)
    statistic = float(np.clip(geometry.own_statistic, 0, 1))
    error = _vertex_error(geometry.sums, statistic, len(points))
    return geometry, Observation(statistic, _row_sums(geometry, labels, statistic), geometry.ties, error, count - 1)
