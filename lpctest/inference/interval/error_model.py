"""A model of an estimate's error at every true value, and its inversion."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from lpctest.inference.interval.tuning import TUNING

CHI2_SKEWNESS = math.sqrt(8)
_THIRD_CUMULANT = 1.5  # of a noncentral chi-square's linear term, over its variance times that variance's growth
_RARE_Z = -1.96  # the null's lower limit, whatever the confidence level
_LEAST_REACH = 0.1  # of the null's own reach, so that no interval is [0, 0]; it matters only at low confidence levels


def _skewed_quantile(z: float, skewness: float) -> float:
    """The standardised gamma quantile at normal quantile z, by Wilson and Hilferty's cube."""
    skewness = min(max(skewness, -CHI2_SKEWNESS), CHI2_SKEWNESS)
    if abs(skewness) < 1e-6:
        return z
    return 2 / skewness * (max(1 + skewness * z / 6 - skewness**2 / 36, 0.0) ** 3 - 1)


def _bisect(is_past: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return high


def clipped(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@dataclass(frozen=True)
class ErrorModel:
    """An unbiased estimate of some θ in [0, ceiling], with a model of its error at every θ."""

    estimate: float
    ceiling: float
    slope: float  # the linear term has variance slope·θ·(1 − θ/ceiling + margin)
    margin: float
    null_variance: float  # the quadratic term, at θ = 0
    null_skewness: float
    fades: bool = False  # whether the quadratic term shrinks to nothing at the ceiling
    # Further shares of its variance and skewness that are left at the estimate. Only format 1 stored any but 1.
    variance_kept: float = 1.0
    skewness_kept: float = 1.0
    rare_share: float = TUNING.rare_share

    def quantile(self, theta: float, z: float, inflation: float = 1.0) -> float:
        room = clipped(1 - theta / self.ceiling)
        way = min(theta / self.estimate, 1.0) if self.estimate > 0 else float(theta > 0)
        linear = inflation * self.slope * theta * (room + self.margin)
        growth = inflation * self.slope * (room + self.margin - theta / self.ceiling)
        quadratic = self.null_variance * (room**2 if self.fades else 1.0) * self.variance_kept**way
        variance = linear + quadratic
        if variance < 1e-60:
            return theta
        skewness = self.null_skewness * (1 - way * (1 - self.skewness_kept))
        third = _THIRD_CUMULANT * linear * growth + skewness * quadratic**1.5
        return theta + math.sqrt(variance) * _skewed_quantile(z, third / variance**1.5)

    def reach(self, z: float, inflation: float = 1.0) -> tuple[float, float]:
        """How far θ can lie below and above the estimate, once that is clipped to [0, 1]."""
        centre = clipped(self.estimate)
        low = 0.0
        if self.estimate > self.quantile(0, z):
            low = _bisect(lambda theta: self.quantile(theta, z, inflation) > self.estimate, 0.0, centre)
        # An estimate that is rare even at θ = 0 would rule out every θ. Treat it as merely low.
        floor = max(self.estimate, self.rare_share * self.quantile(0, _RARE_Z))
        high = _bisect(lambda theta: self.quantile(theta, -z, inflation) > floor, centre, 1.0)
        return centre - low, max(high, min(_LEAST_REACH * z * math.sqrt(self.null_variance), 1.0)) - centre
