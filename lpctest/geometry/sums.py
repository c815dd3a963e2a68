"""The sums of exact angles that the statistic and its interval need, for several columns."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints, spans
from lpctest.geometry.angles import ROUGH, AngleSource, Weighted, single_precision, source_of
from lpctest.geometry.base import RowSums
from lpctest.geometry.products import upper_pairs
from lpctest.geometry.statistic import AngleSums
from lpctest.kernels.angles.tile import TILE
from lpctest.kernels.angles.tiles import LONGEST_RUN, Limits, Triangle
from lpctest.limits import require_memory
from lpctest.messages import Argument, Message, Setting, warn
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.options import current
from lpctest.runtime.threads import thread_count
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points, inverse_of

# Several columns, exactly: the statistic, from only the angles that it needs.
#
# A triangle's angles sum to π. So those inside a class are known, and a pair of classmates needs only the vertices
# outside their class: n³/8 angles for two equal classes, and fewer for any others.

_WAYS_OUT = Message("Pass ", Setting("approximate", True), " for an estimate in linear memory, or use fewer rows")
_LONGEST_SIDE = 512  # of a block of pairs: enough to repay gathering its sides
_FEWEST_CHUNKS = 4  # of the largest size. More would repeat the gathering too often.


def require_room(source: AngleSource, n_bytes: float) -> None:
    """For the squared distances, and so much more."""
    needed = Triangle.bytes_for(len(source)) + source.table.nbytes + n_bytes
    require_memory(needed, f"The exact statistic of {len(source):,} distinct rows", Message(_WAYS_OUT, "."))


def announce(seconds: float) -> None:
    """Warn of a long wait."""
    if (seconds := seconds / thread_count()) > costs.WORTH_A_WARNING and current().client is None:
        warn(Message(f"The exact statistic will take about {seconds / 60:,.0f} min here. ", _WAYS_OUT, "."))


def read_source(points: Points) -> tuple[AngleSource, Ints]:
    """The distinct rows, if there are not too many, and each row's place among them."""
    limit = current().max_exact_rows
    groups, firsts = points.distinct()
    if len(firsts) > limit:
        n = len(points)
        minutes = costs.exact_pass(n, points.n_columns) / thread_count() / 60
        raise ValueError(
            Message(
                f"x has {n:,} rows of {points.n_columns} columns, and more than ",
                Argument("max_exact_rows"),
                f"={limit:,} are distinct. "
                f"An exact test costs O(n³): about {minutes:,.1f} minutes and {Triangle.bytes_for(n) / 1e9:,.1f} GB of "
                "memory here. ",
                _WAYS_OUT,
                ", or raise the limit with ",
                Setting("max_exact_rows", n, of_options=True),
                ".",
            )
        )
    source, places = source_of(points, groups, firsts)
    require_room(source, 0)
    return source, places


@dataclass(frozen=True, eq=False)
class Cells:
    """The distinct pairs of a class and a place, sorted by class, then by how often they occur."""

    places: Ints
    counts: Ints
    starts: Ints  # of each class's cells; then the end
    totals: Ints  # of the rows at each place

    @classmethod
    def of(cls, places: Ints, codes: Codes) -> tuple["Cells", Ints]:
        """Also each row's cell."""
        totals = np.bincount(places)
        keys, of_row, counts = np.unique(
            codes.astype(np.int64) * len(totals) + places, return_inverse=True, return_counts=True
        )
        labels = keys // len(totals)
        order = np.lexsort((counts, labels))
        starts = np.searchsorted(labels, np.arange(labels[-1] + 2))
        return cls(keys[order] % len(totals), counts[order], starts, totals), inverse_of(order)[of_row]

    def members(self, label: int) -> Weighted:
        return Weighted(self.places, self.counts).part(slice(self.starts[label], self.starts[label + 1]))

    def outsiders(self, label: int) -> Weighted:
        """The rows of the other classes."""
        members, counts = self.members(label), self.totals.copy()
        counts[members.places] -= members.counts
        return Weighted.of(places := np.flatnonzero(counts), counts[places])


class _Chunk(NamedTuple):
    """A block of one class's pairs, at some of its outsiders."""

    label: int
    one: slice
    other: slice
    vertices: slice
    singles: Limits | None

    @property
    def n_angles(self) -> float:
        sizes = [part.stop - part.start for part in (self.one, self.other, self.vertices)]
        return math.prod(sizes) / (2 if self.one == self.other else 1)


