"""The measures of dependence, in the one encoding that every layer uses."""

from enum import IntEnum


class Measure(IntEnum):
    """Each is the share of some dissimilarity that the labels explain. Users give its name in lower case."""

    LPC = 0  # angles, or for one column the distances between midranks
    GINI = 1  # Euclidean distances
    KERNEL_GINI = 2  # the distances of a Gaussian kernel
    CORRELATION_RATIO = 3  # squared distances
