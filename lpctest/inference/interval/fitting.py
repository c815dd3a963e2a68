"""Fit the error models to a sample. Their constants were set by simulation: see docs/calibration.md."""

import math
from dataclasses import replace

import numpy as np

from lpctest.arrays import Floats
from lpctest.geometry.base import Geometry, Observation
from lpctest.inference.interval.error_model import CHI2_SKEWNESS, ErrorModel
from lpctest.inference.interval.influence import influence_values
from lpctest.inference.interval.jackknife import Jackknife, jackknife
from lpctest.inference.interval.limits import IntervalModel
from lpctest.sample import Labels

_CLEAR_SIGNAL = 3  # null standard deviations at which the sample's own variance counts as much as the null's
_MARGIN_ROWS = 10  # keeps the slope finite for classes that are completely apart
_PRIOR_DF = 4  # added to the variance's degrees of freedom, because the null law supplies part of it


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


def _rows(geometry: Geometry, knife: Jackknife, sizes: Floats, variance: float) -> ErrorModel:
    """The model of LPC given the class sizes, where `variance` is the jackknife's."""
    n, paired, squares = float(sizes.sum()), sizes[sizes > 1], geometry.moments.off_diagonal
    label_squares = max(float(np.sum(paired / (paired - 1))) - n / (n - 1), 0.0)
    null_variance = 2 * squares * label_squares / (n * (n - 3)) * ((n - 1) / n) ** 2 + 1e-30
    shape = min(max(geometry.trace_cubed / squares**1.5, 0.02), 1.0) if squares else 1.0
    skewness = CHI2_SKEWNESS * shape / math.sqrt(max(len(paired) - 1, 1))

    # Classes that are completely apart stop short of 1, unless each is a single point.
    estimate, diversity = min(max(knife.estimate, 0.0), 1.0), 1 - float(np.sum((sizes / n) ** 2))
    apart = knife.estimate + knife.outside_angle * diversity * n / (n - 1)
    ceiling = min(max(1 - (1 - knife.tied_share) * (1 - apart), 1e-3), 1.0)
    room, margin = max(1 - estimate / ceiling, 0.0), _MARGIN_ROWS / n * (1 - knife.tied_share) + 1e-9

    # The jackknife counts the quadratic term twice. A clear signal bounds that term by the sample's own variance.
    clear = estimate**2 / (estimate**2 + _CLEAR_SIGNAL**2 * null_variance)
    quadratic = null_variance * room**2
    kept = 1 - clear * (1 - variance / (2 * quadratic)) if variance < 2 * quadratic else 1.0
    noise = null_variance * n * room / (2 * max(shape * math.sqrt(squares), 1e-6))
    slope = variance / (max(knife.estimate + noise, noise / 2) + 1e-15)
    if estimate > 0:
        slope += clear * min(max(variance - 2 * quadratic * kept, variance / 4) / estimate - slope, 0.0)

    # A sample that is all but perfectly separated shows no variance, so allow for half a misplaced row.
    one_row, unseen = 2 / (n * diversity), min(knife.tied_share * estimate / ceiling, 1.0) ** 4 / 2
    slope = (slope + unseen * one_row**2) / (room + margin + unseen * one_row)
    return ErrorModel(knife.estimate, ceiling, slope, margin, null_variance, skewness, True, kept, 1 - clear)


def fit_interval_model(geometry: Geometry, observation: Observation, labels: Labels) -> IntervalModel:
    """All that an interval needs, at any level, in a few numbers."""
    codes, sizes, n = labels.codes, labels.sizes.astype(np.float64), len(labels.codes)
    error = math.hypot(math.sqrt(np.mean(influence_values(observation, labels) ** 2) / n), observation.projection_error)
    plain = IntervalModel(observation.statistic, error, observation.projection_error, observation.projection_df)
    if n < 4:
        return plain
    if observation.ties.max() == 0:  # by the rule of three, this share of the smallest class could differ unseen
        return replace(plain, fallback_high=min(1.0, 3 / float(sizes.min())))
    knife = jackknife(observation, labels)
    moves = (knife.without_row - knife.without_row.mean()) * math.sqrt((n - 1) / n)
    class_means = np.bincount(codes, moves) / sizes
    by_class = np.bincount(codes, (moves - class_means[codes]) ** 2)
    within, between = float(by_class.sum()), float(np.sum(sizes * class_means**2))
    # Satterthwaite's degrees of freedom: few, if a small class carries the variance.
    df = _PRIOR_DF + within**2 / float(np.sum(by_class**2 / np.maximum(sizes - 1, 1))) if within > 1e-24 else n

    imbalance, its_variance = _imbalance(sizes)
    sensitivity = max(knife.inside_angle - knife.outside_angle, 0.0)
    if sensitivity**2 * its_variance > max(between, 1e-24):
        sensitivity = math.sqrt(between / its_variance)
    rows = _rows(geometry, knife, sizes, within + max(between - sensitivity**2 * its_variance, 0.0))
    return replace(plain, rows=rows, rows_df=df, imbalance=imbalance, sensitivity=sensitivity)
