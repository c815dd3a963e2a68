"""A term's robust score test, as two quadratic forms in the signs of its units.

docs/mathematics.md derives it, under "Terms of a formula". Vectors are by [vector, row], and are multiplied by the
roots of the rows' weights.
"""

from dataclasses import dataclass

import numpy as np

from lpctest.adjustment.residuals import WeightedTerms
from lpctest.arrays import ROUNDED_ZERO, Codes, Floats
from lpctest.design.exchangeability import membership
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.subjects import blocks_of_subjects, split_terms
from lpctest.design.terms import Terms
from lpctest.geometry.exact import evenly
from lpctest.limits import require_memory
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample.points import Points

# docs/calibration.md measures the level and the power that these give.
_STUDENT_DF = 12  # of the weights: near least squares for Gaussian noise, and still bounded for any other
_REWEIGHTINGS = 3
_CENTRINGS = 6
_MEAN_OVER_MEDIAN = 1.2  # of a chi-square with d degrees of freedom, it is about 1 + this/d
_LEAST_FREEDOM = 0.05  # so that a row that the fit passes through does not look precise
_ROWS_FOR_THE_DIMENSION = 128
_LEAST_TYPICAL_SQUARE = 0.01  # of the ninth decile of the squared lengths, for data that are mostly zeros
_MOST_UNITS = 256  # more are flipped in random groups, whose scores still show their own spread
_FEWER_LEVELS = "Merge some levels, or use a number that stands for them."
_FARTHEST = 1e50  # typical lengths; a row beyond is moved in along its ray, so that its square stays finite


@dataclass(frozen=True, eq=False)
class Flips:
    """With signs s, the statistic is sᵀ·scores·s / sᵀ·lengths·s. The data's own signs are all positive."""

    scores: Floats  # the products of the units' scores, less what chance alone would give
    lengths: Floats  # the squared length that the terms leave of the flipped contrasts, as a share


