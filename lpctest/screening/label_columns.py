"""Rank many categorical columns against one numeric variable or vector."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import Seed
from lpctest.design.columns import Design
from lpctest.geometry.base import Geometry
from lpctest.inference.cautions.reach import point_out_unreachable
from lpctest.inference.multiplicity import check_adjustment
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample import Labels, Points, complete_rows, read_labels, read_table
from lpctest.sample.labels import check_classes, split_label_columns
from lpctest.sample.named import are_column_names
from lpctest.screening.comparison import Comparison
from lpctest.screening.plan import DEFAULT_RESAMPLES, Plan, make_plan
from lpctest.screening.scores import Scores, join_scores, score_table
from lpctest.screening.vectors import needs_geometry, score_points

if TYPE_CHECKING:
    import pandas as pd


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
    if are_column_names(x, labels):
        labels = {name: name for name in (labels if isinstance(labels, list | tuple) else [labels])}
    given, names = split_label_columns(labels)
    titles = [f"labels[{name!r}]" for name in (range(len(given)) if names is None else names)]
    if isinstance(labels, dict):
        table, found = read_table(x, layer, dict(zip(titles, given, strict=True)))
        given = list(found.values())
    else:
        table, _ = read_table(x, layer, {"labels": labels})
    points, rows = complete_rows(
        table, slice(None), np.ones(table.shape[0], bool), nan_policy, ranked=plan.measure.is_ranked
    )
    columns = []
    for column, title in zip(given, titles, strict=True):
        encoded = read_labels(column, title, len(rows), nan_policy)
        columns.append(encoded if rows.all() else encoded.keep(rows))
        if len(columns[-1].classes) > 1:
            check_classes(columns[-1], title)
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
        point_out_unreachable(scores.pvalues, hypotheses, plan.rule(), adjust, "label")
    return score_table(scores, names, adjust)
