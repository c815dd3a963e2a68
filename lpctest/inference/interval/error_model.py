"""A model of an estimate's error at every true value θ: its quantiles, and their inversion."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats

# The interval's fitted constants. `python -m benchmarks.calibration tuning` fits them.


class Tuning(NamedTuple):
    """docs/mathematics.md says where each one enters."""

    least_noise: float = 0.25  # caps the slope, where a negative estimate would divide by nearly 0
    unseen_rows: float = 2  # the weight of the slope that a misplaced row would give tied classes
    rare_share: float = 0.8  # of the null's lower limit; an estimate below that is treated as if it were there


TUNING = Tuning()


# The model, and its inversion.

CHI2_SKEWNESS = math.sqrt(8)
_THIRD_CUMULANT = 1.5  # of a noncentral chi-square's linear term, over its variance times that variance's growth
_RARE_Z = -1.96  # the null's lower limit, whatever the confidence level
_LEAST_HALF_WIDTH = 0.1  # of the null's own, so that no interval is [0, 0]; it matters only at low confidence levels
_FIRST_LOOK = np.append(0.5 ** np.arange(7), 0)  # shares of a limit's range; a quantile can dip before it rises
_SETTLED = 1e-10  # a move, as a share of the limit
_MOST_MOVES = 60


def clipped(value: Any) -> Any:
    return np.minimum(np.maximum(value, 0.0), 1.0)


def _skewed_quantile(z: Any, skewness: Any) -> Any:
    """The standardised gamma quantile at normal quantile z, by Wilson and Hilferty's cube."""
    skewness = np.minimum(np.maximum(skewness, -CHI2_SKEWNESS), CHI2_SKEWNESS)
    shifted = z - skewness / 6
    excess = skewness * shifted / 6
    # This is 2/skewness·((1 + excess)³ − 1), without the division by a skewness that may be 0.
    quantile = shifted * (1 + excess + excess * excess / 3)
    return np.where(excess > -1, quantile, -2 / np.where(excess > -1, 1.0, skewness))


def _crossing(excess: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """The last θ from low to high at which the excess rises through 0, by false position with the Illinois rule."""
    grid = low + np.multiply.outer(_FIRST_LOOK, high - low)
    values = excess(grid)
    is_below = values <= 0
    is_below[-1] = True
    below = np.argmax(is_below, axis=0)
    ends = np.array([np.maximum(below - 1, 0), below])
    (old, new), (at_old, at_new) = np.take_along_axis(grid, ends, 0), np.take_along_axis(values, ends, 0)
    is_moving = (at_old > 0) & (at_new < 0)
    for _ in range(_MOST_MOVES):
        move = np.divide((old - new) * at_new, at_new - at_old, out=np.zeros_like(new), where=is_moving)
        is_moving &= np.abs(move) > _SETTLED * new
        if not is_moving.any():
            break
        at_next = excess(new + move)
        has_crossed = (at_next > 0) != (at_new > 0)
        old, at_old = np.where(has_crossed, new, old), np.where(has_crossed, at_new, at_old / 2)
        new, at_new = new + move, at_next
    return np.asarray(new + move)


@dataclass(frozen=True)
class ErrorModel:
    """An unbiased estimate of some θ in [0, ceiling], with a model of its error at every θ.

    Each field is a number, or an array with one for each of many tests.
    """

    estimate: Any
    ceiling: Any
    slope: Any  # the linear term has variance slope·θ·(1 − θ/ceiling + margin)
    margin: float
    null_variance: Any  # the quadratic term, at θ = 0
    null_skewness: Any
    fades: bool = False  # whether the quadratic term shrinks to nothing at the ceiling
    # Further shares of its variance and skewness that are left at the estimate. Only format 1 stored any but 1.
    variance_kept: float = 1.0
    skewness_kept: float = 1.0
    rare_share: float = TUNING.rare_share

    def quantile(self, theta: Any, z: Any, inflation: Any = 1.0) -> Any:
        """Of the estimate, at normal quantile z. `inflation` multiplies the variance of the linear term."""
        reached, slope = theta / self.ceiling, inflation * self.slope
        room = np.maximum(1 - reached, 0.0)
        linear, growth = slope * theta * (room + self.margin), slope * (room + self.margin - reached)
        quadratic, skewness = self.null_variance * (room**2 if self.fades else 1.0), self.null_skewness
        if self.variance_kept != 1 or self.skewness_kept != 1:
            way = np.minimum(theta / self.estimate, 1.0) if self.estimate > 0 else 1.0 * (theta > 0)
            quadratic, skewness = quadratic * self.variance_kept**way, skewness * (1 - way * (1 - self.skewness_kept))
        variance = np.maximum(linear + quadratic, 1e-200)
        third = _THIRD_CUMULANT * linear * growth + skewness * quadratic * np.sqrt(quadratic)
        deviation = np.sqrt(variance)
        return theta + deviation * _skewed_quantile(z, third / (variance * deviation))

    def _beyond(self, value: Any, z: float, inflation: Any) -> Any:
        """A θ, at most 1, past which the quantile at −z stays above this value, however skewed it is."""
        deviations = max(z, _skewed_quantile(z, CHI2_SKEWNESS), 1.0) + 1
        half = deviations**2 * inflation * self.slope * (1 + self.margin) / 2
        value, null_variance = np.maximum(value, 0), self.null_variance * max(self.variance_kept, 1)
        return np.minimum(value + half + np.sqrt(half * (half + 2 * value) + deviations**2 * null_variance), 1.0)

    def half_widths(self, z: float, inflation: Any = 1.0) -> tuple[Any, Any]:
        """How far θ can lie below and above the estimate, once that is clipped to [0, 1]."""
        centre = clipped(self.estimate)
        # An estimate that is rare even at θ = 0 would rule out every θ. Treat it as merely low.
        floor = np.maximum(self.estimate, self.rare_share * self.quantile(0.0, _RARE_Z))
        most_low = centre * (self.estimate > self.quantile(0.0, z))
        # The two limits are found together, along a new first axis.
        values, both_z = np.array([self.estimate, floor]), np.multiply.outer([z, -z], np.ones_like(centre))
        low, high = _crossing(
            lambda theta: self.quantile(theta, both_z, inflation) - values,
            np.array([np.zeros_like(centre), centre]),
            np.array([most_low, np.maximum(self._beyond(floor, z, inflation), centre)]),
        )
        least_high = np.minimum(_LEAST_HALF_WIDTH * z * np.sqrt(self.null_variance), 1.0)
        return centre - low, np.maximum(high, least_high) - centre
