"""Huber's regression of x on blocks and covariates. A row is weighted by the length of its whole residual."""

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design.terms import Terms
from lpctest.kernels.robust import weighted_residuals
from lpctest.runtime.jobs import spans

_FULL_WEIGHT = 2.0  # times the median length: for one Gaussian column, Huber's 1.345 standard deviations
_SETTLED = 1e-3  # the largest move of a length, as a share of it
_MOST_ITERATIONS = 200
_EXACT_FIT = 1e-9  # times the median length before, and a usual value of x
_VALUES_AT_ONCE = 2**17  # which stay in the cache through the iterations


def _upper_medians(lengths: Floats) -> Floats:
    middle = lengths.shape[1] // 2
    return np.partition(lengths, middle)[:, middle, None]


def _usual_sizes(values: Floats) -> Floats:
    """For each fit, the upper median of the rows that are not zero."""
    sizes = np.sort(np.abs(values).max(axis=1))
    return sizes[np.arange(len(sizes)), sizes.shape[1] - (np.count_nonzero(sizes, axis=1) + 1) // 2]


def _fit(values: Floats, fits: Ints, weights: Floats, terms: Terms, out: Floats) -> Floats:
    """Write the residuals of some of the fits, and return their lengths by [fit, row]."""
    work = np.empty((len(terms.basis) + 2, len(terms.groups)))
    weighted_residuals(values, fits, weights, terms.groups, np.ascontiguousarray(terms.basis), work, out)
    residuals = out if len(fits) == len(out) else out[fits]
    if residuals.shape[1] == 1:
        return np.abs(residuals[:, 0])
    # Beside a huge outlier, the squares underflow.
    return np.asarray(
        np.maximum(np.sqrt(np.einsum("fci,fci->fi", residuals, residuals)), np.abs(residuals).max(axis=1))
    )


def _iterate(values: Floats, terms: Terms, out: Floats) -> None:
    fits: Ints = np.arange(len(values))
    n = values.shape[2]
    weights: Floats = np.ones((len(fits), n))
    lengths = np.zeros_like(weights)
    for iteration in range(_MOST_ITERATIONS):
        before, lengths = lengths, _fit(values, fits, weights, terms, out)
        medians = _upper_medians(lengths)
        limits = np.maximum(_FULL_WEIGHT * medians, np.finfo(float).smallest_subnormal)
        at_least_limit = np.maximum(lengths, limits)
        old_weights, weights = weights, np.maximum(limits / at_least_limit, 1e-200)
        goes_on = (np.abs(lengths - before) > _SETTLED * at_least_limit).any(axis=1)
        goes_on &= (weights != old_weights).any(axis=1)
        if not goes_on.all():
            fits, weights, lengths, medians = fits[goes_on], weights[goes_on], lengths[goes_on], medians[goes_on]
        # Where one fit passes through most rows, such as the zeros of sparse counts, the iterations only creep to it.
        if iteration % 8 == 2 and n > 4 * terms.rank and len(fits):
            of_nearer_half = np.where(lengths <= medians * (1 + _EXACT_FIT), 1.0, 1e-30 * weights)
            left = _upper_medians(_fit(values, fits, of_nearer_half, terms, out))[:, 0]
            goes_on = left > _EXACT_FIT * medians[:, 0]
            goes_on[~goes_on] = left[~goes_on] > _EXACT_FIT * _usual_sizes(values[fits[~goes_on]])
            fits, weights, lengths = fits[goes_on], weights[goes_on], lengths[goes_on]
        if not len(fits):
            return


def huber_residuals(values: Floats, terms: Terms) -> Floats:
    """For values within ±1, by [fit, column, row]. The columns of a fit share their weights.

    It starts from least squares, so no iteration depends on what the terms add to x.
    """
    values, residuals = np.ascontiguousarray(values), np.empty(values.shape)
    for part in spans(len(values), _VALUES_AT_ONCE / values[0].size):
        _iterate(values[part], terms, residuals[part])
    return residuals
