"""Sums of angles for a block of pairs: in single precision where that is exact enough, and else more finely."""

import threading
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Array, Flags, Floats, Ints
from lpctest.geometry.squares import in_whole_panels, packed_rows, padded, squares_triangle
from lpctest.kernels.angles.coordinates import sum_from_coordinates
from lpctest.kernels.angles.tile import SCRATCH, STRIP
from lpctest.kernels.angles.tiles import LONGEST_RUN, Block, BlockSums, Limits, sum_tiles, sum_tiles_in_parallel
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import aligned_zeros
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.runtime.options import current
from lpctest.runtime.threads import stop_if_cancelled, thread_count
from lpctest.sample.points import Points, frozen, inverse_of

# Up to here every angle comes from coordinates: it costs little, and ties between permutations stay sharp.
FULL_PRECISION_ROWS = 64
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

    def part(self, numbers: range) -> "Weighted":
        return Weighted(self.places[numbers.start : numbers.stop], self.counts[numbers.start : numbers.stop])

    def padded_counts(self) -> Floats:
        counts = np.zeros(padded(len(self.counts)))
        counts[: len(self.counts)] = self.counts
        return counts

    @property
    def effective_size(self) -> float:
        """The number of equal weights that would average errors out as well."""
        return float(self.counts.sum() ** 2.0 / np.sum(self.counts**2.0))


