"""Sort and rank a chunk of columns, with or without a design."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpctest.adjustment.ranked_columns import RankedColumns
from lpctest.adjustment.residuals import column_residuals, levels_of
from lpctest.arrays import Codes, Flags, Floats, Ints, frozen, transposed
from lpctest.design.terms import Terms
from lpctest.estimators.measures import LPC, Measure
from lpctest.kernels.ranks.classes import THE_REST, scan_classes
from lpctest.kernels.ranks.columns import Columns, Faults, NonZeros, room_for, scan_columns, sort_nonzeros
from lpctest.kernels.ranks.one_column import ColumnTests
from lpctest.kernels.ranks.untied import score_untied
from lpctest.sample.labels import Labels
from lpctest.sample.numbers import Table, is_sparse, split_exactly
from lpctest.sample.points import Points, dense_ranks

# Sort and scan a chunk of columns, for their statistics and levels.

_ROWS_TO_PEEK = 64  # enough to tell counts from measurements


@dataclass(frozen=True, eq=False)
class ClassSplits:
    """What each column is tested against: the whole label, or each class against `THE_REST` or a reference class."""

    labels: Labels  # −1 marks a row to omit
    against: int | None = None

    @cached_property
    def sizes(self) -> Ints:
        """A row of class sizes for each split."""
        sizes = self.labels.sizes
        if self.against is None:
            return sizes[None]
        if self.against == THE_REST:
            return np.column_stack([sizes, sizes.sum() - sizes])
        return np.column_stack([np.delete(sizes, self.against), np.full(len(sizes) - 1, sizes[self.against])])

    @cached_property
    def sides(self) -> Codes:
        """By [split, class]: the class's place among the split's `sizes`, or −1 if it takes no part."""
        classes = np.arange(len(self.labels.sizes), dtype=np.int32)
        if self.against is None:
            return classes[None]
        sides = np.where((classes == self.against) | (self.against == THE_REST), 1, -1).astype(np.int32)
        return np.where(classes[classes != self.against, None] == classes, np.int32(0), sides)

    @property
    def sorts_per_column(self) -> int:
        return 1 if self.against in (None, THE_REST) else len(self.sizes)

    @property
    def rows_per_row(self) -> float:
        """How many sorted columns the average row is in."""
        return float(self.sizes[: self.sorts_per_column].sum() / self.labels.sizes.sum())


class Scanned(NamedTuple):
    """What one pass over a chunk of sorted columns found."""

    tests: ColumnTests  # column by column, and split by split. Untied ranks may have no levels.
    aucs: Floats  # none for the whole label
    faults: Faults


def _exact_stand_in(values: Floats, remainders: Floats, measure: Measure, keep_zero: bool) -> Floats:
    """Floats that score as values + remainders do."""
    if measure.is_ranked:
        ranks = dense_ranks(np.append(values, 0.0), np.append(remainders, 0.0))
        return np.asarray(ranks[:-1] - ranks[-1])
    finite = values[np.isfinite(values)]
    return values - (0.0 if keep_zero or not len(finite) else np.sort(finite)[len(finite) // 2]) + remainders


def entries_of(table: Table, columns: range, measure: Measure | None) -> Columns:
    """A chunk of columns, for the kernels. Contiguous float64 is read where it lies.

    Numbers with more digits than a float has get stand-ins that score as they do or, with no measure, are rounded.
    """
    n, cells, rows = table.shape[0], table.cells, np.empty(0, np.int32)
    if is_sparse(cells):
        bounds = cells.indptr[columns.start : columns.stop + 1].astype(np.int64)
        stored = slice(bounds[0], bounds[-1])
        entries, remainders = split_exactly(cells.data[stored])
        rows, starts = cells.indices[stored].astype(np.int32), bounds - bounds[0]
    else:
        values, remainders = table.parts(slice(columns.start, columns.stop))
        entries, starts = transposed(values).ravel(), np.arange(len(columns) + 1) * n
        remainders = None if remainders is None else remainders.T.ravel()
    if remainders is not None and measure:
        entries = entries.copy()
        for part in map(slice, starts, starts[1:]):
            if remainders[part].any():
                entries[part] = _exact_stand_in(entries[part], remainders[part], measure, part.stop - part.start < n)
    return Columns(frozen(entries), rows, starts)


def count_infinities(table: Table, columns: range, rows: Flags) -> Ints:
    """In each column, among these rows."""
    entries, stored_rows, starts = entries_of(table, columns, None)
    places = np.flatnonzero(np.isinf(entries))
    places = places[rows[stored_rows[places] if len(stored_rows) else places % len(rows)]]
    return np.bincount(np.searchsorted(starts, places, side="right") - 1, minlength=len(columns))


def _untied_statistics(table: Table, columns: range, labels: Labels, measure: Measure) -> Floats:
    """NaN for each column that needs the general scan. Ties at the top of the first are taken as a sign that all do."""
    if measure.is_ranked and not is_sparse(table.cells) and labels.sizes.sum() == table.shape[0]:
        values, remainders = table.parts(slice(columns.start, columns.stop))
        if remainders is None and len(np.unique(top := values[:_ROWS_TO_PEEK, 0])) == len(top):
            return score_untied(values, labels.codes, labels.sizes)
    return np.full(len(columns), np.nan)


def _only(table: Table, columns: range, is_wanted: Flags) -> Columns:
    """For dense floats. The other columns are empty."""
    entries = table.parts(columns.start + np.flatnonzero(is_wanted))[0].T.ravel()
    return Columns(frozen(entries), np.empty(0, np.int32), np.append(0, np.cumsum(is_wanted)) * table.shape[0])


def _faults(nonzeros: NonZeros, measure: Measure) -> Faults:
    """Only ranks can take an infinity. Otherwise the screen will refuse it, and until then it counts as large."""
    places = np.flatnonzero(np.isinf(nonzeros.values[: 0 if measure.is_ranked else None]))
    nonzeros.values[places] = np.nan_to_num(nonzeros.values[places])
    return Faults(nonzeros.gaps, np.diff(np.searchsorted(places, nonzeros.starts)))


def _new_tests(n_levels: int, n_sorted: int, sizes: Ints, statistics: Floats) -> ColumnTests:
    """With room for a kernel to fill."""
    (positions, counts), column_of_test = np.empty((2, n_levels)), np.arange(len(sizes)) // (len(sizes) // n_sorted)
    return ColumnTests(positions, counts, np.zeros(n_sorted + 1, np.int64), column_of_test, sizes, statistics)


def _scan_whole_label(table: Table, labels: Labels, columns: range, measure: Measure) -> Scanned:
    count, statistics = len(columns), _untied_statistics(table, columns, labels, measure)
    if not (is_left := np.isnan(statistics)).any():
        tests = _new_tests(0, count, np.tile(labels.sizes, (count, 1)), statistics)
        return Scanned(tests, np.empty(0), Faults(*np.zeros((2, count), np.int64)))
    rest = entries_of(table, columns, measure) if is_left.all() else _only(table, columns, is_left)
    nonzeros = sort_nonzeros(rest, labels.codes)
    tests = _new_tests(len(nonzeros.values) + count, count, nonzeros.class_sizes(labels.sizes), statistics)
    faults = _faults(nonzeros, measure)
    scan_columns(nonzeros, room_for(0, len(labels.sizes)), measure.dissimilarity, int(labels.sizes.sum()), tests)
    return Scanned(tests, np.empty(0), faults)


def scan(table: Table, splits: ClassSplits, columns: range, measure: Measure) -> Scanned:
    """Sort each column once, and score it for every split."""
    labels, against, n_tests = splits.labels, splits.against, len(columns) * len(splits.sizes)
    if against is None:
        return _scan_whole_label(table, labels, columns, measure)
    nonzeros = sort_nonzeros(entries_of(table, columns, measure), labels.codes)
    n_sorted = len(columns) * splits.sorts_per_column
    lengths, faults, aucs = np.diff(nonzeros.starts), _faults(nonzeros, measure), np.empty(n_tests)
    of_reference = np.minimum(lengths, labels.sizes[against]).sum() * (splits.sorts_per_column - 1)
    tests = _new_tests(
        lengths.sum() + of_reference + n_sorted, n_sorted, np.empty((n_tests, 2), np.int64), np.empty(n_tests)
    )
    room, pair = room_for(0, len(labels.sizes)), room_for(lengths.max(), 2)
    scan_classes(nonzeros, nonzeros.class_sizes(labels.sizes), room, pair, measure.dissimilarity, against, tests, aucs)
    return Scanned(tests, aucs, faults)


# Rank a chunk of columns as a design asks: within its blocks or, aligned, after they are removed.


ColumnFit = Callable[[Points, Terms], tuple[Floats, Floats]]  # residuals by [column, row], and their margins


class Ranked(NamedTuple):
    """A column with a gap, or with an infinity that would have to be fitted, has no steps."""

    columns: RankedColumns
    totals: Floats  # ⟨G, I − P⟩, in the units of the areas
    residuals: Floats | None = None  # by [column, row], if it is those that were ranked


def is_fitted(terms: Terms, aligned: bool) -> bool:
    """Whether residuals are ranked, which writes sparse columns out."""
    return terms.has_covariates or (aligned and terms.rank > 1)


def by_gaps(table: Table, columns: Ints | slice) -> Iterator[tuple[Ints, Table, Flags]]:
    """Sets of these columns that lack the same rows: their places among them, their values, and the rows they have."""
    values, remainders = table.parts(columns)
    if not (gaps := np.isnan(values)).any():
        yield np.arange(values.shape[1]), Table(values, remainders), ~gaps[:, 0]
        return
    patterns = np.unique(np.packbits(gaps, axis=0), axis=1, return_inverse=True)[1].ravel()
    for pattern in range(patterns.max() + 1):
        alike = np.flatnonzero(patterns == pattern)
        yield alike, Table(values[:, alike], None if remainders is None else remainders[:, alike]), ~gaps[:, alike[0]]


def residuals_of(
    table: Table, columns: range, rows: Flags, terms: Terms, fit: ColumnFit = column_residuals
) -> tuple[Floats, Floats]:
    """Those of the fit, with NaN for a column that is not finite."""
    points = Points(*table.parts(slice(columns.start, columns.stop)))
    points = points if rows.all() else points.keep(rows)
    is_finite = np.isfinite(points.values).all(axis=0)
    if not is_finite.all():
        remainders = None if points.remainders is None else np.where(is_finite, points.remainders, 0)
        points = Points(np.where(is_finite, points.values, 0), remainders)
    residuals, margins = fit(points, terms)
    residuals[~is_finite] = np.nan
    return residuals, margins


def _aligned(residuals: Floats, margins: Floats, terms: Terms) -> Ranked:
    """The statistic of `independence_test`. The groups' share of a column is its LPC with them for labels."""
    levels, count = levels_of(residuals, margins), len(margins)
    columns = RankedColumns.of_dense(levels, np.zeros(count), Terms.of_blocks(np.zeros_like(terms.blocks)))
    shares = np.zeros(count)
    if len(terms.group_sizes) > 1:
        groups = ClassSplits(Labels(terms.groups, tuple(range(len(terms.group_sizes)))))
        shares = np.nan_to_num(scan(Table(levels.T, None), groups, range(count), LPC).tests.statistics)
    return Ranked(columns, columns.traces * (1 - shares) - columns.areas(terms.basis))


