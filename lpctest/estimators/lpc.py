"""The paper's estimators, and the population value that it derives for Gaussian classes."""

from typing import Any

import numpy as np

from lpctest.adjustment import observe_adjusted
from lpctest.adjustment.residuals import Residuals
from lpctest.arrays import Seed
from lpctest.design import DesignArguments
from lpctest.design.study import read_sample
from lpctest.geometry import lpc_and_denominator, read_sampling
from lpctest.geometry.column import rank_column
from lpctest.sample.arguments import check_flag, make_generator, read_vector
from lpctest.sample.metrics import read_metric


def lpc(
    x: Any,
    y: Any,
    *,
    bias_corrected: bool = False,
    n_projections: int | None = None,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    blocks: Any = None,
    covariates: Any = None,
    approximate: bool = False,
    n_vertices: int | None = None,
    scores: Any = None,
    metric: str = "euclidean",
    proportions: bool = False,
) -> float:
    """The label projection correlation of numbers x with labels y (Eq. 15).

    It is the share of the mean angle between rows that the labels explain: 0 for independence, and 1 when each
    class is a single point. It is unchanged by shifting, rotating or rescaling x as a whole, but it does depend
    on the relative scales of the columns. Equal rows are ties, and follow the paper's rule for zero vectors.

    Parameters
    ----------
    x
        Numbers of shape (n,) or (n, p), or an AnnData. One column costs O(n log n), and several cost O(n³).
    y
        n labels of any kind, or the name of a column of x or of its `.obs`.
    bias_corrected
        Rescale so that the mean over all permutations is 0 instead of (K − 1)/(n − 1). The result can be negative.
    n_projections
        Approximate with this many random directions, in time linear in n. One column is always exact.
    nan_policy
        "raise" refuses missing values; "omit" leaves out their rows.
    rng
        A seed or a `numpy.random.Generator`, for the directions or vertices.
    layer
        A layer of an AnnData, or a key of its `.obsm`, to use in place of its X.
    blocks, covariates
        What to adjust for, as in `independence_test`. The result is then the partial LPC: the share that the labels
        explain of what those leave. Its correction for bias counts degrees of freedom, and is approximate.
    approximate
        Take whichever is quickest of the exact pass, sampled vertices and projections, at a size that keeps the
        test's power. `confidence_interval` tells the error that this adds.
    n_vertices
        Approximate with this many of the rows as vertices, in time quadratic in n and in linear memory.
    scores
        A number for each class, as in `independence_test`. The result is the share that a trend along them explains.
    metric, proportions
        As in `independence_test`.

    Returns
    -------
    float
        From 0 to 1, unless it is corrected for bias.

    See Also
    --------
    independence_test : Whether it could be chance.
    confidence_interval : How far it may be from the population's.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eqs. 11–15 and Theorem
    1.

    Examples
    --------
    >>> import lpctest
    >>> round(lpctest.lpc([1, 2, 3, 4, 5, 6], list("aaabbb")), 4)
    0.5429
    """
    check_flag("bias_corrected", bias_corrected)
    sampling, generator = read_sampling(n_projections, n_vertices, approximate), make_generator(rng)
    design, distance = DesignArguments(blocks=blocks, covariates=covariates), read_metric(x, metric, proportions)
    sample = read_sample(x, y, nan_policy, layer=layer, design=design, scores=scores, metric=distance)
    hypothesis = sample.hypothesis.straight
    points = Residuals.of(sample.points, hypothesis.terms).straight
    if hypothesis.is_partial:
        statistic = observe_adjusted(points, hypothesis, sampling, generator)[1].statistic
        varies = not points.is_constant
    else:
        statistic, denominator = lpc_and_denominator(points, sample.labels, sampling.route(points), generator)
        varies = denominator > 0
    free, used = len(points) - (hypothesis.terms.rank if hypothesis.terms else 1), hypothesis.df
    if bias_corrected and varies:
        return 1 - (1 - statistic) * free / (free - used) if free > used else 0.0
    return statistic


