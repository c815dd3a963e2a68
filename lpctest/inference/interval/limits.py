"""Confidence limits from a few numbers about a sample. docs/mathematics.md explains the method.

Two things move the estimate: which rows each class drew, and how many. Each behaves like a noncentral weighted
chi-square, which is far from normal near an end of its range. Each is inverted alone, and the two are combined.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np

from lpctest.inference.interval.error_model import ErrorModel, clipped

_FALLBACK_RISK = 0.05
Model = TypeVar("Model", ErrorModel, "IntervalModel")


def _student(df: Any, z: float) -> Any:
    from scipy.special import stdtrit

    return -stdtrit(df, NormalDist().cdf(-z))


def _shared_reach(model: ErrorModel, z: float) -> tuple[Any, Any]:
    """`reach`, worked out once for each distinct model. Many tests of a screen have the same class sizes."""
    if not np.ndim(model.estimate):
        return model.reach(z)
    arrays = {name: value for name, value in vars(model).items() if np.ndim(value)}
    rows = np.column_stack(list(arrays.values()))
    _, firsts, numbers = np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    down, up = replace(model, **{name: value[firsts] for name, value in arrays.items()}).reach(z)
    return down[numbers], up[numbers]


def unseen_share(fewest: Any) -> Any:
    """Of a class of so few units, the share that could differ from a constant x and go unseen: a `fallback_high`."""
    return 1 - _FALLBACK_RISK ** (1 / fewest)


def _with_numbers(model: Model) -> Model:
    changes: dict[str, Any] = {}
    for name, value in vars(model).items():
        if isinstance(value, ErrorModel):
            changes[name] = _with_numbers(value)
        elif isinstance(value, np.ndarray | np.generic):
            changes[name] = value.item()
    return replace(model, **changes)


@dataclass(frozen=True)
class IntervalModel:
    """All that an interval needs, at any level. Its numbers may be arrays, with an entry for each of many tests."""

    statistic: Any
    standard_error: Any
    projection_error: float = 0.0
    projection_df: int = 0
    rows: ErrorModel | None = None  # LPC itself, given the class sizes
    rows_df: Any = math.inf
    imbalance: ErrorModel | None = None  # Σp² − 1/K
    sensitivity: Any = 0.0  # how fast LPC falls as the imbalance grows
    fallback_high: Any = 1.0  # the upper limit at a risk of 5%, for a sample that is too small or flat to model

    def as_numbers(self) -> "IntervalModel":
        """For one test, with Python's own numbers, which pickle without NumPy."""
        return _with_numbers(self)

    def plain_limits(self, level: float) -> tuple[Any, Any, Any]:
        """Low, estimate and high by Theorem 4(1) (Eq. 23)."""
        reach = -NormalDist().inv_cdf((1 - level) / 2) * self.standard_error
        return clipped(self.statistic - reach), self.statistic, clipped(self.statistic + reach)

    def corrected_limits(self, level: float) -> tuple[Any, Any, Any]:
        """Low, estimate and high."""
        if self.rows is None:
            return 0.0, self.statistic, 1 - (1 - self.fallback_high) ** math.log(1 - level, _FALLBACK_RISK)
        z = max(-NormalDist().inv_cdf((1 - level) / 2), 1e-9)
        down, up = self.rows.reach(z, (_student(self.rows_df, z) / z) ** 2)
        centre = clipped(self.rows.estimate)
        if self.imbalance is not None:
            more_even, less_even = (self.sensitivity * reach for reach in _shared_reach(self.imbalance, z))
            centre = clipped(centre + self.sensitivity * np.minimum(self.imbalance.estimate, 0.0))
            # Where equal shares cut the imbalance's reach short, the two errors add up instead of averaging out.
            uncut = np.maximum(more_even, self.sensitivity * self.imbalance.quantile(0, z))
            down, up = np.hypot(down, less_even), np.minimum(up + more_even, np.hypot(up, uncut))
        directions = self.projection_error * _student(max(self.projection_df, 1), z) if self.projection_error else 0.0
        return clipped(centre - np.hypot(down, directions)), centre, clipped(centre + np.hypot(up, directions))
