"""Score one set of rows against one set of labels, through its geometry: groups, kernels and label columns."""

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.base import Geometry
from lpctest.inference.null_law import law_fits, null_law
from lpctest.inference.permutation import sequential_pvalues
from lpctest.runtime.blocks import Job, split
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample import Labels, Points, complete_rows
from lpctest.sample.numbers import Table
from lpctest.screening.columns import score_one_column
from lpctest.screening.plan import Plan, uninformative_scores

_SMALL = 200  # rows up to which one pass over all pairs beats a pass for each class


def needs_geometry(points: Points, plan: Plan, reused: bool) -> bool:
    """Whether the geometry is the cheapest way to what the plan asks for."""
    if plan.measure.name == "correlation_ratio":
        return bool(plan.method) and points.n_columns > 1
    return bool(plan.method) or reused or (plan.measure.name == "lpc" and len(points) <= _SMALL)


def score_points(points: Points, labels: Labels, plan: Plan, feature: int, geometry: Geometry | None = None) -> Floats:
    """One feature's scores. Pass the geometry if other features share it."""
    n, sizes = len(points), labels.sizes
    if len(sizes) < 2 or points.is_constant:
        return uninformative_scores(n, plan)
    if geometry is None:
        if needs_geometry(points, plan, reused=False):
            geometry = plan.measure.geometry(points)
        elif plan.method:
            return score_one_column(points, labels, plan, feature)
        else:
            return np.array([plan.measure.score(points, labels), np.nan, n, 1])
    statistic, pvalue = geometry.statistics(labels.codes[None], len(sizes)), np.nan
    if (plan.method == "asymptotic" and n > 3) or (plan.method == "auto" and law_fits(geometry.moments, sizes)):
        law = null_law(geometry, sizes, correction=True)
        pvalue = np.exp(law.logsf(statistic)[0]) if law else 1.0
    elif plan.method:
        pvalue = sequential_pvalues(geometry, plan.relabellings(labels, feature), statistic)[0]
    return np.array([min(max(statistic[0], 0.0), 1.0), pvalue, n, 1])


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
    n, numbered = table.shape[0], list(enumerate(members))
    seconds = 3e-4 + (2e-10 * n**3 if plan.measure.name == "lpc" else 5e-9 * n**2)
    blocks = [numbered[part.start : part.stop] for part in split(len(members), min(0.02 / seconds, len(members) / 4))]
    return np.hstack(Job(_score_groups, (table, labels, plan), blocks, seconds * len(members), "groups").run())
