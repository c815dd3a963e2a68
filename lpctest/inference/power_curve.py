"""The test's power at any size and any true LPC, from the error model of a pilot study.

The variance of the estimate's linear term falls as 1/n, and that of its quadratic term as 1/n², for n independent
units. docs/mathematics.md has the rest, under "Power".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from lpctest.adjustment.subjects import pool_geometry
from lpctest.arrays import Ints
from lpctest.design.exchangeability import count_cells, one_for_each_group
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.subjects import Subjects, blocks_of_subjects
from lpctest.design.units import Units
from lpctest.geometry.base import Geometry
from lpctest.inference.interval.confidence_limits import IntervalModel
from lpctest.inference.interval.error_model import ErrorModel
from lpctest.inference.null.asymptotic import NullDistribution, null_distribution, permutation_variance

PILOT_LEVEL = 0.95  # of the pilot's interval, which gives the range
_MOST_UNITS = 10**12  # a study that needs more needs infinitely many
_WIDEST_RATIO = 10  # of effects that the pilot's difference in spread is taken to go with, however wide its interval
_FARTHEST_Z = 8.0  # a power beyond this normal quantile is 0 or 1, to fifteen digits
_TOO_LITTLE = (
    "The pilot shows nothing of how x varies: it has too few rows, or they are nearly all equal. Use a larger one."
)


def _critical_deviate(distribution: NullDistribution, alpha: float) -> float:
    """By how many of its deviations the statistic must pass its null mean, for a p-value of alpha."""
    from scipy.optimize import brentq

    def excess(deviate: float) -> float:
        return float(distribution.logsf(distribution.mean + deviate * distribution.deviation)[0]) - math.log(alpha)

    farthest = _FARTHEST_Z - 2 * math.log(alpha)  # past the tail of one chi-square, which is the heaviest
    return float(brentq(excess, -farthest, farthest, xtol=1e-6))


def _fewest(is_enough: Callable[[int], bool]) -> float:
    """A whole number, or infinity."""
    too_few, enough = 1, 2
    while not is_enough(enough):
        too_few, enough = enough, 2 * enough
        if too_few > _MOST_UNITS:
            return math.inf
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough


def _log_orders(totals: Any, counts: Any) -> float:
    """The log of the number of ways to deal some totals into these counts, which need not be whole."""
    return math.fsum(math.lgamma(own + 1) for own in totals) - math.fsum(math.lgamma(own + 1) for own in counts)


def _log_least_pvalue(hypothesis: Hypothesis, units: Units, growth: float) -> float:
    """In a study so many times the pilot. Matched sets multiply, while other strata grow."""
    if hypothesis.flipped is not None:
        return math.log(2) * (1 - growth * hypothesis.n_signs)
    labels, clusters = hypothesis.labels.codes, hypothesis.design.clusters
    strata = hypothesis.projection.blocks
    if clusters is not None:
        labels = one_for_each_group(labels, clusters.codes)[0]
        strata = blocks_of_subjects(hypothesis.projection, clusters)
    totals, counts = np.bincount(strata), count_cells(labels, strata)[0]
    are_sets = not units.are_rows and units.name != "subject"
    orders = growth * _log_orders(totals, counts) if are_sets else _log_orders(growth * totals, growth * counts)
    return math.lgamma(len(hypothesis.labels.classes) + 1) - orders


def _gain_of_weights(geometry: Geometry, subjects: Subjects) -> float:
    """The variance of a mean of all the rows, which the estimate has, over that with the test's weights of subjects."""
    sizes, weights = subjects.sizes, pool_geometry(geometry.unadjusted, subjects).weights(subjects.sizes)
    return float(weights.sum() * np.sum(sizes**2 / weights) / sizes.sum() ** 2)


