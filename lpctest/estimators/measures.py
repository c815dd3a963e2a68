"""LPC and the measures that the paper compares it with."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lpctest.design.study import read_sample
from lpctest.geometry import EXACT, exact_geometry, lpc_and_denominator
from lpctest.geometry.base import Geometry
from lpctest.geometry.column import value_column
from lpctest.geometry.distances import distance_correlation, distance_matrix
from lpctest.geometry.products import sum_by
from lpctest.kernels import Dissimilarity
from lpctest.sample.arguments import check_between, check_choice
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points

# One record for each measure. `sigma2` is the kernel's width, for the one measure that has a kernel.


@dataclass(frozen=True)
class Measure:
    """The share of some dissimilarity that the labels explain."""

    dissimilarity: Dissimilarity
    geometry: Callable[[Points, float], Geometry]
    statistic: Callable[[Points, Labels, float], float]  # alone, which is cheaper than the geometry
    is_scanned: bool = True  # whether one scan of a sorted column gives it
    is_ranked: bool = False  # whether a single column counts by its ranks alone
    is_squared: bool = False  # whether it is a sum of squares, with the F distribution


def _angles(points: Points, sigma2: float) -> Geometry:
    return exact_geometry(points)


def _lpc(points: Points, labels: Labels, sigma2: float) -> float:
    return lpc_and_denominator(points, labels, EXACT, np.random.default_rng(0))[0]


def _distances(points: Points, sigma2: float) -> Geometry:
    return value_column(points) if points.n_columns == 1 else distance_matrix(Dissimilarity.DISTANCE, points, sigma2)


def _gini(points: Points, labels: Labels, sigma2: float) -> float:
    if points.n_columns > 1:
        return distance_correlation(Dissimilarity.DISTANCE, points, labels, sigma2)
    return float(np.clip(value_column(points).statistics(labels.codes[None], len(labels.classes))[0], 0, 1))


def _correlation_ratio(points: Points, labels: Labels, sigma2: float) -> float:
    values = points.centred()[0].T
    means = sum_by(labels.codes, values) / labels.sizes
    between = float(np.sum((means - values.mean(axis=1, keepdims=True)) ** 2 * labels.sizes))
    total = between + float(np.sum((values - means[:, labels.codes]) ** 2))
    return between / total if total else 0.0


LPC = Measure(Dissimilarity.ANGLE, _angles, _lpc, is_ranked=True)
GINI = Measure(Dissimilarity.DISTANCE, _distances, _gini)
KERNEL_GINI = Measure(
    Dissimilarity.KERNEL,
    partial(distance_matrix, Dissimilarity.KERNEL),
    partial(distance_correlation, Dissimilarity.KERNEL),
    is_scanned=False,
)
CORRELATION_RATIO = Measure(
    Dissimilarity.SQUARE, partial(distance_matrix, Dissimilarity.SQUARE), _correlation_ratio, is_squared=True
)
MEASURES = {"lpc": LPC, "gini": GINI, "kernel_gini": KERNEL_GINI, "correlation_ratio": CORRELATION_RATIO}


def read_measure(name: str) -> Measure:
    check_choice("measure", name, list(MEASURES))
    return MEASURES[name]


def check_sigma2(sigma2: float) -> float:
    return check_between("sigma2", sigma2, 0, np.inf, 1.0)


# The measures that the paper compares LPC with.


def _score(measure: Measure, x: Any, y: Any, nan_policy: str, layer: str | None, sigma2: float = 1.0) -> float:
    sample = read_sample(x, y, nan_policy, layer=layer, ranked=False)
    return measure.statistic(sample.points, sample.labels, sigma2)


def gini_correlation(x: Any, y: Any, *, nan_policy: str = "raise", layer: str | None = None) -> float:
    """The Gini distance correlation (Eq. 1): the share of the mean Euclidean distance that the labels explain.

    It needs a finite mean. One column costs O(n log n), and several cost O(n²p). For a p-value, use `screen`
    with `measure="gini"`.

    Parameters
    ----------
    x, y, nan_policy, layer
        As in `lpc`.

    Returns
    -------
    float
        From 0 to 1.

    See Also
    --------
    lpc : The same idea with angles, which need no moments.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 1.

    Examples
    --------
    >>> import lpctest
    >>> round(lpctest.gini_correlation([1, 2, 3, 4, 5, 60], list("aaabbb")), 4)
    0.2393
    """
    return _score(GINI, x, y, nan_policy, layer)


def kernel_gini_correlation(
    x: Any, y: Any, *, sigma2: float = 1.0, nan_policy: str = "raise", layer: str | None = None
) -> float:
    """The Gini correlation for the distance √(1 − exp(−‖x − x′‖²/sigma2)) (Eq. 2, with the paper's kernel).

    It depends on the units of x, and costs O(n²p). For a p-value, use `screen` with `measure="kernel_gini"`.

    The distance is bounded, so outliers count for little.

    Parameters
    ----------
    x, y, nan_policy, layer
        As in `lpc`.
    sigma2
        The kernel's width, in squared units of x.

    Returns
    -------
    float
        From 0 to 1.

    See Also
    --------
    gini_correlation : With plain distances.
    lpc : With no width to choose.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 2.

    Examples
    --------
    >>> import lpctest
    >>> lpctest.kernel_gini_correlation([4, 4, 4, 9, 9, 9], list("aaabbb"))
    1.0
    """
    return _score(KERNEL_GINI, x, y, nan_policy, layer, check_sigma2(sigma2))


def correlation_ratio(x: Any, y: Any, *, nan_policy: str = "raise", layer: str | None = None) -> float:
    """The share of the variance that lies between the classes (Eq. 25): ANOVA's R², summed over the columns.

    It sees only differences in mean, and costs O(np). For a p-value, use `screen` with
    `measure="correlation_ratio"`.

    Parameters
    ----------
    x, y, nan_policy, layer
        As in `lpc`.

    Returns
    -------
    float
        From 0 to 1.

    See Also
    --------
    lpc : Sees any difference in distribution.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 25.

    Examples
    --------
    >>> import lpctest
    >>> round(lpctest.correlation_ratio([1, 2, 3, 4, 5, 6], list("aaabbb")), 4)
    0.7714
    """
    return _score(CORRELATION_RATIO, x, y, nan_policy, layer)
