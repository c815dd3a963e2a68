"""Fit the error models to a sample. docs/mathematics.md derives each step."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lpctest.arrays import Floats
from lpctest.geometry.base import Geometry, Observation
from lpctest.inference.interval.error_model import CHI2_SKEWNESS, ErrorModel, clipped
from lpctest.inference.interval.influence import influence_values
from lpctest.inference.interval.jackknife import Jackknife, jackknife
from lpctest.inference.interval.limits import FALLBACK_RISK, IntervalModel
from lpctest.inference.interval.tuning import TUNING, Tuning
from lpctest.sample import Labels

_TINY = 1e-9  # only keeps a denominator off 0


def _imbalance(sizes: Floats) -> tuple[ErrorModel, float]:
    """The model of Σp² − 1/K, and its jackknife variance."""
    n, n_classes = sizes.sum(), len(sizes)
    shares, ceiling = sizes / n, 1 - 1 / n_classes
    squares = np.sum(shares**2)
    excess, spread = np.sum((shares - 1 / n_classes) ** 2), np.sum(shares * (shares - squares) ** 2)
    slope = 4 / n * (spread / (excess * (1 - excess / ceiling)) if excess > 1e-15 else 1 / n_classes)
    null_variance = 2 * (squares - squares**2 - 2 * spread) / n**2
    estimate = excess - (1 - squares) / (n - 1)
    component = ErrorModel(
        float(estimate), ceiling, float(slope), 0.0, float(null_variance), CHI2_SKEWNESS / math.sqrt(n_classes - 1)
    )
    return component, float(4 * spread * n**2 / ((n - 2) ** 2 * (n - 1)))


@dataclass(frozen=True)
class SampleErrors:
    """What a sample shows of its estimate's error, before any fitted constant enters."""

    n: float
    estimate: float
    variance: float  # the jackknife's, given the class sizes
    df: float  # of that variance
    null_variance: float
    norm: float  # of the U-centred matrix
    shape: float  # its eigenvalues' sum of cubes, over its norm cubed
    label_df: int
    diversity: float  # 1 − Σp²
    ceiling: float
    tied_share: float
    imbalance: ErrorModel
    sensitivity: float

    def _rows(self, tuning: Tuning) -> ErrorModel:
        """The model of LPC given the class sizes."""
        shape, ceiling = clipped(self.shape), min(max(self.ceiling, _TINY), 1.0)
        skewness = CHI2_SKEWNESS * shape / math.sqrt(self.label_df)
        reached = clipped(self.estimate / ceiling)
        room = 1 - reached
        # The jackknife counts the quadratic term twice, which adds as much variance as `noise` more LPC would.
        noise = self.null_variance * self.n * room / (2 * max(shape * self.norm, _TINY))
        slope = self.variance / (max(self.estimate + noise, tuning.least_noise * noise) + _TINY**2)
        # Tied classes that are all but separated show no variance, so lean towards the slope of one misplaced row.
        one_row = 2 / (self.n * self.diversity)
        weight = tuning.unseen_rows * one_row * self.tied_share * reached
        slope = (slope + weight * one_row) / (room + weight + _TINY)
        return ErrorModel(
            self.estimate, ceiling, slope, _TINY, self.null_variance, skewness, True, rare_share=tuning.rare_share
        )

    def add_to(self, plain: IntervalModel, tuning: Tuning = TUNING) -> IntervalModel:
        imbalance = replace(self.imbalance, rare_share=tuning.rare_share)
        return replace(
            plain, rows=self._rows(tuning), rows_df=self.df, imbalance=imbalance, sensitivity=self.sensitivity
        )


def _split_variance(knife: Jackknife, labels: Labels) -> tuple[float, float, float]:
    """The jackknife's variance within the classes, its degrees of freedom, and the variance between them."""
    codes, sizes, n = labels.codes, labels.sizes, len(labels.codes)
    moves = (knife.without_row - knife.without_row.mean()) * math.sqrt((n - 1) / n)
    class_means = np.bincount(codes, moves) / sizes
    by_class = np.bincount(codes, (moves - class_means[codes]) ** 2)
    within = float(by_class.sum())
    # Satterthwaite's degrees of freedom: few, if a small class carries the variance.
    df = within**2 / float(np.sum(by_class**2 / np.maximum(sizes - 1, 1))) if within > 1e-24 else n
    return within, df, float(np.sum(sizes * class_means**2))


def measure_errors(geometry: Geometry, observation: Observation, labels: Labels) -> SampleErrors:
    """For n ≥ 4 and x not constant."""
    sizes, n, knife = labels.sizes.astype(np.float64), float(len(labels.codes)), jackknife(observation, labels)
    within, df, between = _split_variance(knife, labels)
    imbalance, its_variance = _imbalance(sizes)
    sensitivity = max(knife.inside_angle - knife.outside_angle, 0.0)
    if sensitivity**2 * its_variance > max(between, 1e-24):
        sensitivity = math.sqrt(between / its_variance)
    paired, squares = sizes[sizes > 1], geometry.moments.off_diagonal
    label_squares = max(float(np.sum(paired / (paired - 1))) - n / (n - 1), 0.0)
    diversity = 1 - float(np.sum((sizes / n) ** 2))
    # Classes that are completely apart stop short of 1, unless each is a single point.
    apart = knife.estimate + knife.outside_angle * diversity * n / (n - 1)
    return SampleErrors(
        n=n,
        estimate=knife.estimate,
        variance=within + max(between - sensitivity**2 * its_variance, 0.0),
        df=df,
        null_variance=2 * squares * label_squares / (n * (n - 3)) * ((n - 1) / n) ** 2 + 1e-30,
        norm=math.sqrt(squares),
        shape=geometry.trace_cubed / squares**1.5 if squares else 1.0,
        label_df=max(len(paired) - 1, 1),
        diversity=diversity,
        ceiling=1 - (1 - knife.tied_share) * (1 - apart),
        tied_share=knife.tied_share,
        imbalance=imbalance,
        sensitivity=sensitivity,
    )


def fit_interval_model(geometry: Geometry, observation: Observation, labels: Labels) -> IntervalModel:
    """All that an interval needs, at any level, in a few numbers."""
    n = len(labels.codes)
    error = math.hypot(math.sqrt(np.mean(influence_values(observation, labels) ** 2) / n), observation.projection_error)
    plain = IntervalModel(observation.statistic, error, observation.projection_error, observation.projection_df)
    if n < 4:
        return plain
    if observation.ties.max() == 0:  # x is constant, but this share of the smallest class could differ unseen
        return replace(plain, fallback_high=1 - FALLBACK_RISK ** (1 / float(labels.sizes.min())))
    return measure_errors(geometry, observation, labels).add_to(plain)
