"""Single ranked columns under strata, blocks or covariates. Their statistics are the areas of `RankedColumns`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.design.contrasts import Contrasts
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.ranked_columns import join_lists, take_lists
from lpctest.inference.null import tuning
from lpctest.inference.null.batches.panels import PanelBatch, PanelStore
from lpctest.kernels.permutations.areas import StepLists
from lpctest.kernels.permutations.panels import Panels


class ColumnAreas(NamedTuple):
    """An entry for each test."""

    thresholds: Floats  # the observed areas, less rounding
    carrying_rows: Floats


class ColumnsUnderDesign(PanelBatch):
    """Columns with no formula for their law, which therefore comes from a pilot of draws."""

    def __init__(
        self, hypothesis: Hypothesis, lists: StepLists, areas: Any, seed: int, store: PanelStore | None = None
    ) -> None:
        super().__init__(hypothesis, seed, store)
        self.lists, self.areas = lists, areas

    @property
    def thresholds(self) -> Floats:
        return np.asarray(self.areas.thresholds)

    @property
    def contrasts(self) -> Contrasts:
        return self.hypothesis.contrasts

    @property
    def steps(self) -> Ints:
        return np.diff(self.lists.starts)

    @property
    def carrying_rows(self) -> Floats:
        return np.asarray(self.areas.carrying_rows)

    def statistics(self, tests: Ints, panels: Panels) -> Floats:
        return panels.areas(self.lists, tests)

    def take(self, tests: Ints) -> "ColumnsUnderDesign":
        areas = self.areas._make(field[tests] for field in self.areas)
        return type(self)(self.hypothesis, take_lists(self.lists, tests), areas, self.seed)

    def joined(self, others: Sequence["ColumnsUnderDesign"]) -> "ColumnsUnderDesign":
        parts = [self, *others]
        areas = self.areas._make(map(np.concatenate, zip(*(part.areas for part in parts), strict=True)))
        return type(self)(self.hypothesis, join_lists([part.lists for part in parts]), areas, self.seed)


class BlockAreas(NamedTuple):
    """An entry for each test."""

    thresholds: Floats
    log_tails: Floats  # by the law for blocks
    fits: Flags


class ColumnsInBlocks(ColumnsUnderDesign):
    """Columns that are ranked within blocks, with no other design. One formula is their limit law and their far law."""

    far_law = tuning.BLOCK_LAW
    far_law_is_cheap = True

    @property
    def limit_law_fits(self) -> Flags:
        return np.asarray(self.areas.fits)

    def log_far_law(self, tests: Ints) -> Floats:
        return np.asarray(self.areas.log_tails[tests])

    def log_limit_law(self, tests: Ints) -> Floats:
        return np.maximum(self.log_far_law(tests), -self.log_relabellings[tests])
