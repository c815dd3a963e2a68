"""Confidence limits from a few numbers about a sample. docs/mathematics.md explains the method.

Two things move the estimate: which rows each class drew, and how many. Each behaves like a noncentral weighted
chi-square, which is far from normal near an end of its range. Each is inverted alone, and the two are combined.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

from lpctest.inference.interval.error_model import ErrorModel, clipped

FALLBACK_RISK = 0.05


def _student(df: float, z: float) -> float:
    from scipy.special import stdtrit

    return float(-stdtrit(df, NormalDist().cdf(-z)))


@dataclass(frozen=True)
class IntervalModel:
    """All that an interval needs, at any level."""

    statistic: float
    standard_error: float
    projection_error: float
    projection_df: int
    rows: ErrorModel | None = None  # LPC itself, given the class sizes
    rows_df: float = math.inf
    imbalance: ErrorModel | None = None  # Σp² − 1/K
    sensitivity: float = 0.0  # how fast LPC falls as the imbalance grows
    fallback_high: float = 1.0  # the upper limit at FALLBACK_RISK, for a sample that is too small or flat to model

    def plain_limits(self, level: float) -> tuple[float, float, float]:
        """Low, estimate and high by Theorem 4(1) (Eq. 23)."""
        reach = -NormalDist().inv_cdf((1 - level) / 2) * self.standard_error
        return clipped(self.statistic - reach), self.statistic, clipped(self.statistic + reach)

    def corrected_limits(self, level: float) -> tuple[float, float, float]:
        """Low, estimate and high."""
        if self.rows is None or self.imbalance is None:
            return 0.0, self.statistic, 1 - (1 - self.fallback_high) ** math.log(1 - level, FALLBACK_RISK)
        z = max(-NormalDist().inv_cdf((1 - level) / 2), 1e-9)
        down, up = self.rows.reach(z, (_student(self.rows_df, z) / z) ** 2)
        more_even, less_even = (self.sensitivity * reach for reach in self.imbalance.reach(z))
        centre = clipped(clipped(self.rows.estimate) + self.sensitivity * min(self.imbalance.estimate, 0.0))
        # Where equal shares cut the imbalance's reach short, the two errors add up instead of averaging out.
        uncut = max(more_even, self.sensitivity * self.imbalance.quantile(0, z))
        down, up = math.hypot(down, less_even), min(up + more_even, math.hypot(up, uncut))
        directions = self.projection_error * _student(max(self.projection_df, 1), z) if self.projection_error else 0.0
        return clipped(centre - math.hypot(down, directions)), centre, clipped(centre + math.hypot(up, directions))
