"""The test for any kind of difference."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from lpctest.adjustment.residuals import Residuals
from lpctest.arrays import Seed
from lpctest.design import DesignArguments
from lpctest.design.study import read_sample
from lpctest.geometry import read_sampling
from lpctest.inference.diagnostics import run_diagnostics
from lpctest.inference.independence import rule_for_route
from lpctest.inference.null.constants import LEVEL
from lpctest.inference.null.geometry_tests import flip_test, geometry_test
from lpctest.inference.null.rule import read_rule
from lpctest.inference.omnibus.combination import find_omnibus_pvalues
from lpctest.inference.omnibus.views import Views, observe_views, views_as_columns
from lpctest.inference.results import Summary, describe_curves, describe_method, describe_sample, format_pvalue
from lpctest.sample.arguments import make_generator
from lpctest.sample.metrics import read_metric

if TYPE_CHECKING:
    import pandas as pd

SIGNS_OF = {
    "angles": "a shift, in any direction",
    "columns": "a shift in single columns, whatever their units",
    "depth": "a change of spread",
    "neighbours": "a change of shape or correlation",
}


@dataclass(frozen=True, repr=False)
class OmnibusResult(Summary):
    """The outcome of `omnibus_test`. It holds nothing of the data.

    Attributes
    ----------
    pvalue, log_pvalue
        For the four views together, and its natural logarithm.
    method
        "permutation" or "exact". Where no permutation was as extreme as the data it is "tail", a conservative bound.
        From 10,000 rows it can be "asymptotic": four times the smallest of the views' asymptotic p-values.
    views
        A DataFrame with a row for each view: its `statistic`, between 0 and 1; its own `pvalue`; and its
        `adjusted_pvalue`, which allows for having looked at all four. Go by the last.
    n_samples, classes, class_sizes, n_resamples, adjusted_for, route, route_size, curves, omitted
        As in `IndependenceResult`.
    metric, proportions, varies
        As in `IndependenceResult`.

    See Also
    --------
    omnibus_test : Makes one.
    plot_omnibus : Draws one.

    References
    ----------
    Westfall and Young, *Resampling-Based Multiple Testing* (1993), for the adjusted p-values.

    Examples
    --------
    >>> import lpctest
    >>> list(lpctest.omnibus_test(range(10), list("aaaaabbbbb")).views.index)
    ['angles', 'columns', 'depth', 'neighbours']
    """

    pvalue: float
    log_pvalue: float
    method: str
    n_samples: int
    classes: tuple[Any, ...]
    class_sizes: tuple[int, ...]
    n_resamples: int
    adjusted_for: tuple[str, ...]
    route: str
    route_size: int
    _design: tuple[str, ...]
    _statistics: tuple[float, ...]
    _pvalues: tuple[float, ...]
    _adjusted: tuple[float, ...]
    _log_adjusted: tuple[float, ...]
    curves: tuple[str, ...] = field(default=(), kw_only=True)
    omitted: tuple[int, ...] = field(default=(), kw_only=True)
    metric: str = field(default="euclidean", kw_only=True)
    proportions: bool = field(default=False, kw_only=True)
    varies: str = field(default="", kw_only=True)

    @property
    def views(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {"statistic": self._statistics, "pvalue": self._pvalues, "adjusted_pvalue": self._adjusted}
        return pd.DataFrame(columns, pd.Index(Views._fields, name="view"))

    def to_dict(self) -> dict[str, Any]:
        """The public fields by name. `views` holds a dictionary for each view."""
        return super().to_dict() | {"views": self.views.to_dict("index")}

    def _finding(self) -> dict[str, str]:
        if self.pvalue > LEVEL:
            return {
                "finding": f"No difference was found at the {LEVEL:.0%} level, which does not show that there is none."
            }
        seen = [name for name, pvalue in zip(Views._fields, self._adjusted, strict=True) if pvalue <= LEVEL]
        where = f"Seen by: {', '.join(seen)}." if seen else "The views show it together, but none does alone."
        rows = {"finding": f"The classes differ. {where}"}
        if seen:
            rows["caution"] = "A view does not prove a kind: any large difference can move them all."
        if "depth" in seen:
            rows["caution"] = "A shift also moves the depth view. Only the spread test can say that spreads differ."
        return rows

    def summary(self) -> tuple[str, dict[str, str]]:
        method = describe_method(
            self.method, self.n_resamples, self._design, "asymptotic, with Bonferroni's correction"
        )
        pvalues = [format_pvalue(log) for log in self._log_adjusted]
        views = {
            f"{name} view": f"adjusted p = {pvalue:<{max(map(len, pvalues))}}  best at {SIGNS_OF[name]}"
            for name, pvalue in zip(Views._fields, pvalues, strict=True)
        }
        sampled = {"angles from": f"{self.route_size:,} sampled {self.route}"} if self.route_size else {}
        return "Omnibus test: any kind of difference between the classes", (
            {"p-value": f"{format_pvalue(self.log_pvalue)} ({method})"}
            | self._finding()
            | views
            | describe_sample(self)
            | describe_curves(self.curves)
            | sampled
        )


def omnibus_test(
    x: Any,
    y: Any,
    *,
    n_resamples: int = 9999,
    strata: Any = None,
    clusters: Any = None,
    blocks: Any = None,
    covariates: Any = None,
    approximate: bool = False,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    metric: str = "euclidean",
    proportions: bool = False,
) -> OmnibusResult:
    """Test for any kind of difference between the classes, and say which views of x show it.

    It looks at x in four ways: by angles, which is LPC; by each column's ranks; by how deep each row lies in the
    sample; and by near neighbours. One set of permutations serves all four, and gives one p-value. That costs a
    little power for a plain shift, and gains much for changes of spread, shape or correlation.

    Parameters
    ----------
    x, y
        As in `independence_test`.
    n_resamples
        The most random permutations. They stop early where the p-value is sure to be above 0.05, and are enumerated
        if there are no more than this. Where none is as extreme as the data, a tail approximation takes over.
    strata, clusters, blocks, covariates
        The study's design, as in `independence_test`. Every view is adjusted for it.
    approximate
        For thousands of rows: take the angles at sampled vertices, in linear memory, and stop permuting as soon
        as the p-values are clear. The test keeps its level.
    nan_policy, rng, layer
        As in `independence_test`.
    metric, proportions
        As in `independence_test`.

    Returns
    -------
    OmnibusResult
        The p-value, and a table of the views.

    See Also
    --------
    spread_test : Whether the spreads differ, wherever the centres are.
    independence_test : LPC alone, with an effect size and its interval.
    plot_omnibus : The result as a figure.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 15.

    Examples
    --------
    >>> import lpctest, numpy as np
    >>> y = np.arange(100) % 2
    >>> x = np.random.default_rng(0).normal(size=(100, 20)) * (1 + 0.2 * y[:, None])
    >>> result = lpctest.omnibus_test(x, y, rng=0)
    >>> result.pvalue < 0.01, result.views.adjusted_pvalue.idxmin()
    (True, 'depth')
    """
    rule, generator = read_rule("auto", n_resamples), make_generator(rng)
    sampling = read_sampling(None, None, approximate)
    design, distance = DesignArguments(strata, clusters, blocks, covariates), read_metric(x, metric, proportions)
    sample = read_sample(x, y, nan_policy, layer=layer, design=design, metric=distance)
    hypothesis = sample.hypothesis
    views, route = observe_views(sample, sampling, generator)
    if hypothesis.flipped is None:
        alone = [geometry_test(geometry, hypothesis, statistic, generator) for geometry, statistic in views]
    else:
        residuals = (
            Residuals.of(own, hypothesis.terms).curved for own in views_as_columns(sample.points, hypothesis.flipped)
        )
        alone = [flip_test(own, hypothesis, generator) for own in residuals]
    combined, own, adjusted, n_permutations = find_omnibus_pvalues(
        alone, rule_for_route(rule, sampling, route), generator
    )
    run_diagnostics(sample, views[0][0], combined, rule)
    return OmnibusResult(
        pvalue=combined.values.item(),
        log_pvalue=combined.logs.item(),
        method=combined.method_names.item(),
        n_samples=len(sample.points),
        classes=sample.labels.classes,
        class_sizes=tuple(sample.labels.sizes.tolist()),
        n_resamples=n_permutations,
        adjusted_for=hypothesis.design.adjusted_for,
        route=route.name,
        route_size=route.size,
        _design=hypothesis.given.names,
        _statistics=tuple(statistic for _, statistic in views),
        _pvalues=tuple(own.values.tolist()),
        _adjusted=tuple(adjusted.values.tolist()),
        _log_adjusted=tuple(adjusted.logs.tolist()),
        curves=hypothesis.curves,
        omitted=sample.omitted,
        varies=hypothesis.varies,
        **distance.fields,
    )
