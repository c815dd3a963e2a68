"""Checked numbers without their labels."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from lpctest import limits
from lpctest.arrays import IN_FAST_CACHE, Array, Flags, Floats, Ints, frozen, spans
from lpctest.kernels.permutations.random import hash_rows
from lpctest.messages import Message
from lpctest.sample.arguments import OMIT_GAPS
from lpctest.sample.numbers import Table, is_sparse
from lpctest.sample.storage import Backed


@dataclass(frozen=True, eq=False)
class Points:
    """n rows of p numbers, none missing. `remainders` holds what float64 rounded away, if anything."""

    values: Floats
    remainders: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_columns(self) -> int:
        return int(self.values.shape[1])

    @property
    def is_constant(self) -> bool:
        tables = [own for own in (self.values, self.remainders) if own is not None]
        return all(
            np.all(table[part] == table[0])
            for table in tables
            for part in spans(len(table), IN_FAST_CACHE / table.shape[1])
        )

    @property
    def is_one_column(self) -> bool:
        """Whether one sort gives the exact statistic."""
        return self.n_columns == 1 or self.is_constant

    def keep(self, rows: Array) -> "Points":
        return Points(self.values[rows], None if self.remainders is None else self.remainders[rows])

    def columns(self, chosen: Ints | slice) -> "Points":
        return Points(self.values[:, chosen], None if self.remainders is None else self.remainders[:, chosen])

    def stacked(self) -> Floats:
        """Of shape (1 or 2, n, p), and read-only: the values, then any remainders."""
        return frozen(self.values[None] if self.remainders is None else np.array([self.values, self.remainders]))

    def distinct(self) -> tuple[Ints, Ints]:
        """Each row's number among the distinct rows, and where each first occurs.

        The numbers follow the rows' hashes, so they do not depend on the order of the rows.
        """
        table = frozen(self.values if self.remainders is None else np.hstack([self.values, self.remainders]))
        hashes = np.empty(len(table), np.uint64)
        for seed in count():  # until no two different rows share a hash, which is all but certain at once
            hash_rows(table, seed, hashes)
            _, firsts, groups = np.unique(hashes.view(np.int64), return_index=True, return_inverse=True)
            if len(firsts) == len(table) or all(
                np.array_equal(table[part], table[firsts[groups[part]]])
                for part in spans(len(table), IN_FAST_CACHE / table.shape[1])
            ):
                break
        return groups, firsts

    def count_distinct(self, most: int) -> int:
        """Their number or, if the first rows already have more than `most`, any number above it."""
        among_first = len(self.keep(np.arange(min(2 * most, len(self)))).distinct()[1])
        return among_first if among_first > most else len(self.distinct()[1])

    def centred(self) -> tuple[Floats, float]:
        """Finite values less each column's median, times a power of two that brings them within ±1; and that power."""
        middle = np.partition(self.values, len(self) // 2, axis=0)[len(self) // 2]
        shrink = 0.5 if np.abs(self.values).max() > 1e307 else 1.0
        shifted = self.values * shrink - middle * shrink
        if self.remainders is not None:
            shifted += self.remainders * shrink
        scale = unit_scale(np.abs(shifted).max())
        return np.ascontiguousarray(shifted * scale), scale * shrink


def inverse_of(order: Ints) -> Ints:
    """The place of each number in an ordering of them."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def unit_scale(size: float) -> float:
    """A power of two that brings `size` near one. Multiplying by it is exact."""
    return float(2.0 ** -np.clip(np.frexp(size)[1], -1020, 1020))


def dense_ranks(values: Floats, remainders: Floats) -> Floats:
    """Floats with the order and the ties of values + remainders. NaN stays NaN."""
    pairs = np.empty(len(values), np.complex128)  # complex numbers sort by real part, then imaginary
    pairs.real, pairs.imag = values, remainders
    return np.where(np.isnan(values), np.nan, np.unique(pairs, return_inverse=True)[1])


def _by_column(counts: Ints, name_of: Callable[[int], str]) -> str:
    columns = np.flatnonzero(counts)
    listed = ", ".join(f"{counts[column]} in column {name_of(column)}" for column in columns[:5])
    return listed + (f", and more in {len(columns) - 5} other columns" if len(columns) > 5 else "")


def refuse_gaps(counts: Ints, name_of: Callable[[int], str]) -> None:
    """Raise if any column's count of missing values is positive."""
    if total := counts.sum():
        raise ValueError(
            Message(
                f"x has {total} missing {'value' if total == 1 else 'values'} (NaN): {_by_column(counts, name_of)}. ",
                OMIT_GAPS,
            )
        )


def refuse_infinities(counts: Ints, name_of: Callable[[int], str]) -> None:
    """Raise if any column's count of infinite values is positive."""
    if counts.any():
        raise ValueError(
            f"x has infinite values ({_by_column(counts, name_of)}), which have no angle or distance. "
            "Only the LPC of a single column, with nothing to adjust for, can rank them. "
            "Replace them with finite values, or drop those rows."
        )


def complete_rows(table: Table, columns: Any, wanted: Flags, nan_policy: str, *, ranked: bool) -> tuple[Points, Flags]:
    """The wanted rows of some columns that have no gap, and which rows those are."""
    numbers: Array = np.arange(table.shape[1])[columns]
    if table.cells.is_sparse if isinstance(table.cells, Backed) else is_sparse(table.cells):
        limits.SPARSE_CELLS_WRITTEN_OUT.check(
            table.shape[0] * len(numbers),
            f"Treating {len(numbers):,} sparse columns as one vector would write out",
            "Use screen to score them one by one, reduce them first, or pass x.toarray().",
        )
    points = Points(*table.in_memory().parts(columns))

    def name_of(column: int) -> str:
        return table.name_of(numbers[column])

    if not np.isfinite([points.values.min(), points.values.max()]).all():
        gaps = np.isnan(points.values)
        if nan_policy == "raise":
            refuse_gaps(gaps.sum(axis=0), name_of)
        wanted = wanted & ~gaps.any(axis=1)
        if not (ranked and len(numbers) == 1):
            refuse_infinities(np.isinf(points.values[wanted]).sum(axis=0), name_of)
    return points if wanted.all() else points.keep(wanted), wanted
