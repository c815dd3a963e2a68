"""The geometry of exact angles. The whole matrix takes n³/2 of them, so it waits until a relabelling needs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.geometry.angles import Cells, announce, outside_sums, read_source, require_room, sums_of_cells
from lpctest.geometry.base import Geometry, Moments, Observation, Spectrum
from lpctest.geometry.few_vertices import FewVertices, depths_of
from lpctest.geometry.matrix import CentredGram
from lpctest.geometry.products import Within
from lpctest.geometry.row_angles import row_sums
from lpctest.geometry.squares import chunk_pairs, padded
from lpctest.geometry.statistic import equation_15
from lpctest.geometry.tiles import FEW_ROWS, AngleSource, Pairs, Weighted, single_precision
from lpctest.kernels.angles.squares import SIDE, mirror
from lpctest.kernels.angles.tiles import Limits
from lpctest.limits.memory import aligned_zeros
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.sample import Labels, Points

_FEW_FOR_A_LAW = 320  # distinct rows up to which the whole matrix is as quick as a few vertices


@dataclass(frozen=True, eq=False)
class _Rows:
    """All the places in their order, and as vertices."""

    members: Weighted
    vertices: Weighted
    singles: Limits | None


def _sum_chunk(source: AngleSource, rows: _Rows, chunk: tuple[range, range], in_parallel: bool = False) -> Floats:
    pairs = Pairs.among(rows.members, *chunk)
    sums = source.sums(pairs, rows.vertices, rows.singles, by_pair=True, in_parallel=in_parallel).by_pair
    if chunk[0] == chunk[1]:
        mirror(sums)
    return sums[: len(chunk[0]), : len(chunk[1])]


def _all_pairs(source: AngleSource, places: Ints) -> Floats:
    """Each pair of places' sum of angles, padded."""
    size, seconds = padded(len(source)), costs.ANGLE * len(source) ** 3 / 2
    require_room(source, 8 * size**2)
    announce(seconds)
    source.get_ready()
    members = Weighted(np.arange(len(source)), np.bincount(places))
    rows = _Rows(members, Weighted.of(*members), single_precision(members, members))
    matrix, chunks = aligned_zeros(size, size), chunk_pairs(len(source), SIDE if size < 4 * SIDE else 2 * SIDE)
    job = Job(_sum_chunk, (source, rows), chunks, seconds, "angles", partial(_sum_chunk, in_parallel=True))
    for (one, other), sums in zip(chunks, job.results(), strict=True):
        matrix[one.start : one.stop, other.start : other.stop] = sums
        matrix[other.start : other.stop, one.start : one.stop] = sums.T
    source.release()
    return matrix


def _gram(source: AngleSource, places: Ints) -> CentredGram:
    return CentredGram(_all_pairs(source, places), places, 2e-9 if source.uses_distances else 1e-12)


def pair_angles(points: Points) -> Floats:
    """Each pair of rows' sum of angles."""
    source, places = read_source(points)
    return _all_pairs(source, places)[np.ix_(places, places)]


def angle_matrix(points: Points) -> CentredGram:
    """The whole of G."""
    return _gram(*read_source(points))


class ExactAngles(Geometry):
    """A few vertices give what the law needs. Labellings are scored by the whole matrix."""

    def __init__(self, source: AngleSource, places: Ints, depths: Floats) -> None:
        self._source, self._places, self._depths = source, places, depths

    @cached_property
    def _whole(self) -> CentredGram:
        if "_shape" in vars(self):
            self._shape.release()
        return _gram(self._source, self._places)

    @cached_property
    def _shape(self) -> FewVertices:
        return FewVertices(self._source, self._places, self._depths)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker only scores labellings."""
        return _itself, (self._whole,)

    @property
    def tolerance(self) -> float:
        return self._whole.tolerance

    @property
    def moments(self) -> Moments:
        return self._shape.moments

    @property
    def trace_cubed(self) -> float:
        return self._shape.trace_cubed

    @property
    def largest_entry(self) -> float:
        return self._shape.largest_entry

    def spectrum(self, u_centred: bool) -> Spectrum:
        return self._shape.spectrum(u_centred)

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        return self._whole.summed_distances(groups, others)

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        return self._whole.distance_products(parts)

    def statistics(self, labellings: Codes, n_classes: int) -> Floats:
        return self._whole.statistics(labellings, n_classes)

    def rough_statistics(self, labellings: Codes, n_classes: int) -> tuple[Floats, float]:
        return self._whole.rough_statistics(labellings, n_classes)

    def quadratic_forms(self, panels: Floats) -> Floats:
        return self._whole.quadratic_forms(panels)

    def rough_quadratic_forms(self, panels: Floats) -> tuple[Floats, float]:
        return self._whole.rough_quadratic_forms(panels)

    def seconds_per_labelling(self, n_classes: int) -> float:
        return min(costs.gram_labelling(len(self._places), padded(len(self._source)), n_classes))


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
