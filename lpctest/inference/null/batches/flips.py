"""A term's test by flipping the signs of its units. See "Terms of a formula" in docs/mathematics.md."""

from functools import cached_property
from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design.columns import Design
from lpctest.design.exchange import Exchange
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.flips import Flips
from lpctest.geometry.symmetric import blocks_of, forms
from lpctest.inference.null.batches.shared import Evaluator, SharedDraws
from lpctest.inference.null.relabellings import Relabellings
from lpctest.runtime import costs
from lpctest.sample import Labels

_ROUNDING = 1e-9  # of the statistic, whose scale is about one
_FEWEST_DRAWS = 128  # in a chunk, for BLAS to reach its speed
_NO_LENGTH = 1e-6  # left of a flipped contrast that the terms account for


def flipped_statistics(flips: Flips, signs: Floats) -> Floats:
    """For each row of signs."""
    scores, lengths = (
        forms(blocks_of(matrix), np.ascontiguousarray(signs.T)) for matrix in (flips.scores, flips.lengths)
    )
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
        return np.array([2 * costs.gram_labelling(count, count, 2)[0] + 2 * count * costs.SHUFFLED_ROW])

    def chunk_sizes(self, n_tests: int, sure_draws: int) -> tuple[int, int]:
        most = int(costs.CHUNK / self.seconds_per_draw[0])
        return max(sure_draws // 4, _FEWEST_DRAWS), most
