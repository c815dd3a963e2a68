"""Confidence limits from a few numbers about a sample. docs/mathematics.md explains the method.

Two things move the estimate: which rows each class drew, and how many. Each behaves like a noncentral weighted
chi-square, which is far from normal near an end of its range. Each is inverted alone, and the two are combined.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

CHI2_SKEWNESS = math.sqrt(8)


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


def _student(df: float, z: float) -> float:
    from scipy.special import stdtrit

    return float(-stdtrit(df, NormalDist().cdf(-z)))


def _clipped(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@dataclass(frozen=True)
class Component:
    """An unbiased estimate of some θ in [0, ceiling], with a model of its error at every θ."""

    estimate: float
    ceiling: float
    slope: float  # the linear term has variance slope·θ·(1 − θ/ceiling + margin)
    margin: float
    null_variance: float  # the quadratic term, at θ = 0
    null_skewness: float
    fades: bool = False  # whether the quadratic term shrinks to nothing at the ceiling
    variance_kept: float = 1.0  # further shares of its variance and skewness that are left at the estimate
    skewness_kept: float = 1.0

    def quantile(self, theta: float, z: float, inflation: float = 1.0) -> float:
        room = _clipped(1 - theta / self.ceiling)
        way = min(theta / self.estimate, 1.0) if self.estimate > 0 else float(theta > 0)
        linear = inflation * self.slope * theta * (room + self.margin)
        growth = inflation * self.slope * (room + self.margin - theta / self.ceiling)
        quadratic = self.null_variance * (room**2 if self.fades else 1.0) * self.variance_kept**way
        variance = linear + quadratic
        if variance < 1e-60:
            return theta
        third = 1.5 * linear * growth + self.null_skewness * (1 - way * (1 - self.skewness_kept)) * quadratic**1.5
        return theta + math.sqrt(variance) * _skewed_quantile(z, third / variance**1.5)

    def reach(self, z: float, inflation: float = 1.0) -> tuple[float, float]:
        """How far θ can lie below and above the estimate, once that is clipped to [0, 1]."""
        centre = _clipped(self.estimate)
        low = 0.0
        if self.estimate > self.quantile(0, z):
            low = _bisect(lambda theta: self.quantile(theta, z, inflation) > self.estimate, 0.0, centre)
        # An estimate that is rare even at θ = 0 would rule out every θ. Treat it as merely low, and keep some width.
        floor = max(self.estimate, 0.8 * self.quantile(0, -1.96))
        high = _bisect(lambda theta: self.quantile(theta, -z, inflation) > floor, centre, 1.0)
        return centre - low, max(high, min(0.1 * z * math.sqrt(self.null_variance), 1.0)) - centre


@dataclass(frozen=True)
class Evidence:
    """All that an interval needs, at any level."""

    statistic: float
    standard_error: float
    projection_error: float
    projection_df: int
    rows: Component | None = None  # LPC itself, given the class sizes
    rows_df: float = math.inf
    imbalance: Component | None = None  # Σp² − 1/K
    sensitivity: float = 0.0  # how fast LPC falls as the imbalance grows
    fallback_high: float = 1.0  # the upper limit for a sample that is too small or flat to model

    def plain_limits(self, level: float) -> tuple[float, float, float]:
        """Low, estimate and high by Theorem 4(1)."""
        reach = -NormalDist().inv_cdf((1 - level) / 2) * self.standard_error
        return _clipped(self.statistic - reach), self.statistic, _clipped(self.statistic + reach)

    def corrected_limits(self, level: float) -> tuple[float, float, float]:
        """Low, estimate and high."""
        if self.rows is None or self.imbalance is None:
            return 0.0, self.statistic, self.fallback_high
        z = max(-NormalDist().inv_cdf((1 - level) / 2), 1e-9)
        down, up = self.rows.reach(z, (_student(self.rows_df, z) / z) ** 2)
        more_even, less_even = (self.sensitivity * reach for reach in self.imbalance.reach(z))
        centre = _clipped(_clipped(self.rows.estimate) + self.sensitivity * min(self.imbalance.estimate, 0.0))
        # Where equal shares cut the imbalance's reach short, the two errors add up instead of averaging out.
        uncut = max(more_even, self.sensitivity * self.imbalance.quantile(0, z))
        down, up = math.hypot(down, less_even), min(up + more_even, math.hypot(up, uncut))
        directions = self.projection_error * _student(max(self.projection_df, 1), z) if self.projection_error else 0.0
        return _clipped(centre - math.hypot(down, directions)), centre, _clipped(centre + math.hypot(up, directions))
