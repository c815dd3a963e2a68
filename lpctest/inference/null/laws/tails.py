"""The upper tail of a weighted sum of chi-squares, to a small relative error however far out.

P(Q > x) is the integral of exp(φ(s)) / 2πi, where φ = log M(s) − sx − log s and M is the moment generating
function. Along the path of steepest descent from φ's saddlepoint c, φ = φ(c) − τ²/2 is real, so nothing
oscillates or cancels. Im φ′ > 0 in the upper half-plane, so Newton's method has one point to find for each τ.
"""

import numpy as np

from lpctest.arrays import Floats
from lpctest.kernels.laws.descent import Precision, find_saddlepoints, integrate_paths

_NEAREST = 1e-250  # to the end of the support; any nearer, the tail is a power of x
_FARTHEST = 1e290  # past this x, the logarithm of the tail is −x to rounding
_EXACT = 1e-9  # an error in the saddlepoint, in standard deviations, that the path does not feel

FINE = Precision(60, 0.25, 1e-5, 3e-6, 1e-11)
QUICK = Precision(20, 0.6, 0.2, 5e-2, 5e-3)  # good to 0.3%, for screening


def _row_products(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("tw,tw->t", one, other))


def _by_steepest_descent(weights: Floats, powers: Floats, x: Floats, precision: Precision) -> Floats:
    """For weights that are one over their poles, and powers that are half the degrees of freedom."""
    rates, (c, integrals) = np.empty(weights.shape), np.empty((2, len(x)))
    find_saddlepoints(weights, powers, x, precision.bisections, rates, c)
    shares = weights * c[:, None]
    # Beside the nearest pole, only its rate still has the digits of 1 − share.
    logs = np.where(shares < 0.5, np.log1p(-shares), np.log(weights / rates))
    height = -c * x - np.log(c) - _row_products(powers, logs)
    rates, powers = np.column_stack([rates, -1 / c]), np.column_stack([powers, np.ones(len(c))])
    steepest = np.abs(rates).max(axis=1)
    rates /= steepest[:, None]
    deviations = np.sqrt(_row_products(powers, rates**2))
    rates, x = rates / deviations[:, None], x / steepest / deviations
    # The path must start at a saddlepoint, so a rough c follows that of the x nearby which it belongs to.
    nearby = _row_products(powers, rates)
    integrate_paths(rates, powers, np.where(np.abs(nearby - x) < _EXACT, x, nearby), precision, integrals)
    return np.asarray(height + np.log(integrals / np.pi / deviations) - np.log(steepest))


def _log_tail_above_mean(weights: Floats, df: Floats, x: Floats, precision: Precision) -> Floats:
    is_bounded = weights.max(axis=1) <= 0
    unit = np.where(is_bounded, -weights.min(axis=1), weights.max(axis=1))
    is_near_end = is_bounded & (x / unit > -_NEAREST)
    beyond = np.sum(df * (weights != 0), axis=1) / 2 * (np.log(-x) - np.log(unit) - np.log(_NEAREST))
    scaled = np.where(is_near_end, -_NEAREST, x / unit) / 2
    logs = np.where(is_bounded & (x >= 0), -np.inf, -scaled)
    if (inside := logs > -_FARTHEST).any():
        weights = np.ascontiguousarray(weights[inside] / unit[inside, None])
        logs[inside] = _by_steepest_descent(weights, np.ascontiguousarray(df[inside] / 2), scaled[inside], precision)
    return np.minimum(logs + np.where(is_near_end & inside, beyond, 0), 0)


def log_survival(weights: Floats, df: Floats, x: Floats, precision: Precision) -> Floats:
    """log P(Q > x), for a row of weights and of degrees of freedom at each x. NaN means no convergence."""
    signs = np.where(x >= np.sum(weights * df, axis=1), 1.0, -1.0)  # below the mean, it is one less the tail of −Q
    with np.errstate(all="ignore"):
        logs = _log_tail_above_mean(weights * signs[:, None], df, x * signs, precision)
        return np.where(signs > 0, logs, np.log1p(-np.exp(logs)))
