"""A score for each row that says how far it lies from its classmates, and knows nothing of where the classes are.

docs/mathematics.md derives it, under "Spread".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Flags, Floats, Ints
from lpctest.design import Design
from lpctest.design.exchangeability import cross_codes, membership, rows_by
from lpctest.geometry import SAMPLE_OR_FEWER_ROWS
from lpctest.geometry.distances import CentredRows
from lpctest.limits import require_memory
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample.embedding import Distances
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points, inverse_of

# Which rows are compared to measure a class's spread. docs/mathematics.md has the reasons, under "Spread".

FEWEST_UNITS = 3  # two have one distance, which says nothing of its own error


class SpreadLayout(NamedTuple):
    """A code of each kind for each row. Two rows are compared if they share a cell, but not a unit."""

    blocks: Codes  # within which the distances are ranked
    cells: Codes  # a class, in one of those blocks
    units: Codes  # which are independent: rows, subjects or matched sets. Each lies in one cell.
    unit_name: str

    @property
    def are_matched(self) -> bool:
        """Whether the units are the blocks of the design, such as pairs."""
        return self.unit_name == "block"

    @property
    def n_units(self) -> Ints:
        """In each row's cell."""
        cell_of_unit = self.cells[np.unique(self.units, return_index=True)[1]]
        return np.bincount(cell_of_unit)[self.cells]

    @property
    def has_spread(self) -> Flags:
        """Whether each row's cell is large enough."""
        return np.asarray(self.n_units >= FEWEST_UNITS)


def _cells(labels: Labels, blocks: Codes, units: Codes, unit_name: str) -> SpreadLayout:
    cells = cross_codes(blocks, labels.codes)
    return SpreadLayout(blocks, cells, cross_codes(cells, units), unit_name)


