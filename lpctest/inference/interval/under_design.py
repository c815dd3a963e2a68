"""The errors of the partial LPC, or of any LPC whose rows are not independent.

With G = ΦΦᵀ, this is the regression of Φ on the terms and the contrasts, with a jackknife over the independent units.
docs/mathematics.md derives it, under "The interval under a design". Arrays are by [test, row] or [test, unit].
"""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import ROUNDED_ZERO, Flags, Floats
from lpctest.inference.interval.confidence_limits import SampleErrors
from lpctest.inference.interval.error_model import TUNING, clipped
from lpctest.inference.interval.layout import Layout, Noise, Response

_MOST_OWN_VERTICES = 0.5  # of what is unexplained; only a handful of units would reach it
_LEAST_DENOMINATOR = 0.25  # of the total, for the same studies
_F_OVER_CHI2 = 9  # F(1, df) has the 97.5% point of a chi-square whose variance is larger by about this over df
_LEAST_KEPT = 0.1  # of a unit's score, so that one that the fit passes through does not look huge


class _Regression(NamedTuple):
    """Each unit's part in the sums of squares, and some sums of dissimilarities."""

    total: Floats  # what the terms leave
    fitted: Floats  # by the contrasts
    crossed: Floats  # the fitted values times the residuals
    scores: Floats  # the squared length of QᵤᵀEᵤ, for residuals E
    explained: Floats  # QᵀGQ, by [test, contrast, contrast]
    mean_distance: Floats  # by [test]
    with_own_unit: Floats | None  # each row's dissimilarities, unless the units are rows


class _Parts(NamedTuple):
    """Of the sum of squares that the terms leave, for each test."""

    total: Floats
    signal: Floats  # what the contrasts explain, less its noise
    noise: Floats
    noises: Floats  # each unit's part of that


def _regress(response: Response, layout: Layout) -> _Regression:
    with_all, in_groups, *in_units = response.distance_products(layout.questions)
    vectors, contrasts, n_terms = layout.vectors, layout.contrasts, len(layout.terms.basis)
    to_group = (in_groups if in_groups.shape[1] else with_all)[:, 0] * layout.per_group
    from_centre = 2 * to_group - layout.group_means(to_group)  # the squared distance of each row from its group's mean
    images = layout.group_means(with_all[:, 1:]) - with_all[:, 1:]  # of the vectors under G, less the groups' means
    forms = np.einsum("vi,twi->tvw", vectors, images)
    explained = forms[:, n_terms:, n_terms:]
    left = images - np.einsum("tvw,vi->twi", forms, vectors)  # of the images, by the full fit
    corrections = -(images + left)
    fitted = np.einsum("ci,tci->ti", contrasts, np.einsum("tcd,di->tci", explained, contrasts))
    crossed = np.einsum("ci,tci->ti", contrasts, left[:, n_terms:])
    residual = from_centre + np.einsum("vi,tvi->ti", vectors, corrections)
    scores = layout.seen_mean * from_centre + np.einsum("vi,tvi->ti", layout.seen_vectors, corrections)
    if in_units:
        scores -= np.einsum("ci,tci->ti", contrasts, in_units[0][:, 1:])
    total, fitted, crossed, scores = map(layout.by_unit, (residual + fitted + 2 * crossed, fitted, crossed, scores))
    with_own_unit = in_units[0][:, 0] if in_units else None
    mean_distance = with_all[:, 0].mean(axis=1) / vectors.shape[1]
    return _Regression(total, fitted, crossed, scores, explained, mean_distance, with_own_unit)


def _unexplained(fit: _Regression, layout: Layout, parts: _Parts) -> Floats:
    """What the contrasts leave, as a large study would see it.

    There, hardly any pair of rows shares a subject, and hardly any vertex shares one with an end of its pair.
    Such a vertex sees a wider angle, since the three of a triangle add up to three times the mean. It also sees less of
    the classes' difference: half if a subject's rows are as unlike as strangers', and none if they are equal.
    """
    n, left = len(layout.per_group), parts.total - parts.signal
    own_share, own_distances = 1 / n, np.zeros(len(left))
    if fit.with_own_unit is not None and not layout.holds_whole_blocks:
        own_share = float(np.sum(np.bincount(layout.units.codes) ** 2.0)) / n**2
        own_distances = fit.with_own_unit.sum(axis=1) / n**2
        left = left - np.einsum("ti,i->t", fit.with_own_unit, layout.per_group)
    widening = (3 * own_share * fit.mean_distance - 2 * own_distances) * layout.freedom / parts.total
    return np.asarray(np.maximum(left, 0) * (1 - np.minimum(widening, _MOST_OWN_VERTICES)))


