"""The test of independence."""

from typing import Any

import numpy as np

from lpctest.adjustment import observe_residuals
from lpctest.adjustment.residuals import Residuals
from lpctest.arrays import Seed
from lpctest.design import DesignArguments
from lpctest.design.study import Sample, read_sample
from lpctest.design.units import independent_units
from lpctest.geometry import EXACT, Route, Sampling, read_sampling
from lpctest.geometry.base import Geometry, Observation
from lpctest.inference.diagnostics import run_diagnostics
from lpctest.inference.interval import fit_interval_model, is_cheap
from lpctest.inference.null.asymptotic import check_asymptotic_exists
from lpctest.inference.null.geometry_tests import Outcome, find_outcome, geometry_test
from lpctest.inference.null.rule import Rule, check_method, quick_rule, read_rule
from lpctest.inference.results import IndependenceResult
from lpctest.sample.arguments import check_flag, make_generator
from lpctest.sample.metrics import read_metric


def rule_for_route(rule: Rule, sampling: Sampling, route: Route) -> Rule:
    """A test that `approximate=True` has made approximate also stops its permutations sooner."""
    is_quick = sampling.approximate and route != EXACT and rule.method == "auto"
    return quick_rule(rule.method, rule.most) if is_quick else rule


def run_test(
    sample: Sample, rule: Rule, correction: bool, sampling: Sampling, rng: np.random.Generator
) -> tuple[Geometry, Observation, Route, Outcome]:
    """Observe the statistic, in the one pass over x, and find its p-value."""
    check_method(rule.method, sample.hypothesis)
    residuals = Residuals.of(sample.points, sample.hypothesis.terms)
    geometry, observation, route = observe_residuals(residuals, sample.hypothesis, sampling, rng)
    if rule.method == "asymptotic" and sample.hypothesis.is_free:
        check_asymptotic_exists(geometry.moments, sample.labels.sizes)
    test = geometry_test(
        geometry, sample.hypothesis, observation.statistic, rng, correction=correction, residuals=residuals.curved
    )
    return geometry, observation, route, find_outcome(test, rule_for_route(rule, sampling, route))


