"""The test's power at any number of rows and any true LPC, from the error model of a pilot study.

The variance of the estimate's linear term falls as 1/n, and that of its quadratic term as 1/n².
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

from lpctest.inference.interval.error_model import ErrorModel
from lpctest.inference.null.laws.smooth import NullLaw

MOST_ROWS = 10**12  # a study that needs more needs infinitely many
_FARTHEST_Z = 8.0  # a power beyond this normal quantile is 0 or 1, to fifteen digits


def critical_deviate(law: NullLaw, alpha: float) -> float:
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
        null_variance = self.model.null_variance * shrinkage**2
        model = replace(self.model, slope=self.model.slope * shrinkage, null_variance=null_variance)

        def excess(z: float) -> float:
            return float(model.quantile(effect, z)) / math.sqrt(null_variance) - self.deviate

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
            if too_few > MOST_ROWS:
                return math.inf
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if self.power(middle, effect) >= power else (middle, enough)
        return enough
