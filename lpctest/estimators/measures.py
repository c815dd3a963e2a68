"""One record for each measure. `sigma2` is the kernel's width, for the one measure that has a kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lpctest.geometry import exact_geometry, lpc_and_denominator
from lpctest.geometry.base import Geometry
from lpctest.geometry.column import value_column
from lpctest.geometry.distances import distance_correlation, distance_matrix
from lpctest.geometry.products import sum_by
from lpctest.geometry.routes import EXACT
from lpctest.kernels.measures import Dissimilarity
from lpctest.sample import Labels, Points
from lpctest.sample.arguments import check_between, check_choice


@dataclass(frozen=True)
class Measure:
    """The share of some dissimilarity that the labels explain."""

    dissimilarity: Dissimilarity
    geometry: Callable[[Points, float], Geometry]
    statistic: Callable[[Points, Labels, float], float]  # alone, which is cheaper than the geometry
    is_scanned: bool = True  # whether one scan of a sorted column gives it
    is_ranked: bool = False  # whether a single column counts by its ranks alone
    is_squared: bool = False  # whether it is a sum of squares, with the F law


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
