"""The labels and x, as an interval under a design sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lpctest.adjustment import observed_contrasts
from lpctest.arrays import ROUNDED_ZERO, Codes, Floats, Ints
from lpctest.design.exchangeability import is_constant_within
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.terms import Terms
from lpctest.design.units import Units
from lpctest.geometry.base import Geometry
from lpctest.geometry.column import rank_each
from lpctest.geometry.exact import evenly
from lpctest.geometry.products import Within, products_of_columns, sum_by
from lpctest.inference.interval.confidence_limits import shape_of
from lpctest.kernels.intervals import power_sums_of_each
from lpctest.limits import require_memory

# The labels' side of an interval under a design. All the columns of a screen share it.

_COPIES = 6  # of the vectors, that the work holds at a time


def _crosses(terms: Terms, units: Units) -> bool:
    """Whether the terms' groups neither hold whole units nor lie within them."""
    return not (is_constant_within(terms.groups, units.codes) or is_constant_within(units.codes, terms.groups))


def count_vectors(hypothesis: Hypothesis, units: Units) -> int:
    """How many a `Layout` would write out over the rows."""
    terms = hypothesis.projection
    return hypothesis.df + (terms.rank if _crosses(terms, units) else len(terms.basis))


def _without_crossing(terms: Terms, units: Units) -> Terms:
    """The same projection, with any groups that cross the units written out as vectors."""
    if not _crosses(terms, units):
        return terms
    mean = Terms.of_blocks(np.zeros_like(terms.groups))
    vectors = replace(terms, blocks=mean.blocks, block_sizes=mean.block_sizes).beyond_blocks()
    return replace(mean, basis=np.vstack(list(vectors)))


class Layout:
    """The full fit has the groups' means and some vectors: the other terms, and then the contrasts Q.

    A unit's contrasts are Q on its rows, and zero on the others. Arrays have their rows or units on the last axis.
    """

    def __init__(self, hypothesis: Hypothesis, units: Units) -> None:
        n, count = len(units.codes), count_vectors(hypothesis, units)
        require_memory(8 * _COPIES * count * n, f"An interval beside {count:,} terms", "Use fewer terms or classes.")
        self.units, self.hypothesis = units, hypothesis
        self.terms = _without_crossing(hypothesis.projection, units)
        self.freedom = n - hypothesis.projection.rank  # that the terms leave
        self.contrasts = observed_contrasts(hypothesis)
        self.vectors = np.vstack([self.terms.basis, self.contrasts])
        self.per_group = 1 / self.terms.group_sizes[self.terms.groups]
        squares = np.sum(self.contrasts**2, axis=0)
        self.shares = self.by_unit(squares) / len(self.contrasts)
        # The mean and the vectors, as each row's unit sees them through its contrasts.
        self.seen_mean, self.seen_vectors = self._through_units(np.ones((1, n)))[0], self._through_units(self.vectors)
        lost = self.by_unit(self.seen_mean * self.per_group + np.sum(self.seen_vectors * self.vectors, axis=0))
        self.leverages = np.minimum(lost / np.maximum(self.by_unit(squares), 1e-300), 1)
        self.factors = self._factors()

    def by_unit(self, values: Floats) -> Floats:
        return values if self.units.are_rows else sum_by(self.units.codes, values)

    def at_rows(self, values: Floats) -> Floats:
        return values if self.units.are_rows else values[..., self.units.codes]

    def group_means(self, values: Floats) -> Floats:
        """At each row."""
        means = sum_by(self.terms.groups, values) / self.terms.group_sizes
        return means if means.shape[-1] == 1 else np.take(means, self.terms.groups, axis=-1)

    def _through_units(self, vectors: Floats) -> Floats:
        """QᵤQᵤᵀv on the rows of each unit u."""
        if self.units.are_rows:
            return np.asarray(np.sum(self.contrasts**2, axis=0) * vectors)
        return np.asarray(sum(own * self.at_rows(self.by_unit(own * vectors)) for own in self.contrasts))

    def _factors(self) -> Floats:
        """They turn each unit's squared score into the noise that it adds to the statistic.

        The fit takes a unit's own noise away twice, and gives back that of the units that it is fitted with.
        """
        by_row, kept = self.at_rows(self.leverages), 1 - self.leverages
        fitted = self.group_means(by_row) + np.einsum("v,vi->i", np.sum(self.vectors * by_row, axis=1), self.vectors)
        of_neighbours = self.by_unit(fitted) / self.by_unit(np.ones(len(fitted)))
        factors = (
            (kept > ROUNDED_ZERO) * np.clip(1 - of_neighbours, ROUNDED_ZERO, 1) / np.maximum(kept, ROUNDED_ZERO) ** 2
        )
        return np.asarray(factors / (np.sum(factors * kept * self.shares) or 1.0))

    @cached_property
    def holds_whole_blocks(self) -> bool:
        """Whether the terms remove all that a unit's rows share."""
        return not self.units.are_rows and is_constant_within(self.units.codes, self.hypothesis.projection.blocks)

    @cached_property
    def chance_balance(self) -> float:
        """At most 1: how much of the label's spread chance would have left beside the terms, over what is left.

        The estimate is unbiased for classes that fall by chance. Those that are more even look stronger by as much.
        """
        labels, n = self.hypothesis.labels, len(self.per_group)
        if self.holds_whole_blocks:
            return 1.0
        rows = self.by_unit(np.ones(n))
        # Only pairs from different units show what chance gives: those in a matched set differ in class by design.
        shared = np.sum(self.by_unit(self.contrasts) ** 2) / len(self.contrasts)
        in_own_units = (np.sum(rows * self.shares) - shared) / n  # of the contrasts' squared differences over all pairs
        if labels.scores is not None:
            return float(1 - in_own_units)
        lost = np.sum(rows * self.by_unit(self.per_group)) + np.sum(self.by_unit(self.terms.basis) ** 2)
        left = np.sum(sum_by(labels.codes, self.contrasts) ** 2)
        return float(min((n - lost) * (1 - 1 / len(labels.sizes)) / left, 1 - in_own_units))

    @cached_property
    def questions(self) -> list[Within]:
        """For the geometry: with all the rows, within the groups, and within any units of several rows."""
        ones = np.ones((1, len(self.per_group)))
        everything = Within(np.vstack([ones, self.vectors]), np.zeros_like(self.terms.groups))
        within_groups = Within(ones[: len(self.terms.group_sizes) - 1], self.terms.groups)
        if self.units.are_rows:
            return [everything, within_groups]
        return [everything, within_groups, Within(np.vstack([ones, self.contrasts]), self.units.codes)]


