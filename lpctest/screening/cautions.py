"""Look through a screen's columns for the assumptions of its design that can fail unseen."""

from dataclasses import dataclass

import numpy as np

from lpctest.arrays import Floats
from lpctest.estimators.measures import LPC
from lpctest.inference.cautions.covariates import MOST_COLUMNS, point_out_leftover
from lpctest.inference.cautions.strata import drowns, point_out_drowning
from lpctest.sample import Labels, Points
from lpctest.sample.numbers import Table
from lpctest.screening.chunks import score_in_chunks
from lpctest.screening.comparison import Comparison
from lpctest.screening.scanning import ClassSplits, scan

_MOSTLY = 0.25  # of the columns, for a warning about their strata
_MOST_SCANNED = 256  # evenly spaced columns, which show that share well enough


@dataclass(frozen=True, eq=False)
class _Spacing:
    stride: int


def _spaced_columns(spacing: _Spacing, table: Table, first_column: int, title: str | None) -> list[Floats]:
    columns = np.arange(-first_column % spacing.stride, table.shape[1], spacing.stride)
    return [table.parts(columns)[0]] if len(columns) else []


def _some_columns(table: Table, most: int) -> Floats:
    """Evenly spaced ones, by [row, column], however the table is stored."""
    return np.hstack(score_in_chunks(table, _spaced_columns, _Spacing(-(-table.shape[1] // most))))


def _check_strata(table: Table, strata: Labels) -> None:
    values = _some_columns(table, _MOST_SCANNED if table.shape[0] < 2**16 else MOST_COLUMNS)
    count = values.shape[1]
    tests = scan(Table(values, None), ClassSplits(strata), range(count), LPC).tests
    drowned = np.count_nonzero(drowns(tests.statistics, tests.sizes.sum(axis=1), len(strata.classes)))
    if drowned >= _MOSTLY * count:
        point_out_drowning(f"in {drowned:,} of {count:,} columns" + " that were checked" * (count < table.shape[1]))


def _without_gaps(values: Floats) -> Floats:
    """A gap takes its column's middle value, which can only hide an effect."""
    for column in values.T:
        if not (is_known := np.isfinite(column)).all():
            column[~is_known] = np.median(column[is_known]) if is_known.any() else 0.0
    return values


def check_design(table: Table, comparison: Comparison) -> None:
    """Warn of strata that drown the label, and of covariates that stay in."""
    if not comparison.design.names or (hypothesis := comparison.hypothesis) is None:
        return
    if hypothesis.terms is None and (strata := comparison.design.strata):
        _check_strata(table, strata.only(comparison.rows))
    if hypothesis.projection.has_covariates:
        point_out_leftover(Points(_without_gaps(_some_columns(table, MOST_COLUMNS)[comparison.rows])), hypothesis)
