"""What blocks and covariates leave of x. The labels play no part, which is what keeps a permutation test exact."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpctest.arrays import IN_CACHE, ROUNDED_ZERO, Flags, Floats, Ints, spans
from lpctest.design.terms import Terms
from lpctest.kernels.permutations.random import fixed_fractions
from lpctest.kernels.robust import weighted_residuals
from lpctest.sample.points import Points

# A weighted fit on a design's terms. Multiplying every vector by the roots of the weights makes it a projection.


@dataclass(frozen=True, eq=False)
class WeightedTerms:
    """P, for vectors by [test, vector, unit]. The units come stratum by stratum."""

    bounds: Ints  # of the strata
    means: Floats  # a unit vector in each stratum, side by side
    directions: Floats  # orthonormal, by [test, direction, unit]

    @classmethod
    def of(cls, weights: Floats, bounds: Ints, directions: Floats) -> "WeightedTerms":
        """For weights by [test, unit], and terms beside the strata by [term, unit]."""
        roots = np.sqrt(weights)
        terms = cls(bounds, roots / np.sqrt(_stratum_sums(weights, bounds)), roots[:, None][:, :0])
        for direction in directions:
            terms = terms.with_direction(roots * direction)
        return terms

    def _along_means(self, vectors: Floats) -> Floats:
        return np.asarray(self.means[:, None] * _stratum_sums(self.means[:, None] * vectors, self.bounds))

    def residuals(self, vectors: Floats) -> Floats:
        """(I − P) times each vector."""
        overlaps = np.einsum("tvs,tds->tvd", vectors, self.directions)
        return np.asarray(vectors - self._along_means(vectors) - np.einsum("tvd,tds->tvs", overlaps, self.directions))

    def on_both_sides(self, matrices: Floats) -> Floats:
        """(I − P)·M·(I − P), for a symmetric M."""
        return self.residuals(np.ascontiguousarray(self.residuals(matrices).swapaxes(1, 2)))

    def with_direction(self, vector: Floats) -> "WeightedTerms":
        left = self.residuals(vector[:, None] / np.linalg.norm(vector, axis=1)[:, None, None])
        squares = np.sum(left**2, axis=2, keepdims=True)
        unit = left / np.sqrt(np.where(squares > ROUNDED_ZERO, squares, np.inf))
        return replace(self, directions=np.concatenate([self.directions, unit], axis=1))

    @property
    def freedom(self) -> Floats:
        """The diagonal of I − P."""
        return np.asarray(1 - self.means**2 - np.sum(self.directions**2, axis=1))

    def diagonal_left_by(self, shifts: Floats) -> Floats:
        """The diagonal of (I − P)·diag(shifts)·(I − P), without a matrix."""
        shifted = self.directions * shifts[:, None]
        products = np.einsum("tde,tes->tds", np.einsum("tds,tes->tde", shifted, self.directions), self.directions)
        by_directions = np.sum(self.directions * (products + 2 * self._along_means(shifted)), axis=1)
        by_means = self.means**2 * _stratum_sums(self.means**2 * shifts, self.bounds)
        return np.asarray(shifts * (2 * self.freedom - 1) + by_means + by_directions)


def _stratum_sums(values: Floats, bounds: Ints) -> Floats:
    """For each unit, the sum over its stratum."""
    return np.repeat(np.add.reduceat(values, bounds[:-1], axis=-1), np.diff(bounds), axis=-1)


# Huber's regression of x on blocks and covariates. A row is weighted by the length of its whole residual.

_FULL_WEIGHT = 2.0  # times the median length: for one Gaussian column, Huber's 1.345 standard deviations
_SETTLED = 1e-3  # the largest move of a length, as a share of it
_MOST_ITERATIONS = 200
_EXACT_FIT = 1e-9  # times the median length before, and a usual value of x


def _upper_medians(lengths: Floats) -> Floats:
    middle = lengths.shape[1] // 2
    return np.partition(lengths, middle)[:, middle, None]


def _usual_sizes(values: Floats) -> Floats:
    """For each fit, the upper median of the rows that are not zero."""
    sizes = np.sort(np.abs(values).max(axis=1))
    return sizes[np.arange(len(sizes)), sizes.shape[1] - (np.count_nonzero(sizes, axis=1) + 1) // 2]


def _fit(values: Floats, fits: Ints, weights: Floats, terms: Terms, out: Floats) -> Floats:
    """Write the residuals of some of the fits, and return their lengths by [fit, row]."""
    work = np.empty((len(terms.basis) + 2, len(terms.groups)))
    weighted_residuals(values, fits, weights, terms.groups, np.ascontiguousarray(terms.basis), work, out)
    residuals = out if len(fits) == len(out) else out[fits]
    if residuals.shape[1] == 1:
        return np.abs(residuals[:, 0])
    # Beside a huge outlier, the squares underflow.
    return np.asarray(
        np.maximum(np.sqrt(np.einsum("fci,fci->fi", residuals, residuals)), np.abs(residuals).max(axis=1))
    )


def _iterate(values: Floats, terms: Terms, out: Floats) -> None:
    fits: Ints = np.arange(len(values))
    n = values.shape[2]
    weights: Floats = np.ones((len(fits), n))
    lengths = np.zeros_like(weights)
    for iteration in range(_MOST_ITERATIONS):
        before, lengths = lengths, _fit(values, fits, weights, terms, out)
        medians = _upper_medians(lengths)
        limits = np.maximum(_FULL_WEIGHT * medians, np.finfo(float).smallest_subnormal)
        at_least_limit = np.maximum(lengths, limits)
        old_weights, weights = weights, np.maximum(limits / at_least_limit, 1e-200)
        goes_on = (np.abs(lengths - before) > _SETTLED * at_least_limit).any(axis=1)
        goes_on &= (weights != old_weights).any(axis=1)
        if not goes_on.all():
            fits, weights, lengths, medians = fits[goes_on], weights[goes_on], lengths[goes_on], medians[goes_on]
        # Where one fit passes through most rows, such as the zeros of sparse counts, the iterations only creep to it.
        if iteration % 8 == 2 and n > 4 * terms.rank and len(fits):
            of_nearer_half = np.where(lengths <= medians * (1 + _EXACT_FIT), 1.0, 1e-30 * weights)
            left = _upper_medians(_fit(values, fits, of_nearer_half, terms, out))[:, 0]
            goes_on = left > _EXACT_FIT * medians[:, 0]
            goes_on[~goes_on] = left[~goes_on] > _EXACT_FIT * _usual_sizes(values[fits[~goes_on]])
            fits, weights, lengths = fits[goes_on], weights[goes_on], lengths[goes_on]
        if not len(fits):
            return


def huber_residuals(values: Floats, terms: Terms) -> Floats:
    """For values within ±1, by [fit, column, row]. The columns of a fit share their weights.

    It starts from least squares, so no iteration depends on what the terms add to x.
    """
    values, residuals = np.ascontiguousarray(values), np.empty(values.shape)
    for part in spans(len(values), IN_CACHE / values[0].size):
        _iterate(values[part], terms, residuals[part])
    return residuals


# The residuals, with the ties of x kept.

_ROUNDING = 2.0**-49  # of a residual, as a share of the numbers that it came from
_UNFINISHED = 1e-10  # what the fit's last step may leave, as a share of a typical residual
_BITS_OF_ONE, _LOG_PER_BIT = np.float64(1).view(np.int64), np.log(2) / 2**52
_FARTHEST = 1e150  # times a usual row; a no-data code such as 1e300 lies beyond
_MOST_MERGED = 1e-6  # on the same scale, so that values a few last digits apart stay different


def _restore_ties(residuals: Floats, errors: Floats) -> None:
    """Make rows equal that differ only within their errors. Otherwise rounding would decide which rows are ties."""
    direction = 1 + fixed_fractions(min(residuals.shape[1], 64))
    places = np.einsum("ij,j->i", residuals, np.resize(direction, residuals.shape[1]))
    order = np.argsort(places, kind="stable")
    allowed = errors[order[1:]] + errors[order[:-1]]
    near = np.flatnonzero(np.diff(places[order]) <= 2 * residuals.shape[1] * allowed)
    near = near[np.abs(residuals[order[near + 1]] - residuals[order[near]]).max(axis=1) <= allowed[near]]
    firsts = np.arange(len(order))
    firsts[near + 1] = 0
    residuals[order[near + 1]] = residuals[order[np.maximum.accumulate(firsts)[near + 1]]]


def _largest(rows: Floats) -> Floats:
    return np.maximum(rows.max(axis=1), -rows.min(axis=1))


def _typical(sizes: Floats, counted: Flags) -> Floats:
    """The geometric mean of those that count, along the last axis."""
    # A float's bits rise with its logarithm, to within 6%, and cost far less.
    logs = np.sum((sizes.view(np.int64) - _BITS_OF_ONE) * counted * _LOG_PER_BIT, axis=-1, keepdims=True)
    return np.exp(logs / np.maximum(counted.sum(axis=-1, keepdims=True), 1))


def _errors(residuals: Floats, centred: Floats, given: Floats) -> Floats:
    """How far each residual may be off, from its size and x's. It is infinite if the terms account for x in full."""
    fitted = centred + _typical(centred, centred > 0)
    matters = residuals > 64 * _ROUNDING * fitted
    typical = _typical(residuals, matters)
    errors = np.minimum(_ROUNDING * (given + fitted), _MOST_MERGED * typical) + _UNFINISHED * typical
    return np.where(matters.any(axis=-1, keepdims=True), errors, np.inf)


