"""What a sample shows of its estimate's error, and the error model that follows. docs/mathematics.md derives it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpctest.inference.interval.error_model import CHI2_SKEWNESS, ErrorModel, clipped
from lpctest.inference.interval.limits import IntervalModel
from lpctest.inference.interval.tuning import TUNING, Tuning

_TINY = 1e-9  # only keeps a denominator off 0


def shape_of(squares: Any, cubes: Any) -> Any:
    """From the sums of some eigenvalues' squares and cubes: 1 if one carries them, and near 0 if many share them."""
    return np.where(squares > 0, cubes / np.where(squares > 0, squares, 1.0) ** 1.5, 1.0)[()]


@dataclass(frozen=True)
class SampleErrors:
    """Before any fitted constant enters. Each field is a number, or an array with one for each of many tests."""

    n: Any  # the rows or, under a design, the independent rows that they are worth
    estimate: Any
    variance: Any  # the jackknife's, given the class sizes
    df: Any  # of that variance
    null_variance: Any
    norm: Any  # of the U-centred matrix
    shape: Any  # its eigenvalues' sum of cubes, over its norm cubed
    label_df: Any
    diversity: Any  # 1 − Σp²
    ceiling: Any
    tied_share: Any
    imbalance: ErrorModel | None = None  # None where `variance` includes that of the class sizes
    sensitivity: Any = 0.0

    def error_model(self, tuning: Tuning = TUNING) -> ErrorModel:
        """That of LPC given the class sizes."""
        shape, ceiling = clipped(self.shape), np.maximum(clipped(self.ceiling), _TINY)
        skewness = CHI2_SKEWNESS * shape / np.sqrt(self.label_df)
        reached = clipped(self.estimate / ceiling)
        room = 1 - reached
        # The jackknife counts the quadratic term twice, which adds as much variance as `noise` more LPC would.
        noise = self.null_variance * self.n * room / (2 * np.maximum(shape * self.norm, _TINY))
        slope = self.variance / (np.maximum(self.estimate + noise, tuning.least_noise * noise) + _TINY**2)
        # Tied classes that are all but separated show no variance, so lean towards the slope of one misplaced row.
        one_row = 2 / (self.n * self.diversity)
        weight = tuning.unseen_rows * one_row * self.tied_share * reached
        slope = (slope + weight * one_row) / (room + weight + _TINY)
        return ErrorModel(
            self.estimate, ceiling, slope, _TINY, self.null_variance, skewness, True, rare_share=tuning.rare_share
        )

    def add_to(self, plain: IntervalModel, tuning: Tuning = TUNING) -> IntervalModel:
        """The model of the corrected interval."""
        imbalance = self.imbalance and replace(self.imbalance, rare_share=tuning.rare_share)
        rows = self.error_model(tuning)
        return replace(plain, rows=rows, rows_df=self.df, imbalance=imbalance, sensitivity=self.sensitivity)
