"""Look through a screen's columns for the assumptions of its design that can fail unseen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lpctest.arrays import Floats
from lpctest.estimators.measures import LPC
from lpctest.inference.cautions.covariates import MOST_COLUMNS, point_out_covariates
from lpctest.inference.cautions.strata import drowns, point_out_drowning
from lpctest.sample import Labels, Points
from lpctest.sample.numbers import Table
from lpctest.screening.chunks import score_in_chunks
from lpctest.screening.comparison import Comparison
from lpctest.screening.scanning import ClassSplits, scan

_MOSTLY = 0.25  # of the columns, for a warning about their strata


@dataclass(frozen=True, eq=False)
class _Look:
    """What to take from evenly spaced columns."""

    stride: int
    take: Callable[[Table, int], Any]


def _look(look: _Look, table: Table, first_column: int, title: str | None) -> list[Any]:
    return [look.take(table, column) for column in range(-first_column % look.stride, table.shape[1], look.stride)]


def _from_some_columns(table: Table, take: Callable[[Table, int], Any]) -> list[Any]:
    """The same columns, however the table is stored."""
    return score_in_chunks(table, _look, _Look(-(-table.shape[1] // MOST_COLUMNS), take))


def _values(table: Table, column: int) -> Floats:
    return table.parts(slice(column, column + 1))[0].copy()


def _is_drowned(strata: ClassSplits, table: Table, column: int) -> bool:
    tests = scan(table, strata, range(column, column + 1), LPC).tests
    return bool(drowns(tests.statistics[0], tests.sizes.sum(), len(strata.labels.classes)))


def _check_strata(table: Table, strata: Labels) -> None:
    found = _from_some_columns(table, partial(_is_drowned, ClassSplits(strata)))
    if sum(found) >= _MOSTLY * len(found):
        point_out_drowning(
            f"in {sum(found)} of {len(found)} columns" + " that were checked" * (len(found) < table.shape[1])
        )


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
        point_out_covariates(
            Points(_without_gaps(np.hstack(_from_some_columns(table, _values))[comparison.rows])), hypothesis
        )
