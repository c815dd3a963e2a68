"""Features that each need a geometry: groups of columns, kernels, and the columns of `screen_labels`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.adjustment import adjusted_geometry, partial_geometry
from lpctest.adjustment.residuals import Residuals
from lpctest.arrays import Ints, Seed, split
from lpctest.design import Design
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.base import Geometry
from lpctest.inference.diagnostics import point_out_floor
from lpctest.inference.multiplicity import check_adjustment
from lpctest.inference.null.geometry_tests import geometry_test
from lpctest.inference.null.rule import find_pvalues
from lpctest.inference.results import with_attributes
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.lazy import is_lazy, settled, unwrapped, with_columns
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample.columns import are_column_names, read_table
from lpctest.sample.embedding import points_of
from lpctest.sample.labels import Labels, check_classes, read_labels, split_label_columns
from lpctest.sample.metrics import measure_rows, read_metric
from lpctest.sample.numbers import Table
from lpctest.sample.points import Points, complete_rows
from lpctest.screening.intervals import group_limits
from lpctest.screening.plain import score_plainly
from lpctest.screening.plan import DEFAULT_RESAMPLES, Comparison, Plan, make_plan
from lpctest.screening.scanning import ClassSplits
from lpctest.screening.scores import (
    Scores,
    join_scores,
    new_scores,
    ranking,
    score_table,
    uninformative_scores,
    untested_scores,
)

if TYPE_CHECKING:
    import pandas as pd

# Score one set of rows against one set of labels, through its geometry: groups, kernels and label columns.

_SMALL = 200  # rows up to which one pass over all pairs beats a pass for each class


def needs_geometry(points: Points, plan: Plan, reused: bool) -> bool:
    """Whether, with no design, the geometry is the cheapest way to what the plan asks for."""
    if plan.measure.is_squared:
        return bool(plan.method) and points.n_columns > 1
    return bool(plan.method) or reused or (plan.measure.is_ranked and len(points) <= _SMALL)


def _score_geometry(
    residuals: Residuals, shared: Geometry | None, hypothesis: Hypothesis, plan: Plan, seed: int
) -> Scores:
    whole = shared or plan.measure.geometry(residuals.straight, plan.sigma2)
    geometry, statistic = adjusted_geometry(whole, hypothesis.straight)
    scores = new_scores(np.array([statistic]), len(hypothesis.labels.codes), hypothesis.straight.df + 1)
    if plan.method:
        if residuals.curved is not residuals.straight:
            whole = plan.measure.geometry(residuals.curved, plan.sigma2)
        if hypothesis.straight is not hypothesis:
            geometry = partial_geometry(whole, hypothesis)
        test = geometry_test(geometry, hypothesis, statistic, seed, keep=False, residuals=residuals.curved)
        scores.pvalues.put(slice(None), find_pvalues(test, plan.rule())[0])
    return scores


def score_points(
    points: Points, hypothesis: Hypothesis | None, plan: Plan, feature: int, geometry: Geometry | None = None
) -> Scores:
    """One feature's scores. Pass the geometry if other features share it."""
    residuals = Residuals.of(points, hypothesis.terms if hypothesis else None)
    if hypothesis is None or residuals.straight.is_constant:
        return uninformative_scores(1, len(points), plan)
    labels, seed = hypothesis.labels, plan.seed ^ feature
    if geometry is not None or not hypothesis.is_free or needs_geometry(points, plan, reused=False):
        return _score_geometry(residuals, geometry, hypothesis, plan, seed)
    if plan.method:  # the correlation ratio of one column
        column = Table(points.values, points.remainders)
        families, _ = score_plainly(column, ClassSplits(labels), replace(plan, seed=seed))
        return families[0]
    return new_scores(np.array([plan.measure.statistic(points, labels, plan.sigma2)]), len(points), len(labels.sizes))


def _score_groups(table: Table, comparison: Comparison, plan: Plan, chunk: list[tuple[int, Ints]]) -> Scores:
    """The chunk holds each group's number and columns."""
    ranked = plan.measure.is_ranked and not (comparison.hypothesis and comparison.hypothesis.terms)
    scores = []
    for number, columns in chunk:
        stop_if_cancelled()
        points, rows = complete_rows(table, columns, comparison.rows, plan.nan_policy, ranked=ranked)
        own = comparison.within(rows)
        is_lost = own.hypothesis is None
        scores.append(
            untested_scores(1, len(points)) if is_lost else score_points(points, own.hypothesis, plan, number)
        )
        if plan.confidence_level:
            scores[-1] = scores[-1]._replace(limits=group_limits(points, own, plan.confidence_level))
    return join_scores(scores)


def _score_lazy_groups(comparison: Comparison, plan: Plan, delayed: Any) -> Scores:
    table, (chunk, used, names) = unwrapped(delayed)
    own = [(number, np.searchsorted(used, columns)) for number, columns in chunk]
    return _score_groups(replace(table, names=names), comparison, plan, own)


def _lazy_chunks(table: Table, chunks: list[list[tuple[int, Ints]]]) -> list[Any]:
    """Each chunk of groups, with only the columns of a Dask array that it uses."""
    used = [np.sort(np.concatenate([columns for _, columns in chunk])) for chunk in chunks]
    names = [[column if table.names is None else table.names[column] for column in own.tolist()] for own in used]
    return with_columns(table, used, list(zip(chunks, used, names, strict=True)))


