"""One score for each row, compared by squared differences. G is ssᵀ, and the statistic is the correlation ratio."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lpctest.arrays import Codes, Floats, spans
from lpctest.geometry.base import Geometry, Moments, is_two_valued
from lpctest.geometry.products import Products, Within, sum_by
from lpctest.geometry.spectrum import Spectrum, column_spectrum
from lpctest.kernels.distributions.column_spectrum import diagonal_shifts, u_centred_squares
from lpctest.runtime import costs

_ROUNDING = 1e-12  # of the largest score; scores that are all this close are equal
_LABELS_AT_ONCE = 2**16  # which stay in the cache


def _power_sums(scores: Floats, groups: Codes) -> list[Floats]:
    """Each group's count, sum and sum of squares. A row whose group is −1 does not count."""
    return [np.asarray(np.bincount(groups + 1, scores**power)[1:], np.float64) for power in range(3)]


class Scores(Products, Geometry):
    """For scores without far outliers, such as ranks: its spectrum has one leading direction, and no more."""

    tolerance = _ROUNDING

    def __init__(self, scores: Floats) -> None:
        centred = scores - scores.mean()
        varies = np.ptp(scores) > _ROUNDING * np.abs(scores).max()
        self._scores = centred / np.sqrt(np.sum(centred**2)) if varies else np.zeros(len(scores))

    @cached_property
    def moments(self) -> Moments:
        n = len(self._scores)
        if n < 4 or not self._scores.any():
            return Moments(n, 0.0, 0.0, 1.0, True, n)
        spread = float(np.sum((self._scores**2 - 1 / n) ** 2))
        second, largest = np.sort(np.unique(self._scores, return_counts=True)[1])[-2:]
        off_diagonal = float(u_centred_squares(1.0, spread, 1, n))
        return Moments(n, off_diagonal, spread, 1 + n * spread, is_two_valued(n, largest, second), n)

    @property
    def trace_cubed(self) -> float:
        return float(self.spectrum(u_centred=True).power_sum(3))

    @property
    def largest_entry(self) -> float:
        return float(np.max(self._scores**2))

    def spectrum(self, u_centred: bool) -> Spectrum:
        if not u_centred:
            return Spectrum(np.ones(1), np.ones(1))
        shifts = diagonal_shifts(self._scores**2, len(self._scores))
        leading = 1 - np.sum(shifts * self._scores**2, keepdims=True)
        return column_spectrum(leading, self.moments.off_diagonal, np.sum(shifts**3))

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        counts, sums, squares = _power_sums(self._scores, groups)
        other_counts, other_sums, other_squares = _power_sums(self._scores, others)
        return np.outer(squares, other_counts) + np.outer(counts, other_squares) - 2 * np.outer(sums, other_sums)

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        found, scores = [], self._scores
        for vectors, groups in parts:
            counts, sums, squares = (sum_by(groups, vectors * scores**power)[:, groups] for power in range(3))
            found.append(scores**2 * counts + squares - 2 * scores * sums)
        return found

    def _between(self, labellings: Codes, n_classes: int) -> Floats:
        cells, count = (labellings + n_classes * np.arange(len(labellings))[:, None]).ravel(), len(labellings)
        sums = np.bincount(cells, np.tile(self._scores, count), count * n_classes)
        sizes = np.bincount(cells, minlength=count * n_classes)
        return np.asarray(np.sum((sums**2 / np.maximum(sizes, 1)).reshape(count, n_classes), axis=1))

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        parts = spans(len(labellings), _LABELS_AT_ONCE / len(self._scores))
        return np.concatenate([self._between(labellings[part], n_classes) for part in parts])

    def quadratic_forms(self, contrasts: Floats, precision: type = np.float64) -> Floats:
        return np.asarray(np.sum((self._scores @ contrasts) ** 2, axis=0))

    def seconds_per_labelling(self, n_classes: int) -> float:
        return costs.SCORED_ROW * len(self._scores)