@dataclass(frozen=True)
class PowerCurve:
    """For studies whose classes have the pilot's shares, and whose units have its rows."""

    model: ErrorModel
    class_sizes: tuple[int, ...]  # of the pilot
    alpha: float
    deviate: float  # the critical one
    # Where unequal classes have unequal spreads, G's diagonal moves the test's statistic, though not the estimate.
    diagonal_shift: float
    diagonal_variance: float
    effects_seen: tuple[float, float]  # that shift goes with these, and with the root of any other
    n_units: int = 0  # of the pilot, under a design
    fewest: float = 0  # units that can reach alpha, under a design
    lost: float = 1  # units' worth of freedom that the mean and the design take

    @classmethod
    def of(cls, pilot: IntervalModel, geometry: Geometry, sizes: Ints, alpha: float) -> "PowerCurve":
        """Refuses a pilot that has no error model or no null distribution."""
        if (
            pilot.rows is None
            or not geometry.moments.off_diagonal
            or (distribution := null_distribution(geometry, sizes, True)) is None
        ):
            raise ValueError(_TOO_LITTLE)
        of_pairs = float(permutation_variance(replace(geometry.moments, diagonal=0.0), sizes))
        variance = max(float(distribution.deviation) ** 2 - of_pairs, 0.0)
        # With equal classes the two differ only by the vertices at a pair's own ends, which are 2 of n.
        shift = float(
            (pilot.statistic - distribution.mean) / (1 - distribution.mean)
            - pilot.rows.estimate * (1 - 2 / sizes.sum())
        )
        shift *= max(1 - variance / shift**2, 0.0) if np.ptp(sizes) and shift else 0.0  # only what passes chance counts
        low, _, high = map(float, pilot.corrected_limits(PILOT_LEVEL))
        model, seen = replace(pilot.rows, null_variance=of_pairs), (max(low, high / _WIDEST_RATIO), high)
        return cls(model, tuple(sizes.tolist()), alpha, _critical_deviate(distribution, alpha), shift, variance, seen)

    @classmethod
    def under_design(
        cls, pilot: IntervalModel, geometry: Geometry, hypothesis: Hypothesis, units: Units, alpha: float
    ) -> "PowerCurve":
        """The null distribution is the error model's own. The units' jackknife has allowed for unequal spreads."""
        if (model := pilot.rows) is None:
            raise ValueError(_TOO_LITTLE)
        deviate = float(model.quantile(0.0, -NormalDist().inv_cdf(alpha))) / math.sqrt(model.null_variance)
        sizes, n_units = tuple(hypothesis.labels.sizes.tolist()), int(units.codes.max()) + 1
        lost = hypothesis.straight.projection.rank if units.are_rows else 0  # a set has no mean to lose
        if subjects := hypothesis.subjects:
            gain, lost = _gain_of_weights(geometry, subjects), 1
            model = replace(model, slope=model.slope / gain, null_variance=model.null_variance / gain**2)
        fewest = _fewest(lambda n: _log_least_pvalue(hypothesis, units, n / n_units) <= math.log(alpha))
        fewest = max(fewest, lost + hypothesis.df + 1)
        return cls(model, sizes, alpha, deviate, 0.0, 0.0, (1.0, 1.0), n_units, fewest, lost)

    def rows_in(self, n_units: float) -> float:
        if not self.n_units or n_units == math.inf:
            return n_units
        return math.ceil(n_units * sum(self.class_sizes) / self.n_units)

    def units_in(self, n_rows: float) -> float:
        return n_rows * self.n_units // sum(self.class_sizes) if self.n_units and n_rows < math.inf else n_rows

    def _can_reject(self, n: int) -> bool:
        """Whether so many units have enough permutations, even if the classes could all swap names."""
        if self.fewest:
            return n >= self.fewest
        sizes = n * np.array(self.class_sizes) / sum(self.class_sizes)
        return n > len(sizes) and math.lgamma(len(sizes) + 1) - _log_orders([n], sizes) <= math.log(self.alpha)

    def power(self, n: int, effect: float) -> float:
        """The chance that the estimate passes the critical value."""
        from scipy.optimize import brentq

        if not self._can_reject(n):
            return 0.0
        if not effect:
            return self.alpha
        shrinkage = ((self.n_units or sum(self.class_sizes)) - self.lost) / (n - self.lost)
        null_variance = self.model.null_variance * shrinkage**2 + self.diagonal_variance * shrinkage**3
        least, most = self.effects_seen
        shift = self.diagonal_shift * shrinkage * math.sqrt(effect / min(max(effect, least), most))
        model = replace(self.model, slope=self.model.slope * shrinkage, null_variance=null_variance)

        def excess(z: float) -> float:
            return float(model.quantile(effect, z) + shift) / math.sqrt(null_variance) - self.deviate

        if excess(-_FARTHEST_Z) >= 0:
            return 1.0
        if excess(_FARTHEST_Z) <= 0:
            return self.alpha
        return max(NormalDist().cdf(-brentq(excess, -_FARTHEST_Z, _FARTHEST_Z)), self.alpha)

    def units_for(self, power: float, effect: float) -> float:
        return _fewest(lambda n: self.power(n, effect) >= power)
