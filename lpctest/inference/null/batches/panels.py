"""Tests whose kernels take the relabellings as panels of contrasts. The tests share the panels."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design.contrasts import Contrasts
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.products import FEWEST_AT_ONCE
from lpctest.inference.null.batches.shared import MOST_STATISTICS, Evaluator, SharedDraws
from lpctest.inference.null.relabellings import Relabellings
from lpctest.kernels.permutations.panels import Panels
from lpctest.runtime import costs

_BYTES_PER_CHUNK = 2**20  # of panels, which then stay in the cache while every test passes over them
_MOST_KEPT_BYTES = 2**27
_FEWEST_DRAWS = 64  # hardly any test has enough hits sooner


class PanelStore:
    """The first relabellings' panels, which every chunk of a screen's columns would otherwise draw again."""

    def __init__(self, most_bytes: int = _MOST_KEPT_BYTES) -> None:
        self._kept: dict[tuple[Any, ...], Panels] = {}
        self._room = most_bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return PanelStore, ()

    def panels(self, contrasts: Contrasts, relabellings: Relabellings, numbers: range) -> Panels:
        key = relabellings.exchange, relabellings.seed, relabellings.exact, numbers
        if (found := self._kept.get(key)) is None:
            found = Panels(contrasts.of(relabellings.take(numbers)))
            if self._room > 0:
                self._kept[key] = found
                self._room -= found.nbytes
        return found


def _evaluate(batch: "PanelBatch", tests: Ints, relabellings: Relabellings, numbers: range) -> Floats:
    return batch.statistics(tests, batch.store.panels(batch.contrasts, relabellings, numbers))


class PanelBatch(SharedDraws):
    """Tests whose statistic is a function of the relabelled contrasts."""

    def __init__(self, hypothesis: Hypothesis, seed: int | np.random.Generator, store: PanelStore | None) -> None:
        super().__init__(hypothesis, seed)
        self.store = store or PanelStore(0)

    @property
    @abstractmethod
    def contrasts(self) -> Contrasts:
        """How a relabelling becomes its panels."""

    @property
    @abstractmethod
    def steps(self) -> Ints:
        """That each test takes for one contrast."""

    @abstractmethod
    def statistics(self, tests: Ints, panels: Panels) -> Floats:
        """By [test, relabelling]."""

    def evaluator(self) -> tuple[Evaluator, Any]:
        return _evaluate, self

    @cached_property
    def seconds_per_draw(self) -> Floats:
        return np.asarray(len(self.contrasts.by_row) * self.steps * costs.SHARED_STEP)

    @property
    def shared_seconds_per_draw(self) -> float:
        n_contrasts, n_units = self.contrasts.by_row.shape
        passes = 2 + len(self.contrasts.to_refit.basis) / 2 if self.contrasts.to_refit else 1
        return n_units * (costs.SHUFFLED_ROW + n_contrasts * passes * costs.CONTRAST_ROW)

    def chunk_sizes(self, n_tests: int, sure_draws: int) -> tuple[int, int]:
        in_time = costs.WORST_CHUNK / (n_tests * self.seconds_per_draw.mean())
        most = min(_BYTES_PER_CHUNK / self.contrasts.by_row.nbytes, MOST_STATISTICS / n_tests, in_time)
        # Powers of two give every chunk of columns the same chunks of draws, which the store can then serve.
        return _FEWEST_DRAWS, 2 ** int(np.log2(max(most, FEWEST_AT_ONCE)))