def lpcov(
    x: Any,
    y: Any,
    *,
    n_projections: int | None = None,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
) -> float:
    """The label projection covariance Ŝ₁ − Ŝ₂ (Eqs. 12 and 13), in radians: the numerator of `lpc`.

    It is how much wider the mean angle of all pairs of rows is than that of pairs within a class.

    Parameters
    ----------
    x, y, n_projections, nan_policy, rng, layer
        As in `lpc`.

    Returns
    -------
    float
        An angle, in radians.

    See Also
    --------
    lpc : The same, scaled to lie between 0 and 1.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eqs. 7, 12 and 13.

    Examples
    --------
    >>> import lpctest
    >>> round(lpctest.lpcov([4, 4, 4, 9, 9, 9], list("aaabbb")), 4)
    0.7854
    """
    sample = read_sample(x, y, nan_policy, layer=layer)
    route = read_sampling(n_projections).route(sample.points)
    statistic, denominator = lpc_and_denominator(sample.points, sample.labels, route, make_generator(rng))
    return statistic * denominator


def rank_lpc(x: Any, y: Any, *, nan_policy: str = "raise", layer: str | None = None) -> float:
    """The rank estimator of Theorem 3(2), as printed, for one continuous column.

    It is consistent, but about 3(K + 1)/n too low, so prefer `lpc`, which costs the same. The theorem assumes
    that there are no ties; any that occur take their highest rank, as the paper's empirical distribution does.

    Parameters
    ----------
    x, y, nan_policy, layer
        As in `lpc`, with a single column.

    Returns
    -------
    float
        The estimate, which is often negative in small samples.

    See Also
    --------
    lpc : The estimator that the tests use.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 3(2) and Eq. 22.

    Examples
    --------
    >>> import lpctest
    >>> round(lpctest.rank_lpc([1, 2, 3, 4, 5, 6], list("aaabbb")), 4)
    -1.1111
    """
    sample = read_sample(x, y, nan_policy, layer=layer)
    if sample.points.n_columns != 1:
        raise ValueError(f"rank_lpc takes one column, and x has {sample.points.n_columns}. Use lpc for several.")
    ranks, sizes, n = rank_column(sample.points), sample.labels.sizes, len(sample.points)
    quantiles = np.repeat(np.cumsum(ranks.tie_sizes), ranks.tie_sizes) / n
    by_class = np.argsort(sample.labels.codes[ranks.order], kind="stable")
    places = np.arange(1, n + 1) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return float(4 - 12 / n * np.sum(places / np.repeat(sizes, sizes) * quantiles[by_class]))


# Population values that the paper derives.


def gaussian_lpc(sigmas: Any, probabilities: Any = None) -> float:
    """The LPC of classes N(0, σₖ²·I), in any dimension (Theorem 1(6)).

    These classes share a centre and differ only in spread, which tests of means cannot see. Use it as a known truth, or
    for a sense of scale.

    Parameters
    ----------
    sigmas
        Each class's standard deviation.
    probabilities
        Each class's share. The default is equal shares.

    Returns
    -------
    float
        The population's LPC.

    See Also
    --------
    lpc : The estimate from a sample.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 1(6).

    Examples
    --------
    >>> import lpctest
    >>> round(lpctest.gaussian_lpc([1, 3]), 4)
    0.0412
    """
    scales = read_vector("sigmas", sigmas)
    if np.any(scales <= 0):
        raise ValueError(f"sigmas must be positive standard deviations, not {scales.tolist()}.")
    shares = (
        np.full(len(scales), 1 / len(scales)) if probabilities is None else read_vector("probabilities", probabilities)
    )
    if len(shares) != len(scales) or np.any(shares < 0) or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(
            f"probabilities must be {len(scales)} non-negative shares that sum to 1, not {shares.tolist()}."
        )
    correlations = (scales[:, None] / np.hypot(scales[:, None], scales)) ** 2
    return max(0.0, float(3 / np.pi * np.sum(np.outer(shares, shares) * (np.arcsin(correlations) - np.pi / 6))))
