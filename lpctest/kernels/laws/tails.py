"""The upper tail of a weighted sum of chi-squares, to a small relative error however far out.

P(Q > x) is the integral of exp(φ(s)) / 2πi, where φ = log M(s) − sx − log s and M is the moment generating
function. Along the path of steepest descent from φ's saddlepoint c, φ = φ(c) − τ²/2 is real, so nothing
oscillates or cancels. Im φ′ > 0 in the upper half-plane, so Newton's method has one point to find for each τ.
"""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats
from lpctest.kernels.jit import kernel

_NEAREST = 1e-250


class Precision(NamedTuple):
    bisections: int  # for the saddlepoint
    step: float  # the trapezoid rule's first
    agreement: float  # between the rules with one step and with its double; the error is about its square
    last_move: float  # of Newton's method; the error is about its square
    last_term: float


FINE = Precision(60, 0.25, 1e-5, 3e-6, 1e-11)
QUICK = Precision(20, 0.6, 0.2, 5e-2, 5e-3)  # good to 0.3%, for screening


@kernel
def _place(weights: Floats, largest: float, t: float, rates: Floats) -> float:
    """Put c at parameter t of its interval and write 1/(pole − c) for every pole, the one at zero last."""
    if largest > 0:  # the weights are scaled so that the nearest pole is at 1
        c, gap = 1 / (1 + math.exp(-t)), 1 / (1 + math.exp(t))
        for j in range(len(weights)):
            rates[j] = (
                2
                * weights[j]
                / ((1 - 2 * weights[j]) + 2 * weights[j] * gap if weights[j] > 0 else 1 - 2 * weights[j] * c)
            )
    else:
        c = math.exp(t)
        for j in range(len(weights)):
            rates[j] = 2 * weights[j] / (1 - 2 * weights[j] * c)
    rates[len(weights)] = -1 / c
    return c


@kernel
def _descent(rates: Floats, powers: Floats, slope: float, z: complex) -> tuple[complex, complex]:
    """φ(c + z) − φ(c) and its derivative. Factors with one power share a logarithm."""
    value, derivative, product, turns = -slope * z, 0j, 1 + 0j, 0
    for j in range(len(rates)):
        factor = complex(1 - rates[j] * z.real, -rates[j] * z.imag)
        derivative += factor.conjugate() * (powers[j] * rates[j] ** 2 / (factor.real**2 + factor.imag**2))
        was_below = product.imag < 0
        product *= factor
        if factor.imag > 0 and not was_below and product.imag < 0:
            turns += 1
        elif factor.imag < 0 and was_below and product.imag >= 0:
            turns -= 1
        size = product.real**2 + product.imag**2
        if j + 1 == len(rates) or powers[j + 1] != powers[j] or not 1e-100 < size < 1e100:
            angle = math.atan2(product.imag + 0.0, product.real) + 2 * math.pi * turns
            value -= powers[j] * complex(math.log(size) / 2, angle)
            product, turns = 1 + 0j, 0
    return value, derivative * z


@kernel
def _path_integral(
    rates: Floats, powers: Floats, slope: float, step: float, precision: Precision
) -> tuple[float, float]:
    """∫ τ·exp(−τ²/2)·Im z(τ) dτ by the trapezoid rule, with this step and with twice this step."""
    z, velocity, bend, fine, coarse = 0j, 1j, 0j, 0.0, 0.0
    for node in range(1, int(40 / step)):
        tau, move, derivative = node * step, (velocity + bend / 2) * step, 1j
        for _ in range(100):
            while (z + move).imag <= 0:
                move /= 2
            z += move
            value, derivative = _descent(rates, powers, slope, z)
            move = -(value + tau * tau / 2) / derivative
            if abs(move) < precision.last_move * abs(z):
                break
            if abs(move) > abs(z):
                move *= abs(z) / abs(move)
        else:
            return np.nan, np.nan
        z += move
        bend, velocity = -tau / derivative - velocity, -tau / derivative
        term = tau * math.exp(-tau * tau / 2) * z.imag
        fine += term * step
        if node % 2 == 0:
            coarse += 2 * term * step
        if term < precision.last_term * fine:
            break
    return fine, coarse


@kernel
def _log_upper_tail(weights: Floats, df: Floats, x: float, precision: Precision) -> float:
    largest = reach = all_df = 0.0
    for j in range(len(weights)):
        largest, reach = max(largest, weights[j]), max(reach, abs(weights[j]))
        all_df += df[j] if weights[j] else 0.0
    if x == np.inf or (largest == 0 and x >= 0):
        return -np.inf
    unit = largest if largest > 0 else reach
    beyond = 0.0
    if largest == 0 and x / unit > -_NEAREST:  # this near the end of the support, the tail is a power of x
        beyond, x = all_df / 2 * (math.log(-x) - math.log(unit) - math.log(_NEAREST)), -_NEAREST / 2
    else:
        x = x / unit / 2
    if x > 1e290:  # the other terms are below rounding
        return -x
    scaled, rates, powers = np.empty(len(weights)), np.empty(len(weights) + 1), np.ones(len(weights) + 1)
    for j in range(len(weights)):
        scaled[j], powers[j] = weights[j] / unit / 2, df[j] / 2
    low, high, c = -705.0, 705.0, 0.0
    for _ in range(precision.bisections):
        middle, slope = (low + high) / 2, 0.0
        c = _place(scaled, largest, middle, rates)
        for j in range(len(rates)):
            slope += powers[j] * rates[j]
        low, high = (low, middle) if slope > x else (middle, high)
    height, steepest, curvature, slope = -c * x - math.log(c), 0.0, 0.0, 0.0
    for j in range(len(weights)):
        if scaled[j]:
            shift = -2 * scaled[j] * c
            height -= powers[j] * (math.log1p(shift) if shift > -0.5 else math.log(2 * scaled[j] / rates[j]))
    for j in range(len(rates)):
        steepest = max(steepest, abs(rates[j]))
    for j in range(len(rates)):
        curvature += powers[j] * (rates[j] / steepest) ** 2
    for j in range(len(rates)):
        rates[j] = rates[j] / steepest / math.sqrt(curvature)
        slope += powers[j] * rates[j]
    step = precision.step
    for _ in range(12):
        fine, coarse = _path_integral(rates, powers, slope, step, precision)
        if abs(fine - coarse) < precision.agreement * fine:
            return min(beyond + height + math.log(fine / math.pi / math.sqrt(curvature)) - math.log(steepest), 0.0)
        step /= 2
    return np.nan


@kernel
def log_survival(weights: Floats, df: Floats, x: Floats, precision: Precision, out: Floats) -> None:
    """log P(Q > x), with one row of weights for all x or one for each. NaN means no convergence."""
    mirrored = np.empty(weights.shape[1])
    for i in range(len(x)):
        row, mean = i if len(weights) > 1 else 0, 0.0
        for j in range(len(mirrored)):
            mean += weights[row, j] * df[row, j]
            mirrored[j] = -weights[row, j]
        if x[i] >= mean:
            out[i] = _log_upper_tail(weights[row], df[row], x[i], precision)
        else:
            out[i] = math.log1p(-math.exp(_log_upper_tail(mirrored, df[row], -x[i], precision)))
