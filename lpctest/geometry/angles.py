"""Several columns, exactly: the statistic, from only the angles that it needs.

A triangle's angles sum to π. So those inside a class are known, and a pair of classmates needs only the vertices
outside their class: n³/8 angles for two equal classes, and fewer for any others.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.statistic import AngleSums
from lpctest.geometry.symmetric import upper_pairs
from lpctest.geometry.tiles import AngleSource, Weighted, single_precision, source_of
from lpctest.kernels.angles.tile import TILE
from lpctest.kernels.angles.tiles import LONGEST_RUN, Limits
from lpctest.kernels.angles.triangle import Triangle
from lpctest.limits.memory import require_memory
from lpctest.messages import Argument, Message, Setting, warn
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, spans
from lpctest.runtime.options import current
from lpctest.runtime.threads import thread_count
from lpctest.sample import Labels, Points
from lpctest.sample.points import inverse_of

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