def _sum_chunk(source: AngleSource, cells: Cells, chunk: _Chunk, in_parallel: bool = False) -> tuple[Floats, Floats]:
    """The sums for each member of `one`, and any more for each of `other`."""
    members, vertices = cells.members(chunk.label), cells.outsiders(chunk.label).part(chunk.vertices)
    one, other = members.part(chunk.one), members.part(chunk.other)
    sums = source.sums(one.places, other.places, vertices, chunk.singles, in_parallel)
    return sums @ other.counts, one.counts @ sums * (chunk.one != chunk.other)


def _plan(cells: Cells) -> tuple[list[_Chunk], float]:
    """The chunks, and their seconds."""
    n_members, n_places, n = np.diff(cells.starts), len(cells.totals), cells.totals.sum()
    seconds = costs.ANGLE * float(np.sum(n_members**2.0 / 2 * np.minimum(n_places, len(cells.places) - n_members)))
    each = min(max(seconds / _FEWEST_CHUNKS, costs.WORTH_THREADS / 2), costs.LONG_CHUNK)
    chunks = []
    for label in np.flatnonzero(n_members > 1).tolist():
        members, outsiders = cells.members(label), cells.outsiders(label)
        limit = single_precision(members, outsiders, float(members.counts.sum() / n))
        longest = np.clip(math.sqrt(each / (LONGEST_RUN * costs.ANGLE)), _LONGEST_SIDE / 4, _LONGEST_SIDE)
        side = TILE * math.ceil(len(members.places) / math.ceil(len(members.places) / longest) / TILE)
        runs = max(1, round(each / (side**2 * LONGEST_RUN * costs.ANGLE)))
        for one, other in upper_pairs(len(members.places), side, side):
            parts = spans(len(outsiders.places), LONGEST_RUN * runs)
            chunks += [_Chunk(label, one, other, vertices, limit) for vertices in parts]
    chunks.sort(key=lambda chunk: -chunk.n_angles)  # so that threads finish together
    return chunks, seconds


def outside_sums(source: AngleSource, cells: Cells) -> Floats:
    """For a row of each cell, its angles with its classmates at the vertices outside its class."""
    (chunks, seconds), sums = _plan(cells), np.zeros(len(cells.places))
    announce(seconds)
    source.get_ready()
    job = Job(_sum_chunk, (source, cells), chunks, seconds, "angles", partial(_sum_chunk, in_parallel=True))
    for chunk, (of_one, of_other) in zip(chunks, job.results() if chunks else [], strict=True):
        own = sums[cells.starts[chunk.label] :]
        own[chunk.one] += of_one
        own[chunk.other] += of_other
    return sums


def _unequal_triples(counts: Ints) -> int:
    """The ordered triples of rows that are not all equal."""
    return int(counts.sum()) ** 3 - sum(count**3 for count in counts[counts > 1].tolist()) - int(np.sum(counts == 1))


def sums_of_cells(cells: Cells, outside: Floats) -> AngleSums:
    """Eqs. 12–14, from `outside_sums`."""
    by_class = np.split(cells.counts, cells.starts[1:-1])
    sizes, n = np.add.reduceat(cells.counts, cells.starts[:-1]), int(cells.totals.sum())
    inside = math.fsum(_unequal_triples(counts) / size for counts, size in zip(by_class, sizes.tolist(), strict=True))
    angles = math.fsum((outside * cells.counts / np.repeat(sizes, np.diff(cells.starts))).tolist())
    total = _unequal_triples(cells.totals) / n
    return AngleSums(total - inside - angles * 3 / np.pi, total, np.pi / 3 * total / n**2)


def angle_sums(points: Points, labels: Labels) -> AngleSums:
    """Eqs. 12–14."""
    source, places = read_source(points)
    cells, _ = Cells.of(places, labels.codes)
    return sums_of_cells(cells, outside_sums(source, cells))


# Each row's sums of angles, which an interval needs beside the statistic.
#
# Its angles with its classmates come with the statistic. Those at it, between the rows of another class, would take
# twice as long again. So in a large class they come from the pairs within small random groups, where every row takes
# part equally often.

# Rows in a group. docs/calibration.md measures what they do to an interval.
_GROUP = 32
_GROUP_IN_FEW_COLUMNS = 128
_ROWS_AT_ONCE = 128  # whose angles with all the other classes' rows are held together

