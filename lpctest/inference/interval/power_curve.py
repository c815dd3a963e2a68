"""The test's power at any number of rows and any true LPC, from the error model of a pilot study.

The variance of the estimate's linear term falls as 1/n, and that of its quadratic term as 1/n².
docs/mathematics.md has the rest, under "Power".
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from lpctest.arrays import Ints
from lpctest.geometry.base import Geometry
from lpctest.inference.interval.error_model import ErrorModel
from lpctest.inference.interval.limits import IntervalModel
from lpctest.inference.null.asymptotic import NullLaw, null_law, permutation_variance

PILOT_LEVEL = 0.95  # of the pilot's interval, which gives the range
_MOST_ROWS = 10**12  # a study that needs more needs infinitely many
_WIDEST_RATIO = 10  # of effects that the pilot's difference in spread is taken to go with, however wide its interval
_FARTHEST_Z = 8.0  # a power beyond this normal quantile is 0 or 1, to fifteen digits


def _critical_deviate(law: NullLaw, alpha: float) -> float:
    """By how many of its deviations the statistic must pass its null mean, for a p-value of alpha."""
    from scipy.optimize import brentq

    def excess(deviate: float) -> float:
        return float(law.logsf(law.mean + deviate * law.deviation)[0]) - math.log(alpha)

    farthest = _FARTHEST_Z - 2 * math.log(alpha)  # past the tail of one chi-square, which is the heaviest
    return float(brentq(excess, -farthest, farthest, xtol=1e-6))


@dataclass(frozen=True)
class PowerCurve:
    """For studies whose classes have the pilot's shares."""

    model: ErrorModel
    class_sizes: tuple[int, ...]  # of the pilot
    alpha: float
    deviate: float  # the critical one
    # Where unequal classes have unequal spreads, G's diagonal moves the test's statistic, though not the estimate.
    diagonal_shift: float
    diagonal_variance: float
    effects_seen: tuple[float, float]  # that shift goes with these, and with the root of any other

    @classmethod
    def of(cls, pilot: IntervalModel, geometry: Geometry, sizes: Ints, alpha: float) -> "PowerCurve":
        """Refuses a pilot that has no error model or no null law."""
        if pilot.rows is None or not geometry.moments.off_diagonal or (law := null_law(geometry, sizes, True)) is None:
            raise ValueError(
                "The pilot shows nothing of how x varies: it has too few rows, or they are nearly all equal. "
                "Use a larger one."
            )
        of_pairs = float(permutation_variance(replace(geometry.moments, diagonal=0.0), sizes))
        variance = max(float(law.deviation) ** 2 - of_pairs, 0.0)
        # With equal classes the two differ only by the vertices at a pair's own ends, which are 2 of n.
        shift = float((pilot.statistic - law.mean) / (1 - law.mean) - pilot.rows.estimate * (1 - 2 / sizes.sum()))
        shift *= max(1 - variance / shift**2, 0.0) if np.ptp(sizes) and shift else 0.0  # only what passes chance counts
        low, _, high = map(float, pilot.corrected_limits(PILOT_LEVEL))
        model, seen = replace(pilot.rows, null_variance=of_pairs), (max(low, high / _WIDEST_RATIO), high)
        return cls(model, tuple(sizes.tolist()), alpha, _critical_deviate(law, alpha), shift, variance, seen)

    def _can_reject(self, n: int) -> bool:
        """Whether the rows have enough relabellings, even if the classes could all swap names."""
        sizes = [n * size / sum(self.class_sizes) for size in self.class_sizes]
        log_relabellings = math.lgamma(n + 1) - math.fsum(math.lgamma(size + 1) for size in sizes)
        return n > len(sizes) and math.lgamma(len(sizes) + 1) - log_relabellings <= math.log(self.alpha)

    def power(self, n: int, effect: float) -> float:
        """The chance that the estimate passes the critical value."""
        from scipy.optimize import brentq

        if not self._can_reject(n):
            return 0.0
        if not effect:
            return self.alpha
        shrinkage = (sum(self.class_sizes) - 1) / (n - 1)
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

    def rows_for(self, power: float, effect: float) -> float:
        """The fewest that have this power: a whole number, or infinity."""
        too_few, enough = 1, 2
        while self.power(enough, effect) < power:
            too_few, enough = enough, 2 * enough
            if too_few > _MOST_ROWS:
                return math.inf
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if self.power(middle, effect) >= power else (middle, enough)
        return enough
