"""Checked numbers without their labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from lpctest.arrays import Array, Floats, Ints, frozen
from lpctest.kernels.permutations.random import hash_rows

_VALUES_AT_ONCE = 2**14  # which stay in the cache while they are compared


def _in_parts(table: Floats) -> Iterator[slice]:
    step = max(1, _VALUES_AT_ONCE // table.shape[1])
    return (slice(start, start + step) for start in range(0, len(table), step))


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
        return all(np.all(table[part] == table[0]) for table in tables for part in _in_parts(table))

    @property
    def is_one_column(self) -> bool:
        """Whether one sort gives the exact statistic."""
        return self.n_columns == 1 or self.is_constant

    def keep(self, rows: Array) -> "Points":
        return Points(self.values[rows], None if self.remainders is None else self.remainders[rows])

    def column(self, number: int) -> "Points":
        own = slice(number, number + 1)
        return Points(self.values[:, own], None if self.remainders is None else self.remainders[:, own])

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
                np.array_equal(table[part], table[firsts[groups[part]]]) for part in _in_parts(table)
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
