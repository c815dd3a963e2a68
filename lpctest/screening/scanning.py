"""Sort and scan a block of columns, for their statistics and levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.classes import THE_REST, scan_classes
from lpctest.kernels.columns import RANKS, scan_columns
from lpctest.kernels.line_tests import LineTests
from lpctest.kernels.network import LONGEST_COLUMN, MOST_CLASSES, score_short_columns
from lpctest.kernels.words import WORDS
from lpctest.sample import Labels
from lpctest.sample.numbers import Table, is_sparse, split_exactly
from lpctest.sample.points import dense_ranks, frozen


@dataclass(frozen=True, eq=False)
class Comparisons:
    """What each column is tested against: the whole label, or each class against `THE_REST` or a reference class."""

    labels: Labels  # −1 marks a row to omit
    against: int | None = None

    @cached_property
    def sizes(self) -> Ints:
        """A row of class sizes for each comparison."""
        sizes = self.labels.sizes
        if self.against is None:
            return sizes[None]
        if self.against == THE_REST:
            return np.column_stack([sizes, sizes.sum() - sizes])
        return np.column_stack([np.delete(sizes, self.against), np.full(len(sizes) - 1, sizes[self.against])])

    @property
    def lines_per_column(self) -> int:
        return 1 if self.against in (None, THE_REST) else len(self.sizes)

    @property
    def rows_per_row(self) -> float:
        """How many lines the average row is in."""
        return float(self.sizes[: self.lines_per_column].sum() / self.labels.sizes.sum())


class Scanned(NamedTuple):
    tests: LineTests  # column by column, and comparison by comparison. Untied ranks may have no levels.
    aucs: Floats | None
    gaps: Ints  # in each column
    infinities: Ints


def _exact_stand_in(values: Floats, residuals: Floats, kind: int, keep_zero: bool) -> Floats:
    """Floats that score as values + residuals do."""
    if kind == RANKS:
        ranks = dense_ranks(np.append(values, 0.0), np.append(residuals, 0.0))
        return np.asarray(ranks[:-1] - ranks[-1])
    finite = values[np.isfinite(values)]
    return values - (0.0 if keep_zero or not len(finite) else np.sort(finite)[len(finite) // 2]) + residuals


def _entries(table: Table, columns: range, kind: int, strided: bool) -> tuple[Floats, Codes, Ints, int]:
    """A block as the first four arguments of `scan_columns`. Contiguous float64 is read where it lies."""
    n, cells, rows = table.shape[0], table.cells, np.empty(0, np.int32)
    if is_sparse(cells):
        bounds = cells.indptr[columns.start : columns.stop + 1].astype(np.int64)
        stored = slice(bounds[0], bounds[-1])
        entries, residuals = split_exactly(cells.data[stored])
        rows, starts = cells.indices[stored].astype(np.int32), bounds - bounds[0]
    else:
        values, residuals = table.parts(slice(columns.start, columns.stop))
        if strided and residuals is None and not values.flags.f_contiguous:
            whole = np.may_share_memory(values, cells) and cells.flags.c_contiguous
            values, first = (cells, columns.start) if whole else (values, 0)
            return frozen(values).reshape(-1), rows, first + np.arange(len(columns) + 1), values.shape[1]
        entries, starts = values.T.ravel(), np.arange(len(columns) + 1) * n
        residuals = None if residuals is None else residuals.T.ravel()
    if residuals is not None:
        entries = entries.copy()
        for part in map(slice, starts, starts[1:]):
            if residuals[part].any():
                entries[part] = _exact_stand_in(entries[part], residuals[part], kind, part.stop - part.start < n)
    return frozen(entries), rows, starts, 0


def _scan_whole_label(table: Table, labels: Labels, columns: range, kind: int) -> Scanned:
    entries, rows, starts, stride = _entries(table, columns, kind, strided=True)
    count, faults = len(columns), np.zeros((len(columns), 2), np.int64)
    levels = np.empty((2, count * table.shape[0] if stride else len(entries) + count))
    statistics, sizes = np.full(count, np.nan), np.empty((count, len(labels.sizes)), np.int64)
    level_starts = np.zeros(count + 1, np.int64)
    complete = not is_sparse(table.cells) and labels.sizes.sum() == table.shape[0]
    short = table.shape[0] <= LONGEST_COLUMN and len(labels.sizes) <= MOST_CLASSES
    if kind == RANKS and complete and short and count >= WORDS:
        score_short_columns(entries, starts, stride, labels.codes, labels.sizes, statistics)
    scan_columns(
        entries, rows, starts, stride, labels.codes, labels.sizes, kind, statistics, sizes, faults, levels, level_starts
    )
    return Scanned(LineTests(levels[0], levels[1], level_starts, np.arange(count), sizes, statistics), None, *faults.T)


def scan(table: Table, comparisons: Comparisons, columns: range, kind: int) -> Scanned:
    labels, against = comparisons.labels, comparisons.against
    if against is None:
        return _scan_whole_label(table, labels, columns, kind)
    entries, rows, starts, _ = _entries(table, columns, kind, strided=False)
    count, each, lines = len(columns), len(comparisons.sizes), comparisons.lines_per_column
    repeated = np.minimum(np.diff(starts), labels.sizes[against]).sum() * (lines - 1)  # the reference's values
    levels, level_starts = np.empty((2, len(entries) + repeated + count * lines)), np.zeros(count * lines + 1, np.int64)
    scores, sizes = np.empty((count, 2, each)), np.empty((count, each, 2), np.int64)
    faults = np.zeros((count, 2), np.int64)
    scan_classes(
        entries, rows, starts, labels.codes, labels.sizes, kind, against, scores, sizes, faults, levels, level_starts
    )
    line = np.arange(count * each) // (each // lines)
    tests = LineTests(levels[0], levels[1], level_starts, line, sizes.reshape(-1, 2), scores[:, 0].flatten())
    return Scanned(tests, scores[:, 1].flatten(), *faults.T)
