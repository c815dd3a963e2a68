"""The quantiles of an estimate at any true value θ, and their inversion.

A model is a row with the fields of `inference/interval/error_model.py::ErrorModel`, in their order.
"""

import math

import numpy as np

from lpctest.arrays import Floats
from lpctest.kernels.jit import kernel

CHI2_SKEWNESS = math.sqrt(8)
_THIRD_CUMULANT = 1.5  # of a noncentral chi-square's linear term, over its variance times that variance's growth
_RARE_Z = -1.96  # the null's lower limit, whatever the confidence level
_LEAST_REACH = 0.1  # of the null's own reach, so that no interval is [0, 0]; it matters only at low confidence levels
_STRAIGHT = 1e-5  # of θ: across so short a stretch a line through the quantiles is good to ten digits
_MOST_HALVINGS = 60


@kernel
def _skewed_quantile(z: float, skewness: float) -> float:
    """The standardised gamma quantile at normal quantile z, by Wilson and Hilferty's cube."""
    skewness = min(max(skewness, -CHI2_SKEWNESS), CHI2_SKEWNESS)
    if abs(skewness) < 1e-6:
        return z
    return 2 / skewness * (max(1 + skewness * z / 6 - skewness**2 / 36, 0.0) ** 3 - 1)


@kernel
def _quantile(model: Floats, theta: float, z: float, inflation: float) -> float:
    """Of the estimate, at normal quantile z. `inflation` multiplies the variance of the linear term."""
    estimate, ceiling, slope, margin, null_variance, null_skewness, fades, variance_kept, skewness_kept, _ = model
    room = min(max(1 - theta / ceiling, 0.0), 1.0)
    linear = inflation * slope * theta * (room + margin)
    growth = inflation * slope * (room + margin - theta / ceiling)
    quadratic = null_variance * (room**2 if fades else 1.0)
    if variance_kept != 1 or skewness_kept != 1:
        way = min(theta / estimate, 1.0) if estimate > 0 else 1.0 * (theta > 0)
        quadratic *= variance_kept**way
        null_skewness *= 1 - way * (1 - skewness_kept)
    variance = linear + quadratic
    if variance < 1e-60:
        return theta
    third = _THIRD_CUMULANT * linear * growth + null_skewness * quadratic * math.sqrt(quadratic)
    deviation = math.sqrt(variance)
    return theta + deviation * _skewed_quantile(z, third / (variance * deviation))


@kernel
def quantiles(models: Floats, theta: float, z: float) -> Floats:
    """Each model's, at one θ and normal quantile z."""
    found = np.empty(len(models))
    for number in range(len(models)):
        found[number] = _quantile(models[number], theta, z, 1.0)
    return found


@kernel
def _crossing(model: Floats, z: float, inflation: float, value: float, low: float, high: float) -> float:
    """The θ from low to high at which the quantile passes the value."""
    for _ in range(_MOST_HALVINGS):
        middle = (low + high) / 2
        if _quantile(model, middle, z, inflation) > value:
            high = middle
        else:
            low = middle
        if high - low < _STRAIGHT * high:
            break
    below, above = _quantile(model, low, z, inflation) - value, _quantile(model, high, z, inflation) - value
    if below > 0:
        return low
    return low - (high - low) * below / (above - below) if above > 0 else high


@kernel
def _reach(model: Floats, z: float, inflation: float) -> tuple[float, float]:
    estimate, _, _, _, null_variance, _, _, _, _, rare_share = model
    centre, low = min(max(estimate, 0.0), 1.0), 0.0
    if estimate > _quantile(model, 0.0, z, 1.0):
        low = _crossing(model, z, inflation, estimate, 0.0, centre)
    # An estimate that is rare even at θ = 0 would rule out every θ. Treat it as merely low.
    floor = max(estimate, rare_share * _quantile(model, 0.0, _RARE_Z, 1.0))
    high = _crossing(model, -z, inflation, floor, centre, 1.0)
    return centre - low, max(high, min(_LEAST_REACH * z * math.sqrt(null_variance), 1.0)) - centre


@kernel
def reaches(models: Floats, z: float, inflations: Floats, down: Floats, up: Floats) -> None:
    """Write how far θ can lie below and above each model's estimate, once that is clipped to [0, 1]."""
    for number in range(len(models)):
        is_repeat = number > 0 and inflations[number] == inflations[number - 1]
        for field in range(models.shape[1]):
            is_repeat = is_repeat and models[number, field] == models[number - 1, field]
        if is_repeat:  # as are the models of the class sizes, in a screen
            down[number], up[number] = down[number - 1], up[number - 1]
        else:
            down[number], up[number] = _reach(models[number], z, inflations[number])
