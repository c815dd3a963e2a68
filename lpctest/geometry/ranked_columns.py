"""Many single columns under a design: each is ranked within the blocks, as in van Elteren's test.

Subtracting a block's centre would break the ties at zero of a sparse column. With one block this is the plain LPC.
"""

from dataclasses import dataclass

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints
from lpctest.design.terms import Terms
from lpctest.geometry.base import take_segments
from lpctest.geometry.partial import as_panels
from lpctest.kernels.permutations.areas import StepLists, areas_of_columns
from lpctest.kernels.ranks.columns import Columns
from lpctest.kernels.ranks.within_blocks import BlockRanks, list_steps, running_areas
from lpctest.sample.points import frozen


def take_lists(lists: StepLists, chosen: Ints) -> StepLists:
    places, starts = take_segments(lists.starts, chosen)
    return StepLists(lists.steps[places], lists.widths[places], starts)


def join_lists(parts: list[StepLists]) -> StepLists:
    steps, widths, starts = zip(*parts, strict=True)
    lengths = np.concatenate([[0], *map(np.diff, starts)])
    return StepLists(np.concatenate(steps), np.concatenate(widths), np.cumsum(lengths))


@dataclass(frozen=True, eq=False)
class RankedColumns:
    lists: StepLists
    ranks: BlockRanks
    blocks: Codes  # of each row

    @classmethod
    def of(cls, columns: Columns, margins: Floats, places: Codes, blocks: Codes, sizes: Floats) -> "RankedColumns":
        count, room = len(margins), 2 * len(columns.entries)
        lists = StepLists(np.empty(room, np.int32), np.empty(room), np.zeros(count + 1, np.int64))
        ranks = BlockRanks(np.empty(room), np.zeros((3, count, len(sizes))), np.zeros(count), np.zeros(count, np.int64))
        list_steps(columns, margins, places, blocks, sizes, lists, ranks)
        return cls(lists, ranks, blocks)

    @classmethod
    def of_dense(cls, values: Floats, margins: Floats, terms: Terms) -> "RankedColumns":
        """For values by [column, row], ranked within the blocks of the terms."""
        count, n = values.shape
        columns = Columns(frozen(values.ravel()), np.empty(0, np.int32), np.arange(count + 1) * n, 0)
        return cls.of(columns, margins, np.arange(n, dtype=np.int32), terms.blocks, terms.block_sizes)

    @property
    def traces(self) -> Floats:
        """⟨G, I − P⟩ for the blocks alone, in the units of the areas."""
        return np.asarray(2 * self.ranks.powers[0].sum(axis=1))

    def areas(self, vectors: Floats) -> Floats:
        """zᵀGz for each column, summed over vectors that sum to zero in every block."""
        panels = as_panels(vectors)
        found = np.zeros((len(self.ranks.gaps), len(panels), panels.shape[2]))
        areas_of_columns(self.lists, panels, found)
        return np.asarray(found.sum(axis=(1, 2)))

    def _running(self, by_step: Floats, by_row: Floats) -> Array:
        found = np.empty((2, len(self.ranks.gaps)))
        running_areas(self.lists, by_step, by_row, *found)
        return found

    def products(self, vector: Floats) -> Floats:
        """Of each column's scores with a vector that sums to zero in every block."""
        return np.asarray(-self._running(np.copysign(1.0, self.lists.steps[: self.lists.starts[-1]]), vector)[0])

    def own_areas(self, weights: Floats) -> Floats:
        """zᵀGz, where z is the column's own scores times weights that are constant in each block."""
        return np.asarray(self._running(self.ranks.scores, weights)[1])
