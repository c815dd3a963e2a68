"""Tests of single sorted columns with no design. Each has its own ties, and so its own law and relabellings."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.estimators.measures import LPC, Measure
from lpctest.geometry.base import Ranks, take_segments
from lpctest.inference.null import tuning
from lpctest.inference.null.batches.base import Batch
from lpctest.inference.null.laws.columns import ColumnLaws
from lpctest.inference.null.laws.smooth import f_law_fits, law_fits
from lpctest.inference.null.laws.sparse import with_margins
from lpctest.inference.null.pvalues import Method, PValues, from_logs, unknown_pvalues
from lpctest.inference.null.tally import Tally
from lpctest.kernels.laws.tables import COUNTABLE, Tables
from lpctest.kernels.permutations.column_tests import draw_more, exact_tails, sparse_log_tails
from lpctest.kernels.ranks.one_column import ColumnTests
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split_by_cost

_STEPS_PER_CHUNK = costs.WORTH_THREADS / costs.STEP
_STEPS_PER_CALL = int(2 * costs.LONG_CHUNK / costs.STEP)  # for one test, after which Ctrl-C gets its turn


@lru_cache(maxsize=2)
def _log_factorials(count: int) -> Floats:
    from scipy.special import gammaln

    return np.asarray(gammaln(np.arange(count) + 1.0))


class Work(NamedTuple):
    """What each test would cost."""

    stored: Floats  # rows outside the largest tie
    tables: Floats  # a bound on their number
    log_relabellings: Floats
    steps_per_draw: Floats
    steps_to_list: Floats


class SortedColumns(Batch):
    """Every column has two levels or more, and every test two classes or more."""

    far_law_is_cheap = True

    def __init__(self, tests: ColumnTests, measure: Measure, seeds: Ints) -> None:
        """Each test has its own stream of relabellings, so that its p-value does not depend on the others."""
        self.tests, self.measure, self.seeds = tests, measure, seeds
        self.laws = ColumnLaws(tests, measure.is_squared)
        self.n_levels = np.diff(tests.starts)[tests.column]

    @classmethod
    def of_one_column(cls, ranks: Ranks, sizes: Ints, statistics: Floats) -> "SortedColumns":
        """Several statistics of one ranked column."""
        zeros, starts = np.zeros(len(statistics), np.int64), np.array([0, len(ranks.counts)])
        tests = ColumnTests(ranks.positions, ranks.counts, starts, zeros, np.tile(sizes, (len(zeros), 1)), statistics)
        return cls(tests, LPC, zeros)

    def __len__(self) -> int:
        return len(self.seeds)

    def joined(self, others: Sequence["SortedColumns"]) -> "SortedColumns":
        parts = [self, *others]
        positions, counts, starts, columns, sizes, statistics = zip(*(part.tests for part in parts), strict=True)
        lengths = [np.diff(own) for own in starts]
        first_columns = np.cumsum([0, *map(len, lengths)])
        tests = ColumnTests(
            np.concatenate(positions),
            np.concatenate(counts),
            np.cumsum(np.concatenate([[0], *lengths])),
            np.concatenate(list(map(np.add, columns, first_columns))),
            np.concatenate(sizes),
            np.concatenate(statistics),
        )
        return SortedColumns(tests, self.measure, np.concatenate([part.seeds for part in parts]))

    def take(self, tests: Ints) -> "SortedColumns":
        whole = self.tests
        columns, renumbered = np.unique(whole.column[tests], return_inverse=True)
        levels, starts = take_segments(whole.starts, columns)
        kept = whole.positions[levels], whole.counts[levels], starts, renumbered
        return SortedColumns(
            ColumnTests(*kept, whole.sizes[tests], whole.statistics[tests]), self.measure, self.seeds[tests]
        )

    @property
    def has_limit_law(self) -> Flags:
        return self.laws.has_smooth_law

    @cached_property
    def limit_law_fits(self) -> Flags:
        fits = f_law_fits if self.measure.is_squared else law_fits
        return np.asarray(fits(self.laws.moments, self.tests.sizes) & (self.laws.variance > 0))

    def log_limit_law(self, tests: Ints) -> Floats:
        return self.laws.anova_log_tails(tests) if self.measure.is_squared else self.laws.smooth_log_tails(tests)

    @cached_property
    def far_law(self) -> tuning.FarLaw:
        if not self.measure.is_ranked:
            return tuning.TAIL_LAW
        return tuning.SHORT_SPARSE_LAW if self.n_units.max() <= tuning.SHORT else tuning.SPARSE_LAW

    def log_far_law(self, tests: Ints) -> Floats:
        if not self.measure.is_ranked:
            return self.laws.tempered_log_tails(tests)
        logs = np.empty(len(tests))
        sparse_log_tails(self.tests, tests, self._log_factorials, logs)
        # K − 1 independent terms cannot reach a nearly perfect split of two values. There the smooth law is cautious.
        is_split = self.laws.moments.two_valued & (self.tests.statistics > 0.5) & self.laws.has_smooth_law
        is_split = (is_split & (np.count_nonzero(self.tests.sizes, axis=1) > 2))[tests]
        if is_split.any():
            logs[is_split] = np.maximum(logs[is_split], self.laws.smooth_log_tails(tests[is_split]))
        return with_margins(np.maximum(logs, -self.log_relabellings[tests]), self.work.stored[tests])

    def doubt(self, log_laws: Floats) -> Floats:
        """The sparse law is the closer the more rows are stored."""
        rests_on_few = (self.work.stored <= tuning.FEW_STORED) & (log_laws < math.log(tuning.SMALL_PVALUE))
        return np.asarray((rests_on_few | (self.n_levels <= tuning.FEW_LEVELS)) / self.work.stored)

    @property
    def n_units(self) -> Ints:
        return np.asarray(self.laws.rows)

    @cached_property
    def _log_factorials(self) -> Floats:
        # A bound on the tables adds a count of rows to one of classes or levels. A power of two is likelier cached.
        return _log_factorials(1 << (2 * int(self.n_units.max())).bit_length())

    def _log_splits(self, rows: Ints, parts: Ints) -> Floats:
        """The ways to split so many like rows into so many parts."""
        log_factorials = self._log_factorials
        return log_factorials[rows + parts - 1] - log_factorials[rows] - log_factorials[parts - 1]

    def _most_tables(self, n_classes: Ints, log_relabellings: Floats) -> Floats:
        """A bound. A table follows from how all but one class split among the levels, or all but one level likewise."""
        of_classes = self._log_splits(self.tests.sizes, self.n_levels[:, None])
        least = np.minimum(of_classes.sum(axis=1) - of_classes.max(axis=1), np.minimum(log_relabellings, 2 * COUNTABLE))
        if len(short := np.flatnonzero((self.n_levels - 1) * math.log(2) < least)):
            levels, starts = take_segments(self.tests.starts, self.tests.column[short])
            rows = self.tests.counts[levels].astype(np.int64)
            of_levels = self._log_splits(rows, np.repeat(n_classes[short], np.diff(starts)))
            by_level = np.add.reduceat(of_levels, starts[:-1]) - np.maximum.reduceat(of_levels, starts[:-1])
            least[short] = np.minimum(least[short], by_level)
        return np.asarray(np.rint(np.exp(least) * (1 + 1e-6)))  # rounding must not lower it

    @cached_property
    def work(self) -> Work:
        sizes, log_factorials = self.tests.sizes, self._log_factorials
        stored, classes = self.n_units - self.laws.facts.largest_tie, np.count_nonzero(sizes, axis=1)
        logs = log_factorials[self.n_units] - log_factorials[sizes].sum(axis=1)
        tables = self._most_tables(classes, logs)
        # Once the small classes are full, a table still has to be followed through the remaining levels.
        length = np.maximum(self.n_levels / (self.n_units - sizes.max(axis=1) + 1), 2)
        return Work(stored, tables, logs, stored + sizes.shape[1], 3 * tables * classes * length)

    @property
    def log_relabellings(self) -> Floats:
        return self.work.log_relabellings

    @cached_property
    def seconds_per_draw(self) -> Floats:
        return costs.STEP * self.work.steps_per_draw

    @cached_property
    def draws_to_list(self) -> Floats:
        steps = self.work.steps_to_list
        return np.where(steps <= tuning.QUICKLY_LISTED, 0.0, steps / self.work.steps_per_draw)

    def _list_tables(self, tests: Ints) -> tuple[PValues, Tables]:
        """The exact p-values, and the last test's tables."""
        pvalues = from_logs(np.zeros(len(tests)), Method.EXACT)
        tables = Tables(*np.empty((2, int(self.work.tables[tests].max()))))
        squared, logs = self.measure.is_squared, self.log_relabellings
        found = exact_tails(
            self.tests, tests, squared, self._log_factorials, logs, tables, pvalues.values, pvalues.logs
        )
        return pvalues, Tables(tables.statistics[:found], tables.log_counts[:found])

    def tables_of(self, test: int) -> tuple[PValues, Floats, Floats]:
        """One test's exact p-value; then its tables' statistics, and the logs of their probabilities."""
        pvalues, tables = self._list_tables(np.array([test]))
        return pvalues, tables.statistics, tables.log_counts - self.work.log_relabellings[test]

    def listed(self, tests: Ints, most_relabellings: int) -> PValues:
        """Always by the tables, which are never more than the relabellings."""
        steps, pvalues = self.work.steps_to_list[tests], unknown_pvalues(len(tests))
        parts = [slice(part.start, part.stop) for part in split_by_cost(steps, _STEPS_PER_CHUNK)]
        job = Job(self._list_tables, (), [tests[part] for part in parts], costs.STEP * steps.sum())
        for part, (found, _) in zip(parts, job.results(), strict=True):
            pvalues.put(part, found)
        return pvalues

    def _draw_chunk(self, limits: Ints, enough: int, tally: Tally, tests: Ints) -> None:
        draw_more(self.tests, tests, self.measure.is_squared, self.seeds, limits, enough, tally.hits, tally.draws)

    def draw(self, limits: Ints, enough: int, tally: Tally) -> None:
        steps = self.work.steps_per_draw
        while len(going := np.flatnonzero((tally.hits < enough) & (tally.draws < limits))):
            pauses = np.minimum(limits, tally.draws + 1 + _STEPS_PER_CALL // steps.astype(np.int64))
            work = ((pauses - tally.draws) * steps)[going]
            chunks = [going[part.start : part.stop] for part in split_by_cost(work, _STEPS_PER_CHUNK)]
            Job(self._draw_chunk, (pauses, enough, tally), chunks, costs.STEP * work.sum()).run()
