"""Several columns, exactly: the cubic pass over the distinct rows."""

import operator
from functools import partial

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.base import Observation
from lpctest.geometry.matrix import CentredGram
from lpctest.geometry.squares import padded
from lpctest.geometry.statistic import AngleSums
from lpctest.geometry.tiles import FULL_PRECISION_ROWS, Cells, TileSource, sum_chunk, tile_chunks, tile_count
from lpctest.kernels.angles.matrices import place_tiles, sums_with_classmates, unpack_tiles
from lpctest.kernels.angles.tiles import TileSums
from lpctest.kernels.ranks.one_column import RowSums
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import aligned_zeros, require_memory
from lpctest.messages import Argument, Message, Setting, warn
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.runtime.options import current
from lpctest.runtime.threads import thread_count
from lpctest.sample import Labels, Points

_WAYS_OUT = Message("Pass ", Setting("approximate", True), " for an estimate in linear memory, or use fewer rows")
_FRACTION_BITS = 80


def _source(points: Points, codes: Codes) -> tuple[TileSource, Ints]:
    limit = current().max_exact_rows
    groups, firsts = points.distinct(limit)
    if len(firsts) > limit:
        n = len(points)
        minutes = costs.ANGLE * n**3 / 2 / thread_count() / 60
        raise ValueError(
            Message(
                f"x has {n:,} rows of {points.n_columns} columns, and more than ",
                Argument("max_exact_rows"),
                f"={limit:,} are distinct. "
                f"An exact test costs O(n³): up to {minutes:,.1f} minutes and {13e-9 * n**2:,.1f} GB of memory here. ",
                _WAYS_OUT,
                ", or raise the limit with ",
                Setting("max_exact_rows", n, of_options=True),
                ".",
            )
        )
    keys, multiplicities = np.unique(codes.astype(np.int64) * len(firsts) + groups, return_counts=True)
    labels, rows = np.divmod(keys, len(firsts))
    order = np.lexsort((multiplicities, labels))
    return TileSource(
        (points if len(firsts) == len(points) else points.keep(firsts)).stacked(),
        Cells(rows[order], labels[order], multiplicities[order]),
    ), groups


def _require(source: TileSource, doubles: float) -> None:
    purpose = f"The exact statistic of {source.rows.shape[1]:,} distinct rows"
    require_memory(8 * doubles + source.rows.nbytes, purpose, Message(_WAYS_OUT, "."))


def _announce(seconds: float) -> None:
    if (seconds := seconds / thread_count()) > costs.WORTH_A_WARNING and current().client is None:
        warn(Message(f"The exact statistic will take about {seconds / 60:,.0f} min here. ", _WAYS_OUT, "."))


def _unequal_triples(counts: Ints) -> int:
    return int(counts.sum()) ** 3 - sum(count**3 for count in counts.tolist())


def _class_chunk(source: TileSource, chunk: tuple[int, int, range], in_parallel: bool = False) -> int:
    """A chunk's angles over its class's size, in fixed point: integers add up the same in any order."""
    label, size, numbers = chunk
    layout = source.layout(label)
    tiles = sum_chunk(layout, numbers, in_parallel)
    per_tile = np.sum(tiles.by_row[:, 0] * layout.counts.reshape(-1, LANES)[tiles.row_panels], axis=1)
    per_tile *= np.where(tiles.row_panels == tiles.lane_panels, 1, 2) / size
    return sum(map(int, np.ldexp(per_tile, _FRACTION_BITS).tolist()))


