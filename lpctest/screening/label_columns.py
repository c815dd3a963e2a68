"""Rank many categorical columns against one numeric variable or vector."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import Floats, Seed
from lpctest.geometry.base import Geometry
from lpctest.inference.multiplicity import check_adjustment
from lpctest.runtime.blocks import Job, split
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample import Labels, Points, check_aligned, complete_rows, read_labels
from lpctest.sample.labels import check_classes, split_label_columns
from lpctest.sample.numbers import read_numbers
from lpctest.screening.plan import MOST_RESAMPLES, Plan, make_plan, score_table
from lpctest.screening.vectors import needs_geometry, score_points

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class _Response:
    points: Points
    geometry: Geometry | None
    columns: list[Labels]
    plan: Plan


def _score_block(response: _Response, numbers: range) -> Floats:
    scores = []
    for number in numbers:
        stop_if_cancelled()
        labels = response.columns[number]
        if (rows := labels.codes >= 0).all():
            scores.append(score_points(response.points, labels, response.plan, number, response.geometry))
        else:  # ranks and angles depend on every row, so a column with gaps needs its own
            scores.append(score_points(response.points.keep(rows), labels.keep(rows), response.plan, number))
    return np.transpose(scores)


def screen_labels(
    x: Any,
    labels: Any,
    *,
    measure: str = "lpc",
    method: str | None = "auto",
    adjust: str | None = "fdr_bh",
    n_resamples: int = MOST_RESAMPLES,
    sigma2: float = 1.0,
    nan_policy: str = "raise",
    rng: Seed = None,
) -> "pd.DataFrame":
    """Score and test each column of labels against the same numbers, such as genotypes against a trait.

    x is sorted, or its angles are taken, once. A column with a single class counts as constant.

    Parameters
    ----------
    x
        Numbers of shape (n,) or (n, p).
    labels
        A table of shape (n, m), or a dict of columns. The other arguments, and the result, are those of `screen`.

    Examples
    --------
    >>> import lpctest
    >>> lpctest.screen_labels([1, 2, 3, 4, 5, 6], {"site": list("aaabbb"), "day": list("ababab")}).round(3)
          statistic  pvalue  adjusted_pvalue  rank  n_samples
    site      0.543     0.1              0.2     1          6
    day       0.086     1.0              1.0     2          6
    """
    plan = make_plan(measure, sigma2, method, n_resamples, nan_policy, rng)
    check_adjustment(adjust)
    given, names = split_label_columns(labels)
    table = read_numbers(x)
    titles = [f"labels[{name!r}]" for name in (range(len(given)) if names is None else names)]
    check_aligned(x=x, **(dict(zip(titles, given, strict=True)) if isinstance(labels, dict) else {"labels": labels}))
    points, rows = complete_rows(table, slice(None), np.ones(table.shape[0], bool), nan_policy, ranked=measure == "lpc")
    columns = []
    for column, title in zip(given, titles, strict=True):
        encoded = read_labels(column, title, len(rows), nan_policy)
        columns.append(encoded if rows.all() else encoded.keep(rows))
        if len(columns[-1].classes) > 1:
            check_classes(columns[-1], title)
    shares = len(points) > 1 and not points.is_constant and needs_geometry(points, plan, reused=True)
    response = _Response(points, plan.measure.geometry(points) if shares else None, columns, plan)
    seconds = 2e-4 + (response.geometry.seconds_per_labelling(3) * 20 if response.geometry else 0)
    job = Job(_score_block, (response,), split(len(columns), 0.02 / seconds), seconds * len(columns), "label columns")
    return score_table(np.hstack(job.run()), names, adjust)
