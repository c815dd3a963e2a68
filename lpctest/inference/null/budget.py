"""One budget of relabellings for a whole screen, so that its time does not grow with the strong columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.inference.null.line_batch import LineBatch
from lpctest.inference.null.pvalues import PValues, from_hits_or_law

ENOUGH_HITS = 40  # stopping here leaves a p-value a relative standard error of 16%
_CLOSE_HITS = 100  # and here of 10%, which is what it takes to improve on the sparse law
FEWEST_DRAWS = 9999  # where permutations do the work, no test is stopped short of a single test's default
_FULL_SHARES = 4  # and the budget is this many times `n_resamples`

# Where they only improve on the sparse law, the budget counts steps: a floor, and so many for each test.
_STEPS, _STEPS_PER_TEST, _STEPS_PER_SHORT_TEST = 1.2e6, 50, 5000
_MOST_STEPS = 5e6  # for any one test
_SHORT = 64  # rows
_DISCOVERY_RATE, _NEAR, _NEAR_WEIGHT = 0.05, 3.0, 30.0  # a p-value within 3 times this threshold is worth 30 others
_EXACT_WEIGHT = 4.0
_PATIENCE = 2  # times the draws that the law expects


def fair_draws(n_resamples: int, n_tests: int) -> int:
    """The most relabellings for each of so many tests."""
    return min(n_resamples, max(FEWEST_DRAWS, _FULL_SHARES * n_resamples // n_tests))


def _log_thresholds(log_pvalues: Floats) -> Floats:
    """For each column of log p-values, where Benjamini and Hochberg's rule would cut."""
    count = len(log_pvalues)
    steps = np.log(_DISCOVERY_RATE * np.arange(1, count + 1) / count)[:, None]
    return np.asarray(np.max(np.where(np.sort(log_pvalues, axis=0) <= steps, steps, steps[0]), axis=0))


@dataclass(frozen=True, eq=False)
class Undecided:
    """Tests of single columns that more relabellings could improve, with those that they have had."""

    lines: LineBatch
    places: Ints  # among all the tests of the screen
    seeds: Ints  # each test has its own stream, so that its p-value does not depend on the blocks
    log_laws: Floats  # 0 where there is no law
    hits: Ints
    draws: Ints

    @classmethod
    def of(cls, lines: LineBatch, chosen: Ints, places: Ints, log_laws: Floats, seed: int) -> "Undecided | None":
        if not len(chosen):
            return None
        hits, draws = np.zeros((2, len(chosen)), np.int64)
        return cls(lines.take(chosen), places[chosen], seed ^ places[chosen], log_laws, hits, draws)

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.places, self.seeds, self.log_laws, self.hits, self.draws

    @classmethod
    def joined(cls, parts: Sequence["Undecided"]) -> "Undecided":
        arrays = zip(*(part._arrays for part in parts), strict=True)
        return cls(LineBatch.joined([part.lines for part in parts]), *map(np.concatenate, arrays))

    def short_of_hits(self) -> "Undecided | None":
        kept = np.flatnonzero(self.hits < ENOUGH_HITS)
        return Undecided(self.lines.take(kept), *(array[kept] for array in self._arrays)) if len(kept) else None

    def drawn(self, limits: Ints | int, *, law_is_close: bool) -> PValues:
        """The p-values once each test has enough hits, or its limit of draws."""
        enough = _CLOSE_HITS if law_is_close else ENOUGH_HITS
        self.lines.draw(self.seeds, np.zeros_like(self.draws) + limits, enough, self.hits, self.draws)
        return from_hits_or_law(self.hits, self.draws, enough, self.log_laws, law_is_close)

    def drawn_fairly(self, n_resamples: int) -> PValues:
        """Equal shares of the budget. What a test does not need goes to the others."""
        budget, limit = _FULL_SHARES * n_resamples + int(self.draws.sum()), int(self.draws.max())
        while True:
            pvalues = self.drawn(limit, law_is_close=False)
            more = (budget - int(self.draws.sum())) // max(int(np.sum(self.hits < ENOUGH_HITS)), 1)
            if limit == n_resamples or more < 0.1 * limit:
                return pvalues
            limit = min(limit + more, n_resamples)

    def _near_threshold(self, log_pvalues: Floats) -> Flags:
        thresholds = _log_thresholds(log_pvalues)[self.places % log_pvalues.shape[1]]
        return np.asarray(np.abs(self.log_laws - thresholds) < np.log(_NEAR))

    def refined(self, log_pvalues: Floats, n_resamples: int) -> PValues:
        """Improve on the sparse law, first where that is cheap, and where it could change a discovery."""
        lines, work = self.lines, self.lines.work
        expected = _CLOSE_HITS * np.exp(np.minimum(-self.log_laws, 100))
        to_draw = np.where(expected <= n_resamples, expected * work.steps_per_draw + lines.rows / 10, np.inf)
        listed = work.steps_to_list < _EXACT_WEIGHT * to_draw
        steps = np.where(listed, work.steps_to_list, to_draw)
        # The law is the closer the more rows are stored.
        worth = np.where(self._near_threshold(log_pvalues), _NEAR_WEIGHT, 1) * np.where(listed, _EXACT_WEIGHT, 1)
        order = np.argsort(steps * work.stored / worth, kind="stable")
        per_test = _STEPS_PER_SHORT_TEST if lines.rows.max() <= _SHORT else _STEPS_PER_TEST
        budget, served = _STEPS + per_test * log_pvalues.size, np.zeros(len(order), bool)
        order = order[steps[order] <= min(budget / 2, _MOST_STEPS)]
        served[order[np.cumsum(steps[order]) <= budget]] = True
        limits = np.where(served & ~listed, np.minimum(_PATIENCE * expected, n_resamples), 0).astype(np.int64)
        pvalues = self.drawn(limits, law_is_close=True)
        pvalues.put(served & listed, lines.exact_pvalues(np.flatnonzero(served & listed)))
        return pvalues
