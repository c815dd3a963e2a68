"""The test of any geometry, under any design; and what its result shows of the null distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lpctest.adjustment.flips import observe_flips
from lpctest.adjustment.subjects import pool_geometry, weigh_subjects
from lpctest.arrays import Floats, Ints
from lpctest.design.exchangeability import Exchangeability
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.base import Geometry
from lpctest.inference.null import constants
from lpctest.inference.null.asymptotic import (
    NullDistribution,
    chi2_fits,
    null_distribution,
    permutation_mean,
    smallest_share,
)
from lpctest.inference.null.permutations import SharedPermutations, Statistic
from lpctest.inference.null.pvalues import Method, PValues
from lpctest.inference.null.rule import Rule, Tests, find_pvalues
from lpctest.inference.null.sorted_columns import ColumnFormulas
from lpctest.inference.null.statistics import flip_statistic, geometry_statistic, subject_statistic
from lpctest.inference.null.tails import PilotFormulas, effective_size_of_scores, log_tail_of_geometry
from lpctest.sample.points import Points

_BARS = 60  # of a histogram
_LEAST_SHOWN = 1e-4  # the probability of a table that still widens it

Histogram = tuple[Floats, Floats]  # densities and edges


class _DesignFormulas(PilotFormulas):
    """For statistics of one geometry under a design."""

    def __init__(self, engine: SharedPermutations, geometry: Geometry, hypothesis: Hypothesis, statistics: Floats):
        super().__init__(engine, hypothesis.has_blocks_alone)
        self.geometry, self.sizes, self.statistics = geometry, hypothesis.equivalent_sizes, statistics
        if not hypothesis.is_free and (ranks := geometry.unadjusted.ranks):
            squares, fourths = (np.array([np.sum(ranks.counts * ranks.positions**power)]) for power in (2, 4))
            self.effective_sizes = effective_size_of_scores(squares, fourths, hypothesis.exchangeability.mixed_share)

    def _log_tail(self, chosen: Ints, null: Floats) -> Floats:
        """If the pilot has too seldom put two given rows in the rarest class, it can have missed their effect."""
        logs, rare_pairs = super()._log_tail(chosen, null), smallest_share(self.sizes) ** 2 * null.size
        if self.effective_sizes is None and rare_pairs < constants.FEWEST_RARE_PAIRS:
            without_design = self.engine.statistic.thresholds[chosen] - null.mean() + permutation_mean(self.sizes)
            logs = np.maximum(logs, log_tail_of_geometry(self.geometry, self.sizes, without_design))
        return logs


class FreeFormulas(_DesignFormulas):
    """With no design, the moments of the permutation distribution are known. One column also has its own formulas."""

    correction = True  # False for Theorem 4(2) as printed

    @cached_property
    def distribution(self) -> NullDistribution | None:
        """None if every permutation has the same statistic."""
        return null_distribution(self.geometry, self.sizes, self.correction)

    @cached_property
    def column(self) -> ColumnFormulas | None:
        ranks = self.geometry.ranks
        return ranks and ColumnFormulas.of_one_column(ranks, self.sizes, self.statistics)

    def has_asymptotic(self) -> bool:
        # A lone spike leaves nothing off G's diagonal, and so has no corrected distribution.
        moments = self.geometry.moments
        return moments.off_diagonal > 0 or (moments.n > 3 and (not self.correction or self.distribution is None))

    def asymptotic_fits(self) -> bool:
        return bool(chi2_fits(self.geometry.moments, self.sizes))

    def log_asymptotic(self, chosen: Ints) -> Floats:
        return self.distribution.logsf(self.statistics[chosen]) if self.distribution else np.zeros(len(chosen))

    def n_tables(self) -> Floats | float:
        return self.column.n_tables() if self.column else np.inf

    def enumerate_tables(self, chosen: Ints) -> PValues:
        assert self.column
        return self.column.enumerate_tables(chosen)

    @property
    def tail_method(self) -> Method:  # type: ignore[override]
        return Method.SPARSE if self.geometry.ranks else Method.TAIL

    def log_tail(self, chosen: Ints) -> Floats:
        if self.column:
            return self.column.log_tail(chosen)
        if self.geometry.moments.rows_seen < self.geometry.moments.n:  # a subsample can miss the rows that matter
            return super().log_tail(chosen)
        return log_tail_of_geometry(self.geometry, self.sizes, self.statistics[chosen])


@dataclass(frozen=True)
class SharedTests(Tests):
    """Tests whose engine has the shared permutations."""

    engine: SharedPermutations
    formulas: PilotFormulas


def geometry_test(
    geometry: Geometry,
    hypothesis: Hypothesis,
    statistic: float,
    seed: int | np.random.Generator,
    *,
    correction: bool = True,
    keep: bool = True,
    residuals: Points | None = None,
) -> SharedTests:
    """It permutes the rows or the subjects, or flips the signs of `residuals`. `keep` is as in `SharedPermutations`."""
    if hypothesis.flipped is not None:
        assert residuals is not None
        return flip_test(residuals, hypothesis, seed, keep)
    make_statistic: Callable[[], Statistic] = partial(geometry_statistic, geometry, hypothesis)
    if subjects := hypothesis.subjects:
        pooled = pool_geometry(geometry.unadjusted, subjects)
        weighed = weigh_subjects(pooled, subjects, hypothesis.exchangeability.bounds)
        make_statistic = partial(subject_statistic, weighed, pooled.is_matrix, hypothesis)
    engine = SharedPermutations(hypothesis.exchangeability, 1, make_statistic, seed, keep)
    if subjects:
        return SharedTests(engine, PilotFormulas(engine))
    if not hypothesis.is_free:
        return SharedTests(engine, _DesignFormulas(engine, geometry, hypothesis, np.array([statistic])))
    formulas = FreeFormulas(engine, geometry, hypothesis, np.array([statistic]))
    formulas.correction = correction
    return SharedTests(engine, formulas)


def flip_test(
    residuals: Points,
    hypothesis: Hypothesis,
    seed: int | np.random.Generator,
    keep: bool = True,
    is_robust: bool = True,
) -> SharedTests:
    """The test of a hypothesis whose units are flipped: a permutation gives each a sign.

    Unless it `is_robust`, every row weighs alike, as in least squares.
    """
    flips = observe_flips(residuals, hypothesis, is_robust)
    engine = SharedPermutations(
        Exchangeability.of_signs(len(flips.scores)), 1, partial(flip_statistic, flips), seed, keep
    )
    return SharedTests(engine, PilotFormulas(engine))


class Outcome(NamedTuple):
    """A single test's p-value, and what its figure needs."""

    pvalue: PValues  # with one entry
    n_resamples: int
    null: NullDistribution | Histogram | None
    observed: float | None = None  # on the scale of a histogram of permutations: under clusters or curves it is another


