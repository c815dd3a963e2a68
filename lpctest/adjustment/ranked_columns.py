"""Many single columns under a design: each is ranked within the blocks, as in van Elteren's test.

Subtracting a block's centre would break the ties at zero of a sparse column. With one block this is the plain LPC.
"""

from dataclasses import dataclass

import numpy as np

from lpctest.arrays import Array, Codes, Floats, frozen
from lpctest.design.terms import Terms
from lpctest.kernels.permutations.panels import Panels, StepLists
from lpctest.kernels.ranks.columns import Columns, sort_nonzeros
from lpctest.kernels.ranks.under_design import BlockRanks, list_steps, running_areas


@dataclass(frozen=True, eq=False)
class RankedColumns:
    lists: StepLists
    ranks: BlockRanks
    blocks: Codes  # of each row

    @classmethod
    def of(cls, columns: Columns, margins: Floats, places: Codes, blocks: Codes, sizes: Floats) -> "RankedColumns":
        """`places` renumbers the rows, with −1 for one to omit."""
        return cls(*list_steps(sort_nonzeros(columns, places), margins, blocks, sizes), blocks)

    @classmethod
    def of_dense(cls, values: Floats, margins: Floats, terms: Terms) -> "RankedColumns":
        """For values by [column, row], ranked within the blocks of the terms."""
        count, n = values.shape
        columns = Columns(frozen(values.ravel()), np.empty(0, np.int32), np.arange(count + 1) * n)
        return cls.of(columns, margins, np.arange(n, dtype=np.int32), terms.blocks, terms.block_sizes)

    @property
    def traces(self) -> Floats:
        """⟨G, I − P⟩ for the blocks alone, in the units of the areas."""
        return np.asarray(2 * self.ranks.powers[0].sum(axis=1))

    def areas(self, vectors: Floats) -> Floats:
        """zᵀGz for each column, summed over vectors that sum to zero in every block."""
        return np.asarray(Panels(vectors.T[None]).areas(self.lists, np.arange(len(self.ranks.gaps))).sum(axis=1))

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
