"""The null law of a column that is ranked within blocks. docs/mathematics.md derives it.

The blocks are relabelled independently, so their covariances add up. That gives the exact mean, and the weights of a
chi-square law as products of the labels' eigenvalues with the column's. Two factors allow for skew and for steps.
"""

import math

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.ranked_columns import RankedColumns
from lpctest.inference.null import constants
from lpctest.inference.null.asymptotic import NullLaw
from lpctest.inference.null.rule import Formulas
from lpctest.inference.null.weighted_chi2 import QUICK

# Untied ranks have eigenvalues 1/(πj)². One power step gives 1/10 for the first, and one term stands for the others.
_POWER_STEP_SHORTFALL = 10 / math.pi**2
_OTHERS_DF = (math.pi**2 / 6 - 1) ** 2 / (math.pi**4 / 90 - 1)


def _gaussian_law(columns: RankedColumns, hypothesis: Hypothesis, contrasts: Floats, per_pair: Floats) -> NullLaw:
    """The law of the areas if each class's sum of scores were normal."""
    blocks, squares = hypothesis.projection.blocks, columns.ranks.powers[0]
    moments = np.array([[np.bincount(blocks, one * other) * per_pair for one in contrasts] for other in contrasts])
    of_labels = np.maximum(np.linalg.eigvalsh(np.einsum("cb,ijb->cij", 2 * squares, moments)), 0)
    mean = of_labels.sum(axis=1)
    first = _POWER_STEP_SHORTFALL * 2 * columns.own_areas(np.trace(moments)[blocks]) / np.maximum(mean, 1e-100) ** 2
    first = np.clip(first, 0.5, 1)[:, None]
    weights = np.hstack([of_labels * first, of_labels * (1 - first) / _OTHERS_DF])
    return NullLaw(mean, weights, np.broadcast_to(np.repeat([1, _OTHERS_DF], len(contrasts)), weights.shape))


def _shape(columns: RankedColumns, hypothesis: Hypothesis, per_pair: Floats) -> tuple[Floats, Floats]:
    """The least variance and the most skewness of any class's sum of scores. Heavy tails count as skewness."""
    blocks, sizes, n_classes = (
        hypothesis.projection.blocks,
        hypothesis.projection.block_sizes,
        len(hypothesis.labels.sizes),
    )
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
        self.areas, self.log_permutations = areas, hypothesis.exchange.log_relabellings
        self.if_normal = _gaussian_law(columns, hypothesis, contrasts, per_pair)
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
        areas, normal = self.areas[own], NullLaw(whole.mean[own], whole.weights[own], whole.df[own])
        z = np.sqrt(np.maximum(1 + (areas - normal.mean) / normal.weights.max(axis=1), 0))
        # Bennett's exponent for a Poisson count of this skewness, in place of z²/2. The other tail is as much lighter.
        skewed = np.maximum(self.skewness[own] * z, 1e-4)
        gain = z**2 * (0.5 - ((1 + skewed) * np.log1p(skewed) - skewed) / skewed**2)
        # A sum that moves in steps has a whole atom at the start of its tail.
        atom = np.maximum(self.step[own] * z, 1e-9)
        logs[varies] = normal.logsf(areas, QUICK) + np.logaddexp(gain, -gain) + np.log(atom / -np.expm1(-atom) / 2)
        return np.minimum(logs + math.log(constants.MARGIN) * ~self.asymptotic_fits()[chosen], 0)
