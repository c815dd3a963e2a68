"""What blocks and covariates leave of x. The labels play no part, which is what keeps a permutation test exact."""

import numpy as np

from lpctest.arrays import Flags, Floats
from lpctest.design.terms import Terms
from lpctest.geometry.huber import huber_residuals
from lpctest.kernels.permutations.random import fixed_fractions
from lpctest.sample import Points

_ROUNDING = 2.0**-49  # of a residual, as a share of the numbers that it came from
_UNFINISHED = 1e-10  # what the fit's last step may leave, as a share of a typical residual
_BITS_OF_ONE, _LOG_PER_BIT = np.float64(1).view(np.int64), np.log(2) / 2**52
_MOST_MERGED = 1e-6  # on the same scale, so that values a few last digits apart stay different


def _restore_ties(residuals: Floats, errors: Floats) -> None:
    """Make rows equal that differ only within their errors. Otherwise rounding would decide which rows are ties."""
    direction = 1 + fixed_fractions(min(residuals.shape[1], 64))
    places = np.einsum("ij,j->i", residuals, np.resize(direction, residuals.shape[1]))
    order = np.argsort(places, kind="stable")
    allowed = errors[order[1:]] + errors[order[:-1]]
    near = np.flatnonzero(np.diff(places[order]) <= 2 * residuals.shape[1] * allowed)
    near = near[np.abs(residuals[order[near + 1]] - residuals[order[near]]).max(axis=1) <= allowed[near]]
    firsts = np.arange(len(order))
    firsts[near + 1] = 0
    residuals[order[near + 1]] = residuals[order[np.maximum.accumulate(firsts)[near + 1]]]


def _largest(rows: Floats) -> Floats:
    return np.maximum(rows.max(axis=1), -rows.min(axis=1))


def _typical(sizes: Floats, counted: Flags) -> Floats:
    """The geometric mean of those that count, along the last axis."""
    # A float's bits rise with its logarithm, to within 6%, and cost far less.
    logs = np.sum((sizes.view(np.int64) - _BITS_OF_ONE) * counted * _LOG_PER_BIT, axis=-1, keepdims=True)
    return np.exp(logs / np.maximum(counted.sum(axis=-1, keepdims=True), 1))


def _errors(residuals: Floats, centred: Floats, given: Floats) -> Floats:
    """How far each residual may be off, from its size and x's. It is infinite if the terms account for x in full."""
    fitted = centred + _typical(centred, centred > 0)
    matters = residuals > 64 * _ROUNDING * fitted
    typical = _typical(residuals, matters)
    errors = np.minimum(_ROUNDING * (given + fitted), _MOST_MERGED * typical) + _UNFINISHED * typical
    return np.where(matters.any(axis=-1, keepdims=True), errors, np.inf)


def robust_residuals(points: Points, terms: Terms) -> Points:
    """In the units of x. Least squares would spread one outlier over its whole block."""
    values, scale = points.centred()
    residuals = np.ascontiguousarray(huber_residuals(values.T[None], terms)[0].T)
    errors = _errors(_largest(residuals), _largest(values), _largest(points.values) * scale)
    if np.isinf(errors[0]):
        return Points(np.zeros_like(values))
    _restore_ties(residuals, errors)
    return Points(residuals / max(scale, 2.0**-1000))


def column_residuals(points: Points, terms: Terms) -> tuple[Floats, Floats]:
    """Each column's own, by [column, row] and in any units; and how close two must be in each to count as tied."""
    given = np.ascontiguousarray(points.values.T) / 2
    values = given - np.sort(given, axis=1)[:, len(points) // 2, None]
    if points.remainders is not None:
        values += points.remainders.T / 2
    scales = 2.0 ** -np.clip(np.frexp(_largest(values))[1], -1020, 1020)[:, None]
    values *= scales
    residuals = huber_residuals(values[:, None], terms)[:, 0]
    errors = _errors(np.abs(residuals), np.abs(values), np.abs(given) * scales)
    margins = 2 * np.sort(errors, axis=1)[:, len(points) // 2]  # NumPy sorts in vectors, faster than it finds a median
    residuals *= np.abs(residuals) > margins[:, None]
    return residuals, margins


def levels_of(residuals: Floats, margins: Floats) -> Floats:
    """Number each column's distinct values from the lowest. Those within its margin of each other are one."""
    order = np.argsort(residuals, axis=1)
    rising = np.take_along_axis(residuals, order, axis=1)
    levels = np.empty(residuals.shape)
    np.put_along_axis(
        levels, order, np.cumsum(np.diff(rising, prepend=rising[:, :1]) > margins[:, None], axis=1), axis=1
    )
    return np.where(np.isnan(residuals), np.nan, levels)
