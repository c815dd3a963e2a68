"""The partial LPC: ⟨G, QQᵀ⟩ / ⟨G, I − P⟩, where G is the geometry of robust residuals.

P projects onto the blocks and covariates, and Q is an orthonormal basis of what they leave of the class indicators.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lpctest.adjustment.residuals import Residuals
from lpctest.arrays import ROUNDED_ZERO, Codes, Floats
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.study import Sample
from lpctest.geometry import EXACT, Route, Sampling, exact_geometry, observe
from lpctest.geometry.base import UNOBSERVED, Geometry, Observation, ShapedAs
from lpctest.geometry.products import FEWEST_AT_ONCE, permuted_forms
from lpctest.limits import require_memory
from lpctest.runtime import costs
from lpctest.runtime.threads import serial_blas, thread_count
from lpctest.sample.points import Points


def observed_contrasts(hypothesis: Hypothesis) -> Floats:
    """Q for the data's own labels, by [contrast, row]."""
    return hypothesis.contrasts.of(hypothesis.observed[None])[:, :, 0]


def share_of_groups(geometry: Geometry, codes: Codes, n_groups: int) -> float:
    """The LPC with blocks or strata for labels."""
    return float(geometry.statistics(codes[None], n_groups)[0]) if n_groups > 1 else 0.0


class PartialGeometry(ShapedAs):
    """Its labellings give each row one of the labels of its `Contrasts`, where others give a class."""

    def __init__(self, whole: Geometry, hypothesis: Hypothesis) -> None:
        self.whole, self.contrasts, self._terms = whole, hypothesis.contrasts, hypothesis.projection
        needed = 2 * FEWEST_AT_ONCE * self.contrasts.by_row.nbytes * thread_count()
        require_memory(needed, f"Permuting {hypothesis.df:,} contrasts", "Use fewer classes, rows or threads.")
        self._observed = hypothesis.observed[None]
        self._factor = self._one_over_the_rest()
        self.tolerance = whole.tolerance * max(self._factor, 1.0)

    @serial_blas()
    def _one_over_the_rest(self) -> float:
        """That is ⟨G, I − P⟩."""
        explained = share_of_groups(self.whole, self._terms.groups, len(self._terms.group_sizes))
        if len(self._terms.basis):
            explained += float(self.whole.products.quadratic_forms(self._terms.basis.T[None]).sum())
        return 1 / (1 - explained) if 1 - explained > ROUNDED_ZERO else 0.0

    @property
    def unadjusted(self) -> Geometry:
        return self.whole

    _shape = unadjusted

    def _statistics(self, labellings: Codes, near: float | None) -> Floats:
        near = near / self._factor if near is not None and self._factor else None
        count = len(self.contrasts.by_row)
        return permuted_forms(self.whole.products, self.contrasts.of, count, labellings, near) * self._factor

    @cached_property
    def _of_observed(self) -> Floats:
        """Kept, because the statistic and the test both ask, and a product can take a pass over x."""
        return self._statistics(self._observed, None)

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        return self._of_observed if np.array_equal(labellings, self._observed) else self._statistics(labellings, near)

    @property
    def seconds_per_call(self) -> float:
        return self.whole.seconds_per_call

    def seconds_per_labelling(self, n_classes: int) -> float:
        count, n = self.contrasts.by_row.shape
        return count * (self.whole.seconds_per_labelling(2) + costs.CONTRAST_ROW * n)


def partial_geometry(whole: Geometry, hypothesis: Hypothesis) -> Geometry:
    """With any blocks and covariates projected out."""
    return PartialGeometry(whole, hypothesis) if hypothesis.is_partial else whole


def adjusted_geometry(whole: Geometry, hypothesis: Hypothesis) -> tuple[Geometry, float]:
    """The same, and its statistic."""
    geometry = partial_geometry(whole, hypothesis)
    return geometry, float(np.clip(observed_statistic(geometry, hypothesis), 0, 1))


def observe_adjusted(
    points: Points, hypothesis: Hypothesis, sampling: Sampling, rng: np.random.Generator
) -> tuple[Geometry, Observation, Route]:
    """From residuals. Where the design has blocks or covariates, it is the partial LPC."""
    route, labels = sampling.route(points), hypothesis.labels
    if not hypothesis.is_partial:
        return *observe(points, labels, route, rng), route
    # The plain statistic is wanted only for the error of any sampling.
    whole, plain = (exact_geometry(points), UNOBSERVED) if route == EXACT else observe(points, labels, route, rng)
    geometry, statistic = adjusted_geometry(whole, hypothesis)
    return geometry, replace(plain, statistic=statistic), route


def observe_residuals(
    residuals: Residuals, hypothesis: Hypothesis, sampling: Sampling, rng: np.random.Generator
) -> tuple[Geometry, Observation, Route]:
    """The statistic, which removes straight lines; and the geometry for its p-value, which allows for any curves."""
    geometry, observation, route = observe_adjusted(residuals.straight, hypothesis.straight, sampling, rng)
    if residuals.curved is not residuals.straight:
        del geometry  # to make room for the second
        geometry = observe_adjusted(residuals.curved, hypothesis, sampling, rng)[0]
    elif hypothesis.straight is not hypothesis:
        geometry = PartialGeometry(geometry.unadjusted, hypothesis)
    return geometry, observation, route


def observe_sample(sample: Sample, sampling: Sampling, rng: np.random.Generator) -> tuple[Geometry, Observation, Route]:
    """The pass over x. There is a second only where x plainly follows a curve in the covariates."""
    return observe_residuals(Residuals.of(sample.points, sample.hypothesis.terms), sample.hypothesis, sampling, rng)


def observed_statistic(geometry: Geometry, hypothesis: Hypothesis) -> float:
    """The statistic of the data's own labels, rounded as those of the permutations are."""
    observed = hypothesis.observed
    return float(geometry.statistics(observed[None], int(observed.max()) + 1)[0])