def _histogram(statistics: Floats, chances: Floats | None = None) -> Histogram:
    seen = statistics if chances is None else statistics[chances >= min(_LEAST_SHOWN, chances.max())]
    return np.histogram(statistics, _BARS, (seen.min() - 1e-9, seen.max() + 1e-9), density=True, weights=chances)


def find_outcome(test: SharedTests, rule: Rule) -> Outcome:
    """For a single test that keeps its permutations."""
    (pvalue, counts), formulas = find_pvalues(test, rule), test.formulas
    is_exact = pvalue.methods[0] == Method.EXACT
    if test.engine.kept and pvalue.methods[0] != Method.ASYMPTOTIC:
        null = np.hstack(test.engine.kept)[0, : None if is_exact else counts.permutations[0]]
        return Outcome(pvalue, len(null), _histogram(null), float(test.engine.statistic.thresholds[0]))
    if not isinstance(formulas, FreeFormulas):
        return Outcome(pvalue, 0, _histogram(formulas.pilot(np.arange(1), formulas.pilot_size)[0]))
    if is_exact and formulas.column:
        statistics, log_chances = formulas.column.distribution_of_tables()
        return Outcome(pvalue, 0, _histogram(statistics, np.exp(log_chances)))
    return Outcome(pvalue, 0, formulas.distribution)
