"""Four geometries of one x, each of which sees another kind of difference. None sees the labels.

docs/mathematics.md defines them, under "Four views".
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from lpctest import limits
from lpctest.arrays import Floats, Ints
from lpctest.design.study import Sample
from lpctest.geometry import adjusted_geometry, adjusted_points
from lpctest.geometry.base import Geometry
from lpctest.geometry.column import SortedColumn, rank_column, ranks_of
from lpctest.geometry.exact import angle_matrix
from lpctest.geometry.few_vertices import evenly
from lpctest.geometry.matrix import CentredGram
from lpctest.geometry.projections import column_ranks
from lpctest.geometry.routes import EXACT, VERTICES, Route, Sampling
from lpctest.geometry.scores import Scores
from lpctest.geometry.squares import in_whole_panels, padded
from lpctest.geometry.vertex_source import angle_matrix_of
from lpctest.geometry.vertices import SampledVertices, sample_vertices
from lpctest.limits.memory import aligned_empty, require_memory
from lpctest.messages import Message, Setting
from lpctest.sample import Labels, Points

# Likeness falls to exp(−3) at the dissimilarity that 5% of the pairs are within. docs/methods.md measures the power.
_NEAR_SHARE = 0.05
_DECAY = 3.0
_ROWS_FOR_THE_WIDTH = 1024  # their half a million pairs give that quantile to three digits
_NO_WIDTH = 1e-100  # where those rows are all equal, only equal rows are neighbours
_LEVELS_OF_A_COLUMN = 1024  # to which its ranks are rounded: 26 lie within the width
_DEPTH_STEP = 2.0**-20  # of the mean depth; finer differences may be rounding
_BYTES_PER_PAIR = 30  # three matrices, and their halves in single precision


class Views(NamedTuple):
    """The geometries, by the names that users see."""

    angles: Geometry
    columns: Geometry
    depth: Geometry
    neighbours: Geometry


def _depth(sums: Floats) -> Scores:
    """Kruskal and Wallis's statistic, on each row's sum of dissimilarities."""
    return Scores(ranks_of(np.rint(sums / float(_DEPTH_STEP * sums.mean() or 1.0))).by_row)


def _depth_in(geometry: Geometry, n: int) -> Scores:
    return _depth(geometry.summed_distances(np.arange(n, dtype=np.int32), np.zeros(n, np.int32))[:, 0])


def _width(dissimilarities: Floats) -> float:
    positive = dissimilarities[dissimilarities > 0]
    return float(np.quantile(positive, _NEAR_SHARE, method="inverted_cdf")) if len(positive) else _NO_WIDTH


def _unlikeness(width: float, dissimilarities: Floats) -> Floats:
    """1 − exp(−3D/width), in place."""
    dissimilarities *= -_DECAY / width
    np.expm1(dissimilarities, out=dissimilarities)
    return np.negative(dissimilarities, out=dissimilarities)


def _neighbours(dissimilarities: Floats, places: Ints, tolerance: float) -> CentredGram:
    """It takes over the padded matrix of the distinct rows."""
    some = evenly(np.sort(places), min(len(places), _ROWS_FOR_THE_WIDTH))
    width = _width(dissimilarities[np.ix_(some, some)])
    return CentredGram(_unlikeness(width, dissimilarities), places, tolerance)


def _levels_of(ranks: SortedColumn) -> tuple[Floats, Ints]:
    """The distinct ranks, rounded if they are many, and each row's number among them."""
    positions = ranks.by_row
    if len(ranks.tie_sizes) > _LEVELS_OF_A_COLUMN:
        positions = np.round(positions * (_LEVELS_OF_A_COLUMN - 2) / (2 * len(positions)))
    return np.unique(positions, return_inverse=True)


def _of_one_column(points: Points) -> Views:
    """Its angles are the distances between its ranks, so the first two views are one."""
    ranks = rank_column(points)
    levels, places = _levels_of(ranks)
    distances = aligned_empty(padded(len(levels)), padded(len(levels)))
    np.abs(in_whole_panels(levels)[:, None] - in_whole_panels(levels), out=distances)
    return Views(ranks, ranks, _depth_in(ranks, len(points)), _neighbours(distances, places, ranks.tolerance))


def _of_every_angle(points: Points) -> Views:
    count, remedy = len(points.distinct()[1]), Message("Pass ", Setting("approximate", True), ", or use fewer rows.")
    require_memory(_BYTES_PER_PAIR * count**2, f"An exact omnibus test of {count:,} distinct rows", remedy)
    angles = angle_matrix(points)
    neighbours = _neighbours(angles.dissimilarities(), angles.groups, angles.tolerance)
    return Views(angles, column_ranks(points), _depth_in(angles, len(points)), neighbours)


def _of_sampled_vertices(points: Points, labels: Labels, count: int, rng: np.random.Generator) -> Views:
    limits.OMNIBUS_ROWS.check(
        len(points), "For an omnibus test of several columns, x has", "Use a random part of them."
    )
    angles = sample_vertices(points, labels, count, rng)
    some = angles.source.points[angles.order[:_ROWS_FOR_THE_WIDTH]]
    width = _width(angle_matrix_of(angles.source.with_points(some))[: len(some), : len(some)])
    neighbours = SampledVertices(angles.source.transformed(partial(_unlikeness, width)), angles.ties, angles.order)
    # Equal rows take one sum, since its rounding depends on a row's position, and positions can follow the label.
    depth = _depth(angles.sums.by_row[0][angles.source.points])
    return Views(angles, column_ranks(points), depth, neighbours)


def observe_views(
    sample: Sample, approximate: bool, rng: np.random.Generator
) -> tuple[list[tuple[Geometry, float]], Route]:
    """Each view's geometry and statistic, in the order of `Views`, adjusted for any terms."""
    points = adjusted_points(sample)
    route = EXACT if Sampling(approximate=approximate).route(points) == EXACT else VERTICES
    if points.is_one_column:
        views = _of_one_column(points)
    elif route == EXACT:
        views = _of_every_angle(points)
    else:
        views = _of_sampled_vertices(points, sample.labels, route.size, rng)
    return [adjusted_geometry(view, sample.hypothesis) for view in views], route
