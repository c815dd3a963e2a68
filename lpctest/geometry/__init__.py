"""What x looks like without its labels: ranks, angles or projections. The choice among them is made here."""

import numpy as np

from lpctest.geometry.angles import angle_covariance, angle_matrix, observe_angles
from lpctest.geometry.base import Geometry, Observation
from lpctest.geometry.line import exact_covariance, observe_ranks, rank_line
from lpctest.geometry.projections import observe_projections, projected_covariance
from lpctest.sample import Labels, Points
from lpctest.sample.arguments import check_count


def _is_line(points: Points) -> bool:
    return points.n_columns == 1 or points.is_constant


def _direction_count(n_projections: int | None) -> int:
    return 0 if n_projections is None else check_count("n_projections", n_projections)


def covariance(
    points: Points, labels: Labels, n_projections: int | None, rng: np.random.Generator
) -> tuple[float, float]:
    """LPC and its denominator Δ, by the cheapest route."""
    directions = _direction_count(n_projections)
    if _is_line(points):
        return exact_covariance(rank_line(points), labels)
    return projected_covariance(points, labels, directions, rng) if directions else angle_covariance(points, labels)


def observe(
    points: Points, labels: Labels, n_projections: int | None, rng: np.random.Generator
) -> tuple[Geometry, Observation]:
    """Everything that a test and an interval need, from one pass."""
    directions = _direction_count(n_projections)
    if _is_line(points):
        ranks = rank_line(points)
        return ranks, observe_ranks(ranks, labels)
    return observe_projections(points, labels, directions, rng) if directions else observe_angles(points, labels)


def exact_geometry(points: Points) -> Geometry:
    """The geometry of LPC, for labels that come later."""
    return rank_line(points) if _is_line(points) else angle_matrix(points)