def in_parts(cells: SpreadLayout, most_units: int, rng: np.random.Generator) -> SpreadLayout:
    """With each large cell dealt at random into equal parts of at most so many units."""
    firsts = np.unique(cells.units, return_index=True)[1]
    order = np.lexsort((rng.random(len(firsts)), cells.cells[firsts]))
    n_parts = -(-cells.n_units[firsts] // most_units)
    return cells._replace(cells=cross_codes(cells.cells, (inverse_of(order) % n_parts)[cells.units].astype(np.int32)))


def read_cells(labels: Labels, design: Design) -> SpreadLayout:
    """Rows are compared within their blocks, unless most blocks are too small for that, as pairs are."""
    n = len(labels.codes)
    one_block = np.zeros(n, np.int32)
    units = (np.arange(n, dtype=np.int32), "row") if design.clusters is None else (design.clusters.codes, "cluster")
    if design.blocks is None:
        return _cells(labels, one_block, *units)
    within_blocks = _cells(labels, design.blocks.codes, *units)
    if _are_batches(within_blocks):
        return within_blocks
    return _cells(labels, one_block, design.blocks.codes, "block")


def _are_batches(cells: SpreadLayout) -> bool:
    """A few blocks cannot be the units either, so they count as batches however small they are."""
    return bool(cells.has_spread.mean() >= 0.5 or cells.blocks.max() + 1 < FEWEST_UNITS)


# The scores, from the ranks of the distances within each cell.

_BYTES_PER_PAIR = 64  # its distance, weight, rank and place in the order, with their copies
# Distances tie if they differ by this share, so that the rounding of a shifted class cannot put it on one side.
_TIED_AMONG_FEW = 1e-5  # which covers data that were stored in single precision
_TIED_AMONG_MANY = 1e-9
_MOST_MERGED = 0.01  # over the number of distinct distances: a share that chance seldom brings two within
_CLUMPED = 0.8  # of the distinct distances; chance alone leaves more in tight clumps


class _Pairs(NamedTuple):
    """Those of one cell."""

    rows: Ints
    units: Codes  # of those rows, numbered from zero
    is_compared: Flags  # by [row, row], above the diagonal
    distances: Floats  # of the pairs that are


def _pairs_among(rows: Ints, units: Codes, distances: Floats) -> _Pairs:
    own = np.unique(units[rows], return_inverse=True)[1].astype(np.int32)
    is_compared = np.triu(own[:, None] != own)
    return _Pairs(rows, own, is_compared, distances[is_compared])


def _euclidean_pairs(points: Points, firsts: Ints, units: Codes, rows: Ints) -> _Pairs:
    """`firsts` has, for each row, the first that equals it."""
    centred = CentredRows(points.stacked(), firsts[rows])
    pairs = _pairs_among(rows, units, centred.squares())
    return pairs._replace(distances=np.sqrt(pairs.distances) / centred.scale)


def _rounding(values: Floats) -> float:
    """The most that storing x can have moved the difference of two distances. Whole numbers are exact."""
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all(axis=0)
    steps = np.where(is_single, np.finfo(np.float32).eps, np.finfo(np.float64).eps) * np.abs(values).max(axis=0)
    return float(2 * np.hypot.reduce(steps * (values != np.round(values)).any(axis=0)))


def _tie_starts(ordered: Floats, rounding: float) -> Ints:
    """Where each run of tied distances starts."""
    n_distinct = 1 + np.count_nonzero(ordered[1:] != ordered[:-1])
    tied = np.clip(_MOST_MERGED / n_distinct, _TIED_AMONG_MANY, _TIED_AMONG_FEW)
    starts = np.flatnonzero(np.append(True, ordered[1:] * (1 - tied) > ordered[:-1]))
    # Far from zero, rounding parts tied distances by more than that. They then lie in tight clumps.
    clumps = starts[np.append(True, ordered[starts[1:]] - ordered[starts[1:] - 1] > rounding)]
    is_tight = np.all(ordered[np.append(clumps[1:], len(ordered)) - 1] - ordered[clumps] <= rounding)
    return clumps if is_tight and len(clumps) <= _CLUMPED * len(starts) else starts


def _weighted_ranks(values: Floats, weights: Floats, rounding: float) -> Floats:
    """The share of the weight below each value, and half of that which ties with it."""
    order = np.argsort(values)
    stop_if_cancelled()
    starts, ranks = _tie_starts(values[order], rounding), np.empty(len(values))
    of_runs = np.add.reduceat(weights[order], starts) / weights.sum()
    ranks[order] = np.repeat(np.cumsum(of_runs) - of_runs / 2, np.diff(starts, append=len(values)))
    return ranks


@dataclass(frozen=True)
class _Jackknife:
    """Of one cell's mean rank. Every pair of its units counts alike."""

    count: int  # of the units
    mean: float
    deviations: Floats  # of each row's pseudo-value from that
    unit_squares: float  # the sum of the squares of the units' deviations
    pair_squares: float  # and of what is left of the pairs' ranks, once their two units are allowed for

    @classmethod
    def of(cls, pairs: _Pairs, ranks: Floats) -> "_Jackknife":
        matrix, sizes = np.zeros(pairs.is_compared.shape), np.bincount(pairs.units)
        matrix[pairs.is_compared] = ranks
        with_units = between_units = matrix + matrix.T
        if (count := len(sizes)) < len(matrix):
            averaging = membership(pairs.units) / sizes[:, None]
            with_units = (averaging @ with_units).T
            between_units = averaging @ with_units
        mean = float(between_units.sum() / (count * (count - 1)))
        stretch = 2 * (count - 1) / (count - 2)
        deviations, of_units = (stretch * (own.sum(axis=1) / (count - 1) - mean) for own in (with_units, between_units))
        unit_squares = float(np.sum(of_units**2))
        all_squares = (np.einsum("uv,uv->", between_units, between_units) - count * (count - 1) * mean**2) / 2
        return cls(count, mean, deviations, unit_squares, max(all_squares - (count - 2) / 4 * unit_squares, 0.0))


def _pseudo_values(knives: list[_Jackknife]) -> list[Floats]:
    """For the cells of one block.

    The pairs' own noise makes a small cell's mean vary more than the larger cells' values would suggest. Such a
    mean is drawn in to match.
    """
    counts, means = np.array([[knife.count, knife.mean] for knife in knives]).T
    variance = sum(knife.unit_squares for knife in knives) / np.sum(counts - 1)
    noise = sum(knife.pair_squares for knife in knives) / max(np.sum(counts * (counts - 3) / 2), 1)
    excess = np.maximum(2 * noise / (counts - 1) - np.average(4 * noise / (counts - 2), weights=counts - 1), 0)
    shifts = (means - np.average(means, weights=counts)) / np.sqrt(1 + excess / (variance or 1.0))
    return [shift + knife.deviations for knife, shift in zip(knives, shifts, strict=True)]


def spread_scores(x: Points | Distances, cells: SpreadLayout) -> tuple[Floats, list[tuple[int, Floats]]]:
    """Each row's score; and for each cell, one of its rows and its distances."""
    n_pairs = float(np.sum(np.bincount(cells.cells) ** 2.0) / 2)
    require_memory(_BYTES_PER_PAIR * n_pairs, f"Ranking {n_pairs:,.0f} distances", SAMPLE_OR_FEWER_ROWS)
    if isinstance(x, Distances):
        found, rounding = [_pairs_among(rows, cells.units, x.among(rows)) for rows in rows_by(cells.cells)], 0.0
    else:
        (groups, firsts), rounding = x.distinct(), _rounding(x.values)
        seconds = n_pairs * costs.squared_distance(x.n_columns)
        found = Job(_euclidean_pairs, (x, firsts[groups], cells.units), rows_by(cells.cells), seconds).run()
    scores = np.empty(len(x))
    for numbers in rows_by(cells.blocks[[pairs.rows[0] for pairs in found]]):
        block = [found[number] for number in numbers]
        lengths = np.array([len(pairs.distances) for pairs in block])
        weights = np.repeat([len(pairs.rows) for pairs in block] / lengths, lengths)
        ranks = _weighted_ranks(np.concatenate([pairs.distances for pairs in block]), weights, rounding)
        knives = list(map(_Jackknife.of, block, np.split(ranks, np.cumsum(lengths)[:-1])))
        scores[np.concatenate([pairs.rows for pairs in block])] = np.concatenate(_pseudo_values(knives))
    return scores, [(int(pairs.rows[0]), pairs.distances) for pairs in found]
