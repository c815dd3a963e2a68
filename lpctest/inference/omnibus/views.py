"""Four geometries of one x, each of which sees another kind of difference. None sees the labels.

docs/mathematics.md defines them, under "Four views".
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lpctest import limits
from lpctest.adjustment import adjusted_geometry, partial_geometry
from lpctest.adjustment.residuals import Residuals, column_residuals, curved_column_residuals, curved_columns, levels_of
from lpctest.arrays import Codes, Floats, Ints
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.study import Sample
from lpctest.design.terms import Terms
from lpctest.geometry import EXACT, SAMPLE_OR_FEWER_ROWS, VERTICES, Route, Sampling
from lpctest.geometry.base import Geometry
from lpctest.geometry.column import SortedColumn, rank_column, ranks_of
from lpctest.geometry.distances import CentredRows
from lpctest.geometry.exact import angle_matrix, evenly
from lpctest.geometry.matrix import CentredGram
from lpctest.geometry.projections import column_ranks
from lpctest.geometry.scores import Scores
from lpctest.geometry.vertex_matrix import Transform, angle_matrix_of
from lpctest.geometry.vertices import SampledVertices, sample_vertices
from lpctest.limits import require_memory
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points

# The neighbours' likeness. docs/methods.md measures the power that these give.
_NEAR_SHARE = 0.05  # of the pairs, which are within the dissimilarity that is called near
_DECAYS_TO_NEAR = 3.0  # the likeness has then fallen to exp(−3)
_DECAYS_TO_TYPICAL = 2.5  # and it falls by at least so many more at the median, however many columns there are
_SHORTEST_DECAY = 1e-3  # as a share of near, so that rounding is not magnified
_ROWS_FOR_THE_SCALE = 1024  # their half a million pairs give those quantiles to three digits
_NOTHING_NEAR = 1e-100  # where those rows are all equal, only equal rows are neighbours
_REFERENCE_SUBJECTS = 256  # whose median distance from a row varies far less than rows do
_LEVELS_OF_A_COLUMN = 1024  # to which its ranks are rounded: 26 of them are near
_DEPTH_STEP = 2.0**-20  # of the median depth; finer differences may be rounding
_BYTES_PER_PAIR = 30  # three matrices, and their halves in single precision


class Views(NamedTuple):
    """The geometries, by the names that users see."""

    angles: Geometry
    columns: Geometry
    depth: Geometry
    neighbours: Geometry


def _depth_ranks(sums: Floats) -> Floats:
    return ranks_of(np.rint(sums / float(_DEPTH_STEP * np.median(sums) or 1e-100))).by_row


def _depth(sums: Floats) -> Scores:
    """Kruskal and Wallis's statistic, on how far each row lies from the others."""
    return Scores(_depth_ranks(sums))


def _depth_in(geometry: Geometry, n: int) -> Scores:
    return _depth(geometry.products.summed_distances(np.arange(n, dtype=np.int32), np.zeros(n, np.int32))[:, 0])


def _distances_to_strangers(points: Points, subjects: Codes) -> Floats:
    """By [subject, row]: to one row of each other subject, and NaN for a row's own.

    A large subject's rows would look central in any sum over all the rows, and sizes can follow the label.
    """
    groups, firsts = points.distinct()
    by_subject = np.lexsort((groups, subjects))
    references = by_subject[np.unique(subjects[by_subject], return_index=True)[1]]
    references = references[np.argsort(groups[references], kind="stable")[:_REFERENCE_SUBJECTS]]
    rows = CentredRows(points.stacked(), firsts[np.concatenate([groups[references], groups])])
    squares = rows.squares(slice(len(references)), slice(len(references), None))
    squares[subjects[references, None] == subjects] = np.nan
    return np.sqrt(squares)


def _unlikeness(start: float, decay: float, dissimilarities: Floats) -> Floats:
    """In place. It is 0 up to `start`, and then rises to 1."""
    dissimilarities -= start
    dissimilarities *= -1 / decay
    np.expm1(np.minimum(dissimilarities, 0, out=dissimilarities), out=dissimilarities)
    return np.negative(dissimilarities, out=dissimilarities)


def _unlikeness_for(some_pairs: Floats) -> Transform:
    positive = some_pairs[some_pairs > 0]
    shares = [_NEAR_SHARE, 0.5]
    near, typical = np.quantile(positive, shares, method="inverted_cdf") if len(positive) else [_NOTHING_NEAR] * 2
    decay = float(np.clip((typical - near) / _DECAYS_TO_TYPICAL, _SHORTEST_DECAY * near, near / _DECAYS_TO_NEAR))
    return partial(_unlikeness, max(float(near) - _DECAYS_TO_NEAR * decay, 0.0), decay)


def _neighbours(dissimilarities: Floats, places: Ints, tolerance: float) -> CentredGram:
    """It takes over the matrix of the distinct rows."""
    some = evenly(np.sort(places), min(len(places), _ROWS_FOR_THE_SCALE))
    return CentredGram(_unlikeness_for(dissimilarities[np.ix_(some, some)])(dissimilarities), places, tolerance)


