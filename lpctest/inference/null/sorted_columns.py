"""Tests of many single columns with no design. Each has its own ties, and so its own formulas and permutations.

A column's values count as non-zero if they lie outside its largest tie, whatever value that is. The others cost
nothing to permute. Arrays have an entry for each test, and methods take the numbers of the chosen tests.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from lpctest.arrays import Flags, Floats, Ints, split_by_cost
from lpctest.estimators.measures import LPC, Measure
from lpctest.geometry.base import Moments, Ranks, is_two_valued, take_segments
from lpctest.geometry.spectrum import Spectrum, column_spectra
from lpctest.inference.null import constants
from lpctest.inference.null.asymptotic import (
    chi2_fits,
    corrected_distribution,
    f_fits,
    permutation_mean,
    permutation_variance,
    smallest_share,
)
from lpctest.inference.null.pvalues import Counts, Method, PValues, from_logs
from lpctest.inference.null.rule import Formulas
from lpctest.inference.null.tails import conservative_log_tail, effective_size
from lpctest.inference.null.weighted_chi2 import QUICK
from lpctest.kernels.distributions.column_spectrum import (
    ColumnFacts,
    Levels,
    describe_columns,
    diagonal_shifts,
    u_centred_squares,
)
from lpctest.kernels.distributions.column_tests import COUNTABLE, Tables, exact_tails, permute_columns, sparse_log_tails
from lpctest.kernels.ranks.one_column import ColumnTests
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job

_N_LEADING, _BINS = 8, 64  # of each column's spectrum: enough for p-values within 2% of `independence_test`'s
_STEPS_PER_CALL = 2**24  # of one test: a tenth of a second, after which Ctrl-C gets its turn


@lru_cache(maxsize=2)
def _log_factorials(count: int) -> Floats:
    from scipy.special import gammaln

    return np.asarray(gammaln(np.arange(count) + 1.0))


def _in_chunks(function: Callable[[Ints], Any], chosen: Ints, steps: Floats) -> None:
    """Call the function on all the chosen tests, which take so many steps each."""
    parts = split_by_cost(costs.STEP * steps, costs.CHUNK)
    Job(function, (), [chosen[part.start : part.stop] for part in parts], costs.STEP * steps.sum()).run()


def _with_margins(logs: Floats, nonzero: Floats) -> Floats:
    """Raise the sparse approximation where it can be too small: with few non-zero values, and far out."""
    gain, offset = constants.FEW_NONZERO_MARGIN
    few = np.log1p(gain / (nonzero**2 + offset)) * np.minimum(logs / math.log(constants.FEW_NONZERO_FROM), 1)
    far = math.log(constants.FAR_MARGIN) * np.clip(logs / math.log(constants.FAR_FROM) - 1, 0, 1)
    remote = constants.REMOTE_SHRINKAGE * np.maximum(math.log(constants.REMOTE_FROM) - logs, 0)
    return np.asarray(logs + few + far + remote)


class ColumnFormulas(Formulas):
    """Every column has two levels or more, and every test two classes or more."""

    def __init__(self, tests: ColumnTests, measure: Measure) -> None:
        self.tests, self.measure, self.rows = tests, measure, tests.sizes.sum(axis=1)
        self.tail_method = Method.SPARSE if measure.is_ranked else Method.TAIL
        self.n_levels, self.n_classes = np.diff(tests.starts)[tests.column], np.count_nonzero(tests.sizes, axis=1)
        # A bound on the tables adds a count of rows to one of classes or levels. A power of two is likelier cached.
        self._log_factorials = _log_factorials(1 << (2 * int(self.rows.max())).bit_length())
        self.log_permutations = self._log_factorials[self.rows] - self._log_factorials[tests.sizes].sum(axis=1)

    @classmethod
    def of_one_column(cls, ranks: Ranks, sizes: Ints, statistics: Floats) -> "ColumnFormulas":
        """Several statistics of one ranked column."""
        zeros, starts = np.zeros(len(statistics), np.int64), np.array([0, len(ranks.counts)])
        sizes = np.tile(sizes, (len(statistics), 1))
        return cls(ColumnTests(ranks.positions, ranks.counts, starts, zeros, sizes, statistics), LPC)

    @cached_property
    def _described(self) -> tuple[ColumnFacts, Floats]:
        tests = self.tests
        facts = ColumnFacts(*np.zeros((len(ColumnFacts._fields), len(tests.starts) - 1)))
        diagonals = np.zeros(tests.starts[-1])
        describe_columns(tests, np.unique(tests.column), self.measure.is_squared, diagonals, facts)
        return facts, diagonals

    @cached_property
    def facts(self) -> ColumnFacts:
        """Those of each test's column."""
        return ColumnFacts(*(fact[self.tests.column] for fact in self._described[0]))

    @cached_property
    def moments(self) -> Moments:
        facts, n = self.facts, np.maximum(self.rows, 4.0)
        off_diagonal = np.where(self.rows > 3, u_centred_squares(facts.squares, facts.spread, 1, n), 0.0)
        two_valued = is_two_valued(n, facts.largest_tie, facts.second_tie)
        return Moments(n, off_diagonal, facts.spread, 1 + n * facts.spread, two_valued, n)

    @cached_property
    def variance(self) -> Floats:
        """Of each statistic over all permutations."""
        return np.asarray(permutation_variance(self.moments, self.tests.sizes))

    @cached_property
    def nonzero(self) -> Floats:
        return np.asarray(self.rows - self.facts.largest_tie)

    def deviates(self, chosen: Ints) -> Floats:
        """The statistics, standardised by their exact mean and variance over the permutations."""
        excess = self.tests.statistics[chosen] - permutation_mean(self.tests.sizes[chosen])
        return np.asarray(excess / np.sqrt(self.variance[chosen]))

    def _spectra(self, chosen: Ints) -> Spectrum:
        if self.measure.is_squared:
            return Spectrum(np.ones((len(chosen), 1)), np.ones((len(chosen), 1)))
        tests, (facts, diagonals) = self.tests, self._described
        columns, firsts, of_test = np.unique(tests.column[chosen], return_index=True, return_inverse=True)
        at, starts = take_segments(tests.starts, columns)
        shifts = diagonal_shifts(diagonals[at], np.repeat(np.maximum(facts.rows[columns], 4), np.diff(starts)))
        levels, squares = Levels(tests.positions[at], tests.counts[at], shifts, starts), self.moments.off_diagonal
        spectra = column_spectra(levels, facts.trace[columns], squares[chosen[firsts]], _N_LEADING, _BINS)
        return Spectrum(spectra.values[of_test], spectra.counts[of_test])

    def has_asymptotic(self) -> Flags:
        return np.asarray(self.moments.off_diagonal * self.variance > 0)

    @cached_property
    def _fits(self) -> Flags:
        fits = f_fits if self.measure.is_squared else chi2_fits
        return np.asarray(fits(self.moments, self.tests.sizes) & (self.variance > 0))

    def asymptotic_fits(self) -> Flags:
        return self._fits

    def log_asymptotic(self, chosen: Ints) -> Floats:
        if self.measure.is_squared:
            return self._log_f_tail(chosen)
        distribution = corrected_distribution(self._spectra(chosen), self.tests.sizes[chosen], self.variance[chosen])
        return distribution.logsf(self.tests.statistics[chosen], QUICK)

    def _log_f_tail(self, chosen: Ints) -> Floats:
        """The F distribution of the correlation ratio."""
        from scipy.special import betaincc, betaln

        classes = self.n_classes[chosen]
        a, b = (classes - 1) / 2, (self.rows[chosen] - classes) / 2
        ratios = np.minimum(self.tests.statistics[chosen], 1 - 2.0**-53)
        tails = betaincc(a, b, ratios)
        with np.errstate(divide="ignore", invalid="ignore"):  # past underflow, the first term of its expansion
            leading = b * np.log1p(-ratios) + (a - 1) * np.log(ratios) - np.log(b) - betaln(a, b)
            return np.where(tails > 1e-300, np.log(tails), leading)

    def _log_splits(self, rows: Ints, parts: Ints) -> Floats:
        """The ways to split so many like rows into so many parts."""
        log_factorials = self._log_factorials
        return log_factorials[rows + parts - 1] - log_factorials[rows] - log_factorials[parts - 1]

    @cached_property
    def _most_tables(self) -> Floats:
        """A table follows from how all but one class split among the levels, or from all but one level likewise."""
        of_classes = self._log_splits(self.tests.sizes, self.n_levels[:, None])
        least = np.minimum(of_classes.sum(axis=1) - of_classes.max(axis=1), self.log_permutations)
        least = np.minimum(least, 2 * COUNTABLE)
        if len(short := np.flatnonzero((self.n_levels - 1) * math.log(2) < least)):
            levels, starts = take_segments(self.tests.starts, self.tests.column[short])
            rows = self.tests.counts[levels].astype(np.int64)
            of_levels = self._log_splits(rows, np.repeat(self.n_classes[short], np.diff(starts)))
            by_level = np.add.reduceat(of_levels, starts[:-1]) - np.maximum.reduceat(of_levels, starts[:-1])
            least[short] = np.minimum(least[short], by_level)
        return np.asarray(np.rint(np.exp(least) * (1 + 1e-6)))  # rounding must not lower it

    def n_tables(self) -> Floats:
        return self._most_tables

    def _fill_tables(self, pvalues: PValues, chosen: Ints) -> Tables:
        """Write the chosen tests' exact p-values. Returns the last one's tables."""
        tables = Tables(*np.empty((2, int(self._most_tables[chosen].max()))))
        (values, logs) = np.empty((2, len(chosen)))
        squared, log_factorials = self.measure.is_squared, self._log_factorials
        found = exact_tails(self.tests, chosen, squared, log_factorials, self.log_permutations, tables, values, logs)
        pvalues.values[chosen], pvalues.logs[chosen] = values, logs
        return Tables(tables.statistics[:found], tables.log_counts[:found])

    def enumerate_tables(self, chosen: Ints) -> PValues:
        pvalues = from_logs(np.zeros(len(self.rows)), Method.EXACT)
        steps = (self._most_tables * self.n_classes * self.n_levels)[chosen]
        _in_chunks(partial(self._fill_tables, pvalues), chosen, steps)
        return pvalues.take(chosen)

    def distribution_of_tables(self) -> tuple[Floats, Floats]:
        """The statistics of the first test's tables, and the logs of their probabilities."""
        tables = self._fill_tables(from_logs(np.zeros(1), Method.EXACT), np.arange(1))
        return tables.statistics, tables.log_counts - self.log_permutations[0]

    def tail_is_close(self) -> Flags:
        return np.asarray(self.measure.is_ranked & (self.nonzero >= constants.FEWEST_NONZERO_FOR_SPARSE))

    def log_tail(self, chosen: Ints) -> Floats:
        return self._log_sparse_tail(chosen) if self.measure.is_ranked else self._log_general_tail(chosen)

    def _log_sparse_tail(self, chosen: Ints) -> Floats:
        """See "The sparse approximation" in docs/mathematics.md."""
        logs = np.empty(len(chosen))
        sparse_log_tails(self.tests, chosen, self._log_factorials, logs)
        # K − 1 independent terms cannot reach a nearly perfect split of two values. The asymptotic tail is then larger.
        is_split = self.moments.two_valued & (self.tests.statistics > 0.5) & (self.n_classes > 2)
        if (is_split := (is_split & self.has_asymptotic())[chosen]).any():
            logs[is_split] = np.maximum(logs[is_split], self.log_asymptotic(chosen[is_split]))
        return _with_margins(np.maximum(logs, -self.log_permutations[chosen]), self.nonzero[chosen])

    def _log_general_tail(self, chosen: Ints) -> Floats:
        """It is 0 where there is no asymptotic distribution to start from."""
        logs, exists = np.zeros(len(chosen)), self.has_asymptotic()[chosen]
        if len(chosen := chosen[exists]):
            spectra, sizes = self._spectra(chosen), self.tests.sizes[chosen]
            entry, kurtosis = self.facts.largest_entry[chosen], self.moments.kurtosis[chosen]
            rows = effective_size(spectra.values.max(axis=1), entry, self.rows[chosen], kurtosis)
            distribution = corrected_distribution(spectra, sizes, self.variance[chosen])
            statistics = self.tests.statistics[chosen]
            logs[exists] = conservative_log_tail(distribution, rows, smallest_share(sizes), statistics)
        return logs


class ColumnStreams:
    """The engine that gives each test a stream of permutations of its own, from its own seed."""

    def __init__(self, columns: ColumnFormulas, seeds: Ints) -> None:
        self.columns, self.seeds, self.log_permutations = columns, seeds, columns.log_permutations

    def enumerate(self, chosen: Ints) -> PValues:
        """By the tables, which are never more than the permutations."""
        return self.columns.enumerate_tables(chosen)

    def _permute_up_to(self, limits: Ints, counts: Counts, enough: int, chosen: Ints) -> None:
        tests, squared = self.columns.tests, self.columns.measure.is_squared
        permute_columns(tests, chosen, squared, self.seeds, limits, enough, counts.exceedances, counts.permutations)

    def permute(self, chosen: Ints, counts: Counts, enough: int, most: int) -> None:
        while len(chosen := chosen[(counts.exceedances[chosen] < enough) & (counts.permutations[chosen] < most)]):
            steps = self.columns.nonzero.astype(np.int64) + self.columns.n_classes
            pauses = np.minimum(most, counts.permutations + 1 + _STEPS_PER_CALL // steps)
            work = ((pauses - counts.permutations) * steps)[chosen]
            _in_chunks(partial(self._permute_up_to, pauses, counts, enough), chosen, work)
