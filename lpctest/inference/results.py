"""What tests and intervals return. Results hold a few numbers each, and nothing of the data."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, InitVar, asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import Floats
from lpctest.design.hypothesis import WITHIN_SUBJECTS, Hypothesis
from lpctest.design.units import UnitCount
from lpctest.inference.interval import point_out_few_units, point_out_no_estimate
from lpctest.inference.interval.confidence_limits import IntervalModel, check_level
from lpctest.inference.interval.error_model import ErrorModel
from lpctest.inference.null.asymptotic import NullDistribution
from lpctest.messages import NAMES_SHOWN, printable
from lpctest.sample.arguments import check_flag
from lpctest.sample.metrics import Metric
from lpctest.stored import Stored

if TYPE_CHECKING:
    import pandas as pd

# How results print, and turn into dictionaries.


def format_pvalue(log_pvalue: float) -> str:
    """Three significant digits, even past underflow."""
    if log_pvalue > -700 or math.isinf(log_pvalue):
        return f"{math.exp(log_pvalue):.3g}"
    exponent, fraction = divmod(log_pvalue / math.log(10), 1)
    return f"{min(10**fraction, 9.99):.3g}e{exponent:.0f}"


def format_summary(title: str, rows: dict[str, str]) -> str:
    width = max(map(len, rows))
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in rows.items())])


def describe_method(method: str, n_resamples: int, design: Iterable[str], asymptotic: str = "asymptotic") -> str:
    """How a p-value was found, and under which of the design's arguments."""
    beyond = f", beyond all {n_resamples:,} permutations" if n_resamples else ""
    text = {
        "asymptotic": asymptotic,
        "permutation": f"{n_resamples:,} permutations",
        "exact": f"exact, all {n_resamples:,} permutations" if n_resamples else "exact",
        "sparse": f"sparse approximation{beyond}",
        "tail": f"conservative tail approximation{beyond}",
    }[method]
    respected = [name for name in design if name != "covariates"]
    return f"{text}, respecting {' and '.join(respected)}" if respected else text


def describe_classes(classes: tuple[Any, ...], values: Iterable[str]) -> str:
    """The first few, each with a value in brackets."""
    pairs = zip(classes[:NAMES_SHOWN], values, strict=False)
    text = ", ".join(f"{printable(label)} ({value})" for label, value in pairs)
    return f"{text} and {len(classes) - NAMES_SHOWN:,} more" if len(classes) > NAMES_SHOWN else text


def describe_curves(curves: tuple[str, ...]) -> dict[str, str]:
    return {"allowing for": f"a smooth curve in {printable(', '.join(curves))}"} if curves else {}


def describe_metric(result: Any) -> dict[str, str]:
    metric = Metric(result.metric, result.proportions)
    return {} if metric.is_default else {"metric": str(metric)}


def describe_subjects(varies: str) -> dict[str, str]:
    return {"compared": f"{varies}, since the label varies within them"} if varies == WITHIN_SUBJECTS else {}


def describe_sample(result: Any) -> dict[str, str]:
    """The last rows of a test's summary."""
    classes, sizes = result.classes, result.class_sizes
    rows = {"rows": f"{sum(sizes):,}", "classes": describe_classes(classes, map("{:,}".format, sizes))}
    if result.omitted:
        rows["omitted for gaps"] = describe_classes(classes, map("{:,}".format, result.omitted))
    if result.adjusted_for:
        rows["adjusted for"] = printable(", ".join(result.adjusted_for))
    return rows | describe_subjects(result.varies) | describe_metric(result)


def with_attributes(table: "pd.DataFrame", metric: Metric, hypotheses: Iterable[Hypothesis] = ()) -> "pd.DataFrame":
    """A table's `attrs` have its metric, the covariates whose curves it allows for, and if it tests within subjects."""
    table.attrs.update(metric.fields)
    for hypothesis in hypotheses:
        if hypothesis.curves:
            table.attrs["curves"] = list(dict.fromkeys([*table.attrs.get("curves", ()), *hypothesis.curves]))
        if hypothesis.as_given:
            table.attrs["varies"] = WITHIN_SUBJECTS
    return table


class Summary(Stored, ABC):
    """Prints as a title over named rows, in a terminal or a notebook."""

    @abstractmethod
    def summary(self) -> tuple[str, dict[str, str]]:
        """The title and the rows."""

    def to_dict(self) -> dict[str, Any]:
        """The public fields by name, with lists for tuples."""
        values = {own.name: getattr(self, own.name) for own in fields(self) if own.name[0] != "_"}  # type: ignore[arg-type]
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def __repr__(self) -> str:
        return format_summary(*self.summary())

    def _repr_html_(self) -> str:
        title, rows = self.summary()
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        body = "".join(cell.format(html.escape(name), html.escape(value)) for name, value in rows.items())
        return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{title}</caption>{body}</table>'


# The results of `confidence_interval` and `independence_test`.


