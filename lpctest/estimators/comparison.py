"""The measures that the paper compares LPC with, and one table of all four."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.geometry import covariance, exact_geometry
from lpctest.geometry.base import Geometry
from lpctest.geometry.distances import distance_correlation, distance_matrix
from lpctest.geometry.line import value_line
from lpctest.kernels.distances import EUCLIDEAN, GAUSSIAN, SQUARED, sums_of_squares
from lpctest.sample import Labels, Points, read_sample
from lpctest.sample.arguments import check_between, check_choice

_METRICS = {"gini": EUCLIDEAN, "kernel_gini": GAUSSIAN, "correlation_ratio": SQUARED}


@dataclass(frozen=True)
class Measure:
    """A share of some dissimilarity that the labels explain."""

    name: str
    sigma2: float = 1.0

    def __post_init__(self) -> None:
        check_choice("measure", self.name, ("lpc", *_METRICS))
        check_between("sigma2", self.sigma2, 0, np.inf, 1.0)

    def geometry(self, points: Points) -> Geometry:
        if self.name == "lpc":
            return exact_geometry(points)
        if self.name == "gini" and points.n_columns == 1:
            return value_line(points)
        return distance_matrix(points, _METRICS[self.name], self.sigma2)

    def score(self, points: Points, labels: Labels) -> float:
        """The statistic alone, which is cheaper than the geometry."""
        if self.name == "lpc":
            return covariance(points, labels, None, np.random.default_rng(0))[0]
        if self.name == "correlation_ratio":
            sizes = labels.sizes.astype(np.float64)
            between, total = sums_of_squares(
                points.centred()[0], labels.codes, sizes, np.zeros((len(sizes), points.n_columns))
            )
            return between / total if total else 0.0
        if self.name == "gini" and points.n_columns == 1:
            return float(np.clip(value_line(points).statistics(labels.codes[None], len(labels.classes))[0], 0, 1))
        return distance_correlation(points, labels, _METRICS[self.name], self.sigma2)


def _score(measure: Measure, x: Any, y: Any, nan_policy: str, layer: str | None) -> float:
    sample = read_sample(x, y, nan_policy, layer=layer, ranked=False)
    return measure.score(sample.points, sample.labels)


def gini_correlation(x: Any, y: Any, *, nan_policy: str = "raise", layer: str | None = None) -> float:
    """The Gini distance correlation (Eq. 1): the share of the mean Euclidean distance that the labels explain.

    It needs a finite mean. One column costs O(n log n), and several cost O(n²p). For a p-value, use `screen`
    with `measure="gini"`.

    Examples
    --------
    >>> import lpctest
    >>> round(lpctest.gini_correlation([1, 2, 3, 4, 5, 60], list("aaabbb")), 4)
    0.2393
    """
    return _score(Measure("gini"), x, y, nan_policy, layer)


def kernel_gini_correlation(
    x: Any, y: Any, *, sigma2: float = 1.0, nan_policy: str = "raise", layer: str | None = None
) -> float:
    """The Gini correlation for the distance √(1 − exp(−‖x − x′‖²/sigma2)) (Eq. 2, with the paper's kernel).

    It depends on the units of x, and costs O(n²p). For a p-value, use `screen` with `measure="kernel_gini"`.

    Examples
    --------
    >>> import lpctest
    >>> lpctest.kernel_gini_correlation([4, 4, 4, 9, 9, 9], list("aaabbb"))
    1.0
    """
    return _score(Measure("kernel_gini", sigma2), x, y, nan_policy, layer)


def correlation_ratio(x: Any, y: Any, *, nan_policy: str = "raise", layer: str | None = None) -> float:
    """The share of the variance that lies between the classes (Eq. 25): ANOVA's R², summed over the columns.

    It sees only differences in mean, and costs O(np). For a p-value, use `screen` with
    `measure="correlation_ratio"`.

    Examples
    --------
    >>> import lpctest
    >>> round(lpctest.correlation_ratio([1, 2, 3, 4, 5, 6], list("aaabbb")), 4)
    0.7714
    """
    return _score(Measure("correlation_ratio"), x, y, nan_policy, layer)
