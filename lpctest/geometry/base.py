"""The questions that inference asks of x, whichever way it is represented.

G is the centred matrix of mean angles, scaled to trace one, and G̃ is its U-centred form: G − H·diag(shifts)·H
with the shifts that zero its diagonal. docs/mathematics.md derives what follows from them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.products import Products
from lpctest.geometry.spectrum import Spectrum


@dataclass(frozen=True)
class Moments:
    """Label-free facts about G. Each is a number, or an array with one for each of many columns."""

    n: Any
    off_diagonal: Any  # ‖G̃‖²
    diagonal: Any  # the sum of squares of G's centred diagonal
    kurtosis: Any  # 1 if all rows weigh the same in G; about n/r if r rows carry it
    two_valued: Any  # whether x is so near to having two values that the statistic moves in steps
    rows_seen: Any  # how many rows these were taken from


class RowSums(NamedTuple):
    """Sums of angles, one for each row. Triangles inside a class are left out, since their angles add up to π."""

    with_classmates: Floats  # between the row and its classmates, at the vertices of the other classes
    at_row_per_size: Floats  # at the row, within each other class k, weighted by 1/nₖ
    at_row_per_others: Floats  # the same, weighted by 1/(nₖ − 1)


@dataclass(frozen=True)
class Observation:
    """What the observed labels give."""

    statistic: float
    row_sums: RowSums
    ties: Ints  # equal rows share a number
    projection_error: float = 0.0
    projection_df: int = 0  # the degrees of freedom of that standard error


UNOBSERVED = Observation(np.nan, RowSums(*np.empty((3, 0))), np.empty(0, np.int64))


class Ranks(NamedTuple):
    """One column's distinct midranks, centred at zero."""

    positions: Floats
    counts: Floats  # of the rows at each
    order: Codes  # the rows, from the lowest


class Shape(Protocol):
    """What a null distribution needs to know of G."""

    @property
    def moments(self) -> Moments: ...

    @property
    def trace_cubed(self) -> float:
        """tr G̃³."""

    @property
    def largest_entry(self) -> float:
        """About the most that G̃ gives to one pair of rows."""

    def spectrum(self, u_centred: bool) -> Spectrum:
        """The eigenvalues of G̃ or of G."""


class Geometry(Shape, Protocol):
    """x without its labels."""

    tolerance: float  # statistics closer than this may differ by rounding alone

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        """Eq. 15, as ⟨G, W⟩, for each row of labels. Given `near`, they need be exact only where they are near it."""

    @property
    def products(self) -> Products:
        """Those of G with vectors. Most geometries give their own; some build a matrix when they are first asked."""
        return cast(Products, self)

    @property
    def seconds_per_call(self) -> float:
        """What each call of `statistics` costs, however few its labellings are."""
        return 0.0

    def seconds_per_labelling(self, n_classes: int) -> float:
        """A rough cost, for sizing chunks."""

    @property
    def ranks(self) -> Ranks | None:
        """If x is one ranked column that is not constant. Such a column has formulas and shortcuts of its own."""
        return None

    @property
    def unadjusted(self) -> "Geometry":
        """The geometry before a design's terms were projected out of it."""
        return self


class ShapedAs(Geometry):
    """A geometry that takes its shape from another."""

    @property
    def _shape(self) -> Shape:
        raise NotImplementedError

    @property
    def moments(self) -> Moments:
        return self._shape.moments

    @property
    def trace_cubed(self) -> float:
        return self._shape.trace_cubed

    @property
    def largest_entry(self) -> float:
        return self._shape.largest_entry

    def spectrum(self, u_centred: bool) -> Spectrum:
        return self._shape.spectrum(u_centred)


def is_two_valued(n: Any, largest_tie: Any, second_tie: Any) -> Any:
    return second_tie >= 0.75 * (n - largest_tie)


def multiplicities(groups: Ints | Codes) -> Floats:
    """How many rows share each row's group."""
    return np.bincount(groups).astype(np.float64)[groups]


def twins_of(ties: Ints, codes: Codes) -> Floats:
    """How many rows of each row's class equal it."""
    if ties.max() + 1 == len(ties):
        return np.ones(len(ties))
    return multiplicities(np.unique(ties * (codes.max() + 1) + codes, return_inverse=True)[1])


def inside_angles(ties: Ints, codes: Codes) -> Floats:
    """Each row's share of the angles inside its class, if each triangle's corners share them equally."""
    return np.asarray(np.pi / 3 * (multiplicities(codes) ** 2 - twins_of(ties, codes) ** 2))


def take_segments(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """For segments stored end to end: where the chosen ones' entries are, and their starts once put together."""
    lengths = np.diff(starts)[chosen]
    new_starts = np.append(0, np.cumsum(lengths))
    return np.arange(new_starts[-1]) + np.repeat(starts[chosen] - new_starts[:-1], lengths), new_starts
