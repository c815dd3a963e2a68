"""Any geometry that is held as a matrix of dissimilarities between the distinct rows."""

import math
from functools import cached_property

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints
from lpctest.geometry.base import (
    Geometry,
    Moments,
    Spectrum,
    complete_spectrum,
    diagonal_shifts,
    is_two_valued,
    lanczos_iterations,
    membership,
    tridiagonal_eigenvalues,
)
from lpctest.kernels.angles import matrices
from lpctest.kernels.laws.spectrum import lanczos_iteration
from lpctest.kernels.permutations import quadratic_forms
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import aligned_zeros
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.runtime.threads import stop_if_cancelled

_ROUGH_FROM = 256  # distinct rows at which single precision starts to pay


def _cube_part(matrix: Floats, weights: Floats, panels: range) -> list[float]:
    scratch = aligned_zeros(len(matrix), LANES)
    return [matrices.cube_trace(matrix, weights, scratch, panel) for panel in panels]


class CentredGram(Geometry):
    """G, held as a matrix.

    It takes over a padded matrix of dissimilarities, and turns it in place into the entries of G̃.
    Its diagonal then holds the entry for two copies of one row, which is also that row's shift.
    """

    def __init__(self, dissimilarities: Floats, groups: Ints, tolerance: float) -> None:
        self.entries, self.groups, self._tolerance = dissimilarities, groups, tolerance
        self.weights = np.bincount(groups, minlength=len(dissimilarities)).astype(np.float64)
        n = len(groups)
        sums = self._times(self.weights)
        grand_mean = np.sum(self.weights * sums) / n**2
        factor = 1 / (n * grand_mean) if grand_mean else 0.0
        self._diagonal = (2 * sums / n - grand_mean) * factor
        # Three rows have no U-centred form, but any shifts give the same statistics.
        self._shifts = diagonal_shifts(self._diagonal, n) if n > 3 else np.zeros_like(sums)
        self._shift_offsets = self._shifts / n - np.sum(self.weights * self._shifts) / (2 * n**2)
        offsets = self._diagonal / 2 + self._shift_offsets
        self._row_squares, self._row_fourths = matrices.recentre(self.entries, -factor, offsets, self.weights)

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def _times(self, vector: Floats) -> Floats:
        product = np.empty(len(vector))
        matrices.multiply(self.entries, vector, product)
        return product

    @cached_property
    def moments(self) -> Moments:
        n, weights = len(self.groups), self.weights
        all_squares = np.sum(weights * self._row_squares)
        if n < 4 or not all_squares:
            return Moments(n, 0.0, 0.0, 1.0, True, n)
        squares = all_squares - np.sum(weights * self._shifts**2)
        spread = float(np.sum(weights * (self._diagonal - 1 / n) ** 2))
        kurtosis = 1 + n * spread
        if squares > 1e-12 * all_squares:
            # A few close pairs can carry G̃ while all rows look alike on the diagonal, as with sparse counts.
            fourths = np.sum(weights * (self._row_fourths - self._shifts**4))
            kurtosis = max(kurtosis, n * math.sqrt(max(fourths, 0.0) / 3) / squares)
        else:
            squares = 0.0
        second, largest = np.partition(weights, -2)[-2:]
        return Moments(n, float(squares), spread, kurtosis, is_two_valued(n, largest, second), n)

    @cached_property
    def largest_entry(self) -> float:
        rows = np.count_nonzero(self.weights)
        # The diagonal stands for a pair only where a row is repeated.
        pairs = (self.entries[row, : row + (self.weights[row] > 1)] for row in range(rows))
        return float(max(entries.max(initial=0) for entries in pairs))

    @cached_property
    def _cube_trace(self) -> float:
        size = len(self.entries)
        per_panel = costs.TRIPLE_IN_TRACE * LANES * size**2
        chunks = split(size // LANES, min(size / LANES / 16, costs.LONG_CHUNK / per_panel))
        parts = Job(_cube_part, (self.entries, self.weights), chunks, per_panel * size / LANES).run()
        return math.fsum(value for part in parts for value in part)

    @property
    def trace_cubed(self) -> float:
        return self._cube_trace + float(
            np.sum(self.weights * self._shifts * (2 * self._shifts**2 - 3 * self._row_squares))
        )

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        one, other = (membership(codes, self.groups, len(self.entries)) for codes in (groups, others))
        # Each entry is the sum of its two rows' offsets, less their dissimilarity, which is zero on the diagonal.
        offsets, ones = np.diagonal(self.entries) / 2, np.ones(len(self.entries))
        summed_offsets = np.outer(one @ offsets, other @ ones) + np.outer(one @ ones, other @ offsets)
        return np.asarray(summed_offsets - one @ (other @ self.entries).T)

    def _plain_power_sums(self) -> tuple[float, float]:
        """tr G² and tr G³, where G is the stored matrix less a term of rank two."""
        n, weights = len(self.groups), self.weights
        sums = self._times(weights)
        mean, squares = np.sum(weights * sums) / n, np.sum(weights * sums**2) / n
        cubes = np.sum(weights * sums * self._times(weights * sums)) / n
        return (
            np.sum(weights * self._row_squares) - 2 * squares + mean**2,
            self._cube_trace - 3 * cubes + 3 * mean * squares - mean**3,
        )

    @cached_property
    def _u_centred_spectrum(self) -> Spectrum:
        return complete_spectrum(self._leading_eigenvalues(True), self.moments.off_diagonal, self.trace_cubed)

    def spectrum(self, u_centred: bool) -> Spectrum:
        if u_centred:
            return self._u_centred_spectrum
        return complete_spectrum(self._leading_eigenvalues(False), *self._plain_power_sums())

    def _leading_eigenvalues(self, u_centred: bool) -> Floats:
        rows = np.count_nonzero(self.weights)
        iterations = lanczos_iterations(int(rows))
        roots, shifts = np.sqrt(self.weights), self._shifts[:rows]
        ones = roots[:rows] / math.sqrt(len(self.groups))
        basis, tridiagonal, vector = np.empty((iterations, rows)), np.zeros((2, iterations)), np.zeros(len(roots))
        lanczos_iteration(basis, 0, np.empty(rows), tridiagonal)
        for iteration, latest in enumerate(basis, 1):
            stop_if_cancelled()
            vector[:rows] = latest if u_centred else latest - ones * np.sum(ones * latest)
            image = (roots * self._times(roots * vector))[:rows]
            image -= shifts * latest if u_centred else ones * np.sum(ones * image)
            lanczos_iteration(basis, iteration, image, tridiagonal)
        return tridiagonal_eigenvalues(tridiagonal)

    @cached_property
    def _triangle(self) -> Array:
        return quadratic_forms.lower_triangle(self.entries)

    def _is_quicker_by_pairs(self, n_classes: int) -> bool:
        by_products, by_pairs = costs.gram_labelling(len(self.groups), len(self.entries), n_classes)
        return by_pairs < by_products

    def statistics(self, labellings: Codes, n_classes: int) -> Floats:
        between, labels = np.zeros(len(labellings) + 2 * LANES), (self.groups, labellings, n_classes)
        if self._is_quicker_by_pairs(n_classes):
            quadratic_forms.between_by_pairs(
                self.entries, 2 * np.sum(self.weights * self._shift_offsets), *labels, between
            )
        else:
            panel = aligned_zeros(len(self.entries), LANES)
            quadratic_forms.between_by_products(self.entries, self.weights, *labels, panel, between)
        return between[: len(labellings)]

    def rough_statistics(self, labellings: Codes, n_classes: int) -> tuple[Floats, float]:
        if len(self.entries) < _ROUGH_FROM or self._is_quicker_by_pairs(n_classes):
            return self.statistics(labellings, n_classes), 0.0
        between, panels = np.zeros(len(labellings) + 2 * LANES), aligned_zeros(3, len(self.entries), LANES)
        quadratic_forms.roughly_by_products(
            self._triangle, self.weights, self.groups, labellings, n_classes, panels, between
        )
        return between[: len(labellings)], n_classes * self._rough_error

    @cached_property
    def _rough_error(self) -> float:
        return quadratic_forms.ROUGH_ERROR * math.sqrt(np.sum(self.weights * self._row_squares))

    def quadratic_forms(self, panels: Floats) -> Floats:
        found = np.empty((len(panels), LANES))
        quadratic_forms.forms_of_panels(
            self.entries, self.groups, panels, aligned_zeros(len(self.entries), LANES), found
        )
        return found

    def rough_quadratic_forms(self, panels: Floats) -> tuple[Floats, float]:
        if len(self.entries) < _ROUGH_FROM:
            return self.quadratic_forms(panels), 0.0
        found, pooled = np.empty((len(panels), LANES)), aligned_zeros(3, len(self.entries), LANES)
        quadratic_forms.rough_forms_of_panels(self._triangle, self.groups, panels, pooled, found)
        return found, self._rough_error

    def seconds_per_labelling(self, n_classes: int) -> float:
        return min(costs.gram_labelling(len(self.groups), len(self.entries), n_classes))