def _rounded(ranks: SortedColumn) -> tuple[Floats, Ints]:
    """The distinct ranks, rounded if they are many, and each row's number among them."""
    positions = ranks.by_row
    if len(ranks.tie_sizes) > _LEVELS_OF_A_COLUMN:
        positions = np.round(positions * (_LEVELS_OF_A_COLUMN - 2) / (2 * len(positions)))
    return np.unique(positions, return_inverse=True)


def _of_one_column(points: Points) -> Views:
    """Its angles are the distances between its ranks, so the first two views are one."""
    ranks = rank_column(points)
    levels, places = _rounded(ranks)
    distances = np.abs(levels[:, None] - levels)
    return Views(ranks, ranks, _depth_in(ranks, len(points)), _neighbours(distances, places, ranks.tolerance))


def _columns(points: Points, terms: Terms | None) -> Geometry:
    """Each column has its own fit on any terms. A common one would put the zeros of counts in order of a covariate."""
    return column_ranks(points if terms is None else Points(levels_of(*curved_column_residuals(points, terms)).T))


def _of_every_angle(points: Points, columns: Callable[[], Geometry]) -> Views:
    count = len(points.distinct()[1])
    require_memory(
        _BYTES_PER_PAIR * count**2, f"An exact omnibus test of {count:,} distinct rows", SAMPLE_OR_FEWER_ROWS
    )
    angles = angle_matrix(points)
    neighbours = _neighbours(angles.dissimilarities(), angles.groups, angles.tolerance)
    return Views(angles, columns(), _depth_in(angles, len(points)), neighbours)


def _of_sampled_vertices(
    points: Points, columns: Callable[[], Geometry], labels: Labels, rng: np.random.Generator
) -> Views:
    subject = "For an omnibus test of several columns, x has"
    limits.OMNIBUS_ROWS.check(len(points), subject, "Use a random part of them.")
    angles = sample_vertices(points, labels, VERTICES.size, rng)
    some = angles.source.points[angles.order[:_ROWS_FOR_THE_SCALE]]
    unlikeness = _unlikeness_for(angle_matrix_of(angles.source.with_points(some)))
    neighbours = SampledVertices(angles.source.transformed(unlikeness), angles.ties, angles.order)
    # Equal rows take one sum, since its rounding depends on a row's position, and positions can follow the label.
    return Views(angles, columns(), _depth(angles.sums.by_row[0][angles.source.points]), neighbours)


def _views_of(
    residuals: Points, columns: Callable[[], Geometry], hypothesis: Hypothesis, route: Route, rng: np.random.Generator
) -> Views:
    if residuals.is_one_column:
        return _of_one_column(residuals)
    if route == EXACT:
        views = _of_every_angle(residuals, columns)
    else:
        views = _of_sampled_vertices(residuals, columns, hypothesis.labels, rng)
    clusters = hypothesis.design.clusters
    if clusters is None:
        return views
    return views._replace(depth=_depth(np.nanmedian(_distances_to_strangers(residuals, clusters.codes), axis=0)))


def views_as_columns(points: Points, subjects: Codes) -> list[Points]:
    """For a label within subjects, whose test is of a shift: columns in which each view's difference is one."""
    distances = _distances_to_strangers(points, subjects)
    depths = np.nanmedian(distances, axis=0)
    distances = np.where(np.isnan(distances), depths, distances)
    ranks = [rank_column(points.columns(slice(column, column + 1))).by_row for column in range(points.n_columns)]
    unlikeness = _unlikeness_for(distances)(distances)
    return [points, *(Points(np.transpose(own)) for own in (ranks, [_depth_ranks(depths)], unlikeness))]


def _has_curved_columns(points: Points, terms: Terms | None) -> bool:
    if terms is None or not terms.curves.n_bends or points.n_columns == 1:
        return False
    return bool(len(curved_columns(column_residuals(points, terms.straight)[0], terms)))


def observe_views(
    sample: Sample, sampling: Sampling, rng: np.random.Generator
) -> tuple[list[tuple[Geometry, float]], Route]:
    """Each view's geometry and statistic, in the order of `Views`. Only the geometries allow for any curves."""
    points, hypothesis = sample.points, sample.hypothesis
    straight, curved = Residuals.of(points, hypothesis.terms)
    route = EXACT if sampling.route(straight) == EXACT else VERTICES
    views = _views_of(straight, partial(_columns, points, hypothesis.straight.terms), hypothesis, route, rng)
    statistics = [adjusted_geometry(view, hypothesis.straight)[1] for view in views]
    if curved is not straight:
        del views  # to make room for the second
        views = _views_of(curved, partial(_columns, points, hypothesis.terms), hypothesis, route, rng)
    elif _has_curved_columns(points, hypothesis.terms):
        views = views._replace(columns=_columns(points, hypothesis.terms))
    return [(partial_geometry(view, hypothesis), own) for view, own in zip(views, statistics, strict=True)], route
