"""Score one set of rows against one set of labels, through its geometry: groups, kernels and label columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from lpctest.arrays import Ints
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry import adjusted_geometry
from lpctest.geometry.base import Geometry
from lpctest.geometry.residuals import robust_residuals
from lpctest.inference.null.geometry_tests import geometry_test
from lpctest.inference.null.rule import find_pvalues
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.runtime.lazy import is_lazy, settled, unwrapped, with_columns
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample import Points, complete_rows
from lpctest.sample.numbers import Table
from lpctest.screening.columns import score_plainly
from lpctest.screening.comparison import Comparison
from lpctest.screening.intervals import group_limits
from lpctest.screening.plan import Plan
from lpctest.screening.scanning import ClassSplits
from lpctest.screening.scores import Scores, join_scores, new_scores, uninformative_scores

_SMALL = 200  # rows up to which one pass over all pairs beats a pass for each class


def needs_geometry(points: Points, plan: Plan, reused: bool) -> bool:
    """Whether, with no design, the geometry is the cheapest way to what the plan asks for."""
    if plan.measure.is_squared:
        return bool(plan.method) and points.n_columns > 1
    return bool(plan.method) or reused or (plan.measure.is_ranked and len(points) <= _SMALL)


def _score_geometry(geometry: Geometry, hypothesis: Hypothesis, plan: Plan, seed: int) -> Scores:
    geometry, statistic = adjusted_geometry(geometry, hypothesis)
    scores = new_scores(np.array([statistic]), len(hypothesis.labels.codes), hypothesis.df + 1)
    if plan.method:
        test = geometry_test(geometry, hypothesis, statistic, seed, keep=False)
        scores.pvalues.put(slice(None), find_pvalues(test, plan.rule())[0])
    return scores


def score_points(
    points: Points, hypothesis: Hypothesis | None, plan: Plan, feature: int, geometry: Geometry | None = None
) -> Scores:
    """One feature's scores. Pass the geometry if other features share it."""
    if hypothesis and hypothesis.terms:
        points = robust_residuals(points, hypothesis.terms)
    if hypothesis is None or points.is_constant:
        return uninformative_scores(1, len(points), plan)
    labels, seed = hypothesis.labels, plan.seed ^ feature
    if geometry is not None or not hypothesis.is_free or needs_geometry(points, plan, reused=False):
        return _score_geometry(geometry or plan.measure.geometry(points, plan.sigma2), hypothesis, plan, seed)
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
        scores.append(score_points(points, own.hypothesis, plan, number))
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
