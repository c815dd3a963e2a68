"""From what a sample shows of its estimate's error to confidence limits."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np

from lpctest.arrays import ROUNDED_ZERO, Floats
from lpctest.inference.interval.error_model import CHI2_SKEWNESS, TUNING, ErrorModel, Tuning, clipped
from lpctest.sample.arguments import check_between

# Confidence limits from a few numbers about a sample. docs/mathematics.md explains the method.
#
# Two things move the estimate: which rows each class drew, and how many. Each behaves like a noncentral weighted
# chi-square, which is far from normal near an end of its range. Each is inverted alone, and the two are combined.

_FALLBACK_RISK = 0.05
Model = TypeVar("Model", ErrorModel, "IntervalModel")


def _student(df: Any, z: float) -> Any:
    from scipy.special import stdtrit

    return -stdtrit(df, NormalDist().cdf(-z))


def _shared_half_widths(model: ErrorModel, z: float) -> tuple[Any, Any]:
    """`half_widths`, worked out once for each distinct model. Many tests of a screen have the same class sizes."""
    if not np.ndim(model.estimate):
        return model.half_widths(z)
    arrays = {name: value for name, value in vars(model).items() if np.ndim(value)}
    rows = np.column_stack(list(arrays.values()))
    _, firsts, numbers = np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    down, up = replace(model, **{name: value[firsts] for name, value in arrays.items()}).half_widths(z)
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
        half_widths = -NormalDist().inv_cdf((1 - level) / 2) * self.standard_error
        return clipped(self.statistic - half_widths), self.statistic, clipped(self.statistic + half_widths)

    def corrected_limits(self, level: float) -> tuple[Any, Any, Any]:
        """Low, estimate and high. A constant x has the estimate 0, and a sample that is too small to model has none."""
        if self.rows is None:
            estimate = np.where((self.fallback_high < 1) | (self.statistic == 0), 0.0, np.nan)
            return 0.0, estimate, 1 - (1 - self.fallback_high) ** math.log(1 - level, _FALLBACK_RISK)
        z = max(-NormalDist().inv_cdf((1 - level) / 2), 1e-9)
        down, up = self.rows.half_widths(z, (_student(self.rows_df, z) / z) ** 2)
        centre = clipped(self.rows.estimate)
        if self.imbalance is not None:
            more_even, less_even = (
                self.sensitivity * half_widths for half_widths in _shared_half_widths(self.imbalance, z)
            )
            centre = clipped(centre + self.sensitivity * np.minimum(self.imbalance.estimate, 0.0))
            # Where equal shares cut the imbalance's half-width short, the two errors add up instead of averaging out.
            uncut = np.maximum(more_even, self.sensitivity * self.imbalance.quantile(0, z))
            down, up = np.hypot(down, less_even), np.minimum(up + more_even, np.hypot(up, uncut))
        directions = self.projection_error * _student(max(self.projection_df, 1), z) if self.projection_error else 0.0
        return clipped(centre - np.hypot(down, directions)), centre, clipped(centre + np.hypot(up, directions))


# What a sample shows of its estimate's error, and the error model that follows. docs/mathematics.md derives it.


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
        shape, ceiling = clipped(self.shape), np.maximum(clipped(self.ceiling), ROUNDED_ZERO)
        skewness = CHI2_SKEWNESS * shape / np.sqrt(self.label_df)
        reached = clipped(self.estimate / ceiling)
        room = 1 - reached
        # The jackknife counts the quadratic term twice, which adds as much variance as `noise` more LPC would.
        noise = self.null_variance * self.n * room / (2 * np.maximum(shape * self.norm, ROUNDED_ZERO))
        slope = self.variance / (np.maximum(self.estimate + noise, tuning.least_noise * noise) + ROUNDED_ZERO**2)
        # Tied classes that are all but separated show no variance, so lean towards the slope of one misplaced row.
        one_row = 2 / (self.n * self.diversity)
        weight = tuning.unseen_rows * one_row * self.tied_share * reached
        slope = (slope + weight * one_row) / (room + weight + ROUNDED_ZERO)
        return ErrorModel(
            self.estimate,
            ceiling,
            slope,
            ROUNDED_ZERO,
            self.null_variance,
            skewness,
            True,
            rare_share=tuning.rare_share,
        )

    def add_to(self, plain: IntervalModel, tuning: Tuning = TUNING) -> IntervalModel:
        """The model of the corrected interval."""
        imbalance = self.imbalance and replace(self.imbalance, rare_share=tuning.rare_share)
        rows = self.error_model(tuning)
        return replace(plain, rows=rows, rows_df=self.df, imbalance=imbalance, sensitivity=self.sensitivity)


# Intervals as columns of a table. Limits are by [test, column], in the order of `COLUMNS`.

COLUMNS = ("estimate", "low", "high")


def check_level(confidence_level: Any) -> float:
    return check_between("confidence_level", confidence_level, 0, 1, 0.95)


def read_level(confidence_level: Any) -> float | None:
    """None asks for no intervals."""
    return None if confidence_level is None else check_level(confidence_level)


def unknown_limits(count: int, level: float | None) -> Floats:
    """They have no columns if no interval is asked for."""
    return np.full((count, len(COLUMNS) if level else 0), np.nan)


def limits_of(model: IntervalModel, level: float) -> Floats:
    """Of one test or many."""
    low, estimate, high = model.corrected_limits(level)
    return np.stack(np.broadcast_arrays(estimate, low, high), axis=-1)


def limit_columns(limits: Floats) -> dict[str, Floats]:
    return dict(zip(COLUMNS, limits.T, strict=False))
