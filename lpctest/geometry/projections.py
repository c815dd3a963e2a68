"""Several columns, approximately: the average of the rank geometry over random directions (Eq. 3)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints, split
from lpctest.geometry.base import Moments, Observation, RowSums, ShapedAs
from lpctest.geometry.column import SortedColumn, rank_column, rank_each
from lpctest.geometry.exact import evenly
from lpctest.geometry.matrix import MOST_HELD, CentredGram
from lpctest.geometry.products import Pairs, Products, Within, add_products, upper_pairs
from lpctest.geometry.statistic import AngleSums, equation_15
from lpctest.kernels.permutations.panels import Panels
from lpctest.kernels.ranks.one_column import add_row_sums, add_within_distances
from lpctest.limits import require_memory
from lpctest.messages import Argument, Message
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.threads import serial_blas, stop_if_cancelled
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points, unit_scale

# Directions for random projections: each uniform on the sphere, and together better spread than chance.

_FEWEST_FRAMES = 8  # independent frames give the projection error its degrees of freedom


def _orthonormal(rows: Floats) -> Floats:
    """As by Gram and Schmidt's method."""
    basis, triangle = np.linalg.qr(rows.T)
    return np.asarray((basis * np.sign(np.diagonal(triangle))).T)


def _fan(count: int, rng: np.random.Generator) -> Floats:
    angles = np.pi * (np.arange(count) + rng.random()) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def draw_frames(n_directions: int, n_columns: int, rng: np.random.Generator) -> list[Floats]:
    """Independent frames of directions: evenly spread in the plane, orthogonal in more dimensions."""
    n_frames = min(n_directions, _FEWEST_FRAMES)
    if n_columns > 2:
        n_frames = max(n_frames, -(-n_directions // n_columns))
    sizes = [(n_directions + number) // n_frames for number in range(n_frames)]
    return [
        _fan(size, rng) if n_columns == 2 else _orthonormal(rng.standard_normal((size, n_columns))) for size in sizes
    ]


# The ranks along those directions.

SPECTRUM_ROWS = 2048  # the null distribution comes from the matrix of this many rows
_DIRECTIONS_PER_PASS = 4
_ROWS_PER_BLOCK = 128  # whose ranks along all the directions stay in the cache
_FEWER = Message("Lower ", Argument("n_projections"), ".")


class Projector:
    """Rows and fixed directions."""

    def __init__(self, points: Points, n_directions: int, rng: np.random.Generator) -> None:
        require_memory(16 * n_directions * points.n_columns, f"Drawing {n_directions:,} directions", _FEWER)
        frames = draw_frames(n_directions, points.n_columns, rng)
        self.directions = np.vstack(frames)
        self.frames = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
        # An offset would cost digits. Any robust centre removes it, and this one ignores the order of the rows.
        middle = len(points) // 2
        centre = np.array([np.partition(column, middle)[middle] for column in points.values.T])
        largest = max(points.values.max(), -points.values.min())
        scale = 2.0**-32 if largest > 1e290 else unit_scale(largest) if largest < 1 else 1.0
        # BLAS could round equal rows differently, and so break their ties. Only one of them is projected.
        self.ties, firsts = points.distinct()
        is_tied = len(firsts) < len(points)
        distinct = points.keep(firsts) if is_tied else points
        self._of_row: Ints | slice = self.ties if is_tied else slice(None)
        self._centred = distinct.values * scale
        self._centred -= centre * scale
        if distinct.remainders is not None:
            self._centred += distinct.remainders * scale
        self.n_rows = len(points)

    def __len__(self) -> int:
        return len(self.directions)

    def sorted_columns(self, numbers: range) -> Iterator[SortedColumn]:
        for start in numbers[::_DIRECTIONS_PER_PASS]:
            projected = self.directions[start : min(start + _DIRECTIONS_PER_PASS, numbers.stop)] @ self._centred.T
            for values_along in projected:
                stop_if_cancelled()
                values = values_along[self._of_row]
                yield SortedColumn(values, rank_each(values[None], np.zeros(1))[0])


@dataclass(frozen=True, eq=False)
class _Axes:
    """Rows, with their own columns for directions."""

    points: Points

    def __len__(self) -> int:
        return self.points.n_columns

    @property
    def n_rows(self) -> int:
        return len(self.points)

    def sorted_columns(self, numbers: range) -> Iterator[SortedColumn]:
        for number in numbers:
            stop_if_cancelled()
            yield rank_column(self.points.columns(slice(number, number + 1)))


@dataclass(frozen=True, eq=False)
class _Request:
    """What one pass over the directions should gather."""

    labels: Labels
    sampled: Ints | None  # with these rows' ranks come the row sums, too


class _Pass(NamedTuple):
    """What some directions gave. All but `row_sums` have an entry for each."""

    within: Floats  # pairwise distances of ranks within the classes, each over its size
    total: Floats  # those of all rows, over n
    ranks: Floats  # of the sampled rows
    row_sums: Floats  # the fields of `RowSums` side by side, added over the directions

    def angle_sums(self, n: int) -> AngleSums:
        return AngleSums(1 - self.within.sum() / self.total.sum(), 1, float(np.pi * self.total.mean() / n**2))


def _scan(projector: Projector, request: _Request, numbers: range) -> _Pass:
    codes, sizes, sampled = request.labels.codes, request.labels.sizes, request.sampled
    (within, total), row_sums = np.zeros((2, len(numbers))), np.zeros((0 if sampled is None else len(codes), 3))
    ranks = np.zeros((len(numbers), 0 if sampled is None else len(sampled)))
    for number, column in enumerate(projector.sorted_columns(numbers)):
        add_within_distances(column.positions, column.order, codes[None], len(sizes), within[number:])
        total[number] = column.total
        if sampled is not None:
            add_row_sums(column.positions, codes[column.order], column.order, sizes, np.empty(0), row_sums)
            ranks[number] = column.by_row[sampled]
    return _Pass(within, total, ranks, row_sums)


def _join(first: _Pass, second: _Pass) -> _Pass:
    within, total = np.append(first.within, second.within), np.append(first.total, second.total)
    return _Pass(within, total, np.vstack([first.ranks, second.ranks]), first.row_sums + second.row_sums)


def _scan_all(projector: Projector, request: _Request) -> _Pass:
    count, seconds = len(projector), costs.PROJECTED_ROW * projector.n_rows
    chunks = split(count, min(2 * _DIRECTIONS_PER_PASS, count / 2))
    return Job(_scan, (projector, request), chunks, count * seconds, "projections").reduce(_join)


def projected_sums(points: Points, labels: Labels, n_directions: int, rng: np.random.Generator) -> AngleSums:
    """The integral of Eq. 3, over a sample of directions."""
    return _scan_all(Projector(points, n_directions, rng), _Request(labels, None)).angle_sums(len(points))


def _projection_error(found: _Pass, statistic: float, frames: Ints) -> float:
    """The standard error of a ratio over independent frames. One frame says nothing about it."""
    count = frames[-1] + 1
    deviations = np.bincount(frames, found.within - (1 - statistic) * found.total) / found.total.sum()
    return math.sqrt(np.sum(deviations**2) * count / (count - 1)) if count > 1 else math.inf


@dataclass(frozen=True, eq=False)
class Projections(Products, ShapedAs):
    """The geometry of more rows than a matrix should hold. Its spectrum is a random subsample's, rescaled."""

    projector: Projector | _Axes
    subsample: CentredGram
    tolerance = 1e-12
    bytes_per_call = 2**26

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.projector.n_rows, len(self.subsample.groups)

    @cached_property
    def moments(self) -> Moments:
        (n, seen), sample = self._sizes, self.subsample.moments
        growth = (1 - 3 / n) / (1 - 3 / seen)
        return replace(sample, n=n, off_diagonal=sample.off_diagonal * growth, diagonal=sample.diagonal * seen / n)

    @property
    def _shape(self) -> CentredGram:
        return self.subsample

    @property
    def largest_entry(self) -> float:
        n, seen = self._sizes
        return self.subsample.largest_entry * seen / n

    @serial_blas()
    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        within, total = np.zeros(len(labellings)), 0.0
        for column in self.projector.sorted_columns(range(len(self.projector))):
            add_within_distances(column.positions, column.order, labellings, n_classes, within)
            total += column.total
        return 1 - within / total

    def quadratic_forms(self, contrasts: Floats, precision: type = np.float64) -> Floats:
        panels, areas, total = Panels(contrasts), np.zeros(contrasts.shape[2]), 0.0
        for column in self.projector.sorted_columns(range(len(self.projector))):
            areas += column.areas(panels)
            total += column.total
        return areas / total

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        columns = self.projector.sorted_columns(range(len(self.projector)))
        return np.asarray(sum(column.summed_distances(groups, others) for column in columns))

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        columns = self.projector.sorted_columns(range(len(self.projector)))
        return reduce(add_products, (column.distance_products(parts) for column in columns))

    def seconds_per_labelling(self, n_classes: int) -> float:
        return len(self.projector) * costs.column_labelling(self._sizes[0], n_classes)


def _write_distances(ranks: Floats, matrix: Floats, pairs: Pairs) -> None:
    from scipy.spatial.distance import cdist

    matrix[pairs] = cdist(ranks[pairs[0]], ranks[pairs[1]], "cityblock")


def _gram_of_ranks(ranks: Floats, groups: Ints) -> CentredGram:
    """For ranks by [direction, distinct row], and each row's number among those."""
    count, seconds = ranks.shape[1], costs.RANK_DISTANCE * ranks.size * ranks.shape[1]
    matrix = np.empty((count, count))
    Job(_write_distances, (np.ascontiguousarray(ranks.T), matrix), upper_pairs(count, _ROWS_PER_BLOCK), seconds).run()
    return CentredGram(matrix, groups, Projections.tolerance)


def _ranks_at(axes: _Axes, rows: Ints, numbers: range) -> Floats:
    return np.array([column.by_row[rows] for column in axes.sorted_columns(numbers)])


def column_ranks(points: Points) -> CentredGram | Projections:
    """The sum of the columns' own geometries: the L1 distance between rows of ranks."""
    axes, (groups, firsts) = _Axes(points), points.distinct()
    is_held = len(firsts) <= MOST_HELD
    if not is_held:  # the numbers of the distinct rows follow their hashes, and so are as good as random
        numbers, groups = np.unique(evenly(np.sort(groups), SPECTRUM_ROWS), return_inverse=True)
        firsts = firsts[numbers]
    seconds = costs.PROJECTED_ROW * len(points)
    chunks = split(len(axes), costs.CHUNK / seconds)
    gram = _gram_of_ranks(np.vstack(Job(_ranks_at, (axes, firsts), chunks, seconds * len(axes)).run()), groups)
    return gram if is_held else Projections(axes, gram)


def observe_projections(
    points: Points, labels: Labels, n_directions: int, rng: np.random.Generator
) -> tuple[CentredGram | Projections, Observation]:
    n = len(points)
    require_memory(24 * n_directions * min(n, SPECTRUM_ROWS), f"Ranking along {n_directions:,} directions", _FEWER)
    projector = Projector(points, n_directions, rng)
    sampled = np.arange(n) if n <= SPECTRUM_ROWS else np.sort(rng.choice(n, SPECTRUM_ROWS, replace=False))
    found = _scan_all(projector, _Request(labels, sampled))
    groups, firsts = points.keep(sampled).distinct()
    subsample = _gram_of_ranks(found.ranks[:, firsts], groups)
    statistic, row_sums = equation_15(found.angle_sums(n)), RowSums(*(found.row_sums / n_directions).T)
    error, df = _projection_error(found, statistic, projector.frames), int(projector.frames[-1])
    observation = Observation(statistic, row_sums, projector.ties, error, df)
    return subsample if n <= SPECTRUM_ROWS else Projections(projector, subsample), observation
