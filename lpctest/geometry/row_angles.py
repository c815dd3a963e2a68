"""Each row's sums of angles, which an interval needs beside the statistic.

Its angles with its classmates come with the statistic. Those at it, between the rows of another class, would take
twice as long again. So in a large class they come from the pairs within small random groups, where every row takes
part equally often.
"""

from itertools import groupby

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.angles import Cells
from lpctest.geometry.base import RowSums
from lpctest.geometry.tiles import ROUGH, AngleSource, Weighted
from lpctest.kernels.angles.tiles import Limits
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, spans
from lpctest.sample import Labels

# Rows in a group. docs/calibration.md measures what they do to an interval.
_GROUP = 32
_GROUP_IN_FEW_COLUMNS = 128
_ROWS_AT_ONCE = 128  # whose angles with all the other classes' rows are held together

# A class, and either some of its cells or some whole groups of its rows.
_Chunk = tuple[int, slice | Ints]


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


def _at_outsiders(source: AngleSource, cells: Cells, group: int, singles: Limits | None, chunk: _Chunk) -> Floats:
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


def _chunks(cells: Cells, group: int, depths: Floats | None) -> list[_Chunk]:
    chunks: list[_Chunk] = []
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
