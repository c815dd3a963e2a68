"""The two searches behind a weighted chi-square's tail. `inference/null/weighted_chi2.py` has the method.

Arrays are by [test, term]. A pole's rate is 1/(pole − c), for the saddlepoint c.
"""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats
from lpctest.kernels.jit import inner_kernel, kernel

_LARGEST_EXPONENT = 705.0  # that exp can take
_LAST_TAU = 40.0  # where exp(−τ²/2) underflows
_MOST_MOVES, _MOST_HALVINGS = 100, 12  # after which a tail has not converged


class Precision(NamedTuple):
    bisections: int  # for the saddlepoint
    step: float  # the trapezoid rule's first
    agreement: float  # between the rules with one step and with its double; the error is about its square
    last_move: float  # of Newton's method; the error is about its square
    last_term: float


@kernel
def find_saddlepoints(weights: Floats, powers: Floats, x: Floats, bisections: int, rates: Floats, out: Floats) -> None:
    """Write c and the rates. A weight is one over its pole, and any nearest positive pole is at 1."""
    for test in range(len(x)):
        log_odds, step, is_bounded = 0.0, _LARGEST_EXPONENT, 0.0
        for j in range(weights.shape[1]):
            is_bounded = 1.0 if weights[test, j] > 0 else is_bounded  # c then lies between 0 and 1
        for _ in range(bisections):
            against = math.exp(-log_odds)
            out[test] = c = 1 / (is_bounded + against)
            slope, step = -1 / c, step / 2
            for j in range(weights.shape[1]):
                weight = weights[test, j]
                rates[test, j] = weight / (1 - weight + weight * c * against if weight > 0 else 1 - weight * c)
                slope += powers[test, j] * rates[test, j]
            log_odds += -step if slope > x[test] else step


@inner_kernel
def _descent(rates: Floats, powers: Floats, x: float, z: complex) -> tuple[complex, complex]:
    """φ(c + z) − φ(c), and one over its derivative. Factors with one power share a logarithm."""
    value, derivative, product, turns = -x * z, -x + 0j, 1 + 0j, 0
    for j in range(len(rates)):
        factor, was_below = 1 - rates[j] * z, product.imag < 0
        derivative += factor.conjugate() * (powers[j] * rates[j] / (factor * factor.conjugate()).real)
        product *= factor
        if was_below != (product.imag < 0) and was_below == (factor.imag < 0):  # it crossed the negative axis
            turns += -1 if was_below else 1
        size = product.real * product.real + product.imag * product.imag
        if j + 1 == len(rates) or powers[j + 1] != powers[j] or not 1e-100 < size < 1e100:
            angle = math.atan2(product.imag + 0.0, product.real) + 2 * math.pi * turns
            value -= powers[j] * (math.log(size) / 2 + 1j * angle)
            product, turns = 1 + 0j, 0
    return value, derivative.conjugate() * (1 / (derivative * derivative.conjugate()).real)


@kernel
def integrate_paths(rates: Floats, powers: Floats, x: Floats, precision: Precision, out: Floats) -> None:
    """Write ∫ τ·exp(−τ²/2)·Im z(τ) dτ by the trapezoid rule, whose step is halved until two rules agree; or NaN."""
    for test in range(len(x)):
        step, out[test] = precision.step, np.nan
        for _halving in range(_MOST_HALVINGS):
            z, velocity, bend, fine, coarse = 0j, 1j, 0j, 0.0, 0.0
            for node in range(1, int(_LAST_TAU / step)):
                tau, move, inverse_slope, size = node * step, (velocity + bend * 0.5) * step, 1j, np.nan
                for _ in range(_MOST_MOVES):
                    while (z + move).imag <= 0:
                        move *= 0.5
                    z += move
                    value, inverse_slope = _descent(rates[test], powers[test], x[test], z)
                    move = -(value + tau * tau / 2) * inverse_slope
                    size = abs(move) / abs(z)
                    if size < precision.last_move:
                        break
                    move *= 1 / size if size > 1 else 1.0
                z += move
                bend, velocity = -tau * inverse_slope - velocity, -tau * inverse_slope
                term = tau * math.exp(-tau * tau / 2) * z.imag if size < precision.last_move else np.nan
                fine, coarse = fine + term * step, coarse + 2 * term * step * (1 - node % 2)
                if not term >= precision.last_term * fine:
                    break
            if abs(fine - coarse) < precision.agreement * fine:
                out[test] = fine
                break
            step /= 2
