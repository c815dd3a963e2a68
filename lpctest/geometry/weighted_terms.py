"""A weighted fit on a design's terms. Multiplying every vector by the roots of the weights makes it a projection."""

from dataclasses import dataclass, replace

import numpy as np

from lpctest.arrays import Floats, Ints

VANISHED = 1e-9  # the squared length that rounding leaves of a unit vector


@dataclass(frozen=True, eq=False)
class WeightedTerms:
    """P, for vectors by [test, vector, unit]. The units come stratum by stratum."""

    bounds: Ints  # of the strata
    means: Floats  # a unit vector in each stratum, side by side
    directions: Floats  # orthonormal, by [test, direction, unit]

    @classmethod
    def of(cls, weights: Floats, bounds: Ints, directions: Floats) -> "WeightedTerms":
        """For weights by [test, unit], and terms beside the strata by [term, unit]."""
        roots = np.sqrt(weights)
        terms = cls(bounds, roots / np.sqrt(_stratum_sums(weights, bounds)), roots[:, None][:, :0])
        for direction in directions:
            terms = terms.with_direction(roots * direction)
        return terms

    def _along_means(self, vectors: Floats) -> Floats:
        return np.asarray(self.means[:, None] * _stratum_sums(self.means[:, None] * vectors, self.bounds))

    def residuals(self, vectors: Floats) -> Floats:
        """(I − P) times each vector."""
        overlaps = np.einsum("tvs,tds->tvd", vectors, self.directions)
        return np.asarray(vectors - self._along_means(vectors) - np.einsum("tvd,tds->tvs", overlaps, self.directions))

    def on_both_sides(self, matrices: Floats) -> Floats:
        """(I − P)·M·(I − P), for a symmetric M."""
        return self.residuals(np.ascontiguousarray(self.residuals(matrices).swapaxes(1, 2)))

    def with_direction(self, vector: Floats) -> "WeightedTerms":
        left = self.residuals(vector[:, None] / np.linalg.norm(vector, axis=1)[:, None, None])
        squares = np.sum(left**2, axis=2, keepdims=True)
        unit = left / np.sqrt(np.where(squares > VANISHED, squares, np.inf))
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
    """For each unit, the sum over its stratum."""
    return np.repeat(np.add.reduceat(values, bounds[:-1], axis=-1), np.diff(bounds), axis=-1)
