"""Natural cubic splines of the numeric covariates, which p-values and intervals allow for.

The statistic removes straight lines alone. See "Curves" in docs/mathematics.md.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design import Design
from lpctest.design.subjects import MOSTLY_BETWEEN
from lpctest.design.terms import Curves, Terms, orthonormal_mixtures
from lpctest.sample.labels import Labels

# The study "confounding" measures the level and power of these.
_UNITS_PER_BEND = 12  # each bend costs a unit's worth of power, so all of them cost about a twelfth
_USUAL_BENDS = 4  # for one covariate; they follow a full wave
_BENDS_IN_ALL = 8  # shared among the covariates, since each costs power, and time in every permutation
_MOST_BENDS = 20  # for one covariate along which the label turns sharply
_FEWEST_UNITS_PER_BEND = 4
_FINER_LEVEL = 0.05  # of the F test that the label follows a finer spline
_NEW_SHARE = 1e-4  # of a bend's variance; with less beside the other terms, it repeats them
_LEAST_LEFT = 0.01  # of the label's variance beside the lines; with less, the label is itself a curve in the covariate
_FARTHEST = 100  # interquartile ranges; a value beyond counts as there, so that the knots stay apart
_DIGITS = 6  # on the same scale, so that values that differ by rounding share a knot


class _Covariate(NamedTuple):
    name: str
    distinct: Floats  # values, on the scale of their interquartile range
    places: Ints  # of each row among them
    units: int  # the rows or subjects that the straight lines leave to fit it by


def _scaled(column: Floats) -> Floats:
    low, middle, high = np.quantile(np.unique(column), [0.25, 0.5, 0.75])
    with np.errstate(over="ignore"):
        return np.asarray(np.clip((column - middle) / ((high - low) or 1.0), -_FARTHEST, _FARTHEST).round(_DIGITS))


def _count_units(values: Floats, lines: Terms, clusters: Labels | None) -> int:
    rows = len(values) - lines.rank
    if clusters is None:
        return rows
    between = np.sum(np.bincount(clusters.codes, values - values.mean()) ** 2 / clusters.sizes)
    return min(rows, len(clusters.classes) - 1) if between > MOSTLY_BETWEEN * len(values) * values.var() else rows


def _numeric_covariates(design: Design, lines: Terms) -> list[_Covariate]:
    """Those that can bend: with more than two values, and not the same throughout each block."""
    found, covariates = [], design.covariates
    for name, column in zip(covariates.names, covariates.columns, strict=True) if covariates else ():
        if isinstance(column, Labels) or (covariates and name in covariates.straight):
            continue
        distinct, places = np.unique(values := _scaled(column), return_inverse=True)
        if len(distinct) > 2 and not lines.is_constant_in_blocks(values):
            found.append(_Covariate(name, distinct, places, _count_units(values, lines, design.clusters)))
    return found


def _natural_spline(values: Floats, knots: Floats) -> Floats:
    """Its columns beside the constant and the line, from truncated cubes. SciPy's takes ten times as long to set up."""
    beyond = np.maximum(values[:, None] - knots[:-1], 0)
    cubes = beyond * beyond * beyond / (knots[-1] - knots[:-1])
    return np.asarray(cubes[:, :-1] - cubes[:, -1:])


def _new_bends(terms: Terms, covariate: _Covariate, count: int) -> Floats:
    """Orthonormal vectors for what a spline with so many bends adds to the terms. Its knots are at quantiles."""
    knots = distinct = covariate.distinct
    if count + 2 < len(distinct):  # Chebyshev's points crowd towards the ends, where the values are the farthest apart
        shares = (1 - np.cos(np.linspace(0, np.pi, count + 2))) / 2
        knots = np.interp(shares * (len(distinct) - 1), np.arange(len(distinct)), distinct)
    columns = np.column_stack([np.ones(len(distinct)), distinct, _natural_spline(distinct, knots)])
    left = terms.residuals(np.linalg.qr(columns)[0].T[2:, covariate.places])
    return np.asarray(np.einsum("bs,si->bi", orthonormal_mixtures(left @ left.T, _NEW_SHARE), left))


def _is_followed(bends: Floats, contrasts: Floats, freedom: int) -> bool:
    """Whether the label follows these bends, by the F test of its residuals, which have so many degrees of freedom."""
    from scipy.special import betaincc

    if not (len(contrasts) and 0 < len(bends) < freedom):
        return False
    share = min(np.sum((contrasts @ bends.T) ** 2) / np.sum(contrasts**2), 1)
    df, df_left = len(contrasts) * len(bends), len(contrasts) * (freedom - len(bends))
    return bool(betaincc(df / 2, df_left / 2, share) < _FINER_LEVEL)


def _usual_count(covariate: _Covariate, n_covariates: int) -> int:
    """Its share of the bends that cost little power."""
    in_all = min(covariate.units // _UNITS_PER_BEND, _BENDS_IN_ALL)
    return min(max(in_all // n_covariates, 1), _USUAL_BENDS)


def with_curves(lines: Terms, design: Design, labels: Labels | None) -> Terms:
    """Each numeric covariate gets a few bends, and twice the knots for as long as the label follows those.

    A false p-value needs both x and the label to follow what is left. x plays no part here, so that all the
    columns of a screen have the same terms.
    """
    if not (covariates := _numeric_covariates(design, lines)):
        return lines
    scores = lines.class_scores(labels)[:, labels.codes] if labels else np.empty((0, len(lines.blocks)))
    terms, contrasts = lines, lines.residuals(scores)
    waiting = [(covariate, _usual_count(covariate, len(covariates)), True) for covariate in covariates]
    names, refused, finer = list[str](), list[str](), []
    used = Counter[int]()  # bends, by the units that they take from: those within subjects take none of the subjects
    while waiting:  # every covariate has its usual bends before any has finer ones
        covariate, count, is_usual = waiting.pop(0)
        bends = _new_bends(terms, covariate, count)
        n_used = sum(number for units, number in used.items() if units <= covariate.units)
        left = contrasts - (contrasts @ bends.T) @ bends
        has_room = not len(bends) or n_used + len(bends) <= covariate.units / _FEWEST_UNITS_PER_BEND
        is_possible = has_room and count <= _MOST_BENDS and np.sum(left**2) >= _LEAST_LEFT * len(contrasts)
        if is_usual:
            (names if is_possible else refused).append(covariate.name)
        if is_possible and (is_usual or _is_followed(bends, contrasts, covariate.units - n_used)):
            terms, contrasts = replace(terms, basis=np.vstack([terms.basis, bends])), left
            used[covariate.units] += len(bends)
            if count + 2 < len(covariate.distinct):
                waiting.append((covariate, 2 * count + 1, False))
        elif not is_usual and len(bends):
            finer.append((covariate.name, bends))
    curves = Curves(terms.rank - lines.rank, tuple(dict.fromkeys(names)), tuple(refused), tuple(finer))
    return replace(terms, curves=curves)
