"""The independent units of a study: what a repeat of it would draw afresh. An interval's width rests on them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes
from lpctest.design import Design
from lpctest.design.exchangeability import in_mixed_groups, is_constant_within
from lpctest.design.hypothesis import Hypothesis
from lpctest.sample.labels import Labels

MANY_BLOCKS = 30  # which are a sample in their own right, and are enough to show their own spread
_LEAST_EQUAL_BLOCKS = 15  # that many unequal ones must be worth
_SMALL_BLOCK = 6  # units; the fit of such a block ties them together


class UnitCount(NamedTuple):
    """What a warning needs to know."""

    name: str  # of one
    total: int
    fewest: int  # that have any one class. A trend does not rest on single classes, and has the total here.
    worth: float = math.inf  # the fewest of equal size that a class's units are worth, if they have several rows
    rarest: str = ""  # the class that has the fewest


@dataclass(frozen=True, eq=False)
class Units:
    """Rows, subjects, blocks or strata."""

    name: str
    codes: Codes

    @cached_property
    def are_rows(self) -> bool:
        return int(self.codes.max()) + 1 == len(self.codes)

    def count(self, hypothesis: Hypothesis) -> UnitCount:
        """Of those that bear on the comparison, which a block with a single class does not."""
        labels = hypothesis.labels
        if is_plain(hypothesis, self):
            return UnitCount(
                self.name, len(self.codes), int(labels.sizes.min()), rarest=repr(labels.classes[labels.sizes.argmin()])
            )
        is_mixed, width = in_mixed_groups(labels.codes, hypothesis.projection.blocks), np.int64(self.codes.max()) + 1
        classes = labels.codes * (labels.scores is None)
        cells, rows = np.unique((classes * width + self.codes)[is_mixed], return_counts=True)
        present, of_cell = np.unique(cells // width, return_inverse=True)
        worth = np.bincount(of_cell, rows) ** 2 / np.bincount(of_cell, rows**2.0)
        counts = np.bincount(of_cell)
        rarest = repr(labels.classes[present[counts.argmin()]])
        return UnitCount(self.name, len(np.unique(cells % width)), int(counts.min()), float(worth.min()), rarest)


def is_plain(hypothesis: Hypothesis, units: Units) -> bool:
    """Whether it is the plain LPC of independent rows. Those of a few large strata count as such."""
    return not hypothesis.is_partial and units.are_rows


def _are_drawn_whole(groups: Codes, units: Codes) -> bool:
    """Whether groups that hold whole units are small or many."""
    if not groups.any() or not is_constant_within(groups, units):
        return False
    rows = np.bincount(groups)
    as_many_equal = len(groups) ** 2 / np.sum(rows**2.0)
    is_many = len(rows) >= MANY_BLOCKS and as_many_equal >= _LEAST_EQUAL_BLOCKS
    return bool(is_many or (int(units.max()) + 1) / as_many_equal <= _SMALL_BLOCK)


def _name_of_a_level(design: Design) -> str:
    """Of the covariate that serves as the blocks."""
    assert design.covariates
    levels = [len(own.classes) if isinstance(own, Labels) else 0 for own in design.covariates.columns]
    return f"{design.covariates.names[np.argmax(levels)]!r} level"


def independent_units(hypothesis: Hypothesis) -> Units:
    """Any clusters, or else the rows; but the blocks or strata that hold them, if those are small or many."""
    design = hypothesis.design
    if hypothesis.as_given:
        return Units("subject", hypothesis.projection.blocks)
    units = Units("row", np.arange(len(hypothesis.labels.codes), dtype=np.int32))
    if design.clusters is not None:
        units = Units("subject", design.clusters.codes)
    if hypothesis.terms is not None and _are_drawn_whole(hypothesis.terms.blocks, units.codes):
        units = Units("block" if design.blocks else _name_of_a_level(design), hypothesis.terms.blocks)
    if design.strata is not None and _are_drawn_whole(design.strata.codes, units.codes):
        units = Units("stratum", design.strata.codes)
    return units
