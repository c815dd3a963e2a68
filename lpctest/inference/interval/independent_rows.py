"""The errors of the plain LPC, from independent rows. Class sizes run along the last axis, and some may be 0."""

from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.base import Geometry, Observation
from lpctest.inference.interval.error_model import CHI2_SKEWNESS, ErrorModel
from lpctest.inference.interval.errors import SampleErrors, shape_of
from lpctest.inference.interval.jackknife import Jackknife, jackknife
from lpctest.sample import Labels

_EVEN = 1e-15  # an imbalance that is only rounding


def _imbalance(sizes: Floats) -> tuple[ErrorModel, Any]:
    """The model of Σp² − 1/K, and its jackknife variance."""
    n, n_classes = sizes.sum(axis=-1), (sizes > 0).sum(axis=-1)
    shares, ceiling = sizes / n[..., None], 1 - 1 / n_classes
    squares = (shares**2).sum(axis=-1)
    excess = ((sizes > 0) * (shares - 1 / n_classes[..., None]) ** 2).sum(axis=-1)
    spread = (shares * (shares - squares[..., None]) ** 2).sum(axis=-1)
    slope = (
        4 / n * np.where(excess > _EVEN, spread / (np.maximum(excess, _EVEN) * (1 - excess / ceiling)), 1 / n_classes)
    )
    null_variance = 2 * (squares - squares**2 - 2 * spread) / n**2
    estimate = excess - (1 - squares) / (n - 1)
    model = ErrorModel(estimate, ceiling, slope, 0.0, null_variance, CHI2_SKEWNESS / np.sqrt(n_classes - 1))
    return model, 4 * spread * n**2 / ((n - 2) ** 2 * (n - 1))


def errors_of(knife: Jackknife, class_sizes: Ints, squares: Any, cubes: Any) -> SampleErrors:
    """From the jackknife, ‖G̃‖² and tr G̃³."""
    sizes = class_sizes.astype(np.float64)
    n, is_paired = sizes.sum(axis=-1), sizes > 1
    imbalance, its_variance = _imbalance(sizes)
    # The class sizes cannot account for more variance than there is between the classes.
    most = np.sqrt(np.maximum(knife.between, 1e-24) / np.maximum(its_variance, 1e-300))
    sensitivity = np.minimum(np.maximum(knife.inside_angle - knife.outside_angle, 0.0), most)
    label_squares = np.maximum((is_paired * sizes / np.maximum(sizes - 1, 1)).sum(axis=-1) - n / (n - 1), 0.0)
    diversity = 1 - (sizes**2).sum(axis=-1) / n**2
    # Classes that are completely apart stop short of 1, unless each is a single point.
    apart = knife.estimate + knife.outside_angle * diversity * n / (n - 1)
    return SampleErrors(
        n=n,
        estimate=knife.estimate,
        variance=knife.within + np.maximum(knife.between - sensitivity**2 * its_variance, 0.0),
        df=knife.df,
        null_variance=2 * squares * label_squares / (n * (n - 3)) * ((n - 1) / n) ** 2 + 1e-30,
        norm=np.sqrt(squares),
        shape=shape_of(squares, cubes),
        label_df=np.maximum(is_paired.sum(axis=-1) - 1, 1),
        diversity=diversity,
        ceiling=1 - (1 - knife.tied_share) * (1 - apart),
        tied_share=knife.tied_share,
        imbalance=imbalance,
        sensitivity=sensitivity,
    )


def measure_errors(geometry: Geometry, observation: Observation, labels: Labels) -> SampleErrors:
    """For n ≥ 4 and x not constant."""
    squares = geometry.moments.off_diagonal
    return errors_of(jackknife(observation, labels), labels.sizes, squares, geometry.trace_cubed if squares else 0.0)
