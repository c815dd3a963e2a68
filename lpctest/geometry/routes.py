"""Which way the statistic is reached: exactly, at sampled vertices, or along random directions."""

from typing import NamedTuple

from lpctest import limits
from lpctest.messages import Argument, Message, Setting
from lpctest.runtime import costs
from lpctest.runtime.options import current
from lpctest.sample import Points
from lpctest.sample.arguments import check_count, check_flag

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
