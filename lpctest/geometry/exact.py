"""The geometry of exact angles. The whole matrix takes n³/2 of them, so it waits until a relabelling needs it."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.angles import Cells, announce, outside_sums, read_source, require_room, sums_of_cells
from lpctest.geometry.base import Geometry, Observation, ShapedAs
from lpctest.geometry.few_vertices import FewVertices, depths_of
from lpctest.geometry.matrix import CentredGram
from lpctest.geometry.row_angles import row_sums
from lpctest.geometry.statistic import equation_15
from lpctest.geometry.symmetric import Block, Pairs, put, upper_pairs
from lpctest.geometry.tiles import FEW_ROWS, AngleSource, Weighted, single_precision
from lpctest.kernels.angles.tiles import Limits
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.sample import Labels, Points

_SIDE = 128  # of a block of pairs; twice that, once there are enough blocks to share out
_FEW_FOR_A_LAW = 320  # distinct rows up to which the whole matrix is as quick as a few vertices


@dataclass(frozen=True, eq=False)
class _Rows:
    """All the places, as vertices."""

    vertices: Weighted
    singles: Limits | None


def _sum_block(source: AngleSource, rows: _Rows, pairs: Pairs, in_parallel: bool = False) -> Block:
    one, other = (np.arange(part.start, part.stop) for part in pairs)
    return Block(*pairs, source.sums(one, other, rows.vertices, rows.singles, in_parallel))


def _all_pairs(source: AngleSource, places: Ints) -> Floats:
    """Each pair of places' sum of angles."""
    size, seconds = len(source), costs.ANGLE * len(source) ** 3 / 2
    require_room(source, 8 * size**2)
    announce(seconds)
    source.get_ready()
    everyone = Weighted(np.arange(size), np.bincount(places))
    rows, side = (
        _Rows(Weighted.of(*everyone), single_precision(everyone, everyone)),
        _SIDE if size < 4 * _SIDE else 2 * _SIDE,
    )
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
    """A few vertices give what the law needs. Labellings are scored by the whole matrix."""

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
    if depths is None or len(source) <= _FEW_FOR_A_LAW:
        return _gram(source, places), observation
    return ExactAngles(source, places, depths), observation
