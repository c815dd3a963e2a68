"""Score one set of rows against one set of labels, through its geometry: groups, kernels and label columns."""

from dataclasses import replace

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.base import Geometry
from lpctest.runtime.blocks import Job, split
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample import Labels, Points, complete_rows
from lpctest.sample.numbers import Table
from lpctest.screening.columns import score_columns
from lpctest.screening.plan import Plan
from lpctest.screening.scanning import Comparisons
from lpctest.screening.scores import uninformative_scores

_SMALL = 200  # rows up to which one pass over all pairs beats a pass for each class


def needs_geometry(points: Points, plan: Plan, reused: bool) -> bool:
    """Whether the geometry is the cheapest way to what the plan asks for."""
    if plan.measure.name == "correlation_ratio":
        return bool(plan.rule) and points.n_columns > 1
    return bool(plan.rule) or reused or (plan.measure.name == "lpc" and len(points) <= _SMALL)


def score_points(points: Points, labels: Labels, plan: Plan, feature: int, geometry: Geometry | None = None) -> Floats:
    """One feature's scores. Pass the geometry if other features share it."""
    n, sizes = len(points), labels.sizes
    if len(sizes) < 2 or points.is_constant:
        return uninformative_scores(n, plan)
    if geometry is None:
        if needs_geometry(points, plan, reused=False):
            geometry = plan.measure.geometry(points)
        elif plan.rule:  # the correlation ratio of one column
            column, own_plan = Table(points.values, points.residuals), replace(plan, seed=plan.seed ^ feature)
            return score_columns(column, Comparisons(labels), own_plan)[0].ravel()
        else:
            return np.array([plan.measure.score(points, labels), np.nan, np.nan, n, len(sizes)])
    statistic, pvalues = geometry.statistics(labels.codes[None], len(sizes)), np.full(2, np.nan)
    if plan.rule:
        pvalues = plan.rule.screen_geometry(geometry, labels, statistic, plan.seed ^ feature)[:, 0]
    return np.array([min(max(statistic[0], 0.0), 1.0), *pvalues, n, len(sizes)])


def _score_groups(table: Table, labels: Labels, plan: Plan, block: list[tuple[int, Ints]]) -> Floats:
    scores = []
    for number, columns in block:
        stop_if_cancelled()
        points, rows = complete_rows(
            table, columns, labels.codes >= 0, plan.nan_policy, ranked=plan.measure.name == "lpc"
        )
        scores.append(score_points(points, labels if rows.all() else labels.keep(rows), plan, number))
    return np.transpose(scores)


def score_groups(table: Table, labels: Labels, members: list[Ints], plan: Plan) -> Floats:
    """The scores of each list of columns. The groups run in parallel, since each is small."""
    n, numbered, table, plan = table.shape[0], list(enumerate(members)), table.in_memory(), plan.shared_by(len(members))
    seconds = 3e-4 + (2e-10 * n**3 if plan.measure.name == "lpc" else 5e-9 * n**2)
    blocks = [numbered[part.start : part.stop] for part in split(len(members), min(0.02 / seconds, len(members) / 4))]
    return np.hstack(Job(_score_groups, (table, labels, plan), blocks, seconds * len(members), "groups").run())
