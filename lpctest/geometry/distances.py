"""The geometries of the comparison measures: Euclidean, squared and Gaussian-kernel distances."""

import math
import operator
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.matrix import CentredGram
from lpctest.geometry.squares import CentredRows
from lpctest.geometry.symmetric import Pairs, upper_pairs
from lpctest.kernels.measures import Dissimilarity
from lpctest.limits.memory import require_memory
from lpctest.messages import Message, Setting
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.sample import Labels, Points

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
    distances, matrix = (
        _Distances.of(dissimilarity, points.keep(firsts), sigma2, np.arange(size)),
        np.empty((size, size)),
    )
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
