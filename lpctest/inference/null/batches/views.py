"""The omnibus test: several views under the same relabellings. See "Four views" in docs/mathematics.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.inference.null import tuning
from lpctest.inference.null.batches.shared import PILOT_SEED, Evaluator, SharedDraws
from lpctest.inference.null.laws.smooth import ROUNDING, quick_log_tails
from lpctest.inference.null.pvalues import Method, PValues
from lpctest.inference.null.relabellings import Relabellings

_FIRST = np.arange(1)  # the only test of a view's own batch
_SLACK = 1e-12  # of the combined statistic or a p-value, for its rounding
_TIED = 1e-5  # of their deviation: statistics this close may differ by single precision alone


@dataclass(frozen=True, eq=False)
class _Evaluators:
    """Each view's, with its data."""

    pairs: list[tuple[Evaluator, Any]]


def _each_view(views: _Evaluators, tests: Ints, relabellings: Relabellings, numbers: range) -> Floats:
    return np.vstack([evaluate(data, _FIRST, relabellings, numbers) for evaluate, data in views.pairs])


def _with_bound_on_all(logs: list[Floats]) -> Floats:
    """Bonferroni's bound, and then the views' own log p-values."""
    return np.append(min(np.min(logs) + math.log(len(logs)), 0), logs)


class ViewsBatch(SharedDraws):
    """Its first test combines the views, and the others are each view alone. The last view is the costliest."""

    def __init__(self, views: Sequence[SharedDraws], n_resamples: int, seed: int | np.random.Generator) -> None:
        super().__init__(views[0].hypothesis, seed)
        self.views, self.n_resamples = views, n_resamples
        self.kept = []

    def __len__(self) -> int:
        return 1 + len(self.views)

    @cached_property
    def _scales(self) -> Floats:
        """A pilot that starts from sorted labels. It knows nothing of the observed ones, so the test stays exact."""
        exchange = self.hypothesis.exchange
        unlabelled = replace(exchange, labels=exchange.labels[np.lexsort((exchange.labels, exchange.strata))])
        return self.null_statistics(Relabellings(unlabelled, tuning.FEWEST_PILOT_DRAWS, None, PILOT_SEED), _FIRST)

    def statistics_of(self, tests: Ints, evaluated: Floats) -> Floats:
        """The combined statistic is the log of the sum of the views' reciprocal p-values."""
        combined = np.logaddexp.reduce(-quick_log_tails(self._scales, evaluated), axis=0)
        return np.vstack([combined, evaluated])[tests]

    @cached_property
    def thresholds(self) -> Floats:
        own = np.array([view.thresholds for view in self.views])
        thresholds = self.statistics_of(np.arange(len(self)), own)[:, 0]
        thresholds[0] *= 1 - _SLACK
        return thresholds

    @cached_property
    def _evaluators(self) -> _Evaluators:
        """One object, so that a cluster is sent it once."""
        return _Evaluators([view.evaluator() for view in self.views])

    def evaluator(self) -> tuple[Evaluator, Any]:
        return _each_view, self._evaluators

    def chunk_sizes(self, n_tests: int, sure_draws: int) -> tuple[int, int]:
        return self.views[-1].chunk_sizes(1, sure_draws)

    @property
    def seconds_per_draw(self) -> Floats:
        return np.zeros(len(self))

    @cached_property
    def shared_seconds_per_draw(self) -> float:
        return sum(float(view.seconds_per_draw[0]) + view.shared_seconds_per_draw for view in self.views)

    @property
    def limit_law_fits(self) -> Flags | bool:
        """The views' laws give only a bound, so they wait until relabellings would be slow."""
        is_slow = self.n_resamples * self.shared_seconds_per_draw > tuning.SECONDS_FOR_VIEWS
        return is_slow and all(view.limit_law_fits for view in self.views)

    def log_limit_law(self, tests: Ints) -> Floats:
        return _with_bound_on_all([view.log_limit_law(_FIRST) for view in self.views])[tests]

    @property
    def far_law_is_cheap(self) -> bool:
        return all(view.far_law_is_cheap for view in self.views)

    def log_far_law(self, tests: Ints) -> Floats:
        wanted = [0 in tests or number in tests for number in range(1, len(self))]
        logs = [
            view.log_far_law(_FIRST) if is_wanted else np.zeros(1)
            for view, is_wanted in zip(self.views, wanted, strict=True)
        ]
        return _with_bound_on_all(logs)[tests]

    def adjusted(self, own: PValues, draws: int) -> PValues:
        """For each view's own p-value, the chance that any view has one so small (Westfall and Young).

        It is counted in any list, or else in the first so many draws. Past those it is Bonferroni's bound.
        """
        n_views = len(self.views)
        factors = np.full(n_views, float(n_views))
        if self.kept:
            null = np.hstack(self.kept)[:, : None if Method.EXACT in own.methods else draws]
            below = [np.searchsorted(np.sort(row), row - _TIED * np.std(row) - ROUNDING) for row in null]
            count = null.shape[1]
            as_extreme = np.sort(count - np.max(below, axis=0))  # as each relabelling, in its best view
            added = own.methods != Method.EXACT  # a complete list already has the observed labels
            hits = np.searchsorted(as_extreme, own.values * (count + added) * (1 + _SLACK), side="right")
            counted = (hits + added) / (count + added)
            np.divide(counted, own.values, out=factors, where=np.isin(own.methods, (Method.EXACT, Method.PERMUTATION)))
        factors = np.clip(factors, 1, n_views)
        return PValues(np.minimum(own.values * factors, 1), np.minimum(own.logs + np.log(factors), 0), own.methods)
