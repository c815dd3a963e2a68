"""The confidence interval."""

from typing import Any

from lpctest.adjustment import observe_sample
from lpctest.arrays import Seed
from lpctest.design import DesignArguments
from lpctest.design.study import read_sample
from lpctest.design.units import independent_units
from lpctest.geometry import read_sampling
from lpctest.inference.design_checks import check_design
from lpctest.inference.interval import fit_interval_model
from lpctest.inference.interval.confidence_limits import check_level
from lpctest.inference.results import ConfidenceInterval, interval_from
from lpctest.sample.arguments import check_flag, make_generator
from lpctest.sample.metrics import read_metric


def confidence_interval(
    x: Any,
    y: Any,
    confidence_level: float = 0.95,
    *,
    correction: bool = True,
    n_projections: int | None = None,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    approximate: bool = False,
    n_vertices: int | None = None,
    strata: Any = None,
    clusters: Any = None,
    blocks: Any = None,
    covariates: Any = None,
    scores: Any = None,
    metric: str = "euclidean",
    proportions: bool = False,
) -> ConfidenceInterval:
    """A confidence interval for the population's LPC or, after adjusting, its partial LPC.

    The class shares count as sampled, like the rows. If you also want a p-value, call `independence_test` and
    then its result's `confidence_interval`, which repeats no work.

    Parameters
    ----------
    x, y
        As in `lpc`.
    confidence_level
        The coverage wanted. It is calibrated from about 100 rows, and a class of fewer than 10 gives a warning.
    correction
        Remove the estimate's bias, and allow for its skewness near 0 and 1. False is the plain interval of
        Theorem 4(1), estimate ± z·standard error, which almost never covers on wide data.
    n_projections, nan_policy, rng, layer, approximate, n_vertices
        As in `lpc`. The interval includes the error of any sampling.
    strata, clusters, blocks, covariates, scores
        The design and any trend, as in `independence_test`. The interval then rests on the independent units: any
        clusters, or else the rows, but blocks or strata where those are small or number 30 or more. It is calibrated
        from 30 units, and warns of fewer than 20.
    metric, proportions
        As in `independence_test`.

    Returns
    -------
    ConfidenceInterval
        The limits, and the estimate to report with them.

    See Also
    --------
    lpc : The statistic alone.
    independence_test : A p-value too.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 4(1) and Eq. 23.

    Examples
    --------
    >>> import lpctest, numpy as np
    >>> y = np.arange(400) % 2
    >>> x = np.random.default_rng(0).normal(size=400) * (1 + 2 * y)
    >>> interval = lpctest.confidence_interval(x, y)
    >>> interval.low < lpctest.gaussian_lpc([1, 3]) < interval.high
    True
    """
    check_level(confidence_level)
    check_flag("correction", correction)
    sampling = read_sampling(n_projections, n_vertices, approximate)
    design, distance = DesignArguments(strata, clusters, blocks, covariates), read_metric(x, metric, proportions)
    sample = read_sample(x, y, nan_policy, layer=layer, design=design, scores=scores, metric=distance)
    geometry, observation, _ = observe_sample(sample, sampling, make_generator(rng))
    hypothesis, units = sample.hypothesis, independent_units(sample.hypothesis)
    check_design(lambda: sample.points, hypothesis)
    model = fit_interval_model(geometry, observation, hypothesis, units)
    about = distance.fields | {"varies": hypothesis.varies}
    return interval_from(model, units.count(hypothesis), confidence_level, correction, hypothesis.curves, **about)
