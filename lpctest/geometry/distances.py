"""The geometries of the comparison measures: Euclidean, squared and Gaussian-kernel distances."""

import math

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.geometry.matrix import Matrix, padded
from lpctest.kernels.distances import GAUSSIAN, fill_matrix, sum_pairs
from lpctest.runtime.blocks import Job, split
from lpctest.runtime.memory import aligned_zeros, require_memory
from lpctest.sample import Labels, Points


def _coordinates(points: Points, metric: int, sigma2: float) -> tuple[Floats, float]:
    """Rows, and the factor for their differences."""
    if metric != GAUSSIAN:
        return points.centred()[0][None], 1.0
    if (
        1e-100 * math.sqrt(sigma2) * points.centred()[1] > 1
    ):  # the kernel's distance is then Euclidean, and squares would underflow
        return points.centred()[0][None] * 1e-20, 1.0
    return points.stacked(), 1 / math.sqrt(sigma2)


def _blocks(rows: Floats) -> tuple[list[range], float]:
    _, count, columns = rows.shape
    per_row = count * (5e-9 + 2e-10 * columns)
    return split(count, 0.02 / per_row), count * per_row / 2


def _fill(rows: Floats, scale: float, metric: int, matrix: Floats, block: range) -> None:
    fill_matrix(rows, scale, metric, matrix, block.start, block.stop)


def distance_matrix(points: Points, metric: int, sigma2: float) -> Matrix:
    groups, firsts = points.distinct()
    size = padded(len(firsts))
    require_memory(
        8 * size**2, f"A p-value for {len(firsts):,} distinct rows", "Pass method=None for the scores alone."
    )
    rows, scale = _coordinates(points.keep(firsts), metric, sigma2)
    matrix = aligned_zeros(size, size)
    Job(_fill, (rows, scale, metric, matrix), *_blocks(rows)).run()
    return Matrix(matrix, groups, 1e-12)


def _sum(rows: Floats, weights: Floats, codes: Codes, scale: float, metric: int, block: range) -> Floats:
    sums = np.empty((2, len(block)))
    sum_pairs(rows, weights, codes, scale, metric, block.start, block.stop, sums)
    return sums


def distance_correlation(points: Points, labels: Labels, metric: int, sigma2: float) -> float:
    """Eq. 1 or 2 in linear memory. A row that repeats is visited once for each of its classes."""
    keys = points.distinct()[0] * len(labels.classes) + labels.codes
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    rows, scale = _coordinates(points.keep(firsts), metric, sigma2)
    codes = labels.codes[firsts]
    everyone, classmates = np.hstack(
        Job(_sum, (rows, counts.astype(np.float64), codes, scale, metric), *_blocks(rows)).run()
    )
    total = everyone.sum() / len(points)
    return float(np.clip(1 - np.sum(classmates / labels.sizes[codes]) / total, 0, 1)) if total else 0.0
