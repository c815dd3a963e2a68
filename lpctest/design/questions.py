"""What is asked of each term of a model: what it is adjusted for, and whether it is permuted or flipped.

docs/mathematics.md has the reasons, under "Terms of a formula".
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from lpctest.arrays import Codes
from lpctest.design import Design
from lpctest.design.exchangeability import cross_codes, is_constant_within
from lpctest.design.formula import Term
from lpctest.design.hypothesis import Hypothesis, adjusted_hypothesis, with_exchangeability
from lpctest.design.terms import Terms
from lpctest.design.units import MANY_BLOCKS
from lpctest.sample.covariates import Covariates
from lpctest.sample.labels import Labels

_KEPT_WITHIN_CELLS = 0.7  # of a term's contrasts, for permutations within the cells to keep most of the power


def adjusting_terms(terms: list[Term], number: int, sequential: bool) -> list[Term]:
    """Those before this one, or else all that do not contain it."""
    return terms[:number] if sequential else [other for other in terms if not other.contains(terms[number])]


def design_of(term: Term, others: list[Term], design: Design) -> Design:
    """With the other terms for covariates."""
    named = [(other.name, column) for other in others for column in other.columns]
    if not named:
        return replace(design, covariates=None)
    # A curve in z would take away a term that is made of z alone, such as its square.
    straight = frozenset(other.name for other in others if other.is_curve or term.variables <= other.variables)
    names, columns = zip(*named, strict=True)
    return replace(design, covariates=Covariates(names, columns, straight))


def _cells(hypothesis: Hypothesis) -> Labels | None:
    """All the categories that are adjusted for, crossed; None if the term hardly varies within those cells."""
    design = hypothesis.design
    categories = [own.codes for own in design.adjusting_columns if isinstance(own, Labels)]
    if design.clusters is not None:
        categories = [codes for codes in categories if is_constant_within(codes, design.clusters.codes)]
    codes = reduce(cross_codes, categories, np.zeros_like(hypothesis.labels.codes))
    contrasts = hypothesis.contrasts.by_label[:, hypothesis.labels.codes] + hypothesis.contrasts.by_row
    within = Terms.of_blocks(codes)
    kept = [np.sum(within.residuals(contrast) ** 2) for contrast in contrasts]
    return Labels(codes, tuple(range(codes.max() + 1))) if np.mean(kept) >= _KEPT_WITHIN_CELLS else None


def _units(design: Design, n_rows: int) -> Codes:
    if design.clusters is not None:
        return design.clusters.codes
    has_many_blocks = design.blocks is not None and len(design.blocks.classes) >= MANY_BLOCKS
    return design.blocks.codes if design.blocks and has_many_blocks else np.arange(n_rows, dtype=np.int32)


def question_of(term: Term, others: list[Term], design: Design) -> Hypothesis:
    """Raises `NotComparable` if the design and the other terms leave nothing to test."""
    adjusted = adjusted_hypothesis(term.labels, design_of(term, others, design))
    if adjusted.flipped is not None or not adjusted.projection.has_covariates:
        return with_exchangeability(adjusted)
    cells = _cells(adjusted)
    # Permuting a term that is made from the adjusted ones would not leave those as they are, unless within their cells.
    ingredients = [other for other in others if other.variables & term.variables]
    if ingredients and (cells is None or any(other.numbers is not None for other in ingredients)):
        return replace(adjusted, flipped=_units(adjusted.design, len(term.labels.codes)))
    if cells is not None and len(cells.classes) > len(adjusted.projection.block_sizes):  # they cross several factors
        adjusted = replace(adjusted, design=replace(adjusted.design, strata=cells.in_order_of_appearance()))
    return with_exchangeability(adjusted)


def fixed_levels_within(term: Term, terms: list[Term], design: Design) -> Term | None:
    """A factor that is nested in this term, as tanks are in diets, and whose levels are not the independent units."""
    factors = [other for other in terms if other.numbers is None]
    main_effects = {other.name for other in terms if len(other.expressions) == 1}
    for other in factors:
        codes = other.categories.codes
        is_crossed = other.contains(term) and all(own.text in main_effects for own in other.expressions)
        has_more_levels = len(other.categories.classes) > len(term.labels.classes)
        is_finer = has_more_levels and is_constant_within(term.labels.codes, codes)
        is_in_units = design.clusters is not None and (
            design.is_within_subjects(other.labels) or is_constant_within(design.clusters.codes, codes)
        )
        if is_finer and not is_crossed and not is_in_units and not other.variables <= term.variables:
            return other
    return None