def score_groups(table: Table, comparison: Comparison, members: list[Ints], plan: Plan) -> Scores:
    """The scores of each list of columns. The groups run in parallel, since each is small."""
    table, plan = settled(table), plan.for_family(len(members))
    n, numbered = table.shape[0], list(enumerate(members))
    seconds = costs.group_of_columns(n, plan.measure.is_ranked)
    chunks = [
        numbered[part.start : part.stop] for part in split(len(members), min(costs.CHUNK / seconds, len(members) / 4))
    ]
    job = Job(_score_groups, (table, comparison, plan), chunks, seconds * len(members), "groups")
    if is_lazy(table):
        job = replace(job, function=_score_lazy_groups, shared=(comparison, plan), chunks=_lazy_chunks(table, chunks))
    return join_scores(job.run())


# Rank many categorical columns against one numeric variable or vector.


@dataclass(frozen=True, eq=False)
class _Response:
    points: Points
    geometry: Geometry | None
    columns: list[Labels]
    plan: Plan


def _score_chunk(response: _Response, numbers: range) -> Scores:
    scores = []
    for number in numbers:
        stop_if_cancelled()
        comparison = Comparison(response.columns[number], Design())
        if (rows := comparison.rows).all():
            scores.append(
                score_points(response.points, comparison.hypothesis, response.plan, number, response.geometry)
            )
        else:  # ranks and angles depend on every row, so a column with gaps needs its own
            scores.append(score_points(response.points.keep(rows), comparison.hypothesis, response.plan, number))
    return join_scores(scores)


def screen_labels(
    x: Any,
    labels: Any,
    *,
    measure: str = "lpc",
    method: str | None = "auto",
    adjust: str | None = "fdr_bh",
    n_resamples: int = DEFAULT_RESAMPLES,
    sigma2: float = 1.0,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    metric: str = "euclidean",
    proportions: bool = False,
) -> "pd.DataFrame":
    """Score and test each column of labels against the same numbers, such as genotypes against a trait.

    x is sorted, or its angles are taken, once. A column with a single class counts as constant. Columns
    that differ in their numbers of classes or rows are ranked by p-value, since more classes give a larger statistic.

    Parameters
    ----------
    x
        Numbers of shape (n,) or (n, p).
    labels
        A table of shape (n, m), a dict of columns, or a list of names of columns of x or of its `.obs`.
    measure, method, adjust, n_resamples, sigma2, nan_policy, rng, layer
        As in `screen`.
    metric, proportions
        As in `independence_test`.

    Returns
    -------
    pandas.DataFrame
        The columns of `screen`, with a row for each column of labels.

    See Also
    --------
    screen : Many numeric columns against one label.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Example 2 of Section 3.

    Examples
    --------
    >>> import lpctest
    >>> lpctest.screen_labels(range(10), {"site": list("aaaaabbbbb"), "day": list("ababababab")}).round(3)
          statistic  pvalue  adjusted_pvalue  rank  n_samples  log_pvalue method
    site      0.515   0.008            0.016     1         10      -4.836  exact
    day       0.030   1.000            1.000     2         10       0.000  exact
    """
    plan = make_plan(measure, sigma2, method, n_resamples, nan_policy, rng)
    check_adjustment(adjust)
    distance = read_metric(x, metric, proportions)
    if are_column_names(x, labels):
        labels = {name: name for name in (labels if isinstance(labels, list | tuple) else [labels])}
    given, names = split_label_columns(labels)
    titles = [f"labels[{name!r}]" for name in (range(len(given)) if names is None else names)]
    if isinstance(labels, dict):
        table, found = read_table(x, layer, dict(zip(titles, given, strict=True)), distance)
        given = list(found.values())
    else:
        table, found = read_table(x, layer, {"labels": labels}, distance)
        given, _ = split_label_columns(found["labels"])
    columns = [
        read_labels(column, title, table.shape[0], nan_policy) for column, title in zip(given, titles, strict=True)
    ]
    measured, rows = measure_rows(
        table, distance, np.ones(table.shape[0], bool), nan_policy, ranked=plan.measure.is_ranked, factors=columns
    )
    points, columns = points_of(measured), columns if rows.all() else [column.keep(rows) for column in columns]
    for column, title in zip(columns, titles, strict=True):
        if len(column.classes) > 1:
            check_classes(column, title)
    shares = len(points) > 1 and not points.is_constant and needs_geometry(points, plan, reused=True)
    response = _Response(
        points,
        plan.measure.geometry(points, plan.sigma2) if shares else None,
        columns,
        plan.for_family(len(columns)),
    )
    seconds = costs.label_column(response.geometry.seconds_per_labelling(3) if response.geometry else 0)
    job = Job(
        _score_chunk, (response,), split(len(columns), costs.CHUNK / seconds), seconds * len(columns), "label columns"
    )
    scores = join_scores(job.run())
    if plan.method:
        hypotheses = (own for column in columns for own in Comparison(column, Design()).hypotheses())
        point_out_floor(scores.pvalues, hypotheses, plan.rule(), adjust, "label")
    return with_attributes(score_table(scores, ranking(scores), names, adjust), distance)
