"""What x looks like without its labels: ranks, angles, sampled vertices or projections. The choice is made here."""

from typing import NamedTuple

import numpy as np

from lpctest import limits
from lpctest.geometry.base import Geometry, Observation
from lpctest.geometry.column import observe_ranks, rank_column, rank_sums
from lpctest.geometry.exact import angle_matrix, observe_angles
from lpctest.geometry.projections import observe_projections, projected_sums
from lpctest.geometry.statistic import equation_15
from lpctest.geometry.sums import angle_sums
from lpctest.geometry.vertices import observe_vertices
from lpctest.messages import Argument, Message, Setting
from lpctest.runtime import costs
from lpctest.runtime.options import current
from lpctest.sample.arguments import check_count, check_flag
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points

# Which way the statistic is reached: exactly, at sampled vertices, or along random directions.

# docs/calibration.md measures the power of this many vertices, and of projections at several sizes.
_VERTICES = 32
_FEWEST_DIRECTIONS, _DIRECTIONS_PER_COLUMN = 128, 32
_WORTH_SAMPLING = 5e-3  # seconds saved
SAMPLE_OR_FEWER_ROWS = Message("Pass ", Setting("approximate", True), ", or use fewer rows.")  # a remedy


class Route(NamedTuple):
    name: str  # "exact", "vertices" or "projections"
    size: int = 0


EXACT = Route("exact")
VERTICES = Route("vertices", _VERTICES)


class Sampling(NamedTuple):
    """What the caller allows. The statistic is approximated only on request."""

    n_projections: int | None = None
    n_vertices: int | None = None
    approximate: bool = False

    def route(self, points: Points) -> Route:
        if points.is_one_column:
            return EXACT
        if self.n_projections:
            return Route("projections", self.n_projections)
        if self.n_vertices:
            return Route("vertices", self.n_vertices) if self.n_vertices < len(points) else EXACT
        return _quickest(points) if self.approximate else EXACT


def _quickest(points: Points) -> Route:
    n, p, directions = len(points), points.n_columns, max(_FEWEST_DIRECTIONS, _DIRECTIONS_PER_COLUMN * points.n_columns)
    seconds = {
        VERTICES: costs.sampled_pass(n, p, _VERTICES),
        Route("projections", directions): costs.projected_test(n, p, directions),
    }
    best = min(seconds, key=seconds.__getitem__)
    most = int((2 * (seconds[best] + _WORTH_SAMPLING) / costs.ANGLE) ** (1 / 3))
    distinct = n if n <= most else points.count_distinct(most)
    is_as_quick = costs.exact_pass(distinct, p) <= seconds[best] + _WORTH_SAMPLING
    return EXACT if is_as_quick and distinct <= min(most, current().max_exact_rows) else best


def read_sampling(n_projections: int | None, n_vertices: int | None = None, approximate: bool = False) -> Sampling:
    check_flag("approximate", approximate)
    if n_projections is not None and n_vertices is not None:
        raise ValueError(
            Message(
                Argument("n_projections"),
                " and ",
                Argument("n_vertices"),
                " are two ways to approximate. Pass one of them.",
            )
        )
    directions = None if n_projections is None else check_count("n_projections", n_projections, limits.PROJECTIONS)
    vertices = None if n_vertices is None else check_count("n_vertices", n_vertices)
    return Sampling(directions, vertices, bool(approximate))


# The one pass over x, by that route.


def lpc_and_denominator(points: Points, labels: Labels, route: Route, rng: np.random.Generator) -> tuple[float, float]:
    """LPC (Eq. 15) and its denominator Δ, without the work that only a test needs."""
    if route.name == "vertices":
        geometry, observation = observe_vertices(points, labels, route.size, rng)
        return observation.statistic, geometry.trace / len(points) / route.size
    if route.name == "projections":
        sums = projected_sums(points, labels, route.size, rng)
    else:
        sums = rank_sums(rank_column(points), labels) if points.is_one_column else angle_sums(points, labels)
    return equation_15(sums), sums.denominator


def observe(points: Points, labels: Labels, route: Route, rng: np.random.Generator) -> tuple[Geometry, Observation]:
    """Everything that a test and an interval need, from one pass."""
    if route != EXACT:
        return (observe_vertices if route.name == "vertices" else observe_projections)(points, labels, route.size, rng)
    if points.is_one_column:
        ranks = rank_column(points)
        return ranks, observe_ranks(ranks, labels)
    return observe_angles(points, labels)


def exact_geometry(points: Points) -> Geometry:
    """The geometry of LPC, for labels that come later."""
    return rank_column(points) if points.is_one_column else angle_matrix(points)
