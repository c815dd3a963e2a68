"""The geometries of the comparison measures: Euclidean, squared and Gaussian-kernel distances."""

import math

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.geometry.matrix import CentredGram
from lpctest.geometry.squares import padded
from lpctest.kernels.angles.distances import fill_matrix, sum_pairs
from lpctest.kernels.measures import Dissimilarity
from lpctest.limits.memory import aligned_zeros, require_memory
from lpctest.messages import Message, Setting
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.sample import Labels, Points
from lpctest.sample.points import frozen


def _coordinates(points: Points, dissimilarity: Dissimilarity, sigma2: float) -> tuple[Floats, float]:
    """Rows, and the factor for their differences."""
    centred, factor = points.centred()
    if dissimilarity != Dissimilarity.KERNEL:
        return frozen(centred[None]), 1.0
    if 1e-100 * math.sqrt(sigma2) * factor > 1:  # the kernel's distance is then Euclidean, and squares would underflow
        return frozen(centred[None] * 1e-20), 1.0
    return points.stacked(), 1 / math.sqrt(sigma2)


def _chunks(rows: Floats) -> tuple[list[range], float]:
    _, count, columns = rows.shape
    per_row = count * costs.distance(columns)
    return split(count, costs.CHUNK / per_row), count * per_row / 2


def _fill(rows: Floats, scale: float, dissimilarity: Dissimilarity, matrix: Floats, chunk: range) -> None:
    fill_matrix(rows, scale, dissimilarity, matrix, chunk.start, chunk.stop)


def distance_matrix(dissimilarity: Dissimilarity, points: Points, sigma2: float) -> CentredGram:
    groups, firsts = points.distinct()
    size = padded(len(firsts))
    require_memory(
        8 * size**2,
        f"A p-value for {len(firsts):,} distinct rows",
        Message("Pass ", Setting("method", None), " for the scores alone."),
    )
    rows, scale = _coordinates(points.keep(firsts), dissimilarity, sigma2)
    matrix = aligned_zeros(size, size)
    Job(_fill, (rows, scale, dissimilarity, matrix), *_chunks(rows)).run()
    return CentredGram(matrix, groups, 1e-12)


def _sum(
    rows: Floats, weights: Floats, codes: Codes, scale: float, dissimilarity: Dissimilarity, chunk: range
) -> Floats:
    return np.array(sum_pairs(rows, weights, codes, scale, dissimilarity, chunk.start, chunk.stop))


def distance_correlation(dissimilarity: Dissimilarity, points: Points, labels: Labels, sigma2: float) -> float:
    """Eq. 1 or 2 in linear memory. A row that repeats is visited once for each of its classes."""
    keys = points.distinct()[0] * len(labels.classes) + labels.codes
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    rows, scale = _coordinates(points.keep(firsts), dissimilarity, sigma2)
    codes = labels.codes[firsts]
    everyone, classmates = np.hstack(
        Job(_sum, (rows, counts.astype(np.float64), codes, scale, dissimilarity), *_chunks(rows)).run()
    )
    total = everyone.sum() / len(points)
    return float(np.clip(1 - np.sum(classmates / labels.sizes[codes]) / total, 0, 1)) if total else 0.0
