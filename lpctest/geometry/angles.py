"""The angles of Eq. 11, summed over the vertices for any block of pairs of rows."""

import threading
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import IN_FAST_CACHE, Array, Floats, Ints, frozen, spans
from lpctest.geometry.distances import CentredRows
from lpctest.kernels.angles.block import Block
from lpctest.kernels.angles.coordinates import LARGEST, SMALLEST
from lpctest.kernels.angles.tile import STRIP, TILE
from lpctest.kernels.angles.tiles import LONGEST_RUN, Limits, Triangle
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.options import current
from lpctest.runtime.threads import serial_blas, stop_if_cancelled, thread_count
from lpctest.sample.points import Points, inverse_of

# Every angle of a few rows (Eq. 11), in NumPy, so that a small study does not wait for the cubic kernel to compile.
#
# A vertex that coincides with one point of a pair counts π/2, which makes every triangle sum to π.

_MOST_CONDITION = 1024  # by which the law of cosines may magnify rounding: an angle then errs by at most 3e-12


def _from_distances(squares: Floats, one: Ints, other: Ints) -> Floats:
    """By [pair, vertex], from the law of cosines. NaN marks a triangle that is too flat or too thin for it."""
    sides = np.where((squares > SMALLEST) & (squares < LARGEST), squares, np.nan)
    inverses, angles = 1 / np.sqrt(2 * sides), np.empty((len(one), len(squares)))
    for part in spans(len(one), IN_FAST_CACHE / len(squares)):
        i, j = one[part], other[part]
        both, factors = sides[i] + sides[j], inverses[i] * inverses[j]
        cosines = (both - sides[i, j, None]) * factors
        # The condition number is both·factors over the sine.
        cosines[(both * factors / _MOST_CONDITION) ** 2 + cosines**2 >= 1] = np.nan
        np.arccos(cosines, out=angles[part])
    return angles


def _directions(table: Floats, vertex: int) -> Floats:
    """The unit vectors from a vertex to the other rows."""
    with np.errstate(over="ignore", invalid="ignore"):
        rays = (table - table[:, vertex, None]).sum(axis=0)
        if (overflows := np.isinf(rays).any(axis=1)).any():
            rays[overflows] = (table[:, overflows] / 2 - table[:, vertex, None] / 2).sum(axis=0)
        rays /= np.abs(rays).max(axis=1, keepdims=True)
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))


def _between(one: Floats, other: Floats) -> Floats:
    """The angles between unit vectors, by a formula that is well conditioned at any angle."""
    return np.asarray(2 * np.arctan2(np.linalg.norm(one - other, axis=1), np.linalg.norm(one + other, axis=1)))


@serial_blas()
def every_angle(table: Floats, rows: Ints) -> Floats:
    """By [row, row, vertex], for distinct rows of a table by [part, row, column]."""
    n, (one, other) = len(rows), np.triu_indices(len(rows), 1)
    angles = _from_distances(CentredRows(table, rows).squares(), one, other)
    angles[np.arange(len(one)), [one, other]] = np.pi / 2
    is_missing = np.isnan(angles)
    for vertex in np.flatnonzero(is_missing.any(axis=0)).tolist():
        stop_if_cancelled()
        directions, missing = _directions(table[:, rows], vertex), np.flatnonzero(is_missing[:, vertex])
        for part in spans(len(missing), IN_FAST_CACHE / table.shape[2]):
            pairs = missing[part]
            angles[pairs, vertex] = _between(directions[one[pairs]], directions[other[pairs]])
    cube = np.zeros((n, n, n))
    cube[one, other] = cube[other, one] = angles
    return cube


# Sums of angles for a block of pairs: in single precision where that is exact enough, and else more finely.

# Up to here NumPy finds every angle in a few milliseconds, and ties between permutations stay sharp.
FULL_PRECISION_ROWS = 100
FEW_ROWS = 160  # up to which neither single precision nor sampled pairs would save a millisecond