@dataclass(frozen=True, repr=False)
class ConfidenceInterval(Summary):
    """An interval for the population's LPC or, after adjusting, its partial LPC.

    It holds the values of LPC under which the estimate would not be surprising.

    Attributes
    ----------
    low, high
        The limits, within [0, 1].
    estimate
        The value to report with the interval, within [0, 1]. It is nearly unbiased. The test's statistic,
        `lpc(x, y)`, is biased upwards, and with many classes or columns usually lies above the interval. With
        `correction=False` the two are equal. It is NaN, with a warning, where the sample cannot show that bias.
    standard_error
        The delta method's standard error (Theorem 4(1)) or, under a design, the jackknife's. It includes any
        projection error.
    confidence_level
        The coverage asked for.
    projection_error
        The standard error that sampled vertices or directions add; 0 without them.
    curves
        The names of the covariates whose smooth curves the estimate and its limits allow for.
    metric, proportions, varies
        As in `IndependenceResult`.

    See Also
    --------
    confidence_interval : Makes one.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 4(1) and Eq. 23.

    Examples
    --------
    >>> import lpctest
    >>> interval = lpctest.confidence_interval(range(100), [0] * 50 + [1] * 50)
    >>> interval.low < 0.5 < interval.high
    True
    """

    low: float
    high: float
    estimate: float
    standard_error: float
    confidence_level: float
    projection_error: float
    _: KW_ONLY  # what follows is no field, so that `astuple` still gives the six numbers
    curves: InitVar[tuple[str, ...]] = ()
    metric: InitVar[str] = "euclidean"
    proportions: InitVar[bool] = False
    varies: InitVar[str] = ""

    def __post_init__(self, curves: tuple[str, ...], metric: str, proportions: bool, varies: str) -> None:
        vars(self).update(curves=curves, metric=metric, proportions=proportions, varies=varies)

    def to_dict(self) -> dict[str, Any]:
        """The six numbers by name, any metric but the default, and `varies` if that is within subjects."""
        names = ["metric", "proportions"] if describe_metric(self) else []
        names += ["varies"] if describe_subjects(vars(self).get("varies", "")) else []
        return super().to_dict() | {name: getattr(self, name) for name in names}

    def summary(self) -> tuple[str, dict[str, str]]:
        rows = {
            "estimate": f"{self.estimate:.4g} (report this with the interval, not the test's statistic)",
            f"{100 * self.confidence_level:g}% interval": f"[{self.low:.4g}, {self.high:.4g}]",
            "standard error": f"{self.standard_error:.3g}",
        }
        rows |= describe_curves(vars(self).get("curves", ())) | describe_subjects(vars(self).get("varies", ""))
        return "Label projection correlation: estimate for the population", rows | describe_metric(self)


def interval_from(
    model: IntervalModel,
    units: UnitCount,
    confidence_level: float,
    correction: bool,
    curves: tuple[str, ...] = (),
    **about: Any,
) -> ConfidenceInterval:
    """`about` has the metric, and how any subjects were compared."""
    level = check_level(confidence_level)
    check_flag("correction", correction)
    low, estimate, high = map(float, model.corrected_limits(level) if correction else model.plain_limits(level))
    if math.isnan(estimate):
        point_out_no_estimate()
    else:
        point_out_few_units([units])
    error, curves = model.standard_error, curves if correction else ()
    return ConfidenceInterval(low, high, estimate, error, level, model.projection_error, curves=curves, **about)


