"""Checked numbers without their labels."""

from dataclasses import dataclass

import numpy as np

from lpctest.arrays import Array, Floats, Ints
from lpctest.kernels.rows import group_equal_rows


def frozen(values: Array) -> Floats:
    """A read-only C-contiguous view: it protects the caller's data, and each kernel compiles for one layout."""
    view = np.require(values, np.float64, ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view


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
        return len(self.distinct(limit=1)[1]) == 1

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

    def distinct(self, limit: int | None = None) -> tuple[Ints, Ints]:
        """Each row's number among the distinct rows, and where each first occurs. Gives up at `limit` + 1.

        The numbers follow the rows' hashes, so they do not depend on the order of the rows.
        """
        limit = len(self) if limit is None else min(limit, len(self))
        groups, (firsts, hashes) = np.zeros(len(self), np.int64), np.empty((2, limit + 1), np.int64)
        table = self.values if self.remainders is None else np.hstack([self.values, self.remainders])
        count = group_equal_rows(frozen(table), limit, groups, firsts, hashes)
        order = np.argsort(hashes[:count])
        return inverse_of(order)[groups], firsts[order]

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
