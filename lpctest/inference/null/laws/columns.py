"""The smooth and tempered laws of many sorted columns at once, without a geometry for each."""

from functools import cached_property

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.geometry.base import Moments, is_two_valued, take_segments
from lpctest.geometry.spectrum import Spectrum, column_spectra
from lpctest.inference.null.laws.far_tail import carrying_rows, tempered_log_tail
from lpctest.inference.null.laws.smooth import matched_law, permutation_mean, permutation_variance, smallest_share
from lpctest.inference.null.laws.tails import QUICK
from lpctest.kernels.laws.column_moments import ColumnFacts, describe_columns
from lpctest.kernels.laws.leading import Levels
from lpctest.kernels.laws.spectrum import diagonal_shifts, u_centred_squares
from lpctest.kernels.ranks.one_column import ColumnTests

_N_LEADING, _BINS = 8, 64  # of each column's spectrum: enough for p-values within 2% of `independence_test`'s


class ColumnLaws:
    """Arrays have an entry for each test, and methods take their numbers."""

    def __init__(self, tests: ColumnTests, squared: bool) -> None:
        self.tests, self.squared = tests, squared
        self.rows = tests.sizes.sum(axis=1)

    @cached_property
    def _described(self) -> tuple[ColumnFacts, Floats]:
        tests = self.tests
        facts = ColumnFacts(*np.zeros((len(ColumnFacts._fields), len(tests.starts) - 1)))
        diagonals = np.zeros(tests.starts[-1])
        describe_columns(tests, np.unique(tests.column), self.squared, diagonals, facts)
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
        """Of each statistic over all relabellings."""
        return np.asarray(permutation_variance(self.moments, self.tests.sizes))

    @property
    def has_smooth_law(self) -> Flags:
        return np.asarray(self.moments.off_diagonal * self.variance > 0)

    def deviates(self, chosen: Ints) -> Floats:
        """The statistics, standardised by their exact mean and variance over the relabellings."""
        excess = self.tests.statistics[chosen] - permutation_mean(self.tests.sizes[chosen])
        return np.asarray(excess / np.sqrt(self.variance[chosen]))

    def _spectra(self, chosen: Ints) -> Spectrum:
        if self.squared:
            return Spectrum(np.ones((len(chosen), 1)), np.ones((len(chosen), 1)))
        tests, (facts, diagonals) = self.tests, self._described
        columns, firsts, of_test = np.unique(tests.column[chosen], return_index=True, return_inverse=True)
        at, starts = take_segments(tests.starts, columns)
        shifts = diagonal_shifts(diagonals[at], np.repeat(np.maximum(facts.rows[columns], 4), np.diff(starts)))
        levels, squares = Levels(tests.positions[at], tests.counts[at], shifts, starts), self.moments.off_diagonal
        spectra = column_spectra(levels, facts.trace[columns], squares[chosen[firsts]], _N_LEADING, _BINS)
        return Spectrum(spectra.values[of_test], spectra.counts[of_test])

    def smooth_log_tails(self, chosen: Ints) -> Floats:
        """By `matched_law`."""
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
        """By `tempered_log_tail`, or 0 where there is no smooth law to temper."""
        logs, has_law = np.zeros(len(chosen)), self.has_smooth_law[chosen]
        if len(chosen := chosen[has_law]):
            spectra, sizes = self._spectra(chosen), self.tests.sizes[chosen]
            entry, kurtosis = self.facts.largest_entry[chosen], self.moments.kurtosis[chosen]
            rows = carrying_rows(spectra.values.max(axis=1), entry, self.rows[chosen], kurtosis)
            law = matched_law(spectra, sizes, self.variance[chosen])
            logs[has_law] = tempered_log_tail(law, rows, smallest_share(sizes), self.tests.statistics[chosen])
        return logs
