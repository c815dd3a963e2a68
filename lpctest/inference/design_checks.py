"""The checks of a design whose p-values or intervals could mislead unseen. Every public function runs them all."""

from collections.abc import Callable, Iterator

import numpy as np

from lpctest.adjustment import observed_contrasts
from lpctest.adjustment.residuals import clipped_residuals, curved_column_residuals
from lpctest.arrays import Codes, Floats
from lpctest.design.exchangeability import is_constant_within, membership
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.units import independent_units
from lpctest.messages import Keyword, Message, about_term, warn
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points

MOST_COLUMNS = 32  # that are looked at, evenly spaced
_MOST_WORK = 5e7  # columns times rows times the square of the terms: about a third of a second
_MOST_GROUPS = 128  # of rows, whose scores still show their own spread
_PLAIN_EVIDENCE = 4.0  # standard deviations; a chi-square of one degree of freedom passes that once in a hundred
_LEAST_SHARE = 0.03  # of the residuals' variance; a fainter curve moves a p-value little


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


def _follows(residuals: Floats, bends: Floats, units: Codes) -> bool:
    """Whether different units' scores along the bends agree, which neither spread nor repeated measures can fake."""
    by_unit, scores = membership(units), []
    for bend in bends:
        by_unit.data = bend[by_unit.indices]
        scores.append(by_unit @ residuals.T)
    products = np.hstack(scores) @ np.hstack(scores).T
    np.fill_diagonal(products, 0)
    least = max(_PLAIN_EVIDENCE * np.sqrt(2 * np.sum(products**2)), _LEAST_SHARE * np.sum(residuals**2))
    return bool(products.sum() > least)


def _leftover_covariates(points: Points, hypothesis: Hypothesis) -> list[str]:
    """Those along which x turns more sharply than their curves can."""
    residuals, units = _some_residuals(points, hypothesis), independent_units(hypothesis).codes % _MOST_GROUPS
    return [
        name
        for name, bends in hypothesis.projection.curves.finer
        if _follows(residuals, _left_by_the_label(bends, hypothesis), units)
    ]


def _listed(names: list[str] | tuple[str, ...]) -> str:
    return " and ".join(map(repr, dict.fromkeys(names)))


def _find_faults(read_points: Callable[[], Points], hypothesis: Hypothesis, is_term: bool) -> Iterator[str]:
    curves = hypothesis.projection.curves
    if not is_term and _is_an_interaction(hypothesis):
        yield (
            "The classes cross the terms that are adjusted for, so this tests their interaction. If a term changes "
            "the spread of x, or x has many ties, the p-value can be far too small. Use lpc_anova, or the command "
            'anova, with a formula such as "a * b".'
        )
    elif curves.refused:
        yield (
            f"Only a straight line in {_listed(curves.refused)} was allowed for, because a curve would leave too few "
            "units, or nothing of what is tested. If x follows a curve there, the result can be far too significant. "
            "Adjust for fewer numbers, or gather more units."
        )
    elif curves.finer and (names := _leftover_covariates(read_points(), hypothesis)):
        remedy = (
            "add narrow bands of it as a factor"
            if is_term
            else Message("pass narrow bands of it as ", Keyword("blocks"))
        )
        yield Message(
            f"x still depends on {_listed(names)} after the adjustment: it turns there more sharply than a smooth "
            "curve. If what is tested does so too, the result can be far too significant. In that case ",
            remedy,
            ".",
        )


def check_design(read_points: Callable[[], Points], hypothesis: Hypothesis, term: str | None = None) -> None:
    """x is read only if a check needs it. `term` names the row of a formula's table that is meant."""
    for fault in _find_faults(read_points, hypothesis, term is not None):
        warn(Message(about_term(term), fault))
