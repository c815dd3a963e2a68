"""A term's test by flipping the signs of its units. See "Terms of a formula" in docs/mathematics.md."""

from functools import cached_property
from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design.columns import Design
from lpctest.design.exchange import Exchange
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.flips import Flips
from lpctest.geometry.partial import as_panels
from lpctest.geometry.squares import padded
from lpctest.inference.null.batches.shared import Evaluator, SharedDraws
from lpctest.inference.null.relabellings import Relabellings
from lpctest.kernels.permutations.quadratic_forms import forms_of_panels
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import aligned_zeros
from lpctest.runtime import costs
from lpctest.sample import Labels

_ROUNDING = 1e-9  # of the statistic, whose scale is about one
_NO_LENGTH = 1e-6  # left of a flipped contrast that the terms account for


def _forms(matrix: Floats, panels: Floats) -> Floats:
    count = len(matrix)
    whole, found = aligned_zeros(padded(count), padded(count)), np.empty((len(panels), LANES))
    whole[:count, :count] = matrix
    forms_of_panels(whole, np.arange(count), panels, aligned_zeros(len(whole), LANES), found)
    return found.ravel()


def flipped_statistics(flips: Flips, signs: Floats) -> Floats:
    """For each row of signs."""
    panels = as_panels(signs)
    scores, lengths = (_forms(matrix, panels)[: len(signs)] for matrix in (flips.scores, flips.lengths))
    return np.asarray(scores / np.where(lengths > _NO_LENGTH, lengths, np.inf))


def _evaluate(flips: Flips, tests: Ints, relabellings: Relabellings, numbers: range) -> Floats:
    return flipped_statistics(flips, 1 - 2 * relabellings.take(numbers).astype(np.float64))[None]


class FlipBatch(SharedDraws):
    """One test. Its relabellings give each unit a sign."""

    def __init__(self, flips: Flips, seed: int | np.random.Generator) -> None:
        exchange = Exchange.of_signs(len(flips.scores))
        super().__init__(Hypothesis(Design(), Labels(exchange.labels, (1, -1)), exchange), seed)
        self.flips = flips

    @cached_property
    def thresholds(self) -> Floats:
        return flipped_statistics(self.flips, np.ones((1, len(self.flips.scores)))) - _ROUNDING

    def evaluator(self) -> tuple[Evaluator, Any]:
        return _evaluate, self.flips

    @property
    def seconds_per_draw(self) -> Floats:
        count = len(self.flips.scores)
        return np.array([2 * costs.gram_labelling(count, padded(count), 2)[0] + 2 * count * costs.SHUFFLED_ROW])

    def chunk_sizes(self, n_tests: int, sure_draws: int) -> tuple[int, int]:
        most = int(costs.CHUNK / self.seconds_per_draw[0])
        return max(sure_draws // 4, 8 * LANES), most
