"""The measures that the paper compares LPC with."""

from typing import Any

from lpctest.design.study import read_sample
from lpctest.estimators.measures import CORRELATION_RATIO, GINI, KERNEL_GINI, Measure, check_sigma2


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
