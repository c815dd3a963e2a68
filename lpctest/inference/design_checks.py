"""The checks of a design whose p-values or intervals could mislead unseen. Every public function runs them all."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations

import numpy as np

from lpctest.adjustment import observed_contrasts
from lpctest.adjustment.residuals import clipped_residuals, curved_column_residuals
from lpctest.arrays import Codes, Floats
from lpctest.design.exchangeability import is_constant_within, membership
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.subjects import Subjects
from lpctest.design.terms import Terms, orthonormal_mixtures
from lpctest.design.units import independent_units
from lpctest.messages import Keyword, Message, about_term, quoted, warn
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points

MOST_COLUMNS = 32  # that are looked at, evenly spaced
_MOST_WORK = 5e7  # columns times rows times the square of the terms: about a third of a second
_MOST_GROUPS = 128  # of rows, whose scores still show their own spread
_PLAIN_EVIDENCE = 4.0  # standard deviations; a chi-square of one degree of freedom passes that once in a hundred
_SOME_EVIDENCE = 2.0  # for the label, since x must show the same too
_MOST_CROSSED, _MOST_LEVELS = 6, 10  # the terms whose interactions are looked at, and the levels of each
_EVEN_LEVEL = 0.005  # the chance that random labels are called too even
_LEAST_SHARE = 0.03  # of the variance; a fainter effect moves a p-value little


def _is_an_interaction(hypothesis: Hypothesis) -> bool:
    """Whether the classes cross several of the terms, so that only their interaction is left to test."""
    codes = hypothesis.labels.codes
    values = [own.codes if isinstance(own, Labels) else own for own in hypothesis.design.adjusting_columns]
    n_crossed = sum(bool(np.any(own != own[0])) and is_constant_within(own, codes) for own in values)
    return n_crossed > 1 and hypothesis.projection.has_covariates


def _left_by_the_label(vectors: Floats, hypothesis: Hypothesis) -> Floats:
    """And by the terms. A real effect of the label would otherwise look like a covariate's."""
    left, contrasts = hypothesis.projection.residuals(vectors), observed_contrasts(hypothesis)
    return np.asarray(left - (left @ contrasts.T) @ contrasts)