@dataclass(frozen=True, repr=False)
class IndependenceResult(Summary):
    """The outcome of `independence_test`.

    It holds what the p-value, an interval and a figure need, and nothing of the data.

    Attributes
    ----------
    statistic
        The sample's LPC or, after adjusting, its partial LPC. It is biased upwards, so as an effect size report the
        `estimate` of `confidence_interval`.
    pvalue, log_pvalue
        The p-value and its natural logarithm, which stays finite where the p-value underflows to 0.
    method
        "asymptotic", "permutation" or "exact". Where no permutation was as extreme as the data, it names the tail
        approximation that took over: "sparse" for one column, or "tail", which is only a conservative bound.
    n_samples
        The number of rows used.
    classes, class_sizes
        The labels as they were given, and how many rows have each.
    n_resamples
        The number of permutations made. It is 0 for an asymptotic p-value, and where ties let the exact method count
        them without making each.
    projection_error
        The standard error that sampled vertices or directions add to the statistic; 0 without them.
    adjusted_for
        The names of any blocks and covariates.
    route, route_size
        "exact", "vertices" or "projections", and how many of those were sampled.
    scores
        In a test for a trend, each class's score; otherwise empty.
    curves
        The names of the covariates whose smooth curves the p-value and the interval allow for.
    omitted
        How many rows of each class were left out for their gaps; empty if none were.
    metric, proportions
        The distance between rows that was used, and whether they were first divided by their totals.
    varies
        With `clusters`, whether the label was compared "between subjects" or "within subjects"; otherwise empty.

    See Also
    --------
    independence_test : Makes one.
    plot_null : Draws one.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 15 and Theorem 4.

    Examples
    --------
    >>> import lpctest
    >>> result = lpctest.independence_test([1, 2, 3, 4, 5, 6], list("aaabbb"))
    >>> result.pvalue, result.method
    (0.1, 'exact')
    """

    statistic: float
    pvalue: float
    log_pvalue: float
    method: str
    n_samples: int
    classes: tuple[Any, ...]
    class_sizes: tuple[int, ...]
    n_resamples: int
    projection_error: float
    _correction: bool
    _design: tuple[str, ...]
    _evidence: IntervalModel | None = field(compare=False)
    _null: NullDistribution | tuple[Floats, Floats] | None = field(compare=False)  # or a histogram: densities, edges
    adjusted_for: tuple[str, ...] = field(default=(), kw_only=True)
    route: str = field(default="exact", kw_only=True)
    route_size: int = field(default=0, kw_only=True)
    scores: tuple[float, ...] = field(default=(), kw_only=True)
    _subjects_statistic: float | None = field(default=None, kw_only=True, compare=False)
    _units: tuple[Any, ...] | None = field(default=None, kw_only=True, compare=False)  # a `UnitCount`
    curves: tuple[str, ...] = field(default=(), kw_only=True)
    omitted: tuple[int, ...] = field(default=(), kw_only=True)
    metric: str = field(default="euclidean", kw_only=True)
    proportions: bool = field(default=False, kw_only=True)
    varies: str = field(default="", kw_only=True)
    _curved_statistic: float | None = field(default=None, kw_only=True, compare=False)

    def confidence_interval(
        self, confidence_level: float = 0.95, *, correction: bool | None = None
    ) -> ConfidenceInterval:
        """The interval of `lpctest.confidence_interval`, from the work that the test has done.

        `correction` defaults to the test's.
        """
        if self._evidence is None:
            raise ValueError(
                f"This result holds no interval under its {' and '.join(self._design) or 'scores'}. It was stored by a "
                "release that had none, or the design has so many terms that the test left that work undone. Call "
                "confidence_interval with the same arguments."
            )
        units = UnitCount(*self._units or ("row", self.n_samples, min(self.class_sizes)))
        correction = self._correction if correction is None else correction
        about = {name: getattr(self, name) for name in ("metric", "proportions", "varies")}
        return interval_from(self._evidence, units, confidence_level, correction, self.curves, **about)

    def null_density(self) -> tuple[Floats, Floats, str]:
        """The statistic's distribution under independence, as `plot_null` draws it.

        Under `clusters` it is that of the subjects' statistic, which the p-value comes from. With numeric covariates
        it is that of the partial LPC beside their curves.

        Returns
        -------
        densities, edges, source
            A histogram, and a few words on where it came from.
        """
        null = self._null
        if isinstance(null, NullDistribution):
            edges = np.linspace(max(0, null.mean - 4 * null.deviation), null.mean + 7 * null.deviation, 200)
            return -np.diff(np.exp(null.logsf(edges))) / np.diff(edges), edges, "asymptotic distribution"
        if null is not None and np.ptp(null[1]) > 1e-8:
            source = f"{self.n_resamples:,} permutations" if self.n_resamples else "all permutations"
            source = "pilot permutations" if self.method == "asymptotic" else source
            return null[0].copy(), null[1].copy(), source
        return np.array([100.0]), self._tested[1] + np.array([-0.005, 0.005]), "every permutation is alike"

    @property
    def _tested(self) -> tuple[str, float]:
        """The name and value of the statistic that `null_density` is of."""
        if self._subjects_statistic is not None:
            return "the subjects' statistic", self._subjects_statistic
        if self._curved_statistic is not None:
            return "partial LPC, beside the curves", self._curved_statistic
        return "LPC", self.statistic

    def __getstate__(self) -> dict[str, Any]:
        null = asdict(self._null) if isinstance(self._null, NullDistribution) else self._null
        return vars(self) | {"_null": null, "_evidence": self._evidence and asdict(self._evidence)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 1 holds objects where later ones hold their fields."""
        null, model = state["_null"], state["_evidence"]
        if isinstance(model, dict):
            errors: dict[str, Any] = {name: ErrorModel(**own) for name, own in model.items() if isinstance(own, dict)}
            model = IntervalModel(**model | errors)
        vars(self).update(route="projections" if state["projection_error"] else "exact")
        vars(self).update(state, _null=NullDistribution(**null) if isinstance(null, dict) else null, _evidence=model)

    def summary(self) -> tuple[str, dict[str, str]]:
        asymptotic = "asymptotic" if self._correction else "asymptotic, uncorrected"
        method = describe_method(self.method, self.n_resamples, self._design, asymptotic)
        error = f" (projection error {self.projection_error:.2g})" if self.projection_error else ""
        if self.route_size:
            error = f" (± {self.projection_error:.2g}, from {self.route_size:,} sampled {self.route})"
        trend = {"scores": describe_classes(self.classes, map("{:g}".format, self.scores))} if self.scores else {}
        return f"Label projection correlation: test {'for a trend' if trend else 'of independence'}", {
            "partial LPC" if self.adjusted_for else "LPC": f"{self.statistic:.4g}{error}",
            "p-value": f"{format_pvalue(self.log_pvalue)} ({method})",
        } | describe_sample(self) | describe_curves(self.curves) | trend
