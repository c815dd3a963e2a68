"""x, as an interval under a design sees it: one geometry, or many ranked columns at once.

Beside its products, x must say how evenly the noise of the units' scores is spread over directions. That sets the
variance and the skewness of the estimate near zero. Arrays have an entry for each test on their first axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.base import Geometry
from lpctest.geometry.column import rank_each
from lpctest.geometry.few_vertices import evenly
from lpctest.geometry.products import Within, products_of_columns
from lpctest.inference.interval.errors import shape_of
from lpctest.inference.interval.layout import Layout
from lpctest.kernels.intervals.columns import power_sums_of_each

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
