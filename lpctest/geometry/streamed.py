"""Products with a matrix of angles that is too large to hold. Each takes a pass over the pairs of rows."""

import operator
from collections.abc import Sequence
from functools import partial

import numpy as np

from lpctest.arrays import Array, Codes, Floats
from lpctest.geometry.products import Products, Within, add_block_products, add_products
from lpctest.geometry.symmetric import Block, Pairs, forms
from lpctest.geometry.vertex_source import VertexSource
from lpctest.kernels.permutations.classmates import add_within_sums
from lpctest.runtime import costs

_KEPT_ROWS = 11_000  # whose blocks are kept between passes: as much memory as the largest matrix that is held whole


def _summed(groups: Codes, others: Codes, source: VertexSource, some_pairs: list[Pairs]) -> Floats:
    """The rows that `others` omits go to a first column."""
    sums = np.zeros((groups.max() + 1, others.max() + 2))
    starts = groups * np.int64(sums.shape[1]) + 1
    for rows, columns in some_pairs:
        angles = source.angles(rows, columns).ravel()
        np.add.at(sums.ravel(), (starts[rows, None] + others[columns]).ravel(), angles)
        np.add.at(sums.ravel(), (others[rows, None] + starts[columns]).ravel(), angles)
    return sums[:, 1:]


def _products(parts: Sequence[Within], source: VertexSource, some_pairs: list[Pairs]) -> list[Floats]:
    found = [np.zeros(part.vectors.shape) for part in parts]
    for block in map(source.block, some_pairs):
        for part, own in zip(parts, found, strict=True):
            add_block_products(block, part, own)
    return found


class StreamedAngles(Products):
    """Each pair's sum of angles is taken less its rows' offsets, which keeps its digits and changes no statistic."""

    bytes_per_batch = 2**27

    def __init__(self, source: VertexSource, offsets: Floats, trace: float, tolerance: float) -> None:
        self._source, self._offsets, self._trace, self._tolerance = source, offsets, trace, tolerance
        self._kept: dict[tuple[int, int], Block] = {}

    @property
    def rounding_in_singles(self) -> float:
        """The angles themselves are in single precision, so it is no more than theirs."""
        return self._tolerance

    def _centred(self, pairs: Pairs) -> Block:
        rows, columns = pairs
        if (block := self._kept.get((rows.start, columns.start))) is None:
            entries = self._source.block(pairs).entries - (self._offsets[rows, None] + self._offsets[columns])
            block = Block(rows, columns, entries.astype(np.float32))
            if columns.stop <= _KEPT_ROWS:
                self._kept[rows.start, columns.start] = block
        return block

    def _pass(self, function: partial[Floats], n_labellings: int) -> Floats:
        seconds = n_labellings * costs.LABELLED_PAIR * len(self._offsets) ** 2 / 2
        return np.asarray(self._source.job(function, None, seconds).reduce(operator.add) / self._trace)

    def _within(self, labels: Codes, inverse_sizes: Floats, _: VertexSource, some_pairs: list[Pairs]) -> Floats:
        found = np.zeros((2, labels.shape[1]))  # of the blocks above the diagonal, and of those on it
        for block in map(self._centred, some_pairs):
            own = found[int(block.is_diagonal)]
            add_within_sums(block.entries, labels[block.rows], labels[block.columns], inverse_sizes, own)
        return np.asarray(2 * found[0] + found[1])

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        inverse_sizes = 1 / np.maximum([np.bincount(codes, minlength=n_classes) for codes in labellings], 1)
        within = self._pass(partial(self._within, np.ascontiguousarray(labellings.T), inverse_sizes), len(labellings))
        return np.asarray(1 - within - 2 * self._offsets.sum() / self._trace)

    def _forms(self, vectors: Array, _: VertexSource, some_pairs: list[Pairs]) -> Floats:
        return forms(map(self._centred, some_pairs), vectors)

    def quadratic_forms(self, contrasts: Floats, precision: type = np.float64) -> Floats:
        vectors: Array = contrasts.swapaxes(0, 1).astype(precision, order="C").reshape(len(self._offsets), -1)
        found = self._pass(partial(self._forms, vectors), vectors.shape[1])
        return -found.reshape(len(contrasts), -1).sum(axis=0)

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        return np.asarray(self._source.job(partial(_summed, groups, others), None).reduce(operator.add))

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        return list(self._source.job(partial(_products, parts), None).reduce(add_products))