# docs/mathematics.md derives these limits on the condition number κ, under "The cubic pass".
# In double precision an angle errs by at most 2.5e-15·κ.
_DOUBLES = Limits(side=2.0**120, linear=1 / 8e5, quadratic=0.0, quadratic_if_alike=0.0)
_SINGLE_SIDES = 2.0**14  # whose square root can be taken to the power of a strip
_ROUNDING = 5e-8  # times κ: the deviation of an angle in single precision
_DEVIATION = 2e-9  # that the statistic may have if each strip's triangles all round alike: a fifth of its promise
_MOST_SQUARED_CONDITION = 4096  # past which nearly flat triangles would bias it
_LEAST_LIKENESS = 1 / 128  # of a strip's distances. Each of its 256 is used 16 times.
_LEAST_SQUARED_CONDITION = 32  # which ordinary data reach, so that a lower limit is not worth trying
ROUGH = Limits(_SINGLE_SIDES, 0.0, 1e-5, 0.0)  # for sums that need only five digits
_FEW_COLUMNS = 3
_FLAT_COLUMNS = 2  # in a plane, most strips hold a nearly flat triangle

_REMOTE = 64  # times the median squared norm. Such vertices get runs of their own, which may need more precision.
_REMOTER = 16  # times that again, for the next run
_MOST_REMOTE_RUNS = 4


class Weighted(NamedTuple):
    """Distinct rows, by their places, and how often each counts."""

    places: Ints
    counts: Array  # whole numbers, for vertices

    @classmethod
    def of(cls, places: Ints, counts: Ints) -> "Weighted":
        """With equal counts together, as the kernel's runs need them."""
        order = np.argsort(counts, kind="stable")
        return cls(places[order], counts[order])

    def part(self, numbers: slice) -> "Weighted":
        return Weighted(self.places[numbers], self.counts[numbers])

    @property
    def effective_size(self) -> float:
        """The number of equal weights that would average errors out as well."""
        return float(self.counts.sum() ** 2.0 / np.sum(self.counts**2.0))


def single_precision(pairs: Weighted, vertices: Weighted, share: float = 1.0) -> Limits | None:
    """Its limits for a sum with this share of the statistic; None if it is not worth trying.

    Each strip of each tile rounds independently, so the more of them there are, the more their errors cancel.
    """
    strips = (pairs.effective_size / TILE) ** 2 / 2 * vertices.effective_size / STRIP
    if_alike = (_ROUNDING / _DEVIATION) ** 2 * share / strips
    quadratic = max(if_alike * _LEAST_LIKENESS, 1 / _MOST_SQUARED_CONDITION)
    return Limits(_SINGLE_SIDES, 0.0, quadratic, if_alike) if 1 / quadratic >= _LEAST_SQUARED_CONDITION else None


