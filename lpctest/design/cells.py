"""Which rows are compared to measure a class's spread. docs/mathematics.md has the reasons, under "Spread"."""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Flags, Ints
from lpctest.design.columns import Design
from lpctest.design.exchange import cross_codes
from lpctest.sample.labels import Labels
from lpctest.sample.points import inverse_of

FEWEST_UNITS = 3  # two have one distance, which says nothing of its own error


class SpreadLayout(NamedTuple):
    """A code of each kind for each row. Two rows are compared if they share a cell, but not a unit."""

    blocks: Codes  # within which the distances are ranked
    cells: Codes  # a class, in one of those blocks
    units: Codes  # which are independent: rows, subjects or matched sets. Each lies in one cell.
    unit_name: str

    @property
    def n_units(self) -> Ints:
        """In each row's cell."""
        cell_of_unit = self.cells[np.unique(self.units, return_index=True)[1]]
        return np.bincount(cell_of_unit)[self.cells]

    @property
    def has_spread(self) -> Flags:
        """Whether each row's cell is large enough."""
        return np.asarray(self.n_units >= FEWEST_UNITS)


def _cells(labels: Labels, blocks: Codes, units: Codes, unit_name: str) -> SpreadLayout:
    cells = cross_codes(blocks, labels.codes)
    return SpreadLayout(blocks, cells, cross_codes(cells, units), unit_name)


def in_parts(cells: SpreadLayout, most_units: int, rng: np.random.Generator) -> SpreadLayout:
    """With each large cell dealt at random into equal parts of at most so many units."""
    firsts = np.unique(cells.units, return_index=True)[1]
    order = np.lexsort((rng.random(len(firsts)), cells.cells[firsts]))
    n_parts = -(-cells.n_units[firsts] // most_units)
    return cells._replace(cells=cross_codes(cells.cells, (inverse_of(order) % n_parts)[cells.units].astype(np.int32)))


def read_cells(labels: Labels, design: Design) -> SpreadLayout:
    """Rows are compared within their blocks, unless most blocks are too small for that, as pairs are."""
    n = len(labels.codes)
    one_block = np.zeros(n, np.int32)
    units = (np.arange(n, dtype=np.int32), "row") if design.clusters is None else (design.clusters.codes, "cluster")
    if design.blocks is None:
        return _cells(labels, one_block, *units)
    within_blocks = _cells(labels, design.blocks.codes, *units)
    if _are_batches(within_blocks):
        return within_blocks
    return _cells(labels, one_block, design.blocks.codes, "block")


def _are_batches(cells: SpreadLayout) -> bool:
    """A few blocks cannot be the units either, so they count as batches however small they are."""
    return bool(cells.has_spread.mean() >= 0.5 or cells.blocks.max() + 1 < FEWEST_UNITS)