def _moves(fit: _Regression, layout: Layout, parts: _Parts) -> Floats:
    """How far each unit moves the signal, less its share of the total."""
    shared_noise = layout.shares * parts.noise[:, None]
    of_residuals = 2 * (fit.crossed - parts.noises + shared_noise)
    of_residuals /= np.sqrt(np.maximum(1 - layout.leverages, _LEAST_KEPT))
    return np.asarray(of_residuals + fit.fitted - shared_noise - (parts.signal / parts.total)[:, None] * fit.total)


def _chance(layout: Layout, parts: _Parts) -> Floats:
    """The noise over the residuals. Classes that happen to look quiet are no more precise than independent rows."""
    df, residuals = len(layout.contrasts), parts.total - parts.signal - parts.noise
    return np.maximum(parts.noise / np.maximum(residuals, ROUNDED_ZERO * parts.total), df / (layout.freedom - df))


def _shape_of_noise(response: Response, layout: Layout, fit: _Regression, parts: _Parts) -> Noise:
    """Pairs of different units carry it, so there is less where a few units have most of the scores."""
    if layout.units.are_rows:
        return response.noise_of_rows()
    leading = np.einsum("tc,ci->ti", np.linalg.eigh(fit.explained)[1][:, :, -1], layout.contrasts)
    sizes = parts.noises + layout.shares * np.maximum(parts.signal, 0)[:, None]
    squares, shape = response.noise_of_units(layout, leading, sizes)
    return Noise(np.minimum(squares, 1) * (1 - np.sum(layout.shares**2)), shape)


class DesignErrors(NamedTuple):
    errors: SampleErrors  # of no use for a test that does not vary
    varies: Flags  # whether the terms leave anything of x


def errors_under_design(response: Response, layout: Layout) -> DesignErrors:
    """For a layout that leaves something to measure chance by."""
    fit, n, df = _regress(response, layout), len(layout.per_group), len(layout.contrasts)
    total, noises = fit.total.sum(axis=1), layout.factors * np.maximum(fit.scores, 0)
    varies = total > ROUNDED_ZERO * n * fit.mean_distance
    noise = noises.sum(axis=1)
    parts = _Parts(np.where(varies, total, 1.0), np.einsum("tcc->t", fit.explained) - noise, noise, noises)
    denominator = np.maximum(parts.signal + _unexplained(fit, layout, parts), _LEAST_DENOMINATOR * parts.total)
    estimate = layout.chance_balance * parts.signal / denominator

    chance, unit_df = _chance(layout, parts), max(1 / np.sum(layout.shares**2) - 1, 1)
    squares, shape = _shape_of_noise(response, layout, fit, parts)
    null_variance = 2 * squares / df * (chance * parts.total / denominator) ** 2 + 1e-30
    if not layout.units.are_rows:  # the chance then rests on the units alone, as the denominator of an F ratio does
        null_variance *= 1 + _F_OVER_CHI2 * squares / unit_df
    # Where the classes come out all but equal, the jackknife shows nothing of the slope. Keep the null's.
    least_variance = 2 * TUNING.least_noise * null_variance * (1 - clipped(estimate)) ** 2
    errors = SampleErrors(
        n=df / chance,
        estimate=estimate,
        variance=np.maximum(np.sum(_moves(fit, layout, parts) ** 2, axis=1) / denominator**2, least_variance),
        df=unit_df,
        null_variance=null_variance,
        norm=np.sqrt(squares),
        # Eigenvalues that add up to one have Σν³ ≥ (Σν²)². Few rows of many columns leave residuals that show less.
        shape=np.maximum(shape, np.sqrt(squares)),
        label_df=df,
        diversity=1 - np.sum((layout.hypothesis.labels.sizes / n) ** 2),
        ceiling=1.0,
        tied_share=clipped(estimate),  # only classes that are single points come near 1
    )
    return DesignErrors(errors, varies)
