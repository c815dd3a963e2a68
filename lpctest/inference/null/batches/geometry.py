"""Tests of any geometry. It is computed once, and the relabellings go through it in chunks."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry import observed_statistic
from lpctest.geometry.base import Geometry
from lpctest.geometry.subjects import pool_geometry
from lpctest.geometry.weighted_subjects import weigh_subjects
from lpctest.inference.null import tuning
from lpctest.inference.null.batches.columns import SortedColumns
from lpctest.inference.null.batches.shared import Evaluator, SharedDraws
from lpctest.inference.null.batches.subjects import SubjectBatch
from lpctest.inference.null.laws.far_tail import carrying_rows_of_scores, tempered_log_tail_of
from lpctest.inference.null.laws.smooth import NullLaw, law_fits, null_law, permutation_mean, smallest_share
from lpctest.inference.null.pvalues import PValues
from lpctest.inference.null.relabellings import Relabellings, plan_relabellings
from lpctest.runtime import costs

_AT_ONCE = 32  # chunks hold multiples of so many relabellings, which fill the processor's vectors
_MOST_LABELS = 2**23  # in a chunk: 32 MB
_PASSES_PER_CHUNK = 3  # where each chunk repeats a pass over x, its own work should be this many times that


def _statistics(
    threshold: float | None, geometry: Geometry, tests: Ints, relabellings: Relabellings, numbers: range
) -> Floats:
    """Given the one threshold, they need be exact only where that could change a hit."""
    labellings, n_labels = relabellings.take(numbers), relabellings.exchange.n_labels
    return geometry.statistics(labellings, n_labels, threshold)[None]


class GeometryBatch(SharedDraws):
    """Statistics of one geometry, whose rows are relabelled. Under a design it falls back on the pilot's laws."""

    def __init__(
        self,
        geometry: Geometry,
        hypothesis: Hypothesis,
        statistics: Floats,
        seed: int | np.random.Generator,
        correction: bool = True,
    ) -> None:
        super().__init__(hypothesis, seed)
        self.geometry, self.statistics, self.correction = geometry, statistics, correction
        self.tables: tuple[Floats, Floats] | None = None  # their statistics and chances, once they are listed

    def __len__(self) -> int:
        return len(self.statistics)

    @cached_property
    def thresholds(self) -> Floats:
        """Worked out only if there are relabellings, since it takes a pass."""
        return np.array([observed_statistic(self.geometry, self.hypothesis) - self.geometry.tolerance])

    def evaluator(self) -> tuple[Evaluator, Any]:
        return partial(_statistics, self.thresholds[0] if len(self) == 1 else None), self.geometry

    @cached_property
    def _seconds(self) -> float:
        exchange = self.hypothesis.exchange
        return self.geometry.seconds_per_labelling(exchange.n_labels) + costs.SHUFFLED_ROW * len(exchange.labels)

    @property
    def seconds_per_draw(self) -> Floats:
        return np.full(len(self), self._seconds)

    def chunk_sizes(self, n_tests: int, sure_draws: int) -> tuple[int, int]:
        n = len(self.hypothesis.exchange.labels)
        fewest = _AT_ONCE * max(sure_draws // (4 * _AT_ONCE) + 1, 4)
        if draws_per_pass := self.geometry.seconds_per_batch / self._seconds:
            most = min(
                _PASSES_PER_CHUNK * draws_per_pass, 4 * _MOST_LABELS / n, sure_draws / 2 + 1 if sure_draws else np.inf
            )
            return max(fewest, int(draws_per_pass / 2)), max(_AT_ONCE, int(most))
        in_time = _AT_ONCE * max(4, int(costs.CHUNK / self._seconds / _AT_ONCE))
        return fewest, max(1, min(in_time, _MOST_LABELS // n))

    @cached_property
    def smooth_law(self) -> NullLaw | None:
        """As if there were no design. None if every relabelling has the same statistic."""
        return null_law(self.geometry, self.hypothesis.labels.sizes, self.correction)

    @property
    def has_limit_law(self) -> Flags | bool:
        if not self.hypothesis.is_free:
            return super().has_limit_law
        # A lone spike leaves nothing off G's diagonal, and so has no corrected law.
        moments = self.geometry.moments
        return moments.off_diagonal > 0 or (moments.n > 3 and (not self.correction or self.smooth_law is None))

    @property
    def limit_law_fits(self) -> Flags | bool:
        return self.hypothesis.is_free and bool(law_fits(self.geometry.moments, self.hypothesis.labels.sizes))

    def log_limit_law(self, tests: Ints) -> Floats:
        if not self.hypothesis.is_free:
            return super().log_limit_law(tests)
        return self.smooth_law.logsf(self.statistics[tests]) if self.smooth_law else np.zeros(len(tests))

    def _as_columns(self, statistics: Floats) -> SortedColumns | None:
        """The same tests as a screen would see them, if they are of one ranked column with no design."""
        ranks = self.geometry.ranks if self.hypothesis.is_free else None
        return ranks and SortedColumns.of_one_column(ranks, self.hypothesis.labels.sizes, statistics)

    @cached_property
    def _first_column(self) -> SortedColumns | None:
        return self._as_columns(self.statistics[:1])

    @property
    def far_law(self) -> tuning.FarLaw:
        return self._first_column.far_law if self._first_column else tuning.TAIL_LAW

    @property
    def far_law_is_cheap(self) -> bool:
        return self.hypothesis.is_free and self.geometry.moments.rows_seen == self.geometry.moments.n

    def log_far_law(self, tests: Ints) -> Floats:
        if not self.far_law_is_cheap:
            return super().log_far_law(tests)
        if columns := self._as_columns(self.statistics[tests]):
            return columns.log_far_law(np.arange(len(tests)))
        return tempered_log_tail_of(self.geometry, self.hypothesis.labels.sizes, self.statistics[tests])

    @property
    def carrying_rows(self) -> Floats | None:
        if (ranks := self.geometry.unadjusted.ranks) is None:
            return None
        squares, fourths = (np.array([np.sum(ranks.counts * ranks.positions**power)]) for power in (2, 4))
        return carrying_rows_of_scores(squares, fourths, self.hypothesis.exchange.mixed_share)

    def log_tail_of_pilot(self, tests: Ints, null: Floats) -> Floats:
        logs, sizes = super().log_tail_of_pilot(tests, null), self.hypothesis.sizes_for_laws
        if self.carrying_rows is None and smallest_share(sizes) ** 2 * null.size < tuning.FEWEST_RARE_PAIRS:
            as_if_free = self.statistics[tests] - null.mean() + permutation_mean(sizes)
            logs = np.maximum(logs, tempered_log_tail_of(self.geometry, sizes, as_if_free))
        return logs

    @property
    def draws_to_list(self) -> Floats:
        return self._first_column.work.tables if self._first_column and len(self) == 1 else super().draws_to_list

    def listed(self, tests: Ints, most_relabellings: int) -> PValues:
        if self._first_column and not plan_relabellings(self.hypothesis.exchange, most_relabellings, self.seed).exact:
            pvalue, statistics, log_chances = self._first_column.tables_of(0)
            self.tables = statistics, np.exp(log_chances)
            return pvalue
        return super().listed(tests, most_relabellings)


def batch_of_one(
    geometry: Geometry,
    hypothesis: Hypothesis,
    statistic: float,
    seed: int | np.random.Generator,
    correction: bool = True,
) -> GeometryBatch | SubjectBatch:
    """The test of a geometry: by its rows or, under clusters, by its subjects."""
    if hypothesis.subjects is None:
        return GeometryBatch(geometry, hypothesis, np.array([statistic]), seed, correction)
    pooled = pool_geometry(geometry.unadjusted, hypothesis.subjects)
    tests = weigh_subjects(pooled, hypothesis.subjects, hypothesis.exchange.bounds)
    return SubjectBatch(hypothesis, tests, pooled.is_matrix, seed)
