"""What x looks like without its labels: ranks, angles, sampled vertices or projections. The choice is made here."""

from dataclasses import replace

import numpy as np

from lpctest.design.hypothesis import Hypothesis
from lpctest.design.study import Sample
from lpctest.geometry.angles import angle_sums
from lpctest.geometry.base import UNOBSERVED, Geometry, Observation
from lpctest.geometry.column import observe_ranks, rank_column, rank_sums
from lpctest.geometry.exact import angle_matrix, observe_angles
from lpctest.geometry.partial import PartialGeometry
from lpctest.geometry.projections import observe_projections, projected_sums
from lpctest.geometry.residuals import robust_residuals
from lpctest.geometry.routes import EXACT, Route, Sampling
from lpctest.geometry.statistic import equation_15
from lpctest.geometry.vertices import observe_vertices
from lpctest.sample import Labels, Points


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


def observed_statistic(geometry: Geometry, hypothesis: Hypothesis) -> float:
    """The statistic of the data's own labels, rounded as those of the relabellings are."""
    observed = hypothesis.observed
    return float(geometry.statistics(observed[None], int(observed.max()) + 1)[0])


def adjusted_points(sample: Sample) -> Points:
    """What any blocks and covariates leave of x."""
    terms = sample.hypothesis.terms
    return sample.points if terms is None else robust_residuals(sample.points, terms)


def adjusted_geometry(whole: Geometry, hypothesis: Hypothesis) -> tuple[Geometry, float]:
    """With any blocks and covariates projected out; and its statistic."""
    geometry = PartialGeometry(whole, hypothesis) if hypothesis.is_partial else whole
    return geometry, float(np.clip(observed_statistic(geometry, hypothesis), 0, 1))


def observe_adjusted(
    points: Points, hypothesis: Hypothesis, sampling: Sampling, rng: np.random.Generator
) -> tuple[Geometry, Observation, Route]:
    """From the points of `adjusted_points`. Where the design has blocks or covariates, it is the partial LPC."""
    route, labels = sampling.route(points), hypothesis.labels
    if not hypothesis.is_partial:
        return *observe(points, labels, route, rng), route
    # The plain statistic is wanted only for the error of any sampling.
    whole, plain = (exact_geometry(points), UNOBSERVED) if route == EXACT else observe(points, labels, route, rng)
    geometry, statistic = adjusted_geometry(whole, hypothesis)
    return geometry, replace(plain, statistic=statistic), route


def observe_sample(sample: Sample, sampling: Sampling, rng: np.random.Generator) -> tuple[Geometry, Observation, Route]:
    """The one pass over x."""
    return observe_adjusted(adjusted_points(sample), sample.hypothesis, sampling, rng)


def exact_geometry(points: Points) -> Geometry:
    """The geometry of LPC, for labels that come later."""
    return rank_column(points) if points.is_one_column else angle_matrix(points)
