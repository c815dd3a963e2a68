"""Rank a chunk of columns as a design asks: within its blocks or, aligned, after they are removed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.design.terms import Terms
from lpctest.estimators.measures import LPC
from lpctest.geometry.ranked_columns import RankedColumns
from lpctest.geometry.residuals import column_residuals, levels_of
from lpctest.sample import Labels, Points
from lpctest.sample.numbers import Table
from lpctest.screening.scanning import ClassSplits, entries_of, scan


class Ranked(NamedTuple):
    """A column with a gap, or with an infinity that would have to be fitted, has no steps."""

    columns: RankedColumns
    totals: Floats  # ⟨G, I − P⟩, in the units of the areas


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


def residuals_of(table: Table, columns: range, rows: Flags, terms: Terms) -> tuple[Floats, Floats]:
    """As `column_residuals`, with NaN for a column that is not finite."""
    points = Points(*table.parts(slice(columns.start, columns.stop)))
    points = points if rows.all() else points.keep(rows)
    is_finite = np.isfinite(points.values).all(axis=0)
    if not is_finite.all():
        remainders = None if points.remainders is None else np.where(is_finite, points.remainders, 0)
        points = Points(np.where(is_finite, points.values, 0), remainders)
    residuals, margins = column_residuals(points, terms)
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


def rank_columns(table: Table, columns: range, rows: Flags, terms: Terms, aligned: bool) -> Ranked:
    """On the given rows, which are those of the terms."""
    if not is_fitted(terms, aligned):
        places = np.where(rows, np.cumsum(rows) - 1, -1).astype(np.int32)
        entries = entries_of(table, columns, LPC)
        ranked = RankedColumns.of(entries, np.zeros(len(columns)), places, terms.blocks, terms.block_sizes)
    elif aligned:
        return _aligned(*residuals_of(table, columns, rows, terms), terms)
    else:
        ranked = RankedColumns.of_dense(*residuals_of(table, columns, rows, terms), terms)
    return Ranked(ranked, ranked.traces - sum(map(ranked.areas, terms.beyond_blocks())))
