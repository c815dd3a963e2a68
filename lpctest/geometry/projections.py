"""Several columns, approximately: the average of the rank geometry over random directions (Eq. 3)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.base import Moments, Observation, Spectrum
from lpctest.geometry.directions import draw_frames
from lpctest.geometry.line import Line, ranks_of
from lpctest.geometry.matrix import Matrix, padded
from lpctest.kernels.line import add_row_sums, add_within_distances
from lpctest.kernels.matrices import add_line_distances
from lpctest.kernels.rows import project
from lpctest.runtime.blocks import Job, split
from lpctest.runtime.memory import aligned_zeros
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample import Labels, Points
from lpctest.sample.points import frozen, unit_scale

SPECTRUM_ROWS = 2048  # the null law comes from the matrix of this many rows
_DIRECTIONS_PER_PASS = 4
_SECONDS_PER_ROW = 3e-8


class Projector:
    """Rows and fixed directions."""

    def __init__(self, points: Points, n_directions: int, rng: np.random.Generator) -> None:
        frames = draw_frames(n_directions, points.n_columns, rng)
        self.points, self.directions = Points(frozen(points.values), points.residuals), np.vstack(frames)
        self.frames = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
        # An offset would cost digits. Any robust centre removes it, and this one ignores the order of the rows.
        middle = len(points) // 2
        self.centre = np.array([np.partition(column, middle)[middle] for column in points.values.T])
        largest = max(points.values.max(), -points.values.min())
        self.scale = 2.0**-32 if largest > 1e290 else unit_scale(largest) if largest < 1 else 1.0

    def lines(self, numbers: range) -> Iterator[Line]:
        values = frozen(self.points.values)
        residuals = frozen(np.empty((0, 0)) if self.points.residuals is None else self.points.residuals)
        for start in numbers[::_DIRECTIONS_PER_PASS]:
            directions = self.directions[start : min(start + _DIRECTIONS_PER_PASS, numbers.stop)]
            projected = np.empty((len(directions), len(values)))
            project(values, residuals, self.centre, self.scale, directions, projected)
            for column in projected:
                stop_if_cancelled()
                yield ranks_of(column)


@dataclass(frozen=True, eq=False)
class _Request:
    """What one pass over the directions should gather."""

    labels: Labels
    sampled: Ints | None  # with these rows' ranks come the row sums, too


def _scan(projector: Projector, request: _Request, numbers: range) -> tuple[Floats, Floats, Floats]:
    """For each direction the within and total sums and the sampled rows' ranks; and the row sums over them all."""
    codes, sizes, sampled = request.labels.codes, request.labels.sizes, request.sampled
    sums, row_sums = np.zeros((len(numbers), 2)), aligned_zeros(0 if sampled is None else len(codes), 4)
    ranks = np.zeros((len(numbers), 0 if sampled is None else len(sampled)))
    for number, line in enumerate(projector.lines(numbers)):
        add_within_distances(line.positions, line.order, codes[None], len(sizes), sums[number])
        sums[number, 1] = line.total
        if sampled is not None:
            add_row_sums(line.positions, codes[line.order], line.order, sizes, row_sums)
            by_row = np.empty(len(codes))
            by_row[line.order] = line.positions
            ranks[number] = by_row[sampled]
    return sums, ranks, row_sums


def _join(first: tuple[Floats, ...], second: tuple[Floats, ...]) -> tuple[Floats, ...]:
    return np.vstack([first[0], second[0]]), np.vstack([first[1], second[1]]), first[2] + second[2]


def _scan_all(projector: Projector, request: _Request) -> Any:
    count, seconds = len(projector.directions), _SECONDS_PER_ROW * len(projector.points)
    blocks = split(count, min(2 * _DIRECTIONS_PER_PASS, count / 2))
    return Job(_scan, (projector, request), blocks, count * seconds, "projections").reduce(_join)


def _statistic(sums: Floats) -> float:
    return float(np.clip(1 - sums[:, 0].sum() / sums[:, 1].sum(), 0, 1))


def projected_covariance(
    points: Points, labels: Labels, n_directions: int, rng: np.random.Generator
) -> tuple[float, float]:
    """LPC and Δ."""
    sums = _scan_all(Projector(points, n_directions, rng), _Request(labels, None))[0]
    return _statistic(sums), float(np.pi * sums[:, 1].mean() / len(points) ** 2)


def _projection_error(sums: Floats, frames: Ints) -> float:
    """The standard error of a ratio over independent frames. One frame says nothing about it."""
    count = frames[-1] + 1
    deviations = np.bincount(frames, sums[:, 0] - (1 - _statistic(sums)) * sums[:, 1]) / sums[:, 1].sum()
    return math.sqrt(np.sum(deviations**2) * count / (count - 1)) if count > 1 else math.inf


def _add_distances(ranks: Floats, matrix: Floats, rows: range) -> None:
    add_line_distances(ranks, matrix, rows.start, rows.stop)


@dataclass(frozen=True, eq=False)
class Projections:
    """The geometry of more rows than a matrix should hold. Its null law is that of a random subsample, rescaled."""

    projector: Projector
    subsample: Matrix
    tolerance = 1e-12
    rank_levels = None

    @property
    def _sizes(self) -> tuple[int, int]:
        return len(self.projector.points), len(self.subsample.groups)

    @cached_property
    def moments(self) -> Moments:
        (n, seen), sample = self._sizes, self.subsample.moments
        growth = (1 - 3 / n) / (1 - 3 / seen)
        return replace(sample, n=n, off_diagonal=sample.off_diagonal * growth, diagonal=sample.diagonal * seen / n)

    @property
    def cubes(self) -> float:
        return self.subsample.cubes

    @property
    def largest_entry(self) -> float:
        n, seen = self._sizes
        return self.subsample.largest_entry * seen / n

    def spectrum(self, u_centred: bool) -> Spectrum:
        return self.subsample.spectrum(u_centred)

    def statistics(self, labellings: Codes, n_classes: int, threshold: float | None = None) -> Floats:
        within, total = np.zeros(len(labellings)), 0.0
        for line in self.projector.lines(range(len(self.projector.directions))):
            add_within_distances(line.positions, line.order, labellings, n_classes, within)
            total += line.total
        return 1 - within / total

    def seconds_per_labelling(self, n_classes: int) -> float:
        return 2e-9 * len(self.projector.directions) * self._sizes[0]


def observe_projections(
    points: Points, labels: Labels, n_directions: int, rng: np.random.Generator
) -> tuple[Matrix | Projections, Observation]:
    n, projector = len(points), Projector(points, n_directions, rng)
    sampled = np.arange(n) if n <= SPECTRUM_ROWS else np.sort(rng.choice(n, SPECTRUM_ROWS, replace=False))
    sums, ranks, row_sums = _scan_all(projector, _Request(labels, sampled))
    groups, firsts = points.keep(sampled).distinct()
    matrix, ranks = aligned_zeros(padded(len(firsts)), padded(len(firsts))), np.ascontiguousarray(ranks[:, firsts])
    blocks = split(len(firsts), 5e7 / ranks.size)
    Job(_add_distances, (ranks, matrix), blocks, 2e-10 * ranks.size * len(firsts)).run()
    subsample = Matrix(matrix, groups, Projections.tolerance)
    error, df = _projection_error(sums, projector.frames), int(projector.frames[-1])
    observation = Observation(_statistic(sums), row_sums / n_directions, points.distinct()[0], error, df)
    return subsample if n <= SPECTRUM_ROWS else Projections(projector, subsample), observation
