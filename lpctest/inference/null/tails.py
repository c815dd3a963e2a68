"""The general tail approximation, for p-values beyond the reach of permutations. docs/calibration.md measures it.

It is a weighted chi-square distribution, read at a statistic that is shrunk to be conservative. With no design its
moments come from a formula. Under a design there is none, so they are estimated from a pilot of permutations.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.base import Geometry
from lpctest.inference.null import constants
from lpctest.inference.null.asymptotic import ROUNDING, NullLaw, null_law, smallest_share, three_moments
from lpctest.inference.null.permutations import MOST_STATISTICS, Permutations, SharedPermutations, null_statistics
from lpctest.inference.null.rule import Formulas
from lpctest.inference.null.weighted_chi2 import QUICK
from lpctest.runtime.jobs import spans

PILOT_SEED = 0  # the same in every call, so that an approximation is a function of the data alone


def conservative_log_tail(distribution: NullLaw, effective_size: Any, share: Any, statistics: Floats) -> Floats:
    """Shrink the statistics for the worst case, in which a few rows fall together in a class of this `share`.

    The distribution measures that event by Pearson's chi-square, where a binomial count has only its deviance.
    """
    excess, weight = np.maximum(statistics - distribution.mean, 0), np.max(np.abs(distribution.weights), axis=-1)
    rows, variance = np.maximum(effective_size, 1), share * (1 - share)
    # The deviance's ratio to the chi-square is least where a share 1 − `share` of the rows is in the class.
    gain = np.clip(np.minimum(np.sqrt((1 + excess / weight) * variance / rows), 1 - 2 * share), 1e-4, None)
    deviance = 2 * ((share + gain) * np.log1p(gain / share) + (1 - share - gain) * np.log1p(-gain / (1 - share)))
    shrunk = excess * np.minimum(deviance * variance / gain**2, 1)
    # A count's tail starts with a whole atom, and so lacks the factor 1/z of a normal tail.
    atom = np.log1p(np.sqrt(math.pi / 2 * shrunk / weight)) * np.minimum(constants.SMALL_EFFECTIVE_SIZE / rows, 1)
    return np.minimum(distribution.logsf(distribution.mean + shrunk, QUICK) + atom + math.log(constants.MARGIN), 0)


def effective_size(leading_eigenvalue: Any, largest_entry: Any, n: Any, kurtosis: Any) -> Any:
    """The fewest rows on which the leading direction of G could rest."""
    return np.minimum(leading_eigenvalue / np.maximum(largest_entry, 1e-300), n / kurtosis)


def effective_size_of_scores(squares: Floats, fourths: Floats, mixed_share: float) -> Floats:
    """The same for a ranked column under a design, from its scores' powers. Only rows that can change class count."""
    return np.maximum(squares**2 / np.maximum(fourths, 1e-300) * mixed_share / 2, 1)


def log_tail_of_geometry(geometry: Geometry, sizes: Ints, statistics: Floats) -> Floats:
    """With no design. It is 0 where there is no asymptotic distribution to start from."""
    moments = geometry.moments
    if moments.n < 4 or (distribution := null_law(geometry, sizes, correction=True)) is None:
        return np.zeros(len(statistics))
    leading = geometry.spectrum(u_centred=moments.off_diagonal > 0).values.max()
    rows = effective_size(leading, geometry.largest_entry, moments.n, moments.kurtosis)
    return conservative_log_tail(distribution, rows, smallest_share(sizes), statistics)


def log_tail_of_pilot(null: Floats, effective_sizes: Any, share: float, statistics: Floats) -> Floats:
    """From a row of permuted statistics for each. One chi-square term is the most skewed that has their variance."""
    mean = null.mean(axis=1)
    squares = (null - mean[:, None]) ** 2
    variance = squares.mean(axis=1)
    varies = np.sqrt(variance) > ROUNDING + 1e-6 * np.abs(mean)
    # One standard error more, since every call has the same pilot and would repeat its luck.
    variance += squares.std(axis=1) / math.sqrt(null.shape[1])
    weights = np.sqrt(np.where(varies, variance, 1.0) / 2)[:, None]
    logs = conservative_log_tail(NullLaw(mean, weights, np.ones_like(weights)), effective_sizes, share, statistics)
    return np.where(varies, logs, 0.0)


class PilotFormulas(Formulas):
    """Those of any statistic, from the moments of a pilot of its permutations."""

    def __init__(self, engine: SharedPermutations, is_normal: bool, effective_sizes: Floats | None = None) -> None:
        """`is_normal` says that the design has a central limit theorem. Unknown effective sizes count as one."""
        self.engine, self.is_normal, self.effective_sizes = engine, is_normal, effective_sizes
        self.pilot_size = int(
            np.clip(constants.COLUMN_LABELS // len(engine.exchange.labels), *constants.PILOT_PERMUTATIONS)
        )

    def pilot(self, chosen: Ints, count: int) -> Floats:
        return null_statistics(self.engine.statistic, Permutations(self.engine.exchange, count, PILOT_SEED), chosen)

    def _from_pilots(self, formula: Callable[[Ints, Floats], Floats], chosen: Ints, count: int) -> Floats:
        parts = [chosen[span] for span in spans(len(chosen), MOST_STATISTICS // count)]
        return np.concatenate([formula(part, self.pilot(part, count)) for part in parts])

    def has_asymptotic(self) -> bool:
        return self.is_normal

    def log_asymptotic(self, chosen: Ints) -> Floats:
        return self._from_pilots(self._log_asymptotic, chosen, max(constants.PILOT_PERMUTATIONS))

    def _log_asymptotic(self, chosen: Ints, null: Floats) -> Floats:
        """By the chi-square that has the pilot's mean, variance and skewness (Pearson, 1959)."""
        mean, deviation, skewness = three_moments(null)
        # Three standard errors of the skewness keep the far tail from being too light.
        df = 8 / (np.maximum(skewness, 0) + 3 * np.sqrt(6 / null.shape[1])) ** 2
        distribution = NullLaw(mean, (deviation / np.sqrt(2 * df))[:, None], df[:, None])
        return np.where(deviation > ROUNDING, distribution.logsf(self.engine.statistic.thresholds[chosen], QUICK), 0.0)

    def log_tail(self, chosen: Ints) -> Floats:
        return self._from_pilots(self._log_tail, chosen, self.pilot_size)

    def _log_tail(self, chosen: Ints, null: Floats) -> Floats:
        """It is 0 if the pilot has too seldom put a value that matters in the rarest class."""
        share, observed = self.engine.exchange.smallest_share, self.engine.statistic.thresholds[chosen]
        if self.effective_sizes is None:
            return log_tail_of_pilot(null, 1, share, observed)
        rows = self.effective_sizes[chosen]
        has_seen_enough = rows * share * null.shape[1] >= constants.FEWEST_RARE_VALUES
        return np.where(has_seen_enough, log_tail_of_pilot(null, rows, share, observed), 0.0)
