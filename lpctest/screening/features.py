"""Rank many numeric features against one label."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats, Seed
from lpctest.design import NO_DESIGN, Design, DesignArguments
from lpctest.design.exchangeability import rows_by
from lpctest.design.gaps import count_omitted
from lpctest.design.study import Study, read_study
from lpctest.inference.diagnostics import point_out_floor
from lpctest.inference.interval import point_out_few_units
from lpctest.inference.multiplicity import check_adjustment
from lpctest.inference.null.rule import check_method
from lpctest.inference.results import with_attributes
from lpctest.messages import Argument, Message, Setting, each_warning_once
from lpctest.sample.columns import column_named, is_annotated
from lpctest.sample.counts import as_proportions
from lpctest.sample.labels import Labels, check_classes, encode_groups
from lpctest.sample.metrics import EUCLIDEAN, Metric, read_metric
from lpctest.sample.mixed import MixedTable
from lpctest.sample.numbers import Table
from lpctest.screening.checks import check_screen
from lpctest.screening.plain import score_plainly
from lpctest.screening.plan import DEFAULT_RESAMPLES, Comparison, Plan, make_plan
from lpctest.screening.scanning import ClassSplits
from lpctest.screening.scores import Scores, feature_index, join_scores, ranking, score_table
from lpctest.screening.under_design import score_under_design
from lpctest.screening.vectors import score_groups

if TYPE_CHECKING:
    import pandas as pd

_LEVELS_BESIDE_GAPS = 1024  # to which a mixed column's ranks are rounded, since they then take the cubic pass


def _comparison_in(study: Study, plan: Plan, metric: Metric) -> tuple[Table, Comparison]:
    """A design that changes nothing is dropped."""
    table, given, design, _ = study
    labels = given.only(~design.gaps) if design.gaps.any() else given
    check_classes(labels)
    count_omitted(given, ~labels.gaps)
    if metric.proportions:
        table = as_proportions(table.computed(), ~labels.gaps)
    comparison = Comparison(labels, design)
    if comparison.is_plain or (hypothesis := comparison.hypothesis or comparison.checked_hypothesis()).is_free:
        return table, Comparison(labels, Design())
    if plan.method:
        check_method(plan.method, hypothesis)
    return table, comparison


def read_features(
    x: Any, y: Any, layer: str | None, plan: Plan, arguments: DesignArguments = NO_DESIGN, metric: Metric = EUCLIDEAN
) -> tuple[Table, Comparison]:
    return _comparison_in(read_study(x, y, layer, plan.nan_policy, arguments, None, metric), plan, metric)


def score_each_column(table: Table, comparison: Comparison, plan: Plan) -> Scores:
    """In batches where the measure and the design allow that, and otherwise as groups of one."""
    if not comparison.is_plain and plan.measure.is_ranked:
        return score_under_design(table, [comparison], plan)[0][0]
    if comparison.is_plain and plan.measure.is_scanned:
        return score_plainly(table, ClassSplits(comparison.labels), plan)[0][0]
    return score_groups(table, comparison, list(np.arange(table.shape[1])[:, None]), plan)


def read_groups(x: Any, table: Table, groups: Any) -> Labels | None:
    if isinstance(groups, str) and is_annotated(x):
        groups = column_named("groups", groups, x.var, "the columns of x.var")
    return None if groups is None else encode_groups(groups, table)


def score_features(table: Table, comparison: Comparison, grouping: Labels | None, plan: Plan) -> tuple[Scores, Any]:
    """The scores of the columns or of their groups, and their names."""
    if grouping is None:
        return score_each_column(table, comparison, plan), table.names
    return score_groups(table, comparison, rows_by(grouping.codes), plan), list(grouping.classes)


def _score_mixed(
    mixed: MixedTable, comparison: Comparison, grouping: Labels | None, plan: Plan
) -> tuple[Scores, Any, Table]:
    """The scores, their names, and the coordinates. A feature that has several is scored as their group."""
    points, columns = mixed.coordinates(comparison.rows, _LEVELS_BESIDE_GAPS)
    table = Table(np.zeros((mixed.shape[0], points.n_columns)))
    table.cells[comparison.rows] = points.values
    features, codes, widths = np.unique(
        grouping.codes[columns] if grouping else columns, return_inverse=True, return_counts=True
    )
    members, singles, others = rows_by(codes.astype(np.int32)), np.flatnonzero(widths == 1), np.flatnonzero(widths > 1)
    plan, parts = plan.for_family(len(features)), []
    if len(singles):
        parts.append(score_each_column(Table(table.cells[:, [members[own][0] for own in singles]]), comparison, plan))
    if len(others):
        parts.append(score_groups(table, comparison, [members[own] for own in others], plan))
    names = grouping.classes if grouping else range(mixed.shape[1]) if mixed.names is None else mixed.names
    in_order = np.argsort(np.concatenate([singles, others]))
    return join_scores(parts).view(in_order), [names[own] for own in features.tolist()], table


class _Screened(NamedTuple):
    scores: Scores
    names: Any
    comparison: Comparison

    @property
    def features(self) -> Any:
        return range(len(self.scores.statistic)) if self.names is None else self.names


def _screen_level(study: Study, grouping: Labels | None, plan: Plan, metric: Metric) -> _Screened:
    table, comparison = _comparison_in(study, plan, metric)
    if isinstance(table, MixedTable):
        found, names, table = _score_mixed(table, comparison, grouping, plan)
        check_screen(table, comparison, replace(plan, nan_policy="raise"), [found])
    else:
        found, names = score_features(table, comparison, grouping, plan)
        check_screen(table, comparison, plan, [found], grouping and names)
    return _Screened(found, names, comparison)


def screen(
    x: Any,
    y: Any,
    *,
    measure: str = "lpc",
    groups: Any = None,
    method: str | None = "auto",
    adjust: str | None = "fdr_bh",
    n_resamples: int = DEFAULT_RESAMPLES,
    sigma2: float = 1.0,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    strata: Any = None,
    clusters: Any = None,
    blocks: Any = None,
    covariates: Any = None,
    aligned: bool = False,
    scores: Any = None,
    confidence_level: float | None = None,
    metric: str = "euclidean",
    proportions: bool = False,
    by: Any = None,
) -> "pd.DataFrame":
    """Score and test each column of x, or each group of columns, against the labels y.

    A column is scored by its ranks, so it stands out for any difference in distribution, whatever its scale or
    outliers.

    Parameters
    ----------
    x
        Numbers of shape (n, p): an array, a DataFrame, a SciPy sparse matrix, a memory map, a Dask array, or
        an AnnData, backed or not, or its `.raw`.
    y
        n labels of any kind, or the name of a column of x or of its `.obs`. Several columns are crossed.
    measure
        "lpc", "gini", "kernel_gini" or "correlation_ratio".
    groups
        A group name for each column, or the name of a column of an AnnData's `.var`.
        Each group is scored as one vector.
    method
        As in `independence_test`. For speed, "auto" stops permuting sooner, and takes the sparse approximation where
        that is close. A feature's p-value does not depend on the other features.
        None skips the p-values, and leaves NaN in their columns.
    adjust
        A method of statsmodels' `multipletests`, or None.
    n_resamples
        The most permutations that one feature gets. Left at its default, it is only a ceiling: "auto" then allows a
        column 1,999, or more if the rows are fewer than 250, and a group 9,999.
    sigma2
        The kernel's width, for "kernel_gini".
    nan_policy
        "raise" refuses missing values. With "omit", each feature loses only the rows that it lacks.
    rng
        A seed or a `numpy.random.Generator`, for the permutations.
    layer
        A layer of an AnnData, or a key of its `.obsm`, to use in place of its X.
    strata, clusters, blocks, covariates
        The study's design, as in `independence_test`. A single column is ranked within the blocks, which keeps its
        zeros tied. Sparse input stays sparse, except that covariates write out a few columns at a time.
    aligned
        True ranks what the blocks leave of a column, as `independence_test` does. The sizes of the differences then
        count, not only their signs, which finds more in pairs and other small blocks. It breaks ties between blocks.
    scores
        A number for each class, to screen for a trend along them, as in `independence_test`.
    confidence_level
        Such as 0.95, to add each feature's interval. It is that of `confidence_interval`, and so under blocks is
        always of the aligned ranks. The estimates of the best of many features are too high, by their luck.
    metric
        "mixed" scores columns of any kind, as in `independence_test`: categories and dates too, and a gap as one more
        value. The ranks are then by p-value.
    proportions
        First divide each row by its total. Sparse input stays sparse, but one that is in a file is read whole.
    by
        Another factor, such as the cell type, or its name. The screen is repeated in each of its levels, and one
        adjustment covers them all. A level with nothing to compare is named in a warning, and skipped.

    Returns
    -------
    pandas.DataFrame
        `statistic`, `pvalue`, `adjusted_pvalue`, `rank`, `n_samples`, `log_pvalue` and `method`, in input order and
        indexed by name. `method` is as in `IndependenceResult`. Rank 1 has the largest statistic. Under strata or
        clusters, or if gaps leave the features unequal numbers of rows or classes, it has the smallest p-value.
        Ties rank in input order. Constant features come after all others.
        A feature that gaps leave with nothing to compare comes last of all, has NaN, and is left out of the adjustment.
        With a `confidence_level`, `estimate`, `low` and `high` come last.
        With `by`, the index is (`by`, `feature`), and the ranks are within each level.
        `attrs["varies"]` says if the label was tested within subjects.
        `attrs["curves"]` names any covariates whose curves the p-values and intervals allow for.

    See Also
    --------
    screen_classes : Each class on its own, with the direction.
    screen_labels : Many labels against one x.
    plot_screen : The table as a figure.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eqs. 19–21 and Section
    3.

    Examples
    --------
    >>> import lpctest, pandas as pd
    >>> x = pd.DataFrame({"flat": [7] * 10, "rising": range(10)})
    >>> lpctest.screen(x, list("aaaaabbbbb")).round(3)
            statistic  pvalue  adjusted_pvalue  rank  n_samples  log_pvalue method
    flat        0.000   1.000            1.000     2         10       0.000  exact
    rising      0.515   0.008            0.016     1         10      -4.836  exact
    """
    plan = make_plan(measure, sigma2, method, n_resamples, nan_policy, rng, aligned, confidence_level)
    check_adjustment(adjust)
    design, distance = DesignArguments(strata, clusters, blocks, covariates), read_metric(None, metric, proportions)
    if distance.name not in ("euclidean", "mixed"):
        raise ValueError(
            Message(
                f"A screen takes one column at a time, so it has no use for {metric!r} distances. Leave out ",
                Argument("metric"),
                "; for counts, pass ",
                Setting("proportions", True),
                ".",
            )
        )
    study = read_study(x, y, layer, nan_policy, design, scores, distance, by)
    grouping = read_groups(x, study.table, groups)
    plan = plan.for_family(len(study.by.classes) * study.table.shape[1]) if study.by else plan
    with each_warning_once():
        parts, levels = study.in_each_level(partial(_screen_level, grouping=grouping, plan=plan, metric=distance))
    comparisons, found = [part.comparison for part in parts], join_scores([part.scores for part in parts])
    if plan.method:
        hypotheses = (own for comparison in comparisons for own in comparison.hypotheses())
        point_out_floor(found.pvalues, hypotheses, plan.rule(), adjust, "feature")
    if plan.confidence_level:
        point_out_few_units(count for comparison in comparisons for count in comparison.unit_counts())
    by_pvalues = study.design.restricts or distance.name == "mixed"
    ranks = np.concatenate([ranking(part.scores, by_pvalues) for part in parts])
    names = parts[0].names if levels is None else feature_index(levels, "by", [own.features for own in parts])
    hypotheses = (own for comparison in comparisons if not comparison.is_plain for own in comparison.hypotheses())
    return with_attributes(score_table(found, ranks, names, adjust), distance, hypotheses)


def lpc_classif(x: Any, y: Any) -> tuple[Floats, Floats]:
    """Each column's LPC and p-value: a score function for scikit-learn's `SelectKBest`, `SelectFdr` and their like.

    It is `screen` with its defaults and `rng=0`, so that a fit can be repeated.

    Parameters
    ----------
    x, y
        As in `screen`.

    Returns
    -------
    statistics, pvalues
        Two arrays, with an entry for each column.

    See Also
    --------
    screen : With names, adjustment and options.
    LPCSelector : A selector that skips the p-values.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eqs. 19–21 and Section
    3.

    Examples
    --------
    >>> import lpctest
    >>> scores, pvalues = lpctest.lpc_classif([[1, 7], [2, 7], [3, 7], [4, 7], [5, 7], [6, 7]], list("aaabbb"))
    >>> pvalues
    array([0.1, 1. ])
    """
    plan = make_plan("lpc", 1.0, "auto", DEFAULT_RESAMPLES, "raise", 0)
    scores = score_each_column(*read_features(x, y, None, plan), plan)
    return scores.statistic, scores.pvalue