def independence_test(
    x: Any,
    y: Any,
    *,
    method: str = "auto",
    correction: bool = True,
    n_resamples: int = 9999,
    strata: Any = None,
    clusters: Any = None,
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
) -> IndependenceResult:
    """Test whether the distribution of x is the same in every class of y.

    The statistic is `lpc`. It detects any difference, given enough rows, and needs no moments.

    Parameters
    ----------
    x
        Numbers of shape (n,) or (n, p), or an AnnData.
    y
        n labels of any kind, or several columns of them, which are crossed. Like the four arguments of the design, it
        may name columns of x or of its `.obs`.
    method
        "asymptotic" uses a weighted chi-square distribution, with no design or with blocks alone.
        "permutation" permutes the labels, and enumerates every permutation if there are at most `n_resamples`. A
        statistic that ties with the observed one counts against it.
        "auto" is asymptotic where that fits, and permutes for few rows, tiny classes or nearly constant x. If no
        permutation is as extreme as the data, it continues with a tail approximation.
    correction
        Give the asymptotic distribution the exact permutation mean and variance. False is Theorem 4(2) as printed,
        which almost never rejects on wide data.
    n_resamples
        The most random permutations. "auto" stops early where the p-value is sure to be above 0.05.
        method="permutation" makes them all, and its smallest p-value is 1/(1 + n_resamples).
    strata
        Each row's stratum. Labels are permuted within strata, but the statistic is that of the pooled rows.
    clusters
        Each row's subject, for repeated measures. If each has one label, the p-value compares the subjects,
        weighted by what their rows tell, so their sizes may differ between the classes. The statistic is the rows'.
        A label that varies within subjects is tested for a shift within them, as a term of `lpc_anova` is. Each
        subject may then respond in its own way. The result's `varies` says which it was.
    n_projections
        Use this many random directions in place of the cubic pass. The test keeps its level.
    nan_policy
        "raise" refuses missing values; "omit" leaves out their rows.
    rng
        A seed or a `numpy.random.Generator`, for the permutations and any sampling.
    layer
        A layer of an AnnData, or a key of its `.obsm`, to use in place of its X.
    blocks
        Each row's batch, site or matched set. Their differences are removed, and labels are permuted within them.
        The statistic is then the partial LPC, and the test is exact. Several columns are crossed.
    covariates
        One column or several, of numbers or categories. The statistic is the partial LPC beside straight lines in the
        numbers. The p-value allows for a smooth curve in each. It permutes the labels' residuals, which is approximate.
    approximate
        Take whichever is quickest of the exact pass, sampled vertices and projections, at a size that keeps the
        power. Any permutations then stop as soon as the p-value is clear. The result says which route was taken.
    n_vertices
        Use this many rows as vertices, chosen from a random pool to cover the sample. That takes quadratic time and
        linear memory. The test keeps its level.
    scores
        A number for each class, such as its dose or stage: a mapping, or a sequence in the order of the classes,
        which is sorted unless y is a Categorical. The test is then for a trend along them. That has more power
        for a steady change, and little for any other.
    metric
        The distance between two rows. For counts: "hellinger", "aitchison", "braycurtis" or "jaccard", which is of
        presence. "mixed" takes numbers in any units, text, booleans, dates and gaps, and drops no row. With
        "precomputed", x is distances: square, triangular, condensed, or scikit-bio's `DistanceMatrix`. Any other name
        that SciPy's `pdist` takes means what it does there. SciPy's take at most 10,000 rows.
    proportions
        First divide each row by its total, so that the depth of sampling does not count.

    Returns
    -------
    IndependenceResult
        The statistic, the p-value and how it was found. Its `confidence_interval` repeats no work.

    See Also
    --------
    pairwise_test : Which classes differ.
    screen : Which columns differ.
    plot_null : The result as a figure.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 15 and Theorem 4(2).

    Examples
    --------
    >>> import lpctest
    >>> lpctest.independence_test([1, 2, 3, 4, 5, 6], list("aaabbb"))
    Label projection correlation: test of independence
      LPC      0.5429
      p-value  0.1 (exact, all 20 permutations)
      rows     6
      classes  a (3), b (3)
    """
    rule, generator = read_rule(method, n_resamples), make_generator(rng)
    check_flag("correction", correction)
    sampling = read_sampling(n_projections, n_vertices, approximate)
    design, distance = DesignArguments(strata, clusters, blocks, covariates), read_metric(x, metric, proportions)
    sample = read_sample(x, y, nan_policy, layer=layer, design=design, scores=scores, metric=distance)
    geometry, observation, route, outcome = run_test(sample, rule, correction, sampling, generator)
    hypothesis = sample.hypothesis
    run_diagnostics(sample, geometry, outcome.pvalue, rule)
    units = independent_units(hypothesis)
    return IndependenceResult(
        statistic=observation.statistic,
        pvalue=outcome.pvalue.values.item(),
        log_pvalue=outcome.pvalue.logs.item(),
        method=outcome.pvalue.method_names.item(),
        n_samples=len(sample.points),
        classes=sample.labels.classes,
        class_sizes=tuple(sample.labels.sizes.tolist()),
        n_resamples=outcome.n_resamples,
        projection_error=observation.projection_error,
        _correction=bool(correction),
        _design=hypothesis.given.names,
        _evidence=fit_interval_model(geometry, observation, hypothesis, units) if is_cheap(hypothesis, units) else None,
        _null=outcome.null,
        adjusted_for=hypothesis.design.adjusted_for,
        route=route.name,
        route_size=route.size,
        scores=() if sample.labels.scores is None else tuple(sample.labels.scores[0].tolist()),
        curves=hypothesis.curves,
        omitted=sample.omitted,
        _subjects_statistic=outcome.observed if hypothesis.varies else None,
        _curved_statistic=outcome.observed if hypothesis.curves else None,
        _units=(*units.count(hypothesis),),
        varies=hypothesis.varies,
        **distance.fields,
    )
