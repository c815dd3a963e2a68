"""The questions that inference asks of x, whichever way it is represented.

G is the centred matrix of mean angles, scaled to trace one, and G̃ is its U-centred form: G − H·diag(shifts)·H
with the shifts that zero its diagonal. docs/mathematics.md derives what follows from them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.products import Within
from lpctest.kernels.ranks.one_column import RowSums


@dataclass(frozen=True)
class Moments:
    """Label-free facts about G. Each is a number, or an array with one for each of many columns."""

    n: Any
    off_diagonal: Any  # ‖G̃‖²
    diagonal: Any  # the sum of squares of G's centred diagonal
    kurtosis: Any  # 1 if all rows weigh the same in G; about n/r if r rows carry it
    two_valued: Any  # whether x is so near to having two values that the statistic moves in steps
    rows_seen: Any  # how many rows these were taken from


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues and how often each counts, along the last axis."""

    values: Floats
    counts: Floats

    def power_sum(self, power: int) -> Any:
        return np.sum(self.counts * self.values**power, axis=-1)


@dataclass(frozen=True)
class Observation:
    """What the observed labels give."""

    statistic: float
    row_sums: RowSums
    ties: Ints  # equal rows share a number
    projection_error: float = 0.0
    projection_df: int = 0  # the degrees of freedom of that standard error


UNOBSERVED = Observation(np.nan, RowSums(*np.empty((4, 0))), np.empty(0, np.int64))


class Ranks(NamedTuple):
    """One column's distinct midranks, centred at zero."""

    positions: Floats
    counts: Floats  # of the rows at each
    order: Codes  # the rows, from the lowest


class Geometry(Protocol):
    """x without its labels."""

    @property
    def tolerance(self) -> float:
        """Statistics closer than this may differ by rounding alone."""

    @property
    def moments(self) -> Moments: ...

    @property
    def trace_cubed(self) -> float:
        """tr G̃³."""

    @property
    def largest_entry(self) -> float:
        """About the most that G̃ gives to one pair of rows."""

    @property
    def ranks(self) -> Ranks | None:
        """If x is one ranked column that is not constant. Such a column has laws and shortcuts of its own."""
        return None

    @property
    def unadjusted(self) -> "Geometry":
        """The geometry before a design's terms were projected out of it."""
        return self

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        """Sums of the dissimilarities between two groupings of the rows, in any unit. `others` may omit rows, by −1."""

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        """What each part asks for, from one pass and in any one unit. Only the geometries of LPC need it."""
        raise TypeError(f"{type(self).__name__} has no interval.")

    def spectrum(self, u_centred: bool) -> Spectrum:
        """The eigenvalues of G̃ or of G."""

    def statistics(self, labellings: Codes, n_classes: int) -> Floats:
        """Eq. 15, as ⟨G, W⟩, for each row of labels."""

    def rough_statistics(self, labellings: Codes, n_classes: int) -> tuple[Floats, float]:
        """The same, more quickly if that is possible, and a bound on their error."""
        return self.statistics(labellings, n_classes), 0.0

    def quadratic_forms(self, panels: Floats) -> Floats:
        """zᵀGz, by [panel, lane], for vectors that sum to zero and are laid out by [panel, row, lane]."""

    def rough_quadratic_forms(self, panels: Floats) -> tuple[Floats, float]:
        """The same, more quickly if that is possible, and a bound on their error for vectors of length one."""
        return self.quadratic_forms(panels), 0.0

    @property
    def bytes_per_batch(self) -> int:
        """Of the panels for one call of `quadratic_forms`. They stay in the cache, unless a call has a fixed cost."""
        return 2**19

    @property
    def seconds_per_batch(self) -> float:
        """What each call of `statistics` costs, however few its labellings are."""
        return 0.0

    def seconds_per_labelling(self, n_classes: int) -> float:
        """A rough cost, for sizing chunks."""


def is_two_valued(n: Any, largest_tie: Any, second_tie: Any) -> Any:
    return second_tie >= 0.75 * (n - largest_tie)


def lanczos_iterations(distinct_rows: int) -> int:
    """All the eigenvalues where that is cheap, and otherwise the leading ones."""
    return distinct_rows if distinct_rows <= 256 else 64


def complete_spectrum(leading: Floats, squares: Any, cubes: Any, spread: float = 0.0) -> Spectrum:
    """Add one repeated eigenvalue that stands for all the others: it has their sums of squares and of cubes.

    Given their standard deviation, weighted by their squares, add two that lie this far to either side of it.
    """
    rest_squares = squares - np.sum(leading**2, axis=-1)
    matters = rest_squares > 1e-12 * squares
    rest_squares = np.where(matters, rest_squares, 1.0)[..., None]
    value = (cubes - np.sum(leading**3, axis=-1))[..., None] / rest_squares
    if spread:
        value, rest_squares = value + np.array([-spread, spread]), rest_squares / 2
    size = np.clip(np.abs(value), 1e-3 * np.sqrt(rest_squares), np.sqrt(rest_squares))
    return Spectrum(
        np.concatenate([leading, np.where(matters[..., None], np.copysign(size, value), 0.0)], axis=-1),
        np.concatenate([np.ones_like(leading), rest_squares / size**2], axis=-1),
    )


def tridiagonal_eigenvalues(tridiagonal: Floats) -> Floats:
    """For diagonals and off-diagonals stacked along the last axis but one."""
    if tridiagonal.ndim == 2:
        from scipy.linalg import eigvalsh_tridiagonal

        return eigvalsh_tridiagonal(tridiagonal[0], tridiagonal[1, :-1], lapack_driver="sterf")
    steps = np.arange(tridiagonal.shape[-1])
    matrices = np.zeros((len(tridiagonal), len(steps), len(steps)))
    matrices[:, steps, steps] = tridiagonal[:, 0]
    matrices[:, steps[1:], steps[:-1]] = tridiagonal[:, 1, :-1]
    return np.asarray(np.linalg.eigvalsh(matrices), np.float64)


def multiplicities(groups: Ints) -> Floats:
    """How many rows share each row's group."""
    return np.bincount(groups).astype(np.float64)[groups]


def membership(groups: Codes | Ints, members: Any, n_members: int) -> Any:
    """A sparse matrix that counts each member's rows in each group. A row whose group is −1 does not count."""
    from scipy.sparse import csr_array

    rows = np.flatnonzero(groups >= 0)
    return csr_array((np.ones(len(rows)), (groups[rows], members[rows])), shape=(groups.max() + 1, n_members))


def take_segments(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """For segments stored end to end: where the chosen ones' entries are, and their starts once put together."""
    lengths = np.diff(starts)[chosen]
    new_starts = np.append(0, np.cumsum(lengths))
    return np.arange(new_starts[-1]) + np.repeat(starts[chosen] - new_starts[:-1], lengths), new_starts
