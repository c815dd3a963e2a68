"""Every way to a p-value, for many tests of single columns at once. `rule.py` chooses among them."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.geometry.base import (
    Moments,
    Spectrum,
    diagonal_shifts,
    is_two_valued,
    take_segments,
    tridiagonal_eigenvalues,
    u_centred_squares,
)
from lpctest.geometry.line import line_spectrum
from lpctest.inference.null.pvalues import PValues, unknown_pvalues
from lpctest.inference.null.smooth_law import matched_law, permutation_mean, permutation_variance, smallest_share
from lpctest.inference.null.tail_law import carrying_rows, tempered_log_tail
from lpctest.kernels.line import LineTests
from lpctest.kernels.line_moments import LineFacts, describe_lines, reduce_lines
from lpctest.kernels.line_tests import count_work, draw_more, exact_tails, sparse_log_tails
from lpctest.kernels.measures import Measure
from lpctest.kernels.tables import Tables
from lpctest.kernels.tails import QUICK
from lpctest.runtime import costs
from lpctest.runtime.blocks import Job, split_by_cost

_STEPS, _BINS = 8, 64  # of each column's spectrum: enough for p-values within 2% of `independence_test`'s
_STEPS_PER_BLOCK = 400_000
_STEPS_PER_CALL = 20_000_000


@lru_cache(maxsize=2)
def _log_factorials(count: int) -> Floats:
    from scipy.special import gammaln

    return np.asarray(gammaln(np.arange(count) + 1.0))


def _with_margins(logs: Floats, stored: Floats) -> Floats:
    """The sparse law is too small at worst where few rows are stored, and far out. Margins grow to cover both."""
    few = np.log1p(100 / (stored**2 + 40)) * np.minimum(logs / math.log(1e-3), 1)
    far = math.log(3) * np.clip(logs / math.log(1e-4) - 1, 0, 1)
    return np.asarray(np.maximum(logs, 0.94 * logs + 0.06 * math.log(1e-12)) + few + far)


class Work(NamedTuple):
    """What each test would cost."""

    stored: Floats  # rows outside the largest tie
    tables: Floats  # a bound on their number
    log_relabellings: Floats
    steps_per_draw: Floats
    steps_to_list: Floats


class LineBatch:
    """Tests of lines that each have two levels or more, against two classes or more. Methods take test numbers."""

    def __init__(self, tests: LineTests, measure: Measure) -> None:
        self.tests, self.measure, self.squared = tests, measure, measure == Measure.CORRELATION_RATIO
        self.rows, self.n_levels = tests.sizes.sum(axis=1), np.diff(tests.starts)[tests.line]

    @classmethod
    def of_one_line(
        cls, positions: Floats, counts: Floats, sizes: Ints, statistics: Floats, measure: Measure
    ) -> "LineBatch":
        lines, every_sizes = np.zeros(len(statistics), np.int64), np.tile(sizes, (len(statistics), 1))
        return cls(LineTests(positions, counts, np.array([0, len(counts)]), lines, every_sizes, statistics), measure)

    @classmethod
    def joined(cls, batches: Sequence["LineBatch"]) -> "LineBatch":
        positions, counts, starts, lines, sizes, statistics = zip(*(batch.tests for batch in batches), strict=True)
        lengths = [np.diff(part) for part in starts]
        first_lines = np.cumsum([0, *map(len, lengths)])
        tests = LineTests(
            np.concatenate(positions),
            np.concatenate(counts),
            np.cumsum(np.concatenate([[0], *lengths])),
            np.concatenate(list(map(np.add, lines, first_lines))),
            np.concatenate(sizes),
            np.concatenate(statistics),
        )
        return cls(tests, batches[0].measure)

    def take(self, chosen: Ints) -> "LineBatch":
        """A copy that holds only what these tests need."""
        tests = self.tests
        lines, renumbered = np.unique(tests.line[chosen], return_inverse=True)
        levels, starts = take_segments(tests.starts, lines)
        kept = tests.positions[levels], tests.counts[levels], starts, renumbered
        return LineBatch(LineTests(*kept, tests.sizes[chosen], tests.statistics[chosen]), self.measure)

    @cached_property
    def _described(self) -> tuple[LineFacts, Floats]:
        tests = self.tests
        facts = LineFacts(*np.zeros((len(LineFacts._fields), len(tests.starts) - 1)))
        diagonals = np.zeros(tests.starts[-1])
        describe_lines(tests, np.unique(tests.line), self.squared, diagonals, facts)
        return facts, diagonals

    @cached_property
    def facts(self) -> LineFacts:
        """Those of each test's line."""
        return LineFacts(*(fact[self.tests.line] for fact in self._described[0]))

    @cached_property
    def moments(self) -> Moments:
        facts, n = self.facts, np.maximum(self.rows, 4.0)
        off_diagonal = np.where(self.rows > 3, u_centred_squares(facts.squares, facts.spread, 1, n), 0.0)
        two_valued = is_two_valued(n, facts.largest_tie, facts.second_tie)
        return Moments(n, off_diagonal, facts.spread, 1 + n * facts.spread, two_valued, n)

    @cached_property
    def variance(self) -> Floats:
        return np.asarray(permutation_variance(self.moments, self.tests.sizes))

    @property
    def _has_smooth_law(self) -> Flags:
        return np.asarray(self.moments.off_diagonal * self.variance > 0)

    def deviates(self, chosen: Ints) -> Floats:
        excess = self.tests.statistics[chosen] - permutation_mean(self.tests.sizes[chosen])
        return np.asarray(excess / np.sqrt(self.variance[chosen]))

    def _spectra(self, chosen: Ints) -> Spectrum:
        if self.squared:
            return Spectrum(np.ones((len(chosen), 1)), np.ones((len(chosen), 1)))
        tests, (facts, diagonals) = self.tests, self._described
        lines, firsts, of_test = np.unique(tests.line[chosen], return_index=True, return_inverse=True)
        shifts = diagonal_shifts(diagonals, np.repeat(np.maximum(facts.rows, 4), np.diff(tests.starts)))
        tridiagonals, cubes = np.zeros((len(lines), 2, _STEPS)), np.empty(len(lines))
        reduce_lines(tests, lines, shifts, facts, _BINS, tridiagonals, cubes)
        spectra = line_spectrum(tridiagonal_eigenvalues(tridiagonals), self.moments.off_diagonal[chosen[firsts]], cubes)
        return Spectrum(spectra.values[of_test], spectra.counts[of_test])

    def smooth_log_tails(self, chosen: Ints) -> Floats:
        law = matched_law(self._spectra(chosen), self.tests.sizes[chosen], self.variance[chosen])
        return law.logsf(self.tests.statistics[chosen], QUICK)

    def anova_log_tails(self, chosen: Ints) -> Floats:
        """The F law of the correlation ratio."""
        from scipy.special import betaincc, betaln

        classes = np.count_nonzero(self.tests.sizes[chosen], axis=1)
        a, b = (classes - 1) / 2, (self.rows[chosen] - classes) / 2
        ratios = np.minimum(self.tests.statistics[chosen], 1 - 2.0**-53)
        tails = betaincc(a, b, ratios)
        with np.errstate(divide="ignore", invalid="ignore"):  # past underflow, the first term of its expansion
            leading = b * np.log1p(-ratios) + (a - 1) * np.log(ratios) - np.log(b) - betaln(a, b)
            return np.where(tails > 1e-300, np.log(tails), leading)

    def tempered_log_tails(self, chosen: Ints) -> Floats:
        logs, has_law = np.zeros(len(chosen)), self._has_smooth_law[chosen]
        if len(chosen := chosen[has_law]):
            spectra, sizes = self._spectra(chosen), self.tests.sizes[chosen]
            entry, kurtosis = self.facts.largest_entry[chosen], self.moments.kurtosis[chosen]
            rows = carrying_rows(spectra.values.max(axis=1), entry, self.rows[chosen], kurtosis)
            law = matched_law(spectra, sizes, self.variance[chosen])
            logs[has_law] = tempered_log_tail(law, rows, smallest_share(sizes), self.tests.statistics[chosen])
        return logs

    @cached_property
    def _log_factorials(self) -> Floats:
        # A bound on the tables adds a count of rows to one of classes or levels. A power of two is likelier cached.
        return _log_factorials(1 << (2 * int(self.rows.max())).bit_length())

    @cached_property
    def work(self) -> Work:
        sizes, (stored, tables, logs) = self.tests.sizes, np.empty((3, len(self.rows)))
        count_work(self.tests, self._log_factorials, stored, tables, logs)
        classes = np.count_nonzero(sizes, axis=1)
        # Once the small classes are full, a table still has to be followed through the remaining levels.
        length = np.maximum(self.n_levels / (self.rows - sizes.max(axis=1) + 1), 2)
        return Work(stored, tables, logs, stored + sizes.shape[1], 3 * tables * classes * length)

    def sparse_log_tails(self, chosen: Ints) -> Floats:
        """For ranks only."""
        logs = np.empty(len(chosen))
        if len(chosen):
            sparse_log_tails(self.tests, chosen, self._log_factorials, logs)
        # K − 1 independent terms cannot reach a nearly perfect split of two values. There the smooth law is cautious.
        split = self.moments.two_valued & (self.tests.statistics > 0.5) & self._has_smooth_law
        if (split := (split & (np.count_nonzero(self.tests.sizes, axis=1) > 2))[chosen]).any():
            logs[split] = np.maximum(logs[split], self.smooth_log_tails(chosen[split]))
        return _with_margins(np.maximum(logs, -self.work.log_relabellings[chosen]), self.work.stored[chosen])

    def _list_tables(self, chosen: Ints) -> tuple[PValues, Tables]:
        """The exact p-values, and the last test's tables."""
        pvalues, tables = unknown_pvalues(len(chosen)), Tables(*np.empty((2, int(self.work.tables[chosen].max()))))
        found = exact_tails(self.tests, chosen, self.squared, self._log_factorials, tables, *pvalues)
        return pvalues, Tables(tables.statistics[:found], tables.log_counts[:found])

    def tables_of(self, test: int) -> tuple[PValues, Floats, Floats]:
        """One test's exact p-value; then its tables' statistics, and the logs of their probabilities."""
        pvalues, tables = self._list_tables(np.array([test]))
        return pvalues, tables.statistics, tables.log_counts - self.work.log_relabellings[test]

    def exact_pvalues(self, chosen: Ints) -> PValues:
        steps, pvalues = self.work.steps_to_list[chosen], unknown_pvalues(len(chosen))
        parts = [slice(part.start, part.stop) for part in split_by_cost(steps, _STEPS_PER_BLOCK)]
        job = Job(self._list_tables, (), [chosen[part] for part in parts], costs.STEP * steps.sum())
        for part, (found, _) in zip(parts, job.results(), strict=True):
            pvalues.put(part, found)
        return pvalues

    def draw(self, seeds: Ints, limits: Ints, enough: int, hits: Ints, draws: Ints) -> None:
        """Add to each test's `hits` and `draws`, until it has enough hits or reaches its limit."""
        steps = self.work.steps_per_draw
        while len(going := np.flatnonzero((hits < enough) & (draws < limits))):
            pauses = np.minimum(limits, draws + 1 + _STEPS_PER_CALL // steps.astype(np.int64))
            work = ((pauses - draws) * steps)[going]
            blocks = [going[part.start : part.stop] for part in split_by_cost(work, _STEPS_PER_BLOCK)]

            def draw_block(block: Ints, pauses: Ints = pauses) -> None:
                draw_more(self.tests, block, self.squared, seeds, pauses, enough, hits, draws)

            Job(draw_block, (), blocks, costs.STEP * work.sum()).run()
