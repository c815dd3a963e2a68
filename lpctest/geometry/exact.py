"""The geometry of exact angles. The whole matrix takes n³/2 of them, so it waits until a permutation needs it."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from lpctest.arrays import Codes, Flags, Floats, Ints
from lpctest.geometry.angles import FEW_ROWS, ROUGH, AngleSource, Weighted, single_precision
from lpctest.geometry.base import Geometry, Observation, ShapedAs
from lpctest.geometry.matrix import CentredGram, Gram, dissimilarities_from
from lpctest.geometry.products import MatrixBlock, Pairs, blocks_of, product, put, upper_pairs
from lpctest.geometry.statistic import equation_15
from lpctest.geometry.sums import (
    Cells,
    announce,
    outside_sums,
    read_source,
    require_room,
    row_sums,
    sums_of_cells,
)
from lpctest.kernels.angles.tiles import Limits, Triangle
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.threads import serial_blas
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points

# The moments and spectrum of G from a few vertices, spread evenly from the sample's centre to its edge.
#
# A null distribution and an interval need no more, and this takes quadratic time. The vertices follow from the rows
# alone: not from their order, their labels or a seed. docs/mathematics.md has the reasons, under "The null
# distribution".

_NULL_VERTICES = 48  # docs/calibration.md measures the p-values that they give
_NULL_VERTICES_IN_FEW_COLUMNS = 96
_CANDIDATES = 16  # for each of them
# A third moment comes from the matrix of some rows. Heavier tails need more of them.
FEWEST_SEEN, MOST_SEEN, SEEN_PER_KURTOSIS = 320, 3072, 200
_SHARE_SEEN = 0.15


def rows_to_see(n: int, kurtosis: float) -> int:
    return min(n, int(np.clip(max(_SHARE_SEEN * n, SEEN_PER_KURTOSIS * kurtosis), FEWEST_SEEN, MOST_SEEN)))


@serial_blas()
def depths_of(source: AngleSource, places: Ints) -> Floats:
    """Each place's summed distance to all the rows: least at the centre."""
    distances = (block._replace(entries=np.sqrt(block.entries)) for block in blocks_of(source.squares[0]))
    return product(distances, np.bincount(places).astype(np.float64))


