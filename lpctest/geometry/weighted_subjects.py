"""Weigh pooled subjects, project the design out of them, and U-centre them: see "Subjects" in docs/mathematics.md.

Arrays have the tests along their first axis and the subjects along their last. Every vector is multiplied by the roots
of the weights, which turns a weighted fit into a plain projection P.
"""

from dataclasses import dataclass, replace

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design.subjects import Subjects
from lpctest.geometry.subjects import Pooled
from lpctest.kernels.permutations.subjects import SubjectTests

_ITERATIONS = 12  # each leaves about 1/(subjects in a stratum) of the diagonal
_VANISHED = 1e-9  # the squared length that rounding leaves of a unit vector


@dataclass(frozen=True, eq=False)
class _Projection:
    bounds: Ints  # of the strata
    means: Floats  # a unit vector in each stratum, side by side
    directions: Floats  # orthonormal, by [test, direction, subject]

    def _along_means(self, vectors: Floats) -> Floats:
        return np.asarray(self.means[:, None] * _stratum_sums(self.means[:, None] * vectors, self.bounds))

    def residuals(self, vectors: Floats) -> Floats:
        """(I − P) times each vector."""
        overlaps = np.einsum("tvs,tds->tvd", vectors, self.directions)
        return np.asarray(vectors - self._along_means(vectors) - np.einsum("tvd,tds->tvs", overlaps, self.directions))

    def on_both_sides(self, matrices: Floats) -> Floats:
        """(I − P)·M·(I − P), for a symmetric M."""
        return self.residuals(np.ascontiguousarray(self.residuals(matrices).swapaxes(1, 2)))

    def with_direction(self, vector: Floats) -> "_Projection":
        left = self.residuals(vector[:, None] / np.linalg.norm(vector, axis=1)[:, None, None])
        squares = np.sum(left**2, axis=2, keepdims=True)
        unit = left / np.sqrt(np.where(squares > _VANISHED, squares, np.inf))
        return replace(self, directions=np.concatenate([self.directions, unit], axis=1))

    @property
    def freedom(self) -> Floats:
        """The diagonal of I − P."""
        return np.asarray(1 - self.means**2 - np.sum(self.directions**2, axis=1))

    def diagonal_left_by(self, shifts: Floats) -> Floats:
        """The diagonal of (I − P)·diag(shifts)·(I − P), without a matrix."""
        shifted = self.directions * shifts[:, None]
        products = np.einsum("tde,tes->tds", np.einsum("tds,tes->tde", shifted, self.directions), self.directions)
        by_directions = np.sum(self.directions * (products + 2 * self._along_means(shifted)), axis=1)
        by_means = self.means**2 * _stratum_sums(self.means**2 * shifts, self.bounds)
        return np.asarray(shifts * (2 * self.freedom - 1) + by_means + by_directions)


def _stratum_sums(values: Floats, bounds: Ints) -> Floats:
    """For each subject, the sum over its stratum."""
    return np.repeat(np.add.reduceat(values, bounds[:-1], axis=-1), np.diff(bounds), axis=-1)


def _per_freedom(values: Floats, projection: _Projection) -> Floats:
    freedom = projection.freedom
    return np.asarray(values / np.where(freedom > _VANISHED, freedom, np.inf))


def _u_centring_shifts(diagonal: Floats, projection: _Projection) -> Floats:
    """Shifts that take away this diagonal. It converges because the squares in a row of I − P sum to its freedom."""
    shifts = np.zeros_like(diagonal)
    for _ in range(_ITERATIONS):
        shifts += _per_freedom(diagonal - projection.diagonal_left_by(shifts), projection)
    return shifts


def _spreads_by_size(spreads: Floats, sizes: Floats, weights: Floats) -> Floats:
    """A line through the spreads against one over the size, as a share of their mean.

    A subject's own spread will not do: in a sparse column it is zero for most, which would make chance look strong.
    """
    shares = weights / weights.sum(axis=1, keepdims=True)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.sum(shares * values, axis=1, keepdims=True))

    smallness = 1 / sizes - mean(1 / sizes)
    slope = mean(smallness * spreads) / (mean(smallness**2) + _VANISHED * mean(1 / sizes) ** 2)
    return np.maximum(1 + slope * smallness / np.maximum(mean(spreads), 1e-300), 0)


def weigh_subjects(pooled: Pooled, subjects: Subjects, bounds: Ints) -> SubjectTests:
    """All that the subjects' statistic needs beside the labels. `bounds` are those of the strata."""
    sizes = subjects.sizes
    weights = sizes / (1 + (sizes - 1) * pooled.likeness[:, None])
    roots = np.sqrt(weights)
    projection = _Projection(bounds, roots / np.sqrt(_stratum_sums(weights, bounds)), roots[:, None][:, :0])
    for direction in subjects.directions:
        projection = projection.with_direction(roots * direction)
    tables = pooled.tables * roots[:, None]
    if pooled.is_matrix:
        tables = projection.on_both_sides(tables * roots[:, :, None])
        tables -= projection.on_both_sides(
            np.diag(_u_centring_shifts(np.einsum("tss->ts", tables), projection)[0])[None]
        )
        shifts, spreads = np.einsum("tss->ts", tables), np.sum(tables**2, axis=1)
    else:
        tables = projection.residuals(tables)
        spreads = np.sum(tables**2, axis=1)
        shifts = _u_centring_shifts(spreads, projection)
    spreads = _spreads_by_size(_per_freedom(spreads, projection), sizes, weights)
    return SubjectTests._make(
        np.array(field, order="C")
        for field in (tables, shifts, roots, projection.means, projection.directions, spreads)
    )
