"""The moments and the spectrum of G, from a matrix of dissimilarities between the distinct rows."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.base import Moments, is_two_valued
from lpctest.geometry.spectrum import Spectrum, complete_spectrum, reduced_matrix
from lpctest.geometry.symmetric import blocks_of, product
from lpctest.kernels.angles.triangle import STRIP_WIDTH, Triangle
from lpctest.kernels.laws.spectrum import diagonal_shifts
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, spans
from lpctest.runtime.threads import serial_blas
from lpctest.sample.points import inverse_of

_ALL_EIGENVALUES = 128  # distinct rows up to which every one is found
_N_LEADING = 20  # eigenvalues, for more rows
_SETTLED = 0.01  # the last entry of its vector, below which an eigenvalue is taken to be found
_ROUNDING_SQUARES = 1e-13  # of ‖G̃‖²: a thousand times what single precision leaves where all rows are equally far apart


def dissimilarities_from(entries: Floats) -> Floats:
    """Undo the centring of a square of G̃, up to a factor. An entry is its rows' offsets, less their dissimilarity."""
    offsets = np.diagonal(entries) / 2
    found = offsets[:, None] + offsets
    found -= entries
    return found


def _cubes_of_strip(matrix: Floats, weights: Floats, strip: slice) -> float:
    """Its part of tr((M·diag(weights))³): the triples of strips whose middle one it is, in any order."""
    earlier, later, width = slice(strip.start), slice(strip.start, None), strip.stop - strip.start
    by_earlier, by_own = ((matrix[via, strip] * weights[via, None]).T @ matrix[via, later] for via in (earlier, strip))
    closed = [weights[strip] @ (paths * matrix[strip, later]) * weights[later] for paths in (by_earlier, by_own)]
    return float(
        np.sum(3 * closed[0][:width] + closed[1][:width]) + np.sum(6 * closed[0][width:] + 3 * closed[1][width:])
    )


