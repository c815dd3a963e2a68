"""One column: a sort, then scans. No n × n matrix is formed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.base import Geometry, Moments, Observation, Ranks, RowSums, is_two_valued
from lpctest.geometry.products import Products, Within, products_of_columns
from lpctest.geometry.spectrum import Spectrum, column_spectra
from lpctest.geometry.statistic import AngleSums, equation_15
from lpctest.kernels.distributions.column_spectrum import (
    Levels,
    column_diagonal,
    column_power_sums,
    diagonal_shifts,
    u_centred_squares,
)
from lpctest.kernels.permutations.panels import Panels, StepLists
from lpctest.kernels.ranks.one_column import (
    add_row_sums,
    add_within_distances,
    exact_pair_distances,
    to_midranks,
)
from lpctest.kernels.ranks.sorting import sort_segments
from lpctest.kernels.ranks.under_design import add_distances_to_groups
from lpctest.runtime import costs
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points, dense_ranks

_ALL_EIGENVALUES, _N_LEADING = 256, 64  # levels up to which every one is found; and how many are, for more
_BINS = 4096  # merging levels this finely moves the leading eigenvalues by under 1e-6


class _Levels(NamedTuple):
    """The distinct positions, with G's diagonal at each."""

    positions: Floats
    counts: Floats
    diagonal: Floats
    trace: float  # of G, before scaling
    squares: float  # ‖G‖²


@dataclass(frozen=True, eq=False)
class SortedColumn(Products, Geometry):
    """Sorted positions, and the row that each came from."""

    positions: Floats
    order: Codes
    ranked: bool = True
    tolerance = 1e-12

    @cached_property
    def total(self) -> float:
        """The sum of all pairwise distances, over n."""
        n = len(self.positions)
        return float(np.sum(self.positions * np.arange(1 - n, n, 2.0)) / n)

    @property
    def by_row(self) -> Floats:
        """The positions, in the order of the rows."""
        positions = np.empty(len(self.order))
        positions[self.order] = self.positions
        return positions

    @cached_property
    def tie_sizes(self) -> Ints:
        return np.diff(np.flatnonzero(np.diff(self.positions, prepend=-np.inf, append=np.inf)))

    @cached_property
    def _levels(self) -> _Levels:
        positions, sizes = self.positions[np.cumsum(self.tie_sizes) - 1], self.tie_sizes.astype(np.float64)
        diagonal = np.empty(len(sizes))
        return _Levels(positions, sizes, diagonal, *column_diagonal(positions, sizes, diagonal))

    @property
    def norm(self) -> float:
        """‖G‖, for a column that is not constant."""
        return float(np.sqrt(self._levels.squares))

    @cached_property
    def moments(self) -> Moments:
        n = len(self.positions)
        if self.total == 0 or n < 4:
            return Moments(n, 0.0, 0.0, 1.0, True, n)
        _, sizes, diagonal, _, squares = self._levels
        spread = float(np.sum(sizes * (diagonal - 1 / n) ** 2))
        second, largest = np.partition(sizes, -2)[-2:]
        off_diagonal = float(u_centred_squares(squares, spread, 1, n))
        return Moments(n, off_diagonal, spread, 1 + n * spread, is_two_valued(n, largest, second), n)

    @property
    def trace_cubed(self) -> float:
        return column_power_sums(*self._levels[:3])[1] if self.moments.off_diagonal else 0.0

    @property
    def largest_entry(self) -> float:
        return float(self._levels.diagonal.max())

    @property
    def ranks(self) -> Ranks | None:
        return Ranks(self._levels.positions, self._levels.counts, self.order) if self.ranked and self.total else None

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        sums = np.zeros((groups.max() + 1, others.max() + 1))
        add_distances_to_groups(self.positions, self.order, groups, others, sums)
        return sums

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        return [found[0] for found in products_of_columns(self.positions[None], self.order[None], parts)]

    @cached_property
    def _spectra(self) -> dict[tuple[bool, int | None, int], Spectrum]:
        """Kept, because many label columns ask for the same one."""
        return {}

    def spectrum(self, u_centred: bool, n_leading: int | None = None, bins: int = _BINS) -> Spectrum:
        if (key := (u_centred, n_leading, bins)) not in self._spectra:
            self._spectra[key] = self._new_spectrum(*key)
        return self._spectra[key]

    def _new_spectrum(self, u_centred: bool, n_leading: int | None, bins: int) -> Spectrum:
        positions, sizes, diagonal, trace, squares = self._levels
        shifts = diagonal_shifts(diagonal, len(self.positions)) if u_centred else np.zeros_like(diagonal)
        n_leading = n_leading or (len(sizes) if len(sizes) <= _ALL_EIGENVALUES else _N_LEADING)
        levels = Levels(positions, sizes, shifts, np.array([0, len(sizes)]))
        squares = self.moments.off_diagonal if u_centred else squares
        spectra = column_spectra(levels, np.array([trace]), np.array([squares]), n_leading, bins)
        return Spectrum(spectra.values[0], spectra.counts[0])

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        within = np.zeros(len(labellings))
        if self.total == 0:
            return within
        add_within_distances(self.positions, self.order, labellings, n_classes, within)
        return 1 - within / self.total

    @cached_property
    def _steps(self) -> StepLists:
        return StepLists(self.order, np.diff(self.positions, append=self.positions[-1]), np.array([0, len(self.order)]))

    def areas(self, panels: Panels) -> Floats:
        """The quadratic forms, before G is scaled."""
        return np.asarray(panels.areas(self._steps, np.arange(1))[0])

    def quadratic_forms(self, contrasts: Floats, precision: type = np.float64) -> Floats:
        return self.areas(Panels(contrasts)) / (self.total or 1.0)

    def seconds_per_labelling(self, n_classes: int) -> float:
        return costs.column_labelling(len(self.positions), n_classes)


