"""Any geometry that is held as a matrix of dissimilarities between the distinct rows."""

import math
from functools import cached_property

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints
from lpctest.geometry.base import (
    Moments,
    Spectrum,
    complete_spectrum,
    diagonal_shifts,
    is_two_valued,
    lanczos_steps,
    tridiagonal_eigenvalues,
)
from lpctest.kernels import forms, matrices
from lpctest.kernels.lanes import LANES
from lpctest.kernels.spectrum import lanczos_step
from lpctest.runtime.blocks import Job, split
from lpctest.runtime.memory import aligned_zeros
from lpctest.runtime.threads import stop_if_cancelled

_ROUGH_FROM = 256  # distinct rows at which single precision starts to pay


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _cube_part(matrix: Floats, weights: Floats, panels: range) -> list[float]:
    scratch = aligned_zeros(len(matrix), LANES)
    return [matrices.cube_trace(matrix, weights, scratch, panel) for panel in panels]


class Matrix:
    """Takes over a padded matrix of dissimilarities, and turns it in place into the entries of G̃.

    Its diagonal then holds the entry for two copies of one row, which is also that row's shift.
    """

    rank_levels = None

    def __init__(self, dissimilarities: Floats, groups: Ints, tolerance: float) -> None:
        self.entries, self.groups, self.tolerance = dissimilarities, groups, tolerance
        self.weights = np.bincount(groups, minlength=len(dissimilarities)).astype(np.float64)
        n = len(groups)
        sums = self._times(self.weights)
        grand_mean = np.sum(self.weights * sums) / n**2
        factor = 1 / (n * grand_mean) if grand_mean else 0.0
        self._diagonal = (2 * sums / n - grand_mean) * factor
        # Three rows have no U-centred form, but any shifts give the same statistics.
        self._shifts = diagonal_shifts(self._diagonal, n) if n > 3 else np.zeros_like(sums)
        self._shift_offsets = self._shifts / n - np.sum(self.weights * self._shifts) / (2 * n**2)
        self._powers = np.empty((2, len(sums)))
        matrices.recentre(self.entries, -factor, self._diagonal / 2 + self._shift_offsets, self.weights, self._powers)

    def _times(self, vector: Floats) -> Floats:
        product = np.empty(len(vector))
        matrices.multiply(self.entries, vector, product)
        return product

    @cached_property
    def moments(self) -> Moments:
        n, weights = len(self.groups), self.weights
        all_squares = np.sum(weights * self._powers[0])
        if n < 4 or not all_squares:
            return Moments(n, 0.0, 0.0, 1.0, True, n)
        squares = all_squares - np.sum(weights * self._shifts**2)
        spread = float(np.sum(weights * (self._diagonal - 1 / n) ** 2))
        kurtosis = 1 + n * spread
        if squares > 1e-12 * all_squares:
            # A few close pairs can carry G̃ while all rows look alike on the diagonal, as with sparse counts.
            fourths = np.sum(weights * (self._powers[1] - self._shifts**4))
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
        blocks = split(size // LANES, min(size / LANES / 16, 4e8 / size**2))
        parts = Job(_cube_part, (self.entries, self.weights), blocks, 1e-11 * size**3).run()
        return math.fsum(value for part in parts for value in part)

    @property
    def cubes(self) -> float:
        return self._cube_trace + float(
            np.sum(self.weights * self._shifts * (2 * self._shifts**2 - 3 * self._powers[0]))
        )

    def _plain_power_sums(self) -> tuple[float, float]:
        """tr G² and tr G³, where G is the stored matrix less a term of rank two."""
        n, weights = len(self.groups), self.weights
        sums = self._times(weights)
        mean, squares = np.sum(weights * sums) / n, np.sum(weights * sums**2) / n
        cubes = np.sum(weights * sums * self._times(weights * sums)) / n
        return (
            np.sum(weights * self._powers[0]) - 2 * squares + mean**2,
            self._cube_trace - 3 * cubes + 3 * mean * squares - mean**3,
        )

    @cached_property
    def _u_centred_spectrum(self) -> Spectrum:
        return complete_spectrum(self._leading_eigenvalues(True), self.moments.off_diagonal, self.cubes)

    def spectrum(self, u_centred: bool) -> Spectrum:
        if u_centred:
            return self._u_centred_spectrum
        return complete_spectrum(self._leading_eigenvalues(False), *self._plain_power_sums())

    def _leading_eigenvalues(self, u_centred: bool) -> Floats:
        rows = np.count_nonzero(self.weights)
        steps = lanczos_steps(int(rows))
        roots, shifts = np.sqrt(self.weights), self._shifts[:rows]
        ones = roots[:rows] / math.sqrt(len(self.groups))
        basis, tridiagonal, vector = np.empty((steps, rows)), np.zeros((2, steps)), np.zeros(len(roots))
        lanczos_step(basis, 0, np.empty(rows), tridiagonal)
        for step, latest in enumerate(basis, 1):
            stop_if_cancelled()
            vector[:rows] = latest if u_centred else latest - ones * np.sum(ones * latest)
            image = (roots * self._times(roots * vector))[:rows]
            image -= shifts * latest if u_centred else ones * np.sum(ones * image)
            lanczos_step(basis, step, image, tridiagonal)
        return tridiagonal_eigenvalues(tridiagonal)

    def _costs(self, n_classes: int) -> tuple[float, float]:
        """Seconds for one labelling by products, and by pairs."""
        n, passes = len(self.groups), 1 if n_classes == 2 else n_classes
        return passes * (2.2e-11 * len(self.entries) ** 2 + 1e-9 * n), 4e-10 * n**2 / n_classes + 6e-9 * n

    @cached_property
    def _triangle(self) -> Array:
        return forms.lower_triangle(self.entries)

    def statistics(self, labellings: Codes, n_classes: int, threshold: float | None = None) -> Floats:
        count, size = len(labellings), len(self.entries)
        between, (by_products, by_pairs) = np.zeros(count + 2 * LANES), self._costs(n_classes)
        labels = self.groups, labellings, n_classes
        if by_pairs < by_products:
            forms.between_by_pairs(self.entries, 2 * np.sum(self.weights * self._shift_offsets), *labels, between)
        elif threshold is None or size < _ROUGH_FROM:
            forms.between_by_products(self.entries, self.weights, *labels, aligned_zeros(size, LANES), between)
        else:
            forms.roughly_by_products(self._triangle, self.weights, *labels, aligned_zeros(3, size, LANES), between)
            error = forms.ROUGH_ERROR * n_classes * math.sqrt(np.sum(self.weights * self._powers[0]))
            close = np.flatnonzero(np.abs(between[:count] - threshold) <= error)
            between[close] = self.statistics(labellings[close], n_classes)
        return between[:count]

    def seconds_per_labelling(self, n_classes: int) -> float:
        return min(self._costs(n_classes))
