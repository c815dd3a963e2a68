"""Sort and scan a chunk of columns, for their statistics and levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Flags, Floats, Ints
from lpctest.estimators.measures import Measure
from lpctest.kernels.ranks.classes import THE_REST, scan_classes
from lpctest.kernels.ranks.columns import Columns, Faults, scan_columns
from lpctest.kernels.ranks.one_column import ColumnTests
from lpctest.kernels.ranks.short_columns import LONGEST_COLUMN, MOST_CLASSES, score_short_columns
from lpctest.kernels.simd.integers import INTEGERS
from lpctest.sample import Labels
from lpctest.sample.numbers import Table, is_sparse, split_exactly
from lpctest.sample.points import dense_ranks, frozen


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


def entries_of(table: Table, columns: range, measure: Measure | None, strided: bool) -> Columns:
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
        if strided and remainders is None and not values.flags.f_contiguous:
            whole = np.may_share_memory(values, cells) and cells.flags.c_contiguous
            values, first = (cells, columns.start) if whole else (values, 0)
            return Columns(frozen(values).reshape(-1), rows, first + np.arange(len(columns) + 1), values.shape[1])
        entries, starts = values.T.ravel(), np.arange(len(columns) + 1) * n
        remainders = None if remainders is None else remainders.T.ravel()
    if remainders is not None and measure:
        entries = entries.copy()
        for part in map(slice, starts, starts[1:]):
            if remainders[part].any():
                entries[part] = _exact_stand_in(entries[part], remainders[part], measure, part.stop - part.start < n)
    return Columns(frozen(entries), rows, starts, 0)


def count_infinities(table: Table, columns: range, rows: Flags) -> Ints:
    """In each column, among these rows."""
    entries, stored_rows, starts, _ = entries_of(table, columns, None, strided=False)
    places = np.flatnonzero(np.isinf(entries))
    places = places[rows[stored_rows[places] if len(stored_rows) else places % len(rows)]]
    return np.bincount(np.searchsorted(starts, places, side="right") - 1, minlength=len(columns))


def _new_tests(n_levels: int, n_sorted: int, n_tests: int, n_classes: int) -> ColumnTests:
    """Room for a kernel to fill."""
    (positions, counts), column_of_test = np.empty((2, n_levels)), np.arange(n_tests) // (n_tests // n_sorted)
    sizes = np.empty((n_tests, n_classes), np.int64)
    return ColumnTests(
        positions, counts, np.zeros(n_sorted + 1, np.int64), column_of_test, sizes, np.full(n_tests, np.nan)
    )


def _scan_whole_label(table: Table, labels: Labels, chunk: Columns, measure: Measure, faults: Faults) -> Scanned:
    n, count = table.shape[0], len(faults.gaps)
    tests = _new_tests(count * n if chunk.stride else len(chunk.entries) + count, count, count, len(labels.sizes))
    complete = not is_sparse(table.cells) and labels.sizes.sum() == n
    if (
        measure.is_ranked
        and complete
        and n <= LONGEST_COLUMN
        and len(labels.sizes) <= MOST_CLASSES
        and count >= INTEGERS
    ):
        score_short_columns(chunk, labels.codes, labels.sizes, tests.statistics)
    scan_columns(chunk, labels.codes, labels.sizes, measure.dissimilarity, tests, faults)
    return Scanned(tests, np.empty(0), faults)


def scan(table: Table, splits: ClassSplits, columns: range, measure: Measure) -> Scanned:
    """Sort each column once, and score it for every split."""
    labels, against, count = splits.labels, splits.against, len(columns)
    chunk = entries_of(table, columns, measure, strided=against is None)
    faults = Faults(*np.zeros((2, count), np.int64))
    if against is None:
        return _scan_whole_label(table, labels, chunk, measure, faults)
    per_column, aucs = splits.sorts_per_column, np.empty(count * len(splits.sizes))
    repeated = np.minimum(np.diff(chunk.starts), labels.sizes[against]).sum() * (
        per_column - 1
    )  # the reference's values
    tests = _new_tests(len(chunk.entries) + repeated + count * per_column, count * per_column, len(aucs), 2)
    scan_classes(chunk, labels.codes, labels.sizes, measure.dissimilarity, against, tests, aucs, faults)
    return Scanned(tests, aucs, faults)
