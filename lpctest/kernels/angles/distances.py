"""Pairwise distances for the comparison measures. Points come as `points[part, row, column]`."""

import math

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.jit import kernel, summing_kernel
from lpctest.kernels.measures import Dissimilarity


@summing_kernel
def _sum_of_squares(points: Floats, i: int, j: int, scale: float) -> float:
    result = 0.0
    for column in range(points.shape[2]):
        result += ((points[0, i, column] - points[0, j, column]) * scale) ** 2
    return result


@kernel
def squared_distance(points: Floats, i: int, j: int, scale: float) -> float:
    if len(points) == 1:
        return _sum_of_squares(points, i, j, scale)
    square = 0.0
    for column in range(points.shape[2]):
        step = (points[0, i, column] - points[0, j, column]) + (points[1, i, column] - points[1, j, column])
        square += (step * scale) ** 2
    return square


@kernel
def _distance(points: Floats, i: int, j: int, scale: float, dissimilarity: Dissimilarity) -> float:
    square = squared_distance(points, i, j, scale)
    if dissimilarity == Dissimilarity.KERNEL:
        return math.sqrt(-math.expm1(-square)) if square < 40 else 1.0
    return math.sqrt(square) if dissimilarity == Dissimilarity.DISTANCE else square


@kernel
def fill_matrix(
    points: Floats, scale: float, dissimilarity: Dissimilarity, matrix: Floats, first: int, last: int
) -> None:
    """Write the distances from a range of rows to all earlier ones, on both sides of the diagonal."""
    for i in range(first, last):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = _distance(points, i, j, scale, dissimilarity)


@kernel
def sum_pairs(
    points: Floats, weights: Floats, labels: Codes, scale: float, dissimilarity: Dissimilarity, first: int, last: int
) -> tuple[Floats, Floats]:
    """Each row's weighted distances to the earlier rows: to all of them, and to its classmates."""
    to_all, to_classmates = np.empty((2, last - first))
    for i in range(first, last):
        everyone = classmates = 0.0
        for j in range(i):
            term = weights[j] * _distance(points, i, j, scale, dissimilarity)
            everyone += term
            classmates += term if labels[i] == labels[j] else 0.0
        to_all[i - first], to_classmates[i - first] = weights[i] * everyone, weights[i] * classmates
    return to_all, to_classmates


@kernel
def sums_of_squares(values: Floats, labels: Codes, class_sizes: Floats, means: Floats) -> tuple[float, float]:
    """The sums of squares between the classes and in all, for values whose mean is small beside their spread."""
    n, columns = values.shape
    for i in range(n):
        for column in range(columns):
            means[labels[i], column] += values[i, column] / class_sizes[labels[i]]
    between = within = 0.0
    for column in range(columns):
        mean = 0.0
        for label in range(len(class_sizes)):
            mean += means[label, column] * class_sizes[label] / n
        for label in range(len(class_sizes)):
            between += class_sizes[label] * (means[label, column] - mean) ** 2
    for i in range(n):
        for column in range(columns):
            within += (values[i, column] - means[labels[i], column]) ** 2
    return between, between + within