class Gram:
    """G, without a way to score labellings.

    It takes over the dissimilarities, and turns those from the diagonal up into the entries of G̃. The diagonal then
    holds the entry for two copies of one row, which is also that row's shift.
    """

    @serial_blas()
    def __init__(self, matrix: Floats | Triangle, groups: Ints) -> None:
        self.matrix, self.groups, self.weights = matrix, groups, np.bincount(groups).astype(np.float64)
        n, blocks = len(groups), blocks_of(matrix)
        sums = product(blocks, self.weights)
        grand_mean = self.weights @ sums / n**2
        factor = 1 / (n * grand_mean) if grand_mean else 0.0
        self._diagonal = (2 * sums / n - grand_mean) * factor
        # Three rows have no U-centred form, but any shifts give the same statistics.
        self._shifts = diagonal_shifts(self._diagonal, n) if n > 3 else np.zeros_like(sums)
        self._shift_offsets = self._shifts / n - self.weights @ self._shifts / (2 * n**2)
        offsets = self._diagonal / 2 + self._shift_offsets
        self._row_squares, self._row_fourths = np.zeros((2, len(sums)))
        for block in blocks:
            entries = block.entries
            entries *= -factor
            entries += offsets[block.rows, None] + offsets[block.columns]
            powers = block._replace(entries=entries * entries)
            powers.add_product(self.weights, self._row_squares)
            np.square(powers.entries, out=powers.entries)
            powers.add_product(self.weights, self._row_fourths)

    @cached_property
    def moments(self) -> Moments:
        n, weights = len(self.groups), self.weights
        all_squares = np.sum(weights * self._row_squares)
        if n < 4 or not all_squares:
            return Moments(n, 0.0, 0.0, 1.0, True, n)
        squares = all_squares - np.sum(weights * self._shifts**2)
        spread = float(np.sum(weights * (self._diagonal - 1 / n) ** 2))
        kurtosis = 1 + n * spread
        if squares > max(1e-12 * all_squares, _ROUNDING_SQUARES):
            # A few close pairs can carry G̃ while all rows look alike on the diagonal, as with sparse counts.
            fourths = np.sum(weights * (self._row_fourths - self._shifts**4))
            kurtosis = max(kurtosis, n * math.sqrt(max(fourths, 0.0) / 3) / squares)
        else:
            squares = 0.0
        second, largest = np.partition(np.append(weights, 0), -2)[-2:]
        return Moments(n, float(squares), spread, kurtosis, is_two_valued(n, largest, second), n)

    @cached_property
    def largest_entry(self) -> float:
        largest = 0.0
        for block in blocks_of(self.matrix):
            # The diagonal stands for a pair only where a row is repeated.
            is_pair = ~np.diag(self.weights[block.rows] == 1) if block.is_diagonal else True
            largest = block.entries.max(initial=largest, where=is_pair)
        return float(largest)

    @cached_property
    def _cubes_beside_shifts(self) -> float:
        """tr G̃³, less that of the stored matrix."""
        return float(np.sum(self.weights * self._shifts * (2 * self._shifts**2 - 3 * self._row_squares)))

    @cached_property
    def trace_cubed(self) -> float:
        """For a plain matrix."""
        size = len(self.matrix)
        job = Job(
            _cubes_of_strip, (self.matrix, self.weights), spans(size, STRIP_WIDTH), costs.TRIPLE_IN_TRACE * size**3
        )
        return math.fsum(job.run()) + self._cubes_beside_shifts

    def _plain_power_sums(self) -> tuple[Any, Any]:
        """tr G² and tr G³, where G is the stored matrix less a term of rank two."""
        n, weights, blocks = len(self.groups), self.weights, blocks_of(self.matrix)
        sums = product(blocks, weights)
        mean, squares = weights @ sums / n, weights @ sums**2 / n
        cubes = (weights * sums) @ product(blocks, weights * sums) / n
        return (
            weights @ self._row_squares - 2 * squares + mean**2,
            self.trace_cubed - self._cubes_beside_shifts - 3 * cubes + 3 * mean * squares - mean**3,
        )

    @cached_property
    def _spectra(self) -> dict[bool, Spectrum]:
        return {}

    def spectrum(self, u_centred: bool) -> Spectrum:
        if u_centred not in self._spectra:
            self._spectra[u_centred] = self._new_spectrum(u_centred)
        return self._spectra[u_centred]

    @serial_blas()
    def _new_spectrum(self, u_centred: bool) -> Spectrum:
        size, roots, blocks = len(self.weights), np.sqrt(self.weights), blocks_of(self.matrix)
        ones = roots / math.sqrt(len(self.groups))
        squares, cubes = (self.moments.off_diagonal, self.trace_cubed) if u_centred else self._plain_power_sums()

        def times(vectors: Floats) -> Floats:
            """For one vector or a row for each, which are multiplied by the roots of the weights."""
            vectors = vectors if u_centred else vectors - np.multiply.outer(vectors @ ones, ones)
            images = roots * product(blocks, roots * vectors)
            return images - (self._shifts * vectors if u_centred else np.multiply.outer(images @ ones, ones))

        if size <= _ALL_EIGENVALUES:
            return complete_spectrum(np.linalg.eigvalsh(times(np.eye(size))), squares, cubes)
        # A start that follows the geometry gives the same eigenvalues however x is turned, scaled or ordered.
        start = np.random.default_rng(0).standard_normal(size)[inverse_of(np.argsort(self._diagonal, kind="stable"))]
        values, vectors = np.linalg.eigh(reduced_matrix(times, start, _N_LEADING))
        # An eigenvalue that has not settled stands for many, in proportion to the start's share in its vector.
        shares = (values * vectors[0]) ** 2 * (np.abs(vectors[-1]) > _SETTLED)
        shares /= shares.sum() or 1.0
        return complete_spectrum(values, squares, cubes, math.sqrt(shares @ (values - shares @ values) ** 2))
