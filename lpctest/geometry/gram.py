"""The moments and the spectrum of G, from a matrix of dissimilarities between the distinct rows."""

import math
import operator
from functools import cached_property

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.base import Moments, Spectrum, complete_spectrum, is_two_valued
from lpctest.geometry.squares import chunk_pairs
from lpctest.kernels.angles import matrices
from lpctest.kernels.laws.spectrum import diagonal_shifts, lanczos_iteration
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import aligned_empty, aligned_zeros
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split, split_by_cost
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample.points import inverse_of

_ALL_EIGENVALUES = 128  # distinct rows up to which every one is found
_SETTLED = 0.01  # the last entry of its vector, below which an eigenvalue is taken to be found
_ITERATIONS = 20  # of Lanczos's method, for more rows
_ROUNDING_SQUARES = 1e-13  # of ‖G̃‖²: a thousand times what single precision leaves where all rows are equally far apart
_PRODUCT_PARTS = 4  # memory sets its pace, so more threads would not help


def padded_weights(groups: Ints, side: int) -> Floats:
    """The number of rows in each group, and zeros up to a multiple of `side`."""
    return np.bincount(groups, minlength=-(-(groups.max() + 1) // side) * side).astype(np.float64)


def _product_part(chunks: Floats, vector: Floats, of_roots: bool, columns: range) -> Floats:
    found = np.zeros(len(vector))
    matrices.multiply(chunks, vector, of_roots, columns.start, columns.stop, found)
    return found


def product(chunks: Floats, vector: Floats, of_roots: bool = False) -> Floats:
    """Of a matrix, or of its square roots, with a vector. The digits do not depend on BLAS."""
    n_columns, seconds = len(vector) // chunks.shape[1], costs.MULTIPLIED_ENTRY * chunks.size
    if seconds < costs.WORTH_THREADS:
        return _product_part(chunks, vector, of_roots, range(n_columns))
    parts = split_by_cost(np.arange(1, n_columns + 1), len(chunks) / _PRODUCT_PARTS)
    return np.asarray(Job(_product_part, (chunks, vector, of_roots), parts, seconds).reduce(operator.add))


def dissimilarities_from(entries: Floats) -> Floats:
    """Undo the centring of a square of G̃, up to a factor. An entry is its rows' offsets, less their dissimilarity."""
    offsets, found = np.diagonal(entries) / 2, aligned_empty(*entries.shape)
    np.add(offsets[:, None], offsets, out=found)
    found -= entries
    return found


def _cube_part(matrix: Floats, weights: Floats, panels: range) -> list[float]:
    scratch = aligned_zeros(len(matrix), LANES)
    return [matrices.cube_trace(matrix, weights, scratch, panel) for panel in panels]


def _spectrum_from(tridiagonal: Floats, squares: float, cubes: float) -> Spectrum:
    """An eigenvalue that has not settled stands for many, in proportion to the start's share in its vector."""
    from scipy.linalg import eigh_tridiagonal

    values, vectors = eigh_tridiagonal(tridiagonal[0], tridiagonal[1, :-1], check_finite=False, lapack_driver="stev")
    weights = (values * vectors[0]) ** 2 * (np.abs(vectors[-1]) > _SETTLED)
    weights /= weights.sum() or 1.0
    spread = math.sqrt(np.sum(weights * (values - np.sum(weights * values)) ** 2))
    return complete_spectrum(values, squares, cubes, spread)


class Gram:
    """G, without a way to score labellings.

    It takes over the dissimilarities, in the chunks of `kernels/angles/matrices.py`, and turns them in place into the
    entries of G̃. The diagonal then holds the entry for two copies of one row, which is also that row's shift.
    """

    def __init__(self, chunks: Floats, groups: Ints) -> None:
        self.chunks, self.groups, self.weights = chunks, groups, padded_weights(groups, chunks.shape[1])
        n = len(groups)
        sums = product(chunks, self.weights)
        grand_mean = np.sum(self.weights * sums) / n**2
        factor = 1 / (n * grand_mean) if grand_mean else 0.0
        self._diagonal = (2 * sums / n - grand_mean) * factor
        # Three rows have no U-centred form, but any shifts give the same statistics.
        self._shifts = diagonal_shifts(self._diagonal, n) if n > 3 else np.zeros_like(sums)
        self._shift_offsets = self._shifts / n - np.sum(self.weights * self._shifts) / (2 * n**2)
        offsets = self._diagonal / 2 + self._shift_offsets
        self._row_squares, self._row_fourths = np.zeros((2, len(sums)))
        matrices.recentre(chunks, -factor, offsets, self.weights, self._row_squares, self._row_fourths)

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
        second, largest = np.partition(weights, -2)[-2:]
        return Moments(n, float(squares), spread, kurtosis, is_two_valued(n, largest, second), n)

    @cached_property
    def largest_entry(self) -> float:
        pairs, largest = chunk_pairs(int(self.groups.max()) + 1, self.chunks.shape[1]), 0.0
        for chunk, (one, other) in zip(self.chunks, pairs, strict=True):
            # The diagonal stands for a pair only where a row is repeated.
            below = (chunk[row, : row + (self.weights[place] > 1)] for row, place in enumerate(one))
            for entries in below if one == other else [chunk[: len(one), : len(other)]]:
                largest = max(largest, float(entries.max(initial=0)))
        return largest

    @cached_property
    def _cubes_beside_shifts(self) -> float:
        """tr G̃³, less that of the stored matrix."""
        return float(np.sum(self.weights * self._shifts * (2 * self._shifts**2 - 3 * self._row_squares)))

    @cached_property
    def trace_cubed(self) -> float:
        """For a whole matrix."""
        (matrix,), size = self.chunks, len(self.weights)
        per_panel = costs.TRIPLE_IN_TRACE * LANES * size**2
        parts = split(size // LANES, min(size / LANES / 16, costs.LONG_CHUNK / per_panel))
        found = Job(_cube_part, (matrix, self.weights), parts, per_panel * size / LANES).run()
        return math.fsum(value for part in found for value in part) + self._cubes_beside_shifts

    def _plain_power_sums(self) -> tuple[float, float]:
        """tr G² and tr G³, where G is the stored matrix less a term of rank two."""
        n, weights = len(self.groups), self.weights
        sums = product(self.chunks, weights)
        mean, squares = np.sum(weights * sums) / n, np.sum(weights * sums**2) / n
        cubes = np.sum(weights * sums * product(self.chunks, weights * sums)) / n
        return (
            np.sum(weights * self._row_squares) - 2 * squares + mean**2,
            self.trace_cubed - self._cubes_beside_shifts - 3 * cubes + 3 * mean * squares - mean**3,
        )

    @cached_property
    def _u_centred_spectrum(self) -> Spectrum:
        return _spectrum_from(self._tridiagonal(True), self.moments.off_diagonal, self.trace_cubed)

    @cached_property
    def _plain_spectrum(self) -> Spectrum:
        return _spectrum_from(self._tridiagonal(False), *self._plain_power_sums())

    def spectrum(self, u_centred: bool) -> Spectrum:
        return self._u_centred_spectrum if u_centred else self._plain_spectrum

    def _tridiagonal(self, u_centred: bool) -> Floats:
        """By Lanczos's method."""
        rows = np.count_nonzero(self.weights)
        iterations = int(rows) if rows <= _ALL_EIGENVALUES else _ITERATIONS
        roots, shifts = np.sqrt(self.weights), self._shifts[:rows]
        ones = roots[:rows] / math.sqrt(len(self.groups))
        basis, tridiagonal, vector = np.empty((iterations, rows)), np.zeros((2, iterations)), np.zeros(len(roots))
        # A start that follows the geometry gives the same eigenvalues however x is turned, scaled or ordered.
        ranks = inverse_of(np.argsort(self._diagonal[:rows], kind="stable"))
        lanczos_iteration(basis, 0, np.random.default_rng(0).standard_normal(rows)[ranks], tridiagonal)
        for iteration, latest in enumerate(basis, 1):
            stop_if_cancelled()
            vector[:rows] = latest if u_centred else latest - ones * np.sum(ones * latest)
            image = (roots * product(self.chunks, roots * vector))[:rows]
            image -= shifts * latest if u_centred else ones * np.sum(ones * image)
            lanczos_iteration(basis, iteration, image, tridiagonal)
        return tridiagonal
