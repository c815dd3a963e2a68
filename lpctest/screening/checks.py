"""Look through a screen's columns for what can mislead unseen: compositions, gaps and the design's assumptions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lpctest.arrays import IN_CACHE, Flags, Floats, Ints, spans
from lpctest.design.exchangeability import membership
from lpctest.design.gaps import are_lopsided
from lpctest.estimators.measures import LPC
from lpctest.inference.design_checks import MOST_COLUMNS, check_design
from lpctest.inference.diagnostics import drowns, point_out_drowning
from lpctest.messages import counted, quoted, warn
from lpctest.sample.counts import is_composition
from lpctest.sample.labels import Labels
from lpctest.sample.numbers import Table
from lpctest.sample.points import Points
from lpctest.screening.driver import score_in_chunks
from lpctest.screening.plan import Comparison, Plan
from lpctest.screening.scanning import ClassSplits, scan
from lpctest.screening.scores import Scores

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


def _some_points(table: Table, comparison: Comparison) -> Points:
    """A gap takes its column's middle value, which can only hide an effect."""
    values = np.hstack(_from_some_columns(table, _values))
    for column in values.T:
        if not (is_known := np.isfinite(column)).all():
            column[~is_known] = np.median(column[is_known]) if is_known.any() else 0.0
    return Points(values[comparison.rows])


def _gaps_by_class(labels: Labels, table: Table, first_column: int, title: str | None) -> list[Ints]:
    by_class, (n, p) = membership(labels.codes), table.shape
    return [(by_class @ np.isnan(table.parts(part)[0])).T.astype(np.int64) for part in spans(p, 8 * IN_CACHE / n)]


def _listed(names: Any, numbers: Ints) -> str:
    return quoted([number if names is None else names[number] for number in numbers.tolist()])


def _point_out_untested(names: Any, families: list[Scores]) -> Flags:
    is_untested = np.any([np.isnan(own.statistic) & (own.n_samples > 0) for own in families], axis=0)
    if len(untested := np.flatnonzero(is_untested)):
        warn(
            f"Gaps leave nothing to compare in {counted(len(untested), 'feature')}, as when only one class has values: "
            f"{_listed(names, untested)}. Such a feature gets NaN, and is left out of the "
            "adjustment. Its absence may be the finding: screen whether each value is missing."
        )
    return np.asarray(is_untested)


def _has_gaps(scores: Scores, comparison: Comparison) -> bool:
    return bool(np.any((scores.n_samples > 0) & (scores.n_samples < comparison.rows.sum())))


def _point_out_lopsided(table: Table, labels: Labels, is_untested: Flags) -> None:
    """It reads the table again."""
    gaps = np.vstack(score_in_chunks(table, _gaps_by_class, labels))
    if len(lopsided := np.flatnonzero(are_lopsided(gaps, labels.sizes) & ~is_untested)):
        warn(
            f"The gaps fall unevenly on the classes in {counted(len(lopsided), 'feature')}: "
            f"{_listed(table.names, lopsided)}. A score is of the values that are left, and cannot show that "
            "difference. To find it, screen whether each value is missing."
        )


def check_screen(
    table: Table,
    comparison: Comparison,
    plan: Plan,
    families: list[Scores],
    group_names: Any = None,
    sides: Iterable[Comparison] = (),
) -> None:
    """For the scores of the table's columns or, given their names, of its groups. `sides` are each class's."""
    if is_composition(table):
        warn(
            "The rows add up to a constant, so a rise in one feature lowers the proportions of all the rest. A finding "
            "is about a feature's share, and need not mean that its amount has changed."
        )
    if plan.nan_policy == "omit":
        is_untested = _point_out_untested(group_names or table.names, families)
        if not group_names and any(map(_has_gaps, families, sides or [comparison])):
            _point_out_lopsided(table, comparison.labels, is_untested)
    if not (plan.method or plan.confidence_level) or not comparison.design.names:
        return
    if (hypothesis := comparison.hypothesis) is None:
        return
    if plan.method and hypothesis.terms is None and (strata := comparison.design.strata):
        _check_strata(table, strata.only(comparison.rows))
    refused = (name for side in sides for own in side.hypotheses() for name in own.projection.curves.refused)
    check_design(partial(_some_points, table, comparison), hypothesis, refused=refused, is_whole=not sides)
