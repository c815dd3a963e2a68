"""Any geometry that is held as a matrix of dissimilarities between the distinct rows."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints
from lpctest.design.contrasts import class_contrasts
from lpctest.design.exchange import membership
from lpctest.geometry.base import Geometry
from lpctest.geometry.gram import Gram, dissimilarities_from
from lpctest.geometry.products import Products, Within, add_block_products, relabelled_forms, sum_by
from lpctest.geometry.symmetric import Block, blocks_of, forms, put, upper_pairs
from lpctest.kernels.angles.triangle import STRIP_WIDTH
from lpctest.kernels.permutations.classmates import between_by_pairs
from lpctest.runtime import costs
from lpctest.runtime.threads import serial_blas, stop_if_cancelled

MOST_HELD = 5000  # distinct rows whose matrix is kept where it need not be; with more, relabellings take passes
_SINGLES_FROM = 256  # distinct rows at which single precision starts to pay
_TERMS_PER_SUM = 256  # of a product in single precision, which then goes on in double
_VECTORS_AT_ONCE = 128  # for BLAS to reach its speed


class CentredGram(Gram, Products, Geometry):
    """G, held as a whole matrix, which can also score labellings."""

    matrix: Floats

    def __init__(self, dissimilarities: Floats, groups: Ints, tolerance: float) -> None:
        super().__init__(dissimilarities, groups)
        for block in blocks_of(self.matrix):
            put(self.matrix, block)
        self.tolerance = tolerance
        self.bytes_per_batch = max(self.bytes_per_batch, 8 * _VECTORS_AT_ONCE * len(self.matrix))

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
                add_block_products(Block(rows, columns, distances), pooled, found)
        return found[:, cells]

    @serial_blas()
    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        return [self._products_within(*part) for part in parts]

    @cached_property
    def _in_singles(self) -> list[Block]:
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
            return relabelled_forms(self, partial(class_contrasts, n_classes), n_classes - 1, labellings, near)
        grand_mean, between = 2 * np.sum(self.weights * self._shift_offsets), np.empty(len(labellings))
        between_by_pairs(self.matrix, grand_mean, self.groups, labellings, n_classes, between)
        return between

    def seconds_per_labelling(self, n_classes: int) -> float:
        return min(costs.gram_labelling(len(self.groups), len(self.matrix), n_classes))