def _tamed(values: Floats) -> Floats:
    """For rows by [row, column]. Returns them by [column, row], with a typical one near length one."""
    sizes = np.abs(values).max(axis=1)
    typical = np.sort(sizes[sizes > 0])[np.count_nonzero(sizes) // 2] if sizes.any() else 1.0
    return np.ascontiguousarray((values / np.maximum(typical, sizes / _FARTHEST)[:, None]).T)


def _inverse_dimension(residuals: Floats, freedom: int) -> float:
    """The mean squared cosine between two residuals, less what the fit adds: 1 on a line, and 1/p in p columns."""
    lengths, n = np.linalg.norm(residuals, axis=0), residuals.shape[1]
    rows = np.argsort(lengths, kind="stable")[n - np.count_nonzero(lengths) :]
    if (count := min(len(rows), _ROWS_FOR_THE_DIMENSION)) < 2:
        return 1.0
    rows = evenly(rows, count)
    directions = np.ascontiguousarray((residuals[:, rows] / lengths[rows]).T)
    mean = (np.sum(np.einsum("ip,jp->ij", directions, directions) ** 2) - count) / (count * (count - 1))
    from_the_fit = (n / freedom - 1) / (n - 1)
    return float(np.clip((mean - from_the_fit) / max(1 - from_the_fit, ROUNDED_ZERO), 1 / (len(residuals) * n), 1))


def _student_weights(squares: Floats, inverse_dimension: float) -> Floats:
    """In many columns a row's length gives its scale, and this is one over its square. In few it is gentler."""
    median, ninth_decile = np.quantile(squares, [0.5, 0.9])
    typical = max(median, _LEAST_TYPICAL_SQUARE * ninth_decile, ROUNDED_ZERO)
    return np.asarray(
        1 / (_STUDENT_DF * inverse_dimension * (1 + _MEAN_OVER_MEDIAN * inverse_dimension) + squares / typical)
    )


def _fit(residuals: Floats, terms: Terms, is_robust: bool) -> tuple[Floats, Floats, WeightedTerms]:
    """For rows in the order of their groups. Returns the weighted residuals, the roots of the weights, and P."""
    bounds = np.append(0, np.cumsum(terms.group_sizes)).astype(np.int64)
    if not is_robust:
        ones = np.ones(residuals.shape[1])
        fit = WeightedTerms.of(ones[None], bounds, terms.basis)
        return fit.residuals(residuals[None])[0], ones, fit
    inverse_dimension = _inverse_dimension(residuals, residuals.shape[1] - terms.rank)
    squares = np.einsum("pi,pi->i", residuals, residuals)
    for _ in range(1 + _REWEIGHTINGS):
        stop_if_cancelled()
        weights = _student_weights(squares, inverse_dimension)
        fit = WeightedTerms.of(weights[None], bounds, terms.basis)
        left = fit.residuals((residuals * np.sqrt(weights))[None])[0]
        squares = np.einsum("pi,pi->i", left, left) / weights / np.maximum(fit.freedom[0], _LEAST_FREEDOM)
    return left, np.sqrt(weights), fit


def _basis_across_units(fit: WeightedTerms, groups: Codes, units: Codes) -> Floats:
    """P's orthonormal vectors, by [row, vector]. One inside a single unit is orthogonal to any flipped contrast."""
    crossing = np.flatnonzero(np.diff(membership(groups, units).indptr) > 1)
    require_memory(16 * len(groups) * len(crossing), f"Flipping a term beside {len(crossing):,} levels", _FEWER_LEVELS)
    return np.hstack([fit.means.T * (groups[:, None] == crossing), fit.directions[0].T])


class _Chance:
    """What the products of the units' scores would be on average, given each unit's variance."""

    def __init__(self, squares: Floats, overlaps: Floats, basis: Floats, units: Codes) -> None:
        """`squares` are each unit's share of the contrasts, and `overlaps` are by [unit, contrast, vector of P]."""
        self._squares, self._overlaps, self._basis, self._units = squares, overlaps, basis, units
        self._lost = np.einsum("ucb,vcb->uv", overlaps, overlaps)
        self.for_equal_variances = np.diag(squares) - self._lost

    def _through_the_fit(self, variances: Floats) -> Floats:
        of_the_fit = np.einsum("ib,id->bd", self._basis * variances[self._units, None], self._basis)
        return np.asarray(np.einsum("ucb,bd->ucd", self._overlaps, of_the_fit))

    def _diagonal(self, variances: Floats) -> Floats:
        returned = np.sum(self._through_the_fit(variances) * self._overlaps, axis=(1, 2))
        return np.asarray(variances * (self._squares - 2 * np.diag(self._lost)) + returned)

    def with_diagonal(self, diagonal: Floats) -> Floats:
        """For the variances under which chance alone accounts for this diagonal."""
        variances, kept = np.zeros(len(diagonal)), np.diag(self.for_equal_variances)
        kept = np.where(kept > ROUNDED_ZERO * self._squares, kept, np.inf)
        for _ in range(_CENTRINGS):
            variances += (diagonal - self._diagonal(variances)) / kept
        returned = np.einsum("ucb,vcb->uv", self._through_the_fit(variances), self._overlaps)
        return np.asarray(np.diag(variances * self._squares) - (variances[:, None] + variances) * self._lost + returned)


def _forms(residuals: Floats, contrasts: Floats, basis: Floats, units: Codes) -> Flips:
    count, by_row = int(units.max()) + 1, np.ascontiguousarray(residuals.T)
    require_memory(
        24 * len(contrasts) * count * basis.shape[1], f"Flipping {len(contrasts):,} contrasts", _FEWER_LEVELS
    )
    products, overlaps = np.zeros((count, count)), np.empty((count, len(contrasts), basis.shape[1]))
    by_unit = membership(units)
    for number, contrast in enumerate(contrasts):
        stop_if_cancelled()
        by_unit.data = contrast[by_unit.indices]
        scores, overlaps[:, number] = by_unit @ by_row, by_unit @ basis
        products += np.einsum("up,vp->uv", scores, scores)
    chance = _Chance(np.asarray(np.bincount(units, np.sum(contrasts**2, axis=0)), np.float64), overlaps, basis, units)
    beyond_chance = (products - chance.with_diagonal(np.diag(products))) / (np.trace(products) or 1.0)
    return Flips(beyond_chance, chance.for_equal_variances / len(contrasts))


def _few_units(units: Codes) -> Codes:
    count = int(units.max()) + 1
    if count <= _MOST_UNITS:
        return units
    return (np.random.default_rng(0).permutation(count) % _MOST_UNITS).astype(np.int32)[units]


def _flips(values: Floats, scores: Floats, terms: Terms, units: Codes, is_robust: bool) -> Flips:
    """For residuals by [row, column], and the term's columns by [column, row]."""
    order = np.argsort(terms.groups, kind="stable")
    groups, units = terms.groups[order], _few_units(units)[order]
    terms = Terms(groups, terms.group_sizes, groups, terms.group_sizes, terms.basis[:, order])
    residuals, roots, fit = _fit(_tamed(values[order]), terms, is_robust)
    with_term = fit
    for score in scores[:, order]:
        with_term = with_term.with_direction((roots * score)[None])
    contrasts = with_term.directions[0, len(terms.basis) :]
    return _forms(residuals, contrasts, _basis_across_units(fit, groups, units), units)


def observe_flips(residuals: Points, hypothesis: Hypothesis, is_robust: bool = True) -> Flips:
    """From the robust residuals. Under clusters the term is constant within subjects, whose means stand for them."""
    terms, clusters = hypothesis.projection, hypothesis.design.clusters
    scores = hypothesis.contrasts.by_label[:, hypothesis.labels.codes]
    if clusters is None:
        assert hypothesis.flipped is not None
        return _flips(residuals.values, scores, terms, hypothesis.flipped, is_robust)
    means = membership(clusters.codes) / clusters.sizes[:, None]
    between, _ = split_terms(terms, clusters, blocks_of_subjects(terms, clusters), np.ones(len(residuals), bool))
    subjects = np.arange(means.shape[0], dtype=np.int32)
    return _flips(means @ residuals.values, (means @ scores.T).T, between, subjects, is_robust)
