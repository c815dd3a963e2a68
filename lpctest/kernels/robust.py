"""The weighted least squares inside Huber's regression of x on blocks and covariates.

Tables have the rows along their last axis, so that the loops run in vectors however few the columns are.
"""

import math

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.jit import summing_kernel

_NO_LENGTH = 1e-290  # squared, of a covariate that the others account for


@summing_kernel
def weighted_residuals(
    values: Floats, fits: Ints, all_weights: Floats, blocks: Codes, covariates: Floats, work: Floats, out: Floats
) -> None:
    """For values by [fit, column, row], write the residuals of the chosen fits, which have a row of weights each.

    The covariates are made orthonormal one after another, and each column is then treated as one more of them.
    `work` is room for them, and for two rows of sums by block.
    """
    n, n_terms, n_blocks = len(blocks), len(covariates), 1
    for i in range(n):
        n_blocks = blocks[i] + 1 if blocks[i] >= n_blocks else n_blocks
    totals, means = work[n_terms], work[n_terms + 1]
    for number in range(len(fits)):
        weights = all_weights[number]
        for term in range(n_terms + values.shape[1]):
            given = covariates[term] if term < n_terms else values[fits[number], term - n_terms]
            left = work[term] if term < n_terms else out[fits[number], term - n_terms]
            if n_blocks == 1:  # with nothing to look up, the loops run in vectors
                total = weighted = 0.0
                for i in range(n):
                    total, weighted = total + weights[i], weighted + weights[i] * given[i]
                mean = weighted / total
                for i in range(n):
                    left[i] = given[i] - mean
            else:
                for block in range(n_blocks):
                    totals[block] = means[block] = 0.0
                for i in range(n):
                    totals[np.uint32(blocks[i])] += weights[i]
                    means[np.uint32(blocks[i])] += weights[i] * given[i]
                for block in range(n_blocks):
                    means[block] /= totals[block]
                for i in range(n):
                    left[i] = given[i] - means[np.uint32(blocks[i])]
            for earlier in range(term if term < n_terms else n_terms):
                slope = 0.0
                for i in range(n):
                    slope += weights[i] * work[earlier, i] * left[i]
                for i in range(n):
                    left[i] -= slope * work[earlier, i]
            if term < n_terms:
                squares = 0.0
                for i in range(n):
                    squares += weights[i] * left[i] * left[i]
                factor = 1 / math.sqrt(squares) if squares > _NO_LENGTH else 0.0
                for i in range(n):
                    left[i] *= factor
