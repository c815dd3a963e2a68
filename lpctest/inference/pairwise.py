"""Which classes differ."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest import limits
from lpctest.arrays import Floats, Seed
from lpctest.design import DesignArguments
from lpctest.design.hypothesis import WITHIN_SUBJECTS, Hypothesis
from lpctest.design.study import Sample, Study, read_study
from lpctest.design.units import UnitCount, independent_units
from lpctest.geometry import Sampling, read_sampling
from lpctest.inference.design_checks import check_design
from lpctest.inference.diagnostics import is_drowned, point_out_drowning, point_out_floor
from lpctest.inference.independence import run_test
from lpctest.inference.interval import fit_interval_model, point_out_few_units
from lpctest.inference.interval.confidence_limits import limit_columns, limits_of, read_level, unknown_limits
from lpctest.inference.multiplicity import adjusted, check_adjustment
from lpctest.inference.null.pvalues import PValues, unknown_pvalues
from lpctest.inference.null.rule import Rule, check_method, read_rule
from lpctest.inference.results import with_attributes
from lpctest.inference.spread import QUANTILES, compare_spreads
from lpctest.messages import Keyword, Message, Setting, cause_of, each_warning_once, listing, text_of, warn
from lpctest.sample.arguments import check_choice, check_flag, make_generator
from lpctest.sample.labels import Labels, NotComparable, as_series, check_classes, find_class
from lpctest.sample.metrics import read_metric

if TYPE_CHECKING:
    import pandas as pd


_LATER_COLUMNS = ("spread_a", "spread_b", "varies", "reason")  # each only where some pair has it


@dataclass(frozen=True, eq=False)
class _Pair:
    """One row of the table. The defaults are those of a pair that cannot be compared."""

    columns: dict[str, Any]  # the two classes, and any of `_LATER_COLUMNS`
    statistic: float = np.nan
    pvalue: PValues = field(default_factory=partial(unknown_pvalues, 1))
    limits: Floats | float = np.nan


@dataclass(eq=False)
class _Tester:
    """Tests pairs, and gathers what their warnings need."""

    test: str
    rule: Rule
    correction: bool
    sampling: Sampling
    rng: np.random.Generator
    level: float | None  # of any intervals
    finest: Hypothesis | None = None  # the one that can give the smallest p-value
    unit_counts: list[UnitCount] = field(default_factory=list)
    refused_curves: list[str] = field(default_factory=list)

    def _of_spread(self, pair: Sample, classes: dict[str, Any]) -> tuple[_Pair, Hypothesis]:
        found = compare_spreads(pair, self.rule, self.sampling.approximate, self.rng)
        medians = dict(zip(pair.labels.classes, (own[QUANTILES.index(0.5)] for own in found.quantiles), strict=True))
        spreads = {"spread_a": medians[classes["class_a"]], "spread_b": medians[classes["class_b"]]}
        return _Pair(classes | spreads, found.statistic, found.outcome.pvalue), found.hypothesis

    def _of_independence(self, pair: Sample, classes: dict[str, Any]) -> tuple[_Pair, Hypothesis]:
        geometry, observation, _, outcome = run_test(pair, self.rule, self.correction, self.sampling, self.rng)
        row, hypothesis = _Pair(classes, observation.statistic, outcome.pvalue), pair.hypothesis
        self.refused_curves += hypothesis.projection.curves.refused
        if is_drowned(hypothesis, geometry):
            point_out_drowning("in x")
        if self.level:
            units = independent_units(hypothesis)
            self.unit_counts.append(units.count(hypothesis))
            row = replace(
                row, limits=limits_of(fit_interval_model(geometry, observation, hypothesis, units), self.level)
            )
        return row, hypothesis

    def compare(self, sample: Sample, a: int, b: int) -> _Pair:
        codes, names = sample.labels.codes, sample.labels.classes
        classes = {"class_a": names[a], "class_b": names[b]}
        test = self._of_spread if self.test == "spread" else self._of_independence
        try:
            row, hypothesis = test(sample.keep((codes == a) | (codes == b)), classes)
        except NotComparable as error:
            return _Pair(classes | {"reason": cause_of(error)})
        except ValueError as error:
            raise ValueError(Message(f"Comparing {names[a]!r} with {names[b]!r}: ", text_of(error))) from None
        self.finest = min(self.finest or hypothesis, hypothesis, key=lambda own: own.least_pvalue)
        return replace(row, columns=row.columns | {"varies": hypothesis.varies or None})


def _pairs_of(labels: Labels, reference: Any) -> list[tuple[int, int]]:
    count = len(labels.classes)
    if reference is None:
        return list(combinations(range(count), 2))
    if reference not in labels.classes:
        raise NotComparable(f"No row has the reference class, {reference!r}. Choose another.")
    first = labels.classes.index(reference)
    return [(first, other) for other in range(count) if other != first]


def _count_pairs(study: Study, reference: Any) -> int:
    """At most."""
    count, n_levels = len(study.labels.classes), len(study.by.classes) if study.by else 1
    if reference is not None:
        find_class(study.labels, reference, "reference")
        return max(count - 1, 1) * n_levels
    remedy = Message("Compare each with one class, by ", Keyword("reference"), ", or merge some classes.")
    limits.PAIRS.check(math.comb(count, 2) * n_levels, f"{count:,} classes make", remedy)
    return max(math.comb(count, 2), 1) * n_levels


def _check_spread_arguments(**is_given: bool) -> None:
    for name in (name for name, given in is_given.items() if given):
        raise ValueError(Message(Setting("test", "spread"), " has no use for ", Keyword(name), ". Leave it out."))


def _point_out_incomparable(rows: list[_Pair]) -> None:
    if lost := [row.columns for row in rows if "reason" in row.columns]:
        pairs = list(dict.fromkeys(f"{own['class_a']!r} with {own['class_b']!r}" for own in lost))
        warn(
            f"The design cannot compare {listing(pairs, 6)}. They get no p-value, and the column 'reason' says why. "
            f"For the first: {lost[0]['reason']}."
        )


def _table_of(rows: list[_Pair], pvalues: PValues, adjust: str | None, level: float | None) -> "pd.DataFrame":
    import pandas as pd

    def column(name: str) -> Any:
        return as_series([row.columns.get(name) for row in rows])

    intervals = unknown_limits(len(rows), level)
    for number, row in enumerate(rows):
        intervals[number] = row.limits
    columns = {
        "class_a": column("class_a"),
        "class_b": column("class_b"),
        "statistic": [row.statistic for row in rows],
        "pvalue": pvalues.values,
        "adjusted_pvalue": adjusted(pvalues, adjust),
        "log_pvalue": pvalues.logs,
        "method": pvalues.method_names,
    }
    later = pd.DataFrame([row.columns for row in rows], columns=_LATER_COLUMNS).dropna(axis=1, how="all")
    if "varies" in later and WITHIN_SUBJECTS not in set(later["varies"]):
        del later["varies"]
    return pd.DataFrame(columns | limit_columns(intervals)).join(later.where(later.notna(), np.nan))


def pairwise_test(
    x: Any,
    y: Any,
    *,
    adjust: str | None = "holm",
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
    reference: Any = None,
    approximate: bool = False,
    n_vertices: int | None = None,
    confidence_level: float | None = None,
    metric: str = "euclidean",
    proportions: bool = False,
    by: Any = None,
    test: str = "independence",
) -> "pd.DataFrame":
    """Run `independence_test` on the rows of each pair of classes.

    Under "auto" a pair can reach significance however many pairs there are, if its rows allow that.

    Parameters
    ----------
    x, y
        As in `independence_test`. Several columns of y are crossed, and each class is then a tuple.
    adjust
        A method of statsmodels' `multipletests`, or None.
    method, correction, n_resamples, strata, clusters, n_projections, nan_policy, rng, layer, blocks, covariates
        As in `independence_test`.
    approximate, n_vertices
        The same. Each pair takes its own route.
    reference
        A class, such as the control. Each other class is compared with it alone, and it is `class_a`.
    confidence_level
        Such as 0.95, to add each pair's interval. The intervals are not adjusted for the number of pairs.
    metric, proportions
        As in `independence_test`. The rows get their coordinates once, for all the pairs.
    by
        Another factor, such as the week, or its name. The pairs are compared in each of its levels, and one adjustment
        covers them all. A level with nothing to compare is named in a warning, and skipped.
    test
        "spread" runs `spread_test` on each pair instead, with the arguments that it takes.

    Returns
    -------
    pandas.DataFrame
        One row for each pair: `class_a`, `class_b`, `statistic`, `pvalue`, `adjusted_pvalue`, `log_pvalue` and
        `method`, as in `IndependenceResult`. With a `confidence_level`, then `estimate`, `low` and `high`, as
        `confidence_interval` gives them for the pair's rows.
        A test of spread adds `spread_a` and `spread_b`. If any pair is compared "within subjects", `varies` says so,
        and "between subjects" for the others. A pair that the design cannot compare has NaN and a `reason`, with a
        warning, and is left out of the adjustment. Any `by` comes last, and `attrs["by"]` is its name.

    See Also
    --------
    screen_classes : Which columns mark each class.
    plot_pairwise : The table as a figure.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 15 and Theorem 4(2).

    Examples
    --------
    >>> import lpctest
    >>> lpctest.pairwise_test(range(15), list("abababababccccc")).round(3)
      class_a class_b  statistic  pvalue  adjusted_pvalue  log_pvalue method
    0       a       b      0.030   1.000            1.000       0.000  exact
    1       a       c      0.515   0.008            0.024      -4.836  exact
    2       b       c      0.515   0.008            0.024      -4.836  exact
    """
    rule, generator = read_rule(method, n_resamples), make_generator(rng)
    check_flag("correction", correction)
    check_adjustment(adjust)
    check_choice("test", test, ("independence", "spread"))
    level, sampling = read_level(confidence_level), read_sampling(n_projections, n_vertices, approximate)
    if test == "spread":
        _check_spread_arguments(
            method=method != "auto",
            correction=not correction,
            strata=strata is not None,
            n_projections=bool(n_projections),
            n_vertices=bool(n_vertices),
            confidence_level=bool(level),
        )
    design, distance = DesignArguments(strata, clusters, blocks, covariates), read_metric(x, metric, proportions)
    study = read_study(x, y, layer, nan_policy, design, None, distance, by)
    if study.by is None:
        check_classes(study.labels)
    tester = _Tester(test, rule.for_family(_count_pairs(study, reference)), correction, sampling, generator, level)
    wholes = []

    def compare_classes(part: Study) -> list[_Pair]:
        sample, _ = part.measure(nan_policy, distance, ranked=test != "spread")
        pairs = _pairs_of(sample.labels, reference)
        wholes.append(sample.hypothesis)
        check_method(method, sample.hypothesis)
        rows = [tester.compare(sample, a, b) for a, b in pairs]
        if test != "spread":
            check_design(lambda: sample.points, sample.hypothesis, refused=tester.refused_curves, is_whole=False)
        return rows

    with each_warning_once():
        parts, levels = study.in_each_level(compare_classes)
    rows = [row for part in parts for row in part]
    pvalues = PValues._make(map(np.concatenate, zip(*(row.pvalue for row in rows), strict=True)))
    _point_out_incomparable(rows)
    point_out_floor(pvalues, [tester.finest] if tester.finest else [], tester.rule, adjust, "pair")
    point_out_few_units(tester.unit_counts)
    table = _table_of(rows, pvalues, adjust, level)
    if levels:
        table["by"] = as_series([own for own, part in zip(levels.classes, parts, strict=True) for _ in part])
        table.attrs["by"] = levels.name
    return with_attributes(table, distance, wholes)
