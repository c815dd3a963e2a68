"""Any geometry that is held as a matrix of dissimilarities between the distinct rows."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints, spans
from lpctest.design.exchangeability import membership
from lpctest.design.terms import class_contrasts
from lpctest.geometry.base import Geometry, Moments, is_two_valued
from lpctest.geometry.products import (
    MatrixBlock,
    Products,
    Within,
    add_block_products,
    blocks_of,
    forms,
    permuted_forms,
    product,
    put,
    sum_by,
    upper_pairs,
)
from lpctest.geometry.spectrum import Spectrum, complete_spectrum, reduced_matrix
from lpctest.kernels.angles.tiles import STRIP_WIDTH, Triangle
from lpctest.kernels.distributions.column_spectrum import diagonal_shifts
from lpctest.kernels.permutations.classmates import between_by_pairs
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.threads import serial_blas, stop_if_cancelled
from lpctest.sample.points import inverse_of

# The moments and the spectrum of G, from a matrix of dissimilarities between the distinct rows.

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


# The geometry itself.

MOST_HELD = 5000  # distinct rows whose matrix is kept where it need not be; with more, permutations take passes
_SINGLES_FROM = 256  # distinct rows at which single precision starts to pay
_TERMS_PER_SUM = 256  # of a product in single precision, which then goes on in double
FEWEST_FOR_BLAS = 128  # vectors in a product, for it to reach its speed


class CentredGram(Gram, Products, Geometry):
    """G, held as a whole matrix, which can also score labellings."""

    matrix: Floats

    def __init__(self, dissimilarities: Floats, groups: Ints, tolerance: float) -> None:
        super().__init__(dissimilarities, groups)
        for block in blocks_of(self.matrix):
            put(self.matrix, block)
        self.tolerance = tolerance
        self.bytes_per_call = max(self.bytes_per_call, 8 * FEWEST_FOR_BLAS * len(self.matrix))

    def dissimilarities(self) -> Floats:
        """Between the distinct rows, in any unit."""
        return dissimilarities_from(self.matrix)

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        one, other = (membership(codes, self.groups) for codes in (groups, others))
        # Each entry is the sum of its two rows' offsets, less their dissimilarity, which is zero on the diagonal.
        offsets, ones = np.diagonal(self.matrix) / 2, np.ones(len(self.matrix))
        summed_offsets = np.outer(one @ offsets, other @ ones) + np.outer(one @ ones, other @ offsets)
        return np.asarray(summed_offsets - one @ (other @ self.matrix).T)

    def _products_within(self, vectors: Floats, groups: Codes) -> Floats:
        """Equal rows of a group are pooled in a cell. The cells are in the order of their groups."""
        keys, cells = np.unique(groups * np.int64(len(self.matrix)) + self.groups, return_inverse=True)
        groups, places = (keys // len(self.matrix)).astype(np.int32), keys % len(self.matrix)
        pooled, offsets = Within(sum_by(cells, vectors), groups), np.diagonal(self.matrix)[places] / 2
        found = np.zeros(pooled.vectors.shape)
        for rows, columns in upper_pairs(len(keys), STRIP_WIDTH):
            stop_if_cancelled()
            if groups[rows][-1] >= groups[columns][0]:
                distances = offsets[rows, None] + offsets[columns] - self.matrix[places[rows, None], places[columns]]
                add_block_products(MatrixBlock(rows, columns, distances), pooled, found)
        return found[:, cells]

    @serial_blas()
    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        return [self._products_within(*part) for part in parts]

    @cached_property
    def _in_singles(self) -> list[MatrixBlock]:
        blocks = blocks_of(self.matrix, _TERMS_PER_SUM)
        return [block._replace(entries=block.entries.astype(np.float32)) for block in blocks]

    @cached_property
    def rounding_in_singles(self) -> float:
        roundings = (_TERMS_PER_SUM + STRIP_WIDTH + 4) * (len(self.matrix) >= _SINGLES_FROM)
        return roundings * 2.0**-24 * math.sqrt(np.sum(self.weights * self._row_squares))

    @cached_property
    def _pooling(self) -> Any:
        """A sparse matrix that adds up equal rows or, if there are none, the row at each place."""
        return membership(self.groups) if len(self.matrix) < len(self.groups) else np.argsort(self.groups)

    def _pooled(self, vectors: Floats) -> Array:
        return vectors[self._pooling] if isinstance(self._pooling, np.ndarray) else self._pooling @ vectors

    def quadratic_forms(self, contrasts: Floats, precision: type = np.float64) -> Floats:
        pooled: Array = np.empty((len(self.matrix), len(contrasts), contrasts.shape[2]), precision)
        for number, contrast in enumerate(contrasts):
            pooled[:, number] = self._pooled(contrast)
        blocks = self._in_singles if precision is np.float32 else blocks_of(self.matrix)
        return np.asarray(forms(blocks, pooled.reshape(len(pooled), -1)).reshape(pooled.shape[1:]).sum(axis=0))

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        by_products, by_pairs = costs.gram_labelling(len(self.groups), len(self.matrix), n_classes)
        if by_products <= by_pairs:
            return permuted_forms(self, partial(class_contrasts, n_classes), n_classes - 1, labellings, near)
        grand_mean, between = 2 * np.sum(self.weights * self._shift_offsets), np.empty(len(labellings))
        between_by_pairs(self.matrix, grand_mean, self.groups, labellings, n_classes, between)
        return between

    def seconds_per_labelling(self, n_classes: int) -> float:
        return min(costs.gram_labelling(len(self.groups), len(self.matrix), n_classes))
