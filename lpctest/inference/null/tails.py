"""The tail approximations: a general one, and one for blocks. The sparse one is in `sorted_columns.py`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lpctest.adjustment.ranked_columns import RankedColumns
from lpctest.arrays import Flags, Floats, Ints, spans
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.base import Geometry
from lpctest.inference.null import constants
from lpctest.inference.null.asymptotic import (
    ROUNDING,
    NullDistribution,
    null_distribution,
    smallest_share,
    three_moments,
)
from lpctest.inference.null.permutations import MOST_STATISTICS, Permutations, SharedPermutations, null_statistics
from lpctest.inference.null.rule import Formulas
from lpctest.inference.null.weighted_chi2 import QUICK

# The general tail approximation, for p-values beyond the reach of permutations. docs/calibration.md measures it.
#
# It is a weighted chi-square distribution, read at a statistic that is shrunk to be conservative. With no design its
# moments come from a formula. Under a design there is none, so they are estimated from a pilot of permutations.

PILOT_SEED = 0  # the same in every call, so that an approximation is a function of the data alone


def conservative_log_tail(
    distribution: NullDistribution, effective_size: Any, share: Any, statistics: Floats
) -> Floats:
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
    if moments.n < 4 or (distribution := null_distribution(geometry, sizes, correction=True)) is None:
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
    logs = conservative_log_tail(
        NullDistribution(mean, weights, np.ones_like(weights)), effective_sizes, share, statistics
    )
    return np.where(varies, logs, 0.0)


class PilotFormulas(Formulas):
    """Those of any statistic, from the moments of a pilot of its permutations."""

    def __init__(
        self, engine: SharedPermutations, has_asymptotic: bool = False, effective_sizes: Floats | None = None
    ) -> None:
        """Of the designs, only blocks alone have an asymptotic distribution. Unknown effective sizes count as one."""
        self.engine, self._has_asymptotic, self.effective_sizes = engine, has_asymptotic, effective_sizes
        self.pilot_size = int(
            np.clip(constants.COLUMN_LABELS // len(engine.exchangeability.labels), *constants.PILOT_PERMUTATIONS)
        )

    def pilot(self, chosen: Ints, count: int) -> Floats:
        return null_statistics(
            self.engine.statistic, Permutations(self.engine.exchangeability, count, PILOT_SEED), chosen
        )

    def _from_pilots(self, formula: Callable[[Ints, Floats], Floats], chosen: Ints, count: int) -> Floats:
        parts = [chosen[span] for span in spans(len(chosen), MOST_STATISTICS // count)]
        return np.concatenate([formula(part, self.pilot(part, count)) for part in parts])

    def has_asymptotic(self) -> bool:
        return self._has_asymptotic

    def log_asymptotic(self, chosen: Ints) -> Floats:
        return self._from_pilots(self._log_asymptotic, chosen, max(constants.PILOT_PERMUTATIONS))

    def _log_asymptotic(self, chosen: Ints, null: Floats) -> Floats:
        """By the chi-square that has the pilot's mean, variance and skewness (Pearson, 1959)."""
        mean, deviation, skewness = three_moments(null)
        # Three standard errors of the skewness keep the far tail from being too light.
        df = 8 / (np.maximum(skewness, 0) + 3 * np.sqrt(6 / null.shape[1])) ** 2
        distribution = NullDistribution(mean, (deviation / np.sqrt(2 * df))[:, None], df[:, None])
        return np.where(deviation > ROUNDING, distribution.logsf(self.engine.statistic.thresholds[chosen], QUICK), 0.0)

    def log_tail(self, chosen: Ints) -> Floats:
        return self._from_pilots(self._log_tail, chosen, self.pilot_size)

    def _log_tail(self, chosen: Ints, null: Floats) -> Floats:
        """It is 0 if the pilot has too seldom put a value that matters in the rarest class."""
        share, observed = self.engine.exchangeability.smallest_share, self.engine.statistic.thresholds[chosen]
        if self.effective_sizes is None:
            return log_tail_of_pilot(null, 1, share, observed)
        rows = self.effective_sizes[chosen]
        has_seen_enough = rows * share * null.shape[1] >= constants.FEWEST_RARE_VALUES
        return np.where(has_seen_enough, log_tail_of_pilot(null, rows, share, observed), 0.0)


# The null distribution of a column that is ranked within blocks. docs/mathematics.md derives it.
#
# The blocks are permuted independently, so their covariances add up. That gives the exact mean, and the weights of a
# chi-square distribution as products of the labels' eigenvalues with the column's. Two factors allow for skew and for
# steps.

# Untied ranks have eigenvalues 1/(πj)². One power step gives 1/10 for the first, and one term stands for the others.
_POWER_STEP_SHORTFALL = 10 / math.pi**2
_OTHERS_DF = (math.pi**2 / 6 - 1) ** 2 / (math.pi**4 / 90 - 1)