# x, as an interval under a design sees it: one geometry, or many ranked columns at once.
#
# Beside its products, x must say how evenly the noise of the units' scores is spread over directions. That sets the
# variance and the skewness of the estimate near zero. Arrays have an entry for each test on their first axis.

_UNITS_SEEN = 64  # their 2,000 pairs give the sum of squares to about a tenth
_CUTS = 8  # of a column's ranks, which give it to a twentieth, and exactly for two values


class Noise(NamedTuple):
    """Of the eigenvalues of the scores' covariance, scaled to add up to one."""

    squares: Floats
    shape: Floats


class Response(Protocol):
    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        """By [test, vector, row]."""

    def noise_of_rows(self) -> Noise: ...

    def noise_of_units(self, layout: Layout, leading: Floats, sizes: Floats) -> Noise:
        """Of their scores along one contrast, by [test, row]. `sizes` are about the squares of those scores."""


@dataclass(frozen=True, eq=False)
class OneGeometry(Response):
    geometry: Geometry

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        return [found[None] for found in self.geometry.products.distance_products(parts)]

    def noise_of_rows(self) -> Noise:
        squares = np.array([self.geometry.moments.off_diagonal])
        return Noise(squares, shape_of(squares, self.geometry.trace_cubed if squares[0] else 0.0))

    def _products_of_units(self, units: Codes, chosen: Ints, contrast: Floats) -> tuple[Floats, Floats]:
        """Of the centred contrast on each chosen unit: under G, and plain. Its rows of each sign count alike."""
        places = np.full(units.max() + 1, len(chosen))
        places[chosen] = np.arange(len(chosen))
        keys, cells, rows = np.unique(2 * places[units] + (contrast > 0), return_inverse=True, return_counts=True)
        vectors = (keys // 2 == np.arange(len(chosen))[:, None]) * np.bincount(cells, contrast) / rows
        vectors -= np.sum(vectors * rows, axis=1, keepdims=True) / len(units)
        sums = self.geometry.products.summed_distances(cells.astype(np.int32), cells.astype(np.int32))
        images = np.einsum("ua,ab->ub", vectors, sums)
        return -np.einsum("ua,va->uv", vectors, images), np.einsum("ua,va->uv", vectors * rows, vectors)

    def noise_of_units(self, layout: Layout, leading: Floats, sizes: Floats) -> Noise:
        """From the products of some units' scores, which are of all sizes."""
        informative = np.argsort(sizes[0], kind="stable")[np.count_nonzero(sizes[0] <= 0) :]
        if len(informative) < 2:
            return Noise(np.ones(1), np.ones(1))
        chosen = evenly(informative, min(len(informative), _UNITS_SEEN))
        products, overlaps = self._products_of_units(layout.units.codes, chosen, leading[0])
        own = np.maximum(np.diagonal(products), 0)
        spreads = np.sqrt(own / np.maximum(np.diagonal(overlaps), 1e-300))
        products -= overlaps * np.outer(spreads, spreads)  # what centring makes two units share
        np.fill_diagonal(products, 0)
        squares, if_parallel = np.sum(products**2), own.sum() ** 2 - np.sum(own**2)
        cubes = np.sum(np.einsum("uv,vw->uw", products, products) * products)
        return Noise(np.array([squares / if_parallel if if_parallel > 0 else 1.0]), shape_of(squares, cubes)[None])


@dataclass(frozen=True, eq=False)
class RankedResponses(Response):
    """Sorted midranks by [column, place], and the row that each came from."""

    positions: Floats
    orders: Codes

    @classmethod
    def of(cls, values: Floats, margins: Floats) -> "RankedResponses":
        """It takes over the values, by [column, row]. Those within a column's margin of each other are tied."""
        values = np.ascontiguousarray(values)
        return cls(values, rank_each(values, margins))

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        return products_of_columns(self.positions, self.orders, parts)

    def noise_of_rows(self) -> Noise:
        found = np.zeros((len(self.positions), 2))
        power_sums_of_each(self.positions, found)
        return Noise(found[:, 0], shape_of(*found.T))

    def noise_of_units(self, layout: Layout, leading: Floats, sizes: Floats) -> Noise:
        """The distance between two ranks is about the number of even cuts between them, so those are the features."""
        (count, n), n_units, lowest = self.positions.shape, sizes.shape[1], self.positions[:, :1]
        stretches = np.rint((self.positions - lowest) * (_CUTS / np.maximum(self.positions[:, -1:] - lowest, 1)))
        cells = (np.arange(count)[:, None] * (_CUTS + 1) + stretches.astype(np.int64)).ravel()
        weights = np.take_along_axis(leading, self.orders, axis=1).ravel()
        sums = np.bincount(cells * n_units + layout.units.codes[self.orders].ravel(), weights, (_CUTS + 1) * sizes.size)
        below = sums.reshape(count, _CUTS + 1, n_units)
        for cut in range(_CUTS):  # `cumsum` along a short middle axis is several times slower
            below[:, cut + 1] += below[:, cut]
        shares = np.cumsum(np.bincount(cells, None, count * (_CUTS + 1)).reshape(count, -1), axis=1) / n
        scores = below[:, :-1] - shares[:, :-1, None] * below[:, -1:]
        covariances = np.einsum("tau,tbu->tab", scores, scores)
        traces, squares = np.einsum("taa->t", covariances), np.sum(covariances**2, axis=(1, 2))
        cubes = np.sum(np.einsum("tab,tbc->tac", covariances, covariances) * covariances, axis=(1, 2))
        return Noise(np.where(traces > 0, squares / np.maximum(traces**2, 1e-300), 1.0), shape_of(squares, cubes))


def response_of(geometry: Geometry) -> Response:
    """One ranked column is taken as in a screen."""
    if ranks := geometry.ranks:
        return RankedResponses(np.repeat(ranks.positions, ranks.counts.astype(np.int64))[None], ranks.order[None])
    return OneGeometry(geometry)
