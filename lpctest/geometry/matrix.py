"""Any geometry that is held as a matrix of dissimilarities between the distinct rows."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints
from lpctest.geometry.base import Geometry, membership
from lpctest.geometry.gram import Gram, dissimilarities_from
from lpctest.geometry.products import Within, sum_by
from lpctest.geometry.squares import chunk_pairs
from lpctest.kernels.intervals.products import add_chunk_products
from lpctest.kernels.permutations import quadratic_forms
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import aligned_zeros
from lpctest.runtime import costs
from lpctest.runtime.threads import stop_if_cancelled

MOST_HELD = 5000  # distinct rows whose matrix is kept where it need not be; with more, relabellings take passes
_ROUGH_FROM = 256  # distinct rows at which single precision starts to pay


class CentredGram(Gram, Geometry):
    """G, held as a whole padded matrix, which can also score labellings."""

    def __init__(self, dissimilarities: Floats, groups: Ints, tolerance: float) -> None:
        super().__init__(dissimilarities[None], groups)
        self._tolerance = tolerance

    @property
    def entries(self) -> Floats:
        return self.chunks[0]

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def dissimilarities(self) -> Floats:
        """Between the distinct rows, padded, and in any unit."""
        return dissimilarities_from(self.entries)

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        one, other = (membership(codes, self.groups, len(self.entries)) for codes in (groups, others))
        # Each entry is the sum of its two rows' offsets, less their dissimilarity, which is zero on the diagonal.
        offsets, ones = np.diagonal(self.entries) / 2, np.ones(len(self.entries))
        summed_offsets = np.outer(one @ offsets, other @ ones) + np.outer(one @ ones, other @ offsets)
        return np.asarray(summed_offsets - one @ (other @ self.entries).T)

    def _products_within(self, vectors: Floats, groups: Codes) -> Floats:
        """Equal rows of a group are pooled in a cell. The cells are in the order of their groups."""
        keys, cells = np.unique(groups * np.int64(len(self.entries)) + self.groups, return_inverse=True)
        groups, places = (np.ascontiguousarray(own, np.int32) for own in divmod(keys, len(self.entries)))
        pooled, offsets = sum_by(cells.astype(np.int32), vectors), np.diagonal(self.entries)[places] / 2
        found = np.zeros(pooled.shape)
        for one, other in chunk_pairs(len(keys)):
            stop_if_cancelled()
            if groups[one[-1]] >= groups[other[0]]:
                rows, columns = slice(one.start, one.stop), slice(other.start, other.stop)
                distances = offsets[rows, None] + offsets[columns] - self.entries[places[rows, None], places[columns]]
                add_chunk_products(distances, one.start, other.start, pooled, groups, found)
        return found[:, cells]

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        return [self._products_within(*part) for part in parts]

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