def _normal_limit(
    columns: RankedColumns, hypothesis: Hypothesis, contrasts: Floats, per_pair: Floats
) -> NullDistribution:
    """The distribution of the areas if each class's sum of scores were normal."""
    blocks, squares = hypothesis.projection.blocks, columns.ranks.powers[0]
    moments = np.array([[np.bincount(blocks, one * other) * per_pair for one in contrasts] for other in contrasts])
    of_labels = np.maximum(np.linalg.eigvalsh(np.einsum("cb,ijb->cij", 2 * squares, moments)), 0)
    mean = of_labels.sum(axis=1)
    first = _POWER_STEP_SHORTFALL * 2 * columns.own_areas(np.trace(moments)[blocks]) / np.maximum(mean, 1e-100) ** 2
    first = np.clip(first, 0.5, 1)[:, None]
    weights = np.hstack([of_labels * first, of_labels * (1 - first) / _OTHERS_DF])
    return NullDistribution(mean, weights, np.broadcast_to(np.repeat([1, _OTHERS_DF], len(contrasts)), weights.shape))


def _shape(columns: RankedColumns, hypothesis: Hypothesis, per_pair: Floats) -> tuple[Floats, Floats]:
    """The least variance and the most skewness of any class's sum of scores. Heavy tails count as skewness."""
    blocks = hypothesis.projection.blocks
    sizes = hypothesis.projection.block_sizes
    n_classes = len(hypothesis.labels.sizes)
    counts = np.bincount(blocks * np.int64(n_classes) + hypothesis.labels.codes, minlength=len(sizes) * n_classes)
    shares = counts.reshape(-1, n_classes) / sizes[:, None]
    spreads = shares * (1 - shares)
    of_labels = np.array(
        [spreads * (sizes * per_pair)[:, None], spreads * (1 - 2 * shares), spreads * (1 - 6 * spreads)]
    )
    variances, thirds, fourths = np.einsum("pcb,pbk->pck", columns.ranks.powers, of_labels)
    variances = np.where(variances > 0, variances, np.inf)
    return variances.min(axis=1), np.sqrt(np.maximum(thirds**2 / variances**3, fourths / variances**2).max(axis=1))


class BlockFormulas(Formulas):
    """For a design of blocks alone. One formula is both the asymptotic distribution and the tail approximation."""

    def __init__(self, columns: RankedColumns, hypothesis: Hypothesis, contrasts: Floats, areas: Floats) -> None:
        """The observed `contrasts` gave these areas."""
        sizes = hypothesis.projection.block_sizes
        per_pair = (sizes > 1) / np.maximum(sizes - 1, 1)
        self.areas, self.log_permutations = areas, hypothesis.exchangeability.log_permutations
        self.if_normal = _normal_limit(columns, hypothesis, contrasts, per_pair)
        self.variance, self.skewness = _shape(columns, hypothesis, per_pair)
        self.step = columns.ranks.widest / np.sqrt(self.variance)

    def has_asymptotic(self) -> bool:
        return True

    def asymptotic_fits(self) -> Flags:
        return np.asarray(
            (self.variance >= constants.LEAST_BLOCK_VARIANCE)
            & (self.skewness <= constants.LARGEST_BLOCK_SKEWNESS)
            & (self.step <= constants.LARGEST_BLOCK_STEP)
        )

    def log_asymptotic(self, chosen: Ints) -> Floats:
        return np.maximum(self.log_tail(chosen), -self.log_permutations)

    def log_tail(self, chosen: Ints) -> Floats:
        logs, varies = np.zeros(len(chosen)), self.if_normal.mean[chosen] > 0
        own, whole = chosen[varies], self.if_normal
        areas, normal = self.areas[own], NullDistribution(whole.mean[own], whole.weights[own], whole.df[own])
        z = np.sqrt(np.maximum(1 + (areas - normal.mean) / normal.weights.max(axis=1), 0))
        # Bennett's exponent for a Poisson count of this skewness, in place of z²/2. The other tail is as much lighter.
        skewed = np.maximum(self.skewness[own] * z, 1e-4)
        gain = z**2 * (0.5 - ((1 + skewed) * np.log1p(skewed) - skewed) / skewed**2)
        # A sum that moves in steps has a whole atom at the start of its tail.
        atom = np.maximum(self.step[own] * z, 1e-9)
        logs[varies] = normal.logsf(areas, QUICK) + np.logaddexp(gain, -gain) + np.log(atom / -np.expm1(-atom) / 2)
        return np.minimum(logs + math.log(constants.MARGIN) * ~self.asymptotic_fits()[chosen], 0)