def angle_sums(points: Points, labels: Labels) -> AngleSums:
    """Eqs. 12–14. Triangles inside one class sum to π, so only vertices outside a pair's class are visited."""
    source, groups = _source(points, labels.codes)
    n_rows, sizes = source.rows.shape[1], labels.sizes.tolist()
    by_class = np.split(source.cells.multiplicities, np.flatnonzero(np.diff(source.cells.labels)) + 1)
    shapes = [(len(counts), min(n_rows, len(source.cells.rows) - len(counts))) for counts in by_class]
    _require(source, 2 * max(padded(members) * (members + vertices) for members, vertices in shapes))
    chunks = [
        (label, sizes[label], numbers)
        for label, (members, vertices) in enumerate(shapes)
        for numbers in tile_chunks(members, vertices, 1)
    ]
    seconds = costs.ANGLE * sum(tile_count(members) * LANES**2 * vertices for members, vertices in shapes)
    _announce(seconds)
    job = Job(_class_chunk, (source,), chunks, seconds, "angles", partial(_class_chunk, in_parallel=True))
    outside = job.reduce(operator.add) / 2**_FRACTION_BITS
    inside = sum(_unequal_triples(counts) / size for counts, size in zip(by_class, sizes, strict=True))
    total = _unequal_triples(np.bincount(groups)) / len(points)
    return AngleSums(total - inside - outside * 3 / np.pi, total, np.pi / 3 * total / len(points) ** 2)


def _all_pairs_chunk(source: TileSource, numbers: range, in_parallel: bool = False) -> TileSums:
    return sum_chunk(source.layout(None), numbers, in_parallel)


def _unpack(packed: Floats, matrix: Floats, panels: range) -> None:
    unpack_tiles(packed, matrix, panels.start, panels.stop)


def _all_pairs(points: Points, codes: Codes) -> tuple[Floats, Ints, Floats]:
    """Each pair's sum of angles; each row's number; and each row's angles with a class, at that class's vertices."""
    source, groups = _source(points, codes)
    n_cells, n_rows, n_classes = len(source.cells.rows), source.rows.shape[1], int(codes.max()) + 1
    size = padded(n_rows)
    _require(source, size * (max(size, n_cells) + size / 2 + 5 * n_classes))
    packed, by_class = np.empty((tile_count(n_rows), LANES, LANES)), np.zeros((n_classes, size))
    chunks = tile_chunks(n_rows, n_cells, n_classes)
    seconds = costs.ANGLE * packed.size * n_cells
    _announce(seconds)
    twin = partial(_all_pairs_chunk, in_parallel=True)
    for tiles in Job(_all_pairs_chunk, (source,), chunks, seconds, "angles", twin).results():
        place_tiles(tiles, packed, by_class)
    del source  # its distances make room for the matrix
    matrix = aligned_zeros(size, size)
    Job(_unpack, (packed, matrix), split(size // LANES, 16), costs.UNPACKED_ENTRY * size**2).run()
    return matrix, groups, by_class


def _geometry(sums: Floats, groups: Ints) -> CentredGram:
    return CentredGram(sums, groups, 1e-12 if len(sums) <= FULL_PRECISION_ROWS else 2e-9)


def pair_angles(points: Points) -> Floats:
    """Each pair of rows' sum of angles."""
    sums, groups, _ = _all_pairs(points, np.zeros(len(points), np.int32))
    return sums[np.ix_(groups, groups)]


def angle_matrix(points: Points) -> CentredGram:
    return _geometry(*_all_pairs(points, np.zeros(len(points), np.int32))[:2])


def observe_angles(points: Points, labels: Labels) -> tuple[CentredGram, Observation]:
    sums, groups, by_class = _all_pairs(points, labels.codes)
    sizes, codes = labels.sizes, labels.codes
    counts = np.zeros_like(by_class)
    np.add.at(counts, (codes, groups), 1.0)
    # A triangle's angles sum to π, so those at a row follow from those at the other two corners.
    at_row = np.pi * (sizes[:, None] ** 2.0 - counts**2) - 2 * by_class
    row_sums = RowSums(
        with_classmates=sums_with_classmates(sums, counts)[codes, groups],
        at_row_in_class=at_row[codes, groups],
        at_row_per_size=np.sum(at_row / sizes[:, None], axis=0)[groups],
        at_row_per_others=np.sum(at_row[sizes > 1] / (sizes[sizes > 1, None] - 1), axis=0)[groups],
    )
    matrix = _geometry(sums, groups)
    statistic = 1 - np.sum(row_sums.with_classmates / sizes[codes]) / (
        np.pi / 3 * _unequal_triples(np.bincount(groups)) / len(codes)
    )
    return matrix, Observation(float(np.clip(statistic, 0, 1)), row_sums, groups)
