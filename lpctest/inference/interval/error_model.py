"""A model of an estimate's error at every true value. Its formulas are in `kernels/intervals/error_model.py`."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lpctest.arrays import Floats
from lpctest.inference.interval.tuning import TUNING
from lpctest.kernels.intervals.error_model import quantiles, reaches


def clipped(value: Any) -> Any:
    return np.minimum(np.maximum(value, 0.0), 1.0)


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

    def _as_rows(self) -> Floats:
        """For the kernels, by [test, field]."""
        rows = np.empty((np.size(self.estimate), len(fields(self))))
        for number, field in enumerate(fields(self)):
            rows[:, number] = getattr(self, field.name)
        return rows

    def quantile(self, theta: float, z: float) -> Any:
        """Of the estimate, at normal quantile z."""
        return quantiles(self._as_rows(), float(theta), float(z)).reshape(np.shape(self.estimate))[()]

    def reach(self, z: float, inflation: Any = 1.0) -> tuple[Any, Any]:
        """How far θ can lie below and above the estimate, once that is clipped to [0, 1]."""
        rows = self._as_rows()
        found = np.empty((2, len(rows)))
        reaches(rows, float(z), np.full(len(rows), inflation, np.float64), *found)
        down, up = found.reshape(2, *np.shape(self.estimate))
        return down, up