# A class, and either some of its cells or some whole groups of its rows.
_RowChunk = tuple[int, slice | Ints]


def _triangles_of_cells(members: Weighted, numbers: slice, n_places: int) -> tuple[Weighted, Floats]:
    """Some cells, and how many triangles they make with the class and a row at each place."""
    own = members.part(numbers)
    all_equal = np.bincount(own.places, own.counts**2.0, n_places)
    return own, own.counts.sum() * float(members.counts.sum()) - all_equal


def _triangles_of_groups(rows: Ints, starts: Ints, size: int, n_places: int) -> tuple[Weighted, Floats]:
    """The same within groups. Each pair is weighted to stand for its share of the class's pairs."""
    lengths = np.diff(starts)
    weights, groups = (size - 1) / (lengths - 1), np.repeat(np.arange(len(lengths)), lengths)
    keys, counts = np.unique(groups * n_places + rows, return_counts=True)
    all_equal = np.bincount(keys % n_places, counts**2 * weights[keys // n_places], n_places)
    return Weighted(rows[np.lexsort((rows, groups))], weights[groups]), np.sum(lengths**2 * weights) - all_equal


def _at_outsiders(source: AngleSource, cells: Cells, group: int, singles: Limits | None, chunk: _RowChunk) -> Floats:
    """A part of the angles between a class's rows, at each of its outsiders.

    Those at the other two corners of each triangle give them, and these are sums over vertices, as the kernel takes.
    """
    label, part = chunk
    members, outsiders = cells.members(label), cells.outsiders(label).places
    if isinstance(part, slice):
        rows, triangles = _triangles_of_cells(members, part, len(source))
        angles = source.sums(rows.places, outsiders, members, singles)
    else:
        starts = np.append(np.arange(len(part) // group) * group, len(part))
        rows, triangles = _triangles_of_groups(part, starts, members.counts.sum(), len(source))
        angles = source.sums_in_groups(rows.places, starts, outsiders, singles)
    return np.asarray(np.pi * triangles[outsiders] - 2 * rows.counts @ angles)


def _chunks(cells: Cells, group: int, depths: Floats | None) -> list[_RowChunk]:
    chunks: list[_RowChunk] = []
    for label in np.flatnonzero(np.diff(cells.starts) > 1).tolist():
        members = cells.members(label)
        size = int(members.counts.sum())
        if depths is None or len(members.places) ** 2 <= 2 * group * size:
            chunks += [(label, numbers) for numbers in spans(len(members.places), _ROWS_AT_ONCE)]
            continue
        rows = np.repeat(members.places, members.counts)
        rows = rows[np.argsort(depths[rows], kind="stable")][np.random.default_rng(0).permutation(size)]
        cuts = np.arange(0, size // group, _ROWS_AT_ONCE // group)[1:] * group
        chunks += [(label, part) for part in np.split(rows, cuts)]
    return chunks


def row_sums(
    source: AngleSource, cells: Cells, of_row: Ints, labels: Labels, outside: Floats, depths: Floats | None
) -> RowSums:
    """`outside` is by cell. The places' depths order the rows that groups are drawn from; None takes every pair."""
    group = _GROUP_IN_FEW_COLUMNS if source.has_few_columns else _GROUP
    sizes, chunks = labels.sizes.astype(np.float64), _chunks(cells, group, depths)
    by_class = np.add.reduceat(outside * cells.counts, cells.starts[:-1])
    seconds = costs.ANGLE * len(source) * 2 * group * len(cells.places)
    results = Job(_at_outsiders, (source, cells, group, None if depths is None else ROUGH), chunks, seconds).results()
    at_cells = np.zeros((2, len(cells.places)))
    for label, parts in groupby(zip(chunks, results, strict=True), key=lambda pair: pair[0][0]):
        found, outsiders = sum(part for _, part in parts), cells.outsiders(label)
        at_places = np.zeros(len(source))
        # Their total is known exactly.
        at_places[outsiders.places] = found * (by_class[label] / (np.sum(found * outsiders.counts) or 1.0))
        at_outside = at_places[cells.places]
        at_outside[cells.starts[label] : cells.starts[label + 1]] = 0
        at_cells += at_outside / np.array([[sizes[label]], [sizes[label] - 1]])
    return RowSums(outside[of_row], *at_cells[:, of_row])