class Pairs(NamedTuple):
    """Each of some rows with each of some lanes."""

    rows: Weighted
    lanes: Weighted
    diagonal: int = 2**31  # as in `BlockSums`. The tiles below it are left out.
    group_starts: Ints | None = None  # if the rows are also the vertices, each only for its own group; then the end

    @classmethod
    def among(cls, members: Weighted, one: range, other: range) -> "Pairs":
        """For two ranges that start at whole panels. No pair is taken twice."""
        return cls(members.part(one), members.part(other), (other.start - one.start) // LANES)

    def wanted(self, n_runs: int) -> Flags:
        """By [run, panel of lanes, row]."""
        rows, lane_panels = np.arange(padded(len(self.rows.places))), np.arange(padded(len(self.lanes.places)) // LANES)
        wanted = np.empty((n_runs, len(lane_panels), len(rows)), bool)
        if self.group_starts is None:
            wanted[:] = rows < np.minimum((lane_panels + 1 + self.diagonal) * LANES, len(self.rows.places))[:, None]
        else:
            wanted[:] = (self.group_starts[:-1, None, None] <= rows) & (rows < self.group_starts[1:, None, None])
        return wanted


def single_precision(pairs: Weighted, vertices: Weighted, share: float = 1.0) -> Limits | None:
    """Its limits for a sum with this share of the statistic; None if it is not worth trying.

    Each strip of each tile rounds independently, so the more of them there are, the more their errors cancel.
    """
    strips = (pairs.effective_size / LANES) ** 2 / 2 * vertices.effective_size / STRIP
    if_alike = (_ROUNDING / _DEVIATION) ** 2 * share / strips
    quadratic = max(if_alike * _LEAST_LIKENESS, 1 / _MOST_SQUARED_CONDITION)
    return Limits(_SINGLE_SIDES, 0.0, quadratic, if_alike) if 1 / quadratic >= _LEAST_SQUARED_CONDITION else None


class AngleSource:
    """The distinct rows, in places that run outwards from their centre. A worker makes its own distances, once."""

    def __init__(self, table: Floats, rows: Ints, norms: Floats) -> None:
        """`rows` has the row of the table at each place, and `norms` its squared distance from the centre."""
        self.table, self.rows, self.norms = frozen(table), rows, norms
        self._lock = threading.Lock()
        self._squares: tuple[Floats, float] | None = None
        usual = float(norms[len(norms) // 2]) or 1.0
        self._remoteness = np.searchsorted([usual * _REMOTE * _REMOTER**run for run in range(_MOST_REMOTE_RUNS)], norms)

    def __reduce__(self) -> tuple[Any, ...]:
        return AngleSource, (self.table, self.rows, self.norms)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def uses_distances(self) -> bool:
        return len(self) > FULL_PRECISION_ROWS

    @property
    def has_few_columns(self) -> bool:
        """Then one angle says least about the others, so any sample of them has to be larger."""
        return self.table.shape[2] <= _FEW_COLUMNS

    @property
    def squares(self) -> tuple[Floats, float]:
        """The triangle of squared distances, and a typical one."""
        with self._lock:
            if self._squares is None:
                packed = packed_rows(self.table, in_whole_panels(self.rows))
                usual = np.sort(packed.norms[: len(self)])[len(self) // 2]
                self._squares = squares_triangle(packed), float(usual) if 1e-100 < usual < 1e100 else 1.0
            return self._squares

    def get_ready(self) -> None:
        """Make the distances on all the threads, which would otherwise wait for one. Workers make their own."""
        if self.uses_distances and current().client is None:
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

    def _finish_from_coordinates(self, block: Block, sums: BlockSums, lane_panel: int) -> None:
        rows, lanes, starts = self.rows[block.rows], self.rows[block.lanes], block.run_starts
        per_vertex = len(rows) * LANES * costs.angle_from_coordinates(self.table.shape[2])
        for run in np.flatnonzero(block.pending[:, lane_panel].any(axis=1)):
            vertices, pending = self.rows[block.vertices[starts[run] : starts[run + 1]]], block.pending[run, lane_panel]
            times = block.multiplicities[starts[run]]
            for part in split(len(vertices), costs.WORST_CHUNK / per_vertex):
                stop_if_cancelled()
                own = vertices[part.start : part.stop]
                sum_from_coordinates(self.table, rows, lanes, lane_panel, own, times, pending, sums)

    def _finish(self, block: Block, sums: BlockSums, singles: Limits | None, in_parallel: bool) -> None:
        """Each way takes what the last left pending, and is not even compiled if that is nothing."""
        if singles and len(self) > FEW_ROWS and self.table.shape[2] > _FLAT_COLUMNS:
            _from_distances(block, sums, singles, np.float32, in_parallel)
        if self.uses_distances and block.pending.any():
            _from_distances(block, sums, _DOUBLES, np.float64, in_parallel)
        if count := np.count_nonzero(block.pending):
            seconds = count * LANES * LONGEST_RUN * costs.angle_from_coordinates(self.table.shape[2]) * in_parallel
            Job(self._finish_from_coordinates, (block, sums), range(block.pending.shape[1]), seconds).run()

    def sums(
        self,
        pairs: Pairs,
        vertices: Weighted,
        singles: Limits | None,
        by_pair: bool = False,
        in_parallel: bool = False,
    ) -> BlockSums:
        """The pairs' angles at the vertices, padded. Single precision is tried first, if it has limits."""
        rows, lanes = in_whole_panels(pairs.rows.places), in_whole_panels(pairs.lanes.places)
        starts = self._run_starts(vertices) if pairs.group_starts is None else pairs.group_starts
        squares, unit = self.squares if self.uses_distances else (np.empty(0), 1.0)
        pending = pairs.wanted(len(starts) - 1)
        block = Block(squares.ravel(), unit, rows, lanes, vertices.places, starts, vertices.counts, pending)
        sums = BlockSums(
            row_counts=pairs.rows.padded_counts(),
            lane_counts=pairs.lanes.padded_counts(),
            diagonal=pairs.diagonal,
            by_row=np.zeros(pending.shape[1:]),
            by_lane=np.zeros(len(lanes)),
            by_pair=np.zeros((len(rows) * by_pair, len(lanes))),
        )
        self._finish(block, sums, singles, in_parallel)
        return sums


def _from_distances(block: Block, sums: BlockSums, limits: Limits, precision: type, in_parallel: bool) -> None:
    parts = thread_count() if in_parallel else 1
    scratch: Array = aligned_zeros(parts, SCRATCH * np.dtype(precision).itemsize // 8).view(precision)
    if in_parallel:
        sum_tiles_in_parallel(block, sums, limits, scratch, parts)
    else:
        sum_tiles(block, sums, limits, scratch[0], 0, 1)


def source_of(points: Points, groups: Ints, firsts: Ints) -> tuple[AngleSource, Ints]:
    """From `points.distinct()`. Also each row's place, which does not depend on the order of the rows."""
    if len(firsts) < len(points):
        points, firsts = points.keep(firsts), np.arange(len(firsts))
    table, norms = points.stacked(), np.zeros(len(firsts))
    if len(firsts) > FULL_PRECISION_ROWS:
        norms = np.nan_to_num(packed_rows(table, in_whole_panels(firsts)).norms[: len(firsts)], nan=np.inf)
    order = np.argsort(norms, kind="stable")
    return AngleSource(table, firsts[order], norms[order]), inverse_of(order)[groups]
