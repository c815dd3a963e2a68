"""Covariates in a test of spread. docs/mathematics.md has the reasons, under "Spread".

Two rows lie further apart for differing in age, so a class with a wider range of ages would look more spread. The
covariates' shift is therefore removed, and rows are compared only within bands where the classes are alike in them.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lpctest.adjustment.residuals import Residuals
from lpctest.arrays import Codes, Ints
from lpctest.design import Design
from lpctest.design.curves import with_curves
from lpctest.design.exchangeability import neighbourhoods, rows_by
from lpctest.design.study import Sample
from lpctest.design.terms import read_terms
from lpctest.inference.spread.scores import FEWEST_UNITS, SpreadLayout, read_cells
from lpctest.sample.covariates import Covariates, crossed
from lpctest.sample.embedding import Distances
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points

_FEWEST_IN_A_BAND = 20  # rows
_MOST_BANDS = 10  # what a covariate does within so narrow a band is left to the adjustment of the scores


def _as_labels(codes: Codes) -> Labels:
    return Labels(codes, tuple(range(codes.max() + 1)), "bands")


def with_categories_as_blocks(design: Design, labels: Labels) -> Design:
    """Their levels are the best bands, unless they would leave most cells too small."""
    if (given := design.covariates) is None:
        return design
    named = list(zip(given.names, given.columns, strict=True))
    if not (categories := [own for _, own in named if isinstance(own, Labels)]):
        return design
    names = tuple(name for name, own in named if not isinstance(own, Labels))
    numbers = Covariates(names, tuple(own for own in given.columns if not isinstance(own, Labels))) if names else None
    blocks = crossed([design.blocks, *categories] if design.blocks else categories)
    blocked = replace(design, blocks=blocks, covariates=numbers)
    return design if read_cells(labels, blocked).are_matched else blocked


def _without_shift(sample: Sample, cells: SpreadLayout) -> Points | Distances:
    """Each cell has its own centre in the fit, so that still no shift of a class matters."""
    lines = read_terms(_as_labels(cells.cells), sample.design.covariates, len(sample.x))
    if isinstance(sample.x, Points):
        return Residuals.of(sample.x, with_curves(lines, sample.design, None)).curved
    products = lines.residuals(lines.residuals(-(sample.x.among(np.arange(len(sample.x))) ** 2) / 2).T)
    squares = np.diag(products) + np.diag(products)[:, None] - products - products.T
    return Distances.of(np.sqrt(np.maximum(squares, 0)))


def _cuts_that_keep_every_spread(cells: SpreadLayout, rows: Ints) -> tuple[int, int]:
    """The first and the last place to cut these ordered rows, so that each class keeps enough units on both sides."""

    def enough(ordered: Ints) -> int:
        firsts = np.sort(np.unique(cells.units[ordered], return_index=True)[1])
        of_cells = np.unique(cells.cells[ordered[firsts]], return_inverse=True)[1].astype(np.int32)
        return max(int(firsts[own[FEWEST_UNITS - 1]]) + 1 for own in rows_by(of_cells))

    return enough(rows), len(rows) - enough(rows[::-1])


def in_bands(sample: Sample, cells: SpreadLayout) -> Sample:
    """Without the shift, and with bands of the label's fitted values for blocks. Matched sets are their own bands."""
    x, labels, design = _without_shift(sample, cells), sample.labels, sample.design
    if cells.are_matched:
        return replace(sample, x=x)
    terms = with_curves(read_terms(design.blocks, design.covariates, len(x)), design, labels)
    indicators = np.eye(len(labels.classes))[:, labels.codes]
    fitted, fewest = (indicators - terms.residuals(indicators)).T, max(_FEWEST_IN_A_BAND, len(x) // _MOST_BANDS)
    bands = neighbourhoods(cells.blocks, fitted, fewest, partial(_cuts_that_keep_every_spread, cells))
    return replace(sample, x=x, design=replace(design, blocks=_as_labels(bands)))