def rank_each(values: Floats, margins: Floats) -> Codes:
    """Replace values by [column, row] with their sorted, doubled midranks, and return the row that each came from.

    Values within a column's margin of each other are tied.
    """
    count, n = values.shape
    orders = np.tile(np.arange(n, dtype=np.int32), (count, 1))
    sort_segments(values.reshape(-1), orders.reshape(-1), np.arange(count + 1) * n)
    to_midranks(values, margins)
    return orders


def ranks_of(values: Floats) -> SortedColumn:
    """The same for a single column. NumPy sorts that sooner than a kernel could be compiled."""
    order = np.argsort(values)
    midranks = values[order]
    to_midranks(midranks[None], np.zeros(1))
    return SortedColumn(midranks, order.astype(np.int32))


def rank_column(points: Points) -> SortedColumn:
    """The geometry of LPC for the first column."""
    column = points.values[:, 0]
    return ranks_of(column if points.remainders is None else dense_ranks(column, points.remainders[:, 0]))


def value_column(points: Points) -> SortedColumn:
    """The geometry of the Gini correlation for the first column."""
    values = points.centred()[0][:, 0]
    order = np.argsort(values)
    return SortedColumn(values[order], order.astype(np.int32), ranked=False)


def rank_sums(ranks: SortedColumn, labels: Labels) -> AngleSums:
    """Eqs. 19–21, in integer arithmetic, so that a statistic of 1e-13 still has all its digits."""
    n, sizes = len(ranks.order), labels.sizes

    def mean_distances(codes: Codes, counts: Ints) -> int:  # in fixed point, with 192 bits of fraction
        highs, lows = exact_pair_distances(ranks.positions, codes, counts)
        parts = zip(highs.tolist(), lows.tolist(), counts.tolist(), strict=True)
        return sum((((high << 32) + low) << 192) // count for high, low, count in parts)

    total = mean_distances(np.zeros(n, np.int32), np.array([n]))
    between = total - mean_distances(labels.codes[ranks.order], sizes)
    return AngleSums(between if between > len(sizes) else 0, total, np.pi * (total / (n * n << 192)))


def observe_ranks(ranks: SortedColumn, labels: Labels) -> Observation:
    n = len(ranks.order)
    row_sums, ties = np.zeros((n, 3)), np.empty(n, np.int64)
    add_row_sums(ranks.positions, labels.codes[ranks.order], ranks.order, labels.sizes, np.empty(0), row_sums)
    ties[ranks.order] = np.repeat(np.arange(len(ranks.tie_sizes)), ranks.tie_sizes)
    return Observation(equation_15(rank_sums(ranks, labels)), RowSums(*row_sums.T), ties)