class AngleSource:
    """The distinct rows, in places that run outwards from their centre. A worker makes its own distances, once."""

    def __init__(self, table: Floats, rows: Ints, norms: Floats) -> None:
        """`rows` has the row of the table at each place, and `norms` its squared distance from the centre."""
        self.table, self.rows, self.norms = frozen(table), rows, norms
        self._lock = threading.Lock()
        self._squares: tuple[Triangle, float] | None = None
        usual = float(norms[len(norms) // 2]) or 1.0
        self._remoteness = np.searchsorted([usual * _REMOTE * _REMOTER**run for run in range(_MOST_REMOTE_RUNS)], norms)

    def __reduce__(self) -> tuple[Any, ...]:
        return AngleSource, (self.table, self.rows, self.norms)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def uses_kernel(self) -> bool:
        return len(self) > FULL_PRECISION_ROWS

    @property
    def has_few_columns(self) -> bool:
        """Then one angle says least about the others, so any sample of them has to be larger."""
        return self.table.shape[2] <= _FEW_COLUMNS

    @property
    def squares(self) -> tuple[Triangle, float]:
        """The triangle of squared distances, and a typical one."""
        with self._lock:
            if self._squares is None:
                rows = CentredRows(self.table, self.rows)
                usual = np.sort(rows.norms)[len(self) // 2]
                self._squares = rows.all_squares(), float(usual) if 1e-100 < usual < 1e100 else 1.0
            return self._squares

    def get_ready(self) -> None:
        """Make the distances on all the threads, which would otherwise wait for one. Workers make their own."""
        if self.uses_kernel and current().client is None:
            _ = self.squares

    def release(self) -> None:
        """Forget the distances, which are made again if they are needed."""
        self._squares = None

    def _run_starts(self, vertices: Weighted) -> Ints:
        """Of stretches with one multiplicity and one remoteness, cut to the length that the kernel takes."""
        kinds = vertices.counts * (_MOST_REMOTE_RUNS + 1) + self._remoteness[vertices.places]
        changes = np.nonzero(kinds[1:] != kinds[:-1])[0] + 1
        edges = pairwise([0, *changes.tolist(), len(vertices.places)])
        starts = [at for start, end in edges for at in range(start, end, LONGEST_RUN)]
        return np.array([*starts, len(vertices.places)])

    def _from_distances(self, block: Block, limits: Limits, precision: type, in_parallel: bool) -> None:
        block.add_from_distances(*self.squares, limits, precision, thread_count() if in_parallel else 1)

    def _from_coordinates(self, block: Block, pieces: list[tuple[int, int, slice]]) -> None:
        for piece in pieces:
            stop_if_cancelled()
            block.add_from_coordinates(self.table, self.rows, piece)

    def _finish(self, block: Block, singles: Limits | None, in_parallel: bool = False) -> Floats:
        """Each way takes what the last left pending, and is not even compiled if that is nothing."""
        if singles and len(self) > FEW_ROWS and self.table.shape[2] > _FLAT_COLUMNS:
            self._from_distances(block, singles, np.float32, in_parallel)
        if block.most_pending:
            self._from_distances(block, _DOUBLES, np.float64, in_parallel)
        if count := block.most_pending:
            each = costs.angle_from_coordinates(self.table.shape[2])
            Job(
                self._from_coordinates,
                (block,),
                block.pieces_left(costs.WORST_CHUNK / each),
                count * each * in_parallel,
            ).run()
        return block.sums

    @cached_property
    def _every_angle(self) -> Floats:
        return every_angle(self.table, self.rows)

    def sums(
        self, rows: Ints, others: Ints, vertices: Weighted, singles: Limits | None, in_parallel: bool = False
    ) -> Floats:
        """By [row, other], their angles at the vertices. Single precision is tried first, if it has limits."""
        if not self.uses_kernel:
            return np.asarray(self._every_angle[rows[:, None], others] @ np.bincount(*vertices, len(self)))
        block = Block(rows, others, *vertices, self._run_starts(vertices))
        if np.array_equal(rows, others):
            block.take_each_pair_once()
        return self._finish(block, singles, in_parallel)

    def sums_in_groups(self, rows: Ints, starts: Ints, others: Ints, singles: Limits | None) -> Floats:
        """The same, where each row's vertices are the rows of its own group. `starts` has the groups', then the end."""
        block = Block(rows, others, rows, np.ones_like(rows), starts)
        block.keep_rows_to_their_runs()
        return self._finish(block, singles)


def source_of(points: Points, groups: Ints, firsts: Ints) -> tuple[AngleSource, Ints]:
    """From `points.distinct()`. Also each row's place, which does not depend on the order of the rows."""
    if len(firsts) < len(points):
        points, firsts = points.keep(firsts), np.arange(len(firsts))
    table, norms = points.stacked(), np.zeros(len(firsts))
    if len(firsts) > FULL_PRECISION_ROWS:
        norms = np.nan_to_num(CentredRows(table, firsts).norms, nan=np.inf)
    order = np.argsort(norms, kind="stable")
    return AngleSource(table, firsts[order], norms[order]), inverse_of(order)[groups]
