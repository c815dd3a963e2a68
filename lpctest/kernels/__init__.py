"""Numba kernels: arrays in, arrays out, no validation."""

from enum import IntEnum


class Dissimilarity(IntEnum):
    """Between two rows."""

    ANGLE = 0  # for one column, the distance between midranks
    DISTANCE = 1  # Euclidean
    KERNEL = 2  # the distance of a Gaussian kernel
    SQUARE = 3  # of the Euclidean distance