def _within_blocks(ranked: RankedColumns, terms: Terms) -> Ranked:
    return Ranked(ranked, ranked.traces - sum(map(ranked.areas, terms.beyond_blocks())))


def _rank_residuals(residuals: Floats, margins: Floats, terms: Terms, aligned: bool) -> Ranked:
    if aligned:
        return _aligned(residuals, margins, terms)
    return _within_blocks(RankedColumns.of_dense(residuals, margins, terms), terms)


def rank_columns(table: Table, columns: range, rows: Flags, terms: Terms, aligned: bool) -> Ranked:
    """On the given rows, which are those of the terms. Only straight lines in the covariates are removed."""
    if not is_fitted(terms.straight, aligned):
        places = np.where(rows, np.cumsum(rows) - 1, -1).astype(np.int32)
        entries, margins = entries_of(table, columns, LPC), np.zeros(len(columns))
        return _within_blocks(
            RankedColumns.of(entries, margins, places, terms.blocks, terms.block_sizes), terms.straight
        )
    residuals, margins = residuals_of(table, columns, rows, terms.straight)
    return _rank_residuals(residuals, margins, terms.straight, aligned)._replace(residuals=residuals)


def rank_beside_curves(table: Table, columns: Ints, rows: Flags, terms: Terms, aligned: bool) -> Ranked:
    """The same, with the curves removed too."""
    residuals = residuals_of(Table(*table.parts(columns)), range(len(columns)), rows, terms)
    return _rank_residuals(*residuals, terms, aligned)
