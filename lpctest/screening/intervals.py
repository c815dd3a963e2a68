"""The intervals of a screen's features. Each is what `confidence_interval` gives for that feature alone."""

import numpy as np

from lpctest.adjustment import observe_residuals
from lpctest.adjustment.residuals import Residuals, curved_column_residuals
from lpctest.arrays import Flags, Floats, Ints, split
from lpctest.design.units import is_plain
from lpctest.estimators.measures import LPC
from lpctest.geometry import read_sampling
from lpctest.inference.interval import FEWEST_ROWS, fit_interval_model
from lpctest.inference.interval.confidence_limits import IntervalModel, limits_of, unknown_limits, unseen_share
from lpctest.inference.interval.independent_rows import Cells, Jackknife, errors_of, jackknife_of_cells
from lpctest.inference.interval.layout import RankedResponses
from lpctest.inference.interval.under_design import errors_under_design
from lpctest.kernels.intervals import SplitColumns, list_cells
from lpctest.kernels.ranks.columns import room_for, sort_nonzeros
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample.numbers import Table
from lpctest.sample.points import Points
from lpctest.screening.plan import Comparison
from lpctest.screening.scanning import ClassSplits, by_gaps, entries_of, residuals_of

_CELLS = 2**16  # of the columns that are written out at a time, so that a dozen copies stay in the cache
_NO_MODEL = IntervalModel(0.0, 0.0)


def _unmodelled(is_constant: Flags, fewest: int | Ints, level: float) -> Floats:
    """For features that are constant, or have too few rows to show their error."""
    highest = np.where(is_constant, unseen_share(np.maximum(fewest, 1)), 1.0)
    return limits_of(IntervalModel(np.nan, 0.0, fallback_high=highest), level)


def _jackknives(table: Table, columns: range, splits: ClassSplits) -> tuple[SplitColumns, Jackknife]:
    """The second is of the tests that have cells."""
    labels, shape = splits.labels, (len(columns) * len(splits.sides), splits.sizes.shape[1])
    nonzeros = sort_nonzeros(entries_of(table, columns, LPC), labels.codes)
    class_sizes, room = nonzeros.class_sizes(labels.sizes), room_for(np.diff(nonzeros.starts).max(), len(labels.sizes))
    tests = SplitColumns(np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros((shape[0], 2)))
    cells, found, done = np.empty((4, _CELLS + len(room.values) + len(labels.sizes))), [], 0
    while (first := done) < shape[0]:
        done = list_cells(nonzeros, class_sizes, room, splits.sides, first, tests, cells)
        own = first + np.flatnonzero(tests.lengths[first:done].any(axis=1))
        counts, *others = cells[:, : tests.lengths[own].sum()]
        found.append(jackknife_of_cells(Cells(tests.lengths[own], counts, counts, *others), tests.sizes[own])[0])
    return tests, Jackknife._make(map(np.concatenate, zip(*found, strict=True)))


def plain_limits(table: Table, columns: range, splits: ClassSplits, statistics: Floats, level: float) -> Floats:
    """By [split, column], as the statistics are. A column that gaps leave with one class has none."""
    (sizes, lengths, power_sums), knives = _jackknives(table, columns, splits)
    n = sizes.sum(axis=1)
    limits = _unmodelled(n >= FEWEST_ROWS, np.where(sizes > 0, sizes, n[:, None]).min(axis=1), level)
    limits[np.count_nonzero(sizes, axis=1) < 2] = np.nan
    if (varies := lengths.any(axis=1)).any():
        limits[varies] = limits_of(errors_of(knives, sizes[varies], *power_sums[varies].T).add_to(_NO_MODEL), level)
    return limits.reshape(len(columns), len(statistics), -1).swapaxes(0, 1)


class _Ranker:
    """Ranks some complete columns. Comparisons with the same rows and terms share the ranks."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._last: Comparison | None = None

    def __call__(self, comparison: Comparison) -> RankedResponses:
        assert comparison.hypothesis
        if not comparison.is_fitted_as(self._last):
            table, terms, rows = self._table, comparison.hypothesis.terms, comparison.rows
            columns = range(table.shape[1])
            if terms:
                values, margins = residuals_of(table, columns, rows, terms, curved_column_residuals)
                values[np.isnan(values[:, 0])] = 0  # those with an infinity, which the screen will refuse
            else:
                values = entries_of(table, columns, LPC).entries.reshape(len(columns), -1)
                values, margins = np.compress(rows, values, axis=1), np.zeros(len(columns))
            self._ranked = RankedResponses.of(values, margins)
            self._last = comparison
        return self._ranked


def _complete_limits(ranker: _Ranker, table: Table, comparison: Comparison, statistics: Floats, level: float) -> Floats:
    """For columns that have all the comparison's rows."""
    hypothesis, units = comparison.hypothesis, comparison.units
    if hypothesis is None or units is None:
        return unknown_limits(len(statistics), level)
    if is_plain(hypothesis, units):
        return plain_limits(table, range(len(statistics)), ClassSplits(comparison.labels), statistics[None], level)[0]
    if comparison.layout is None:
        return _unmodelled(np.zeros(len(statistics), bool), 0, level)
    errors, varies = errors_under_design(ranker(comparison), comparison.layout)
    limits = limits_of(errors.add_to(_NO_MODEL), level)
    if not varies.all():
        limits[~varies] = _unmodelled(np.ones(1, bool), units.count(hypothesis).fewest, level)
    return limits


def limits_under_design(
    table: Table, columns: range, comparisons: list[Comparison], statistics: Floats, level: float
) -> Floats:
    """By [comparison, column], as the statistics are. Sparse columns are written out, a few at a time."""
    limits = unknown_limits(statistics.size, level).reshape(*statistics.shape, -1)
    for piece in split(len(columns), _CELLS / table.shape[0]):
        for alike, part, rows in by_gaps(table, slice(columns.start + piece.start, columns.start + piece.stop)):
            ranker, places = _Ranker(part), piece.start + alike
            for number, comparison in enumerate(comparisons):
                stop_if_cancelled()
                own = statistics[number, places]
                limits[number, places] = _complete_limits(ranker, part, comparison.within(rows), own, level)
    return limits


def group_limits(points: Points, comparison: Comparison, level: float) -> Floats:
    """For one group of columns, on the comparison's rows."""
    hypothesis, units = comparison.hypothesis, comparison.units
    if hypothesis is None or units is None:
        return unknown_limits(1, level)
    residuals = Residuals.of(points, hypothesis.terms)
    geometry, observation, _ = observe_residuals(residuals, hypothesis, read_sampling(None), np.random.default_rng(0))
    return limits_of(fit_interval_model(geometry, observation, hypothesis, units), level)[None]
