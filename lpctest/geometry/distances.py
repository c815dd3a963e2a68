"""Distances between rows, and the geometries of the measures that are built on them."""

import math
import operator
from typing import NamedTuple

import numpy as np

from lpctest.arrays import IN_CACHE, Codes, Floats, Ints, frozen, spans
from lpctest.geometry.matrix import CentredGram
from lpctest.geometry.products import Pairs, upper_pairs
from lpctest.kernels import Dissimilarity
from lpctest.kernels.angles.coordinates import products_to_squares
from lpctest.kernels.angles.tiles import Triangle
from lpctest.limits import require_memory
from lpctest.messages import Message, Setting
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points, unit_scale

# Squared distances between rows, from their products by BLAS.

_ROWS_FOR_THE_CENTRE = 9
_ROWS_AT_ONCE = 256  # of a block of products, at which BLAS is quickest


def _centre_and_scale(table: Floats, rows: Ints) -> tuple[Floats, float]:
    """A robust centre, and a power of two that brings a typical distance near one. Poor ones only cost time."""
    distinct = rows[np.sort(np.unique(rows, return_index=True)[1])]
    some = table[:, distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), _ROWS_FOR_THE_CENTRE)).astype(int)]]
    centre = np.sort(some[0].T, axis=1)[:, some.shape[1] // 2].copy()
    steps = np.sort(np.abs(np.diff(some / 4, axis=1).sum(axis=0)).max(axis=1))
    return centre, unit_scale(steps[(len(steps) - 1) // 2]) if len(steps) else 1.0


class CentredRows:
    """Some rows of a table by [part, row, column], centred and scaled. Equal rows must have one number."""

    def __init__(self, table: Floats, rows: Ints, scale: float | None = None) -> None:
        self._table, self._rows = frozen(table), np.ascontiguousarray(rows, np.int64)
        self._centre, usual_scale = _centre_and_scale(table, rows)
        self.scale = scale or usual_scale
        self._values, self.norms = np.empty((len(rows), table.shape[2])), np.empty(len(rows))  # squared
        parts = spans(len(rows), IN_CACHE / table.shape[2])
        Job(self._fill, (), parts, costs.CENTRED_VALUE * self._values.size).run()

    def __len__(self) -> int:
        return len(self._rows)

    def _fill(self, part: slice) -> None:
        values = self._table[0].take(self._rows[part], axis=0, out=self._values[part], mode="clip")
        with np.errstate(over="ignore"):  # such a row's distances come from differences
            values -= self._centre
            if len(self._table) == 2:
                values += self._table[1, self._rows[part]]
            values *= self.scale
            self.norms[part] = np.einsum("ij,ij->i", values, values)

    def squares(self, one: slice = slice(None), other: slice = slice(None)) -> Floats:
        """The squared distances between two stretches of these rows, in the units of `scale`."""
        with np.errstate(over="ignore", invalid="ignore"):
            found = self._values[one] @ self._values[other].T
        sides = self._rows[one], self.norms[one], self._rows[other], self.norms[other]
        products_to_squares(found, *sides, self._table, self.scale)
        return found

    def _write_squares(self, triangle: Triangle, pairs: Pairs) -> None:
        triangle[pairs][:] = self.squares(*pairs)

    def all_squares(self) -> Triangle:
        triangle, seconds = Triangle(len(self)), len(self) ** 2 / 2 * costs.squared_distance(self._values.shape[1])
        Job(self._write_squares, (triangle,), upper_pairs(len(self), _ROWS_AT_ONCE)[::-1], seconds).run()
        return triangle


# The geometries of the comparison measures: Euclidean, squared and Gaussian-kernel distances.

_EUCLIDEAN_KERNEL = 1e-20  # in units of its width, the distances below which the kernel's are Euclidean to rounding


class _Distances(NamedTuple):
    rows: CentredRows
    dissimilarity: Dissimilarity
    seconds: float  # for all the pairs

    @classmethod
    def of(cls, dissimilarity: Dissimilarity, points: Points, sigma2: float, rows: Ints) -> "_Distances":
        """Among some rows of distinct points."""
        centred, factor = points.centred()
        table, scale = centred[None], 1.0
        if dissimilarity == Dissimilarity.KERNEL and _EUCLIDEAN_KERNEL * math.sqrt(sigma2) * factor > 1:
            scale = _EUCLIDEAN_KERNEL  # since the true squares could underflow
        elif dissimilarity == Dissimilarity.KERNEL:
            table, scale = points.stacked(), 1 / math.sqrt(sigma2)
        seconds = len(rows) ** 2 / 2 * costs.distance(points.n_columns)
        return cls(CentredRows(table, rows, scale), dissimilarity, seconds)

    def between(self, pairs: Pairs) -> Floats:
        squares = self.rows.squares(*pairs)
        if self.dissimilarity == Dissimilarity.SQUARE:
            return squares
        return np.sqrt(-np.expm1(-squares) if self.dissimilarity == Dissimilarity.KERNEL else squares)

    def write(self, matrix: Floats, pairs: Pairs) -> None:
        matrix[pairs] = self.between(pairs)

    def sums(self, counts: Floats, shares: Floats, codes: Codes, pairs: Pairs) -> Floats:
        """Over all pairs, and over those of classmates with each row's share of its class."""
        (rows, columns), distances = pairs, self.between(pairs)
        within = distances * (codes[rows, None] == codes[columns])
        sums = np.array([counts[rows] @ distances, shares[rows] @ within]) @ counts[columns]
        return np.asarray(sums if rows == columns else 2 * sums)


def distance_matrix(dissimilarity: Dissimilarity, points: Points, sigma2: float) -> CentredGram:
    groups, firsts = points.distinct()
    size, remedy = len(firsts), Message("Pass ", Setting("method", None), " for the scores alone.")
    require_memory(8 * size**2, f"A p-value for {size:,} distinct rows", remedy)
    distances = _Distances.of(dissimilarity, points.keep(firsts), sigma2, np.arange(size))
    matrix = np.empty((size, size))
    Job(distances.write, (matrix,), upper_pairs(size), distances.seconds).run()
    return CentredGram(matrix, groups, 1e-12)


def distance_correlation(dissimilarity: Dissimilarity, points: Points, labels: Labels, sigma2: float) -> float:
    """Eq. 1 or 2 in linear memory. A row that repeats is visited once for each of its classes."""
    groups, firsts = points.distinct()
    keys, counts = np.unique(groups * len(labels.classes) + labels.codes, return_counts=True)
    groups, codes = divmod(keys, len(labels.classes))
    distances = _Distances.of(dissimilarity, points.keep(firsts), sigma2, groups)
    shared = counts.astype(np.float64), counts / labels.sizes[codes], codes
    everyone, classmates = Job(distances.sums, shared, upper_pairs(len(keys)), distances.seconds).reduce(operator.add)
    return float(np.clip(1 - classmates / (everyone / len(points)), 0, 1)) if everyone else 0.0