def evenly(rows: Ints, count: int) -> Ints:
    """The middle of each of so many equal stretches."""
    return rows[(2 * np.arange(count) + 1) * len(rows) // (2 * count)]


def by_depth(places: Ints, depths: Floats) -> Ints:
    """The rows' places, from the centre outwards."""
    rows = np.sort(places)
    return rows[np.argsort(depths[rows], kind="stable")]


def spread_vertices(source: AngleSource, rows: Ints, depths: Floats, count: int) -> Ints:
    """One of the rows, which come by depth, from each of so many equal stretches.

    Each stretch in turn takes the candidate that brings the choice nearest to all the rows, in energy distance.
    """
    candidates, chosen = evenly(rows, count * _CANDIDATES).reshape(count, -1), evenly(rows, count)
    for number, own in reversed(list(enumerate(candidates))):
        distances = np.sqrt(source.squares[0].take(chosen, own))
        distances[number] = 0
        chosen[number] = own[np.argmax(distances.sum(axis=0) - depths[own] * (count / len(rows)))]
    return chosen


def _overwrite(source: AngleSource, vertices: Weighted, is_vertex: Flags, block: MatrixBlock) -> tuple[Floats, Floats]:
    """Put angles in place of a block's distances.

    The vertices' own distances are still in use, so the angles of their rows and columns are returned instead.
    """
    rows, columns, held = block
    angles = source.sums(np.arange(rows.start, rows.stop), np.arange(columns.start, columns.stop), vertices, ROUGH)
    np.copyto(held, angles, where=~(is_vertex[rows, None] | is_vertex[columns]))
    return angles[is_vertex[rows]], angles[:, is_vertex[columns]]


def _angles_in_place(source: AngleSource, vertices: Weighted) -> Triangle:
    """The summed angles, in the memory of the source's distances."""
    triangle, is_vertex = source.squares[0], np.isin(np.arange(len(source)), vertices.places)
    blocks, seconds = blocks_of(triangle)[::-1], costs.ANGLE * len(source) ** 2 / 2 * len(vertices.places)
    waiting = Job(_overwrite, (source, vertices, is_vertex), blocks, seconds).run()
    for (rows, columns, held), of_vertices in zip(blocks, waiting, strict=True):
        held[is_vertex[rows]], held[:, is_vertex[columns]] = of_vertices
    source.release()
    return triangle


class FewVertices(Gram):
    """It uses up the source's distances."""

    matrix: Triangle

    def __init__(self, source: AngleSource, places: Ints, depths: Floats) -> None:
        self._by_depth = by_depth(places, depths)
        count = _NULL_VERTICES_IN_FEW_COLUMNS if source.has_few_columns else _NULL_VERTICES
        chosen = spread_vertices(source, self._by_depth, depths, count)
        super().__init__(_angles_in_place(source, Weighted.of(*np.unique(chosen, return_counts=True))), places)

    def release(self) -> None:
        """Keep what the p-value and the interval ask for, and give up the matrix."""
        _ = self.largest_entry, self.spectrum(u_centred=True), self.spectrum(u_centred=False)
        del self.matrix

    @cached_property
    def trace_cubed(self) -> float:
        """From the skewness of some rows' matrix, since that of all would take cubic time."""
        rows = evenly(self._by_depth, rows_to_see(len(self.groups), self.moments.kurtosis))
        places, groups = np.unique(rows, return_inverse=True)
        part = Gram(dissimilarities_from(self.matrix.take(places, places)), groups)
        squares = part.moments.off_diagonal
        return float(part.trace_cubed * (self.moments.off_diagonal / squares) ** 1.5) if squares else 0.0


# The whole matrix, and the geometry that defers it.

_SIDE = 128  # of a block of pairs; twice that, once there are enough blocks to share out
_FEW_FOR_THE_MATRIX = 320  # distinct rows up to which the whole matrix is as quick as a few vertices


@dataclass(frozen=True, eq=False)
class _Rows:
    """All the places, as vertices."""

    vertices: Weighted
    singles: Limits | None


def _sum_block(source: AngleSource, rows: _Rows, pairs: Pairs, in_parallel: bool = False) -> MatrixBlock:
    one, other = (np.arange(part.start, part.stop) for part in pairs)
    return MatrixBlock(*pairs, source.sums(one, other, rows.vertices, rows.singles, in_parallel))


def _all_pairs(source: AngleSource, places: Ints) -> Floats:
    """Each pair of places' sum of angles."""
    size, seconds = len(source), costs.ANGLE * len(source) ** 3 / 2
    require_room(source, 8 * size**2)
    announce(seconds)
    source.get_ready()
    everyone = Weighted(np.arange(size), np.bincount(places))
    rows = _Rows(Weighted.of(*everyone), single_precision(everyone, everyone))
    side = _SIDE if size < 4 * _SIDE else 2 * _SIDE
    matrix, pairs = np.empty((size, size)), upper_pairs(size, side, side)
    for block in Job(
        _sum_block, (source, rows), pairs, seconds, "angles", partial(_sum_block, in_parallel=True)
    ).results():
        put(matrix, block)
    source.release()
    return matrix


def _tolerance(source: AngleSource) -> float:
    return 2e-9 if source.uses_kernel else 1e-12


def _gram(source: AngleSource, places: Ints) -> CentredGram:
    return CentredGram(_all_pairs(source, places), places, _tolerance(source))


def pair_angles(points: Points) -> Floats:
    """Each pair of rows' sum of angles."""
    source, places = read_source(points)
    return _all_pairs(source, places)[np.ix_(places, places)]


def angle_matrix(points: Points) -> CentredGram:
    """The whole of G."""
    return _gram(*read_source(points))


class ExactAngles(ShapedAs):
    """A few vertices give what the null distribution needs. Labellings are scored by the whole matrix."""

    def __init__(self, source: AngleSource, places: Ints, depths: Floats) -> None:
        self._source, self._places, self._depths = source, places, depths
        self.tolerance = _tolerance(source)

    @cached_property
    def products(self) -> CentredGram:
        if "_shape" in vars(self):
            self._shape.release()
        return _gram(self._source, self._places)

    @cached_property
    def _shape(self) -> FewVertices:
        return FewVertices(self._source, self._places, self._depths)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker only scores labellings."""
        return _itself, (self.products,)

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        return self.products.statistics(labellings, n_classes, near)

    def seconds_per_labelling(self, n_classes: int) -> float:
        return min(costs.gram_labelling(len(self._places), len(self._source), n_classes))


def _itself(geometry: Geometry) -> Geometry:
    return geometry


def observe_angles(points: Points, labels: Labels) -> tuple[Geometry, Observation]:
    """The statistic as `lpc` finds it, the sums for an interval, and the geometry."""
    source, places = read_source(points)
    cells, cell_of_row = Cells.of(places, labels.codes)
    outside = outside_sums(source, cells)
    depths = depths_of(source, places) if len(source) > FEW_ROWS else None
    sums = row_sums(source, cells, cell_of_row, labels, outside, depths)
    observation = Observation(equation_15(sums_of_cells(cells, outside)), sums, places)
    if depths is None or len(source) <= _FEW_FOR_THE_MATRIX:
        return _gram(source, places), observation
    return ExactAngles(source, places, depths), observation