def _within_reach(values: Floats) -> Floats:
    """By [fit, column, row]. A row too far out for the others to keep their digits beside it moves in along its ray.

    Such rows stay in order, and look the same from all the others.
    """
    if max(values.max(), -values.min()) <= _FARTHEST:
        return values
    with np.errstate(over="ignore", under="ignore"):
        excess = np.maximum(np.abs(values).max(axis=1) / _FARTHEST / np.maximum(_usual_sizes(values), 1)[:, None], 1)
    return np.asarray(values / (excess / (1 + np.log(excess)))[:, None])


def robust_residuals(points: Points, terms: Terms) -> Points:
    """In the units of x. Least squares would spread one outlier over its whole block."""
    points = replace(points, values=_within_reach(points.values.T[None])[0].T)
    values, scale = points.centred()
    residuals = np.ascontiguousarray(huber_residuals(values.T[None], terms)[0].T)
    errors = _errors(_largest(residuals), _largest(values), _largest(points.values) * scale)
    if np.isinf(errors[0]):
        return Points(np.zeros_like(values))
    _restore_ties(residuals, errors)
    return Points(residuals / max(scale, 2.0**-1000))


def column_residuals(points: Points, terms: Terms) -> tuple[Floats, Floats]:
    """Each column's own, by [column, row] and in any units; and how close two must be in each to count as tied."""
    given = _within_reach(np.ascontiguousarray(points.values.T)[:, None])[:, 0] / 2
    values = given - np.sort(given, axis=1)[:, len(points) // 2, None]
    if points.remainders is not None:
        values += points.remainders.T / 2
    scales = 2.0 ** -np.clip(np.frexp(_largest(values))[1], -1020, 1020)[:, None]
    values *= scales
    residuals = huber_residuals(values[:, None], terms)[:, 0]
    errors = _errors(np.abs(residuals), np.abs(values), np.abs(given) * scales)
    margins = 2 * np.sort(errors, axis=1)[:, len(points) // 2]  # NumPy sorts in vectors, faster than it finds a median
    residuals *= np.abs(residuals) > margins[:, None]
    return residuals, margins


# Fit x again with the covariates' curves, where it plainly follows them. A fainter curve is left to P.

_CURVED_SHARE = 0.1  # of the residuals' variance, beyond chance, that makes a second fit worth its time


def clipped_residuals(residuals: Floats) -> Floats:
    """Shortened as in Huber's fit, to a length of one at most. A fit that passes through most rows leaves zeros."""
    lengths = np.abs(residuals[:, 0]) if residuals.shape[1] == 1 else np.hypot.reduce(residuals, axis=1)
    limits = _FULL_WEIGHT * _upper_medians(lengths)
    return np.asarray(residuals / np.maximum(lengths, np.where(limits > 0, limits, np.inf))[:, None])


def _follow_bends(residuals: Floats, terms: Terms) -> Flags:
    """For the residuals of straight lines, by [fit, column, row]."""
    if not terms.curves.n_bends:
        return np.zeros(len(residuals), bool)
    clipped = clipped_residuals(residuals)
    total = np.einsum("fci,fci->f", clipped, clipped)
    explained = np.sum((clipped.reshape(-1, clipped.shape[2]) @ terms.bends.T).reshape(len(clipped), -1) ** 2, axis=1)
    chance = terms.curves.n_bends / (residuals.shape[2] - terms.straight.rank)
    return np.asarray(total - explained < (1 - _CURVED_SHARE) * (1 - chance) * total)


class Residuals(NamedTuple):
    """Of x as one vector. The two are one object, unless x plainly follows the curves."""

    straight: Points  # for the statistic
    curved: Points  # for its p-value and interval

    @classmethod
    def of(cls, points: Points, terms: Terms | None) -> "Residuals":
        if terms is None:
            return cls(points, points)
        straight = robust_residuals(points, terms.straight)
        is_curved = _follow_bends(straight.values.T[None], terms)[0]
        return cls(straight, robust_residuals(points, terms) if is_curved else straight)


def curved_columns(straight: Floats, terms: Terms) -> Ints:
    """Those that need a second fit, from what straight lines leave of each, by [column, row]."""
    return np.flatnonzero(_follow_bends(straight[:, None], terms))


def curved_column_residuals(points: Points, terms: Terms) -> tuple[Floats, Floats]:
    """As `column_residuals`, with the curves only for the columns that need them."""
    residuals, margins = column_residuals(points, terms.straight)
    if len(curved := curved_columns(residuals, terms)):
        residuals[curved], margins[curved] = column_residuals(points.columns(curved), terms)
    return residuals, margins


def levels_of(residuals: Floats, margins: Floats) -> Floats:
    """Number each column's distinct values from the lowest. Those within its margin of each other are one."""
    order = np.argsort(residuals, axis=1)
    rising = np.take_along_axis(residuals, order, axis=1)
    levels = np.empty(residuals.shape)
    np.put_along_axis(
        levels, order, np.cumsum(np.diff(rising, prepend=rising[:, :1]) > margins[:, None], axis=1), axis=1
    )
    return np.where(np.isnan(residuals), np.nan, levels)