def _some_residuals(points: Points, hypothesis: Hypothesis) -> Floats:
    """Of evenly spaced columns, by [column, row]."""
    terms = hypothesis.projection
    count = int(np.clip(_MOST_WORK / len(points) / (len(terms.basis) + 2) ** 2, 1, MOST_COLUMNS))
    residuals, _ = curved_column_residuals(points.columns(slice(None, None, -(-points.n_columns // count))), terms)
    return _left_by_the_label(clipped_residuals(residuals[:, None])[:, 0], hypothesis)


def _follows(residuals: Floats, vectors: Floats, units: Codes, evidence: float) -> bool:
    """Whether different units' scores along the vectors agree, which neither spread nor repeated measures can fake."""
    by_unit, scores = membership(units % _MOST_GROUPS), []
    for vector in vectors:
        by_unit.data = vector[by_unit.indices]
        scores.append(by_unit @ residuals.T)
    products = np.hstack(scores) @ np.hstack(scores).T
    np.fill_diagonal(products, 0)
    least = max(evidence * np.sqrt(2 * np.sum(products**2)), _LEAST_SHARE * np.sum(residuals**2))
    return bool(products.sum() > least)


def _centred_columns(column: Floats | Labels) -> Floats:
    if isinstance(column, Labels):
        return np.asarray((column.codes == np.arange(1, len(column.classes))[:, None]) - 0.5)
    return np.asarray((column - column.mean()) / (np.ptp(column) or 1.0))[None]


def _followed_interactions(hypothesis: Hypothesis, units: Codes, is_term: bool) -> Iterator[tuple[str, Floats]]:
    """Of two adjusted terms, where the label follows it. A formula's term already moves within its factors' cells."""
    design, terms = hypothesis.design, hypothesis.projection
    names = [*([design.blocks.name] if design.blocks else []), *(design.covariates.names if design.covariates else ())]
    named = zip(names, design.adjusting_columns, strict=True)
    few = [(name, own) for name, own in named if not isinstance(own, Labels) or 1 < len(own.classes) <= _MOST_LEVELS]
    contrasts = observed_contrasts(hypothesis)
    for (name, one), (other_name, other) in combinations(few[:_MOST_CROSSED], 2):
        if name == other_name or (is_term and isinstance(one, Labels) and isinstance(other, Labels)):
            continue
        left = terms.residuals((_centred_columns(one)[:, None] * _centred_columns(other)).reshape(-1, len(units)))
        vectors = orthonormal_mixtures(left @ left.T) @ left
        if len(vectors) and _follows(contrasts, vectors, units, _SOME_EVIDENCE):
            yield f"{name!r} by {other_name!r}", vectors


def _what_stays_in(read_points: Callable[[], Points], hypothesis: Hypothesis, is_term: bool) -> Iterator[str]:
    """x must follow it beside the label: a sharper turn than a covariate's curve can take, or an interaction."""
    units, finer = independent_units(hypothesis).codes, hypothesis.projection.curves.finer
    interactions = list(_followed_interactions(hypothesis, units, is_term))
    if not finer and not interactions:
        return
    residuals = _some_residuals(read_points(), hypothesis)
    evidence = _PLAIN_EVIDENCE + math.sqrt(2) * math.log(len(finer) + len(interactions))  # as by Bonferroni

    def followed(candidates: Iterable[tuple[str, Floats]]) -> list[str]:
        return [
            name
            for name, own in candidates
            if _follows(residuals, _left_by_the_label(own, hypothesis), units, evidence)
        ]

    if names := followed(interactions):
        remedy = (
            "Add it to the formula."
            if is_term
            else "Cross categories as blocks, or write the interaction in a formula."
        )
        yield (
            f"Both x and what is tested depend on the interaction of {' and of '.join(names)}, which is not adjusted "
            f"for. The result can then be far too significant. {remedy}"
        )
    elif names := followed(finer):
        yield Message(
            f"x still depends on {quoted(names)} after the adjustment: it turns there more sharply than a smooth "
            "curve. If what is tested does so too, the result can be far too significant. In that case ",
            "add narrow bands of it as a factor"
            if is_term
            else Message("pass narrow bands of it as ", Keyword("blocks")),
            ".",
        )


def _is_too_even(subjects: Subjects, hypothesis: Hypothesis) -> bool:
    """Whether the terms within subjects explain far less of their labels than they would of permuted ones."""
    from scipy.special import chdtr

    if not len(subjects.within) or not len(scores := subjects.scores.by_label[:, hypothesis.exchangeability.labels]):
        return False
    scores, overlaps = (own - own.mean(axis=1, keepdims=True) for own in (scores, subjects.sums(subjects.within)))
    explained = np.sum((scores @ overlaps.T) ** 2)
    by_chance = np.sum(scores**2) * np.sum(overlaps**2) / (len(subjects.sizes) - 1)
    if by_chance - explained <= _LEAST_SHARE * np.sum(scores**2 * subjects.sizes):
        return False
    df = len(scores) * np.sum(overlaps**2) ** 2 / np.sum((overlaps @ overlaps.T) ** 2)  # Satterthwaite's
    return bool(chdtr(df, df * explained / by_chance) < _EVEN_LEVEL)


def _point_out_untested_contrasts(hypothesis: Hypothesis) -> None:
    labels = hypothesis.labels
    if not hypothesis.as_given or labels.scores is not None:
        return
    if lost := len(labels.classes) - 1 - len(Terms.of_blocks(hypothesis.projection.blocks).class_scores(labels)):
        warn(
            "The label varies within subjects, and is tested there. But some classes share no subject with the others, "
            f"so {lost} of its degrees of freedom go untested. Use a formula or the pairwise test, which compare each "
            "part as it varies."
        )


def _find_faults(
    read_points: Callable[[], Points], hypothesis: Hypothesis, is_term: bool, refused: list[str]
) -> Iterator[str]:
    if hypothesis.subjects and _is_too_even(hypothesis.subjects, hypothesis):
        yield (
            "The blocks or covariates cut across the subjects, and hold the classes more evenly than chance would. "
            "Adjusting for them can then make the p-value several times too small. What is balanced cannot confound, "
            "so leave it out."
        )
    if not is_term and _is_an_interaction(hypothesis):
        yield (
            "The classes cross the terms that are adjusted for, so this tests their interaction. If a term changes "
            "the spread of x, or x has many ties, the p-value can be far too small. Use lpc_anova, or the command "
            'anova, with a formula such as "a * b".'
        )
    elif refused:
        yield (
            f"Only a straight line in {quoted(refused)} was allowed for, because a curve would leave too few units, "
            "or nothing of what is tested. If x follows a curve there, the result can be far too significant. Adjust "
            "for fewer numbers, or gather more units."
        )
    elif hypothesis.projection.has_covariates:
        yield from _what_stays_in(read_points, hypothesis, is_term)


def check_design(
    read_points: Callable[[], Points],
    hypothesis: Hypothesis,
    term: str | None = None,
    refused: Iterable[str] = (),
    is_whole: bool = True,
) -> None:
    """x is read only if a check needs it. `term` names the row of a formula's table that is meant.

    A table that compares some of the classes at a time is not whole, and `refused` has the curves that one of its
    comparisons had no room for.
    """
    if not hypothesis.design.names:
        return
    if is_whole and term is None:
        _point_out_untested_contrasts(hypothesis)
    refused = list(dict.fromkeys([*hypothesis.projection.curves.refused, *refused]))
    for fault in _find_faults(read_points, hypothesis, term is not None, refused):
        warn(Message(about_term(term), fault))
