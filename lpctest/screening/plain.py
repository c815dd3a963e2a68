"""Score single columns with no design, by one scan of each sorted column."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lpctest.arrays import IN_CACHE, Flags, Floats, Ints, split, split_by_cost
from lpctest.design.hypothesis import read_hypothesis
from lpctest.geometry.column import SortedColumn
from lpctest.inference.null.asymptotic import (
    NullDistribution,
    corrected_distribution,
    permutation_mean,
    permutation_variance,
)
from lpctest.inference.null.constants import LIGHT_TIES, UNTIED_FACTOR
from lpctest.inference.null.geometry_tests import FreeFormulas, SharedTests
from lpctest.inference.null.permutations import SharedPermutations
from lpctest.inference.null.pvalues import NEVER
from lpctest.inference.null.rule import Tests, find_pvalues, takes_asymptotic
from lpctest.inference.null.sorted_columns import ColumnFormulas, ColumnStreams
from lpctest.inference.null.statistics import geometry_statistic
from lpctest.runtime import costs
from lpctest.sample.labels import Labels
from lpctest.sample.numbers import Table, is_sparse
from lpctest.screening.driver import ColumnScorer, Scored, score_columns
from lpctest.screening.intervals import plain_limits
from lpctest.screening.plan import Plan
from lpctest.screening.scanning import ClassSplits, scan
from lpctest.screening.scores import Scores, new_scores

# Columns without ties all have the ranks 1 to n, and so one null distribution, in which each is looked up.

_N_LEADING, _BINS = 16, 512  # of the spectrum
_NODES_PER_UNIT = 20  # which leave log p an error under 1e-6
_STENCIL = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL))


def _interpolated_log_tails(distribution: NullDistribution, deviates: Floats) -> Floats:
    """Interpolate log p on a fixed grid of asinh(deviate), so that no column's p-value depends on another's."""
    places = np.arcsinh(deviates) * _NODES_PER_UNIT
    cells = np.floor(places).astype(np.int64)
    lowest = cells.min()
    nodes = np.arange(lowest + _STENCIL[0], cells.max() + _STENCIL[-1] + 1)
    log_tails = distribution.logsf(distribution.mean + distribution.deviation * np.sinh(nodes / _NODES_PER_UNIT))
    windows = np.lib.stride_tricks.sliding_window_view(log_tails, len(_STENCIL))
    result, offsets, cells = np.zeros(len(places)), places - cells, cells - lowest
    for coefficients in np.sum(_LAGRANGE[:, None] * windows, axis=-1):
        result = result * offsets + coefficients[cells]
    return np.minimum(result, 0.0)


def untied_ranks(n: int) -> SortedColumn:
    return SortedColumn(np.arange(1 - n, n, 2.0), np.arange(n, dtype=np.int32))


class _UntiedFormulas(FreeFormulas):
    geometry: SortedColumn

    def log_asymptotic(self, chosen: Ints) -> Floats:
        if not (variance := permutation_variance(self.geometry.moments, self.sizes)):
            return np.zeros(len(chosen))
        distribution = corrected_distribution(self.geometry.spectrum(True, _N_LEADING, _BINS), self.sizes, variance)
        return _interpolated_log_tails(
            distribution, (self.statistics[chosen] - distribution.mean) / distribution.deviation
        )

    def n_tables(self) -> float:
        """Without ties, they are as many as the permutations."""
        return np.inf


def untied_tests(sizes: Ints, statistics: Floats, seed: int) -> SharedTests:
    """For these LPCs, in classes of these sizes. They count every permutation, so their rule must not stop early."""
    labels = Labels(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), tuple(range(len(sizes))))
    ranks, hypothesis = untied_ranks(sizes.sum()), read_hypothesis(labels)
    make_statistic = partial(geometry_statistic, ranks, hypothesis, statistics)
    engine = SharedPermutations(hypothesis.exchangeability, len(statistics), make_statistic, seed)
    return SharedTests(engine, _UntiedFormulas(engine, ranks, hypothesis, statistics))


# The scorer, for columns with or without ties.

_UNTIED_STREAM = 2**62  # of random permutations, apart from those of the tied columns


@dataclass(frozen=True, eq=False)
class _PlainScorer(ColumnScorer):
    splits: ClassSplits

    @property
    def n_families(self) -> int:
        return len(self.splits.sizes)

    def chunks(self, table: Table) -> tuple[list[range], float]:
        (n, p), n_classes, growth = table.shape, len(self.splits.labels.classes), self.splits.rows_per_row
        seconds = costs.COLUMN_PVALUE * p * self.n_families * bool(self.plan.method)
        if is_sparse(table.cells):
            work = np.diff(table.cells.indptr) * growth + 32 + 8 * n_classes
            size = min(max(work.sum() / 4, IN_CACHE / 8), 2 * IN_CACHE)
            return split_by_cost(work, size), seconds + costs.SPARSE_CELL * work.sum()
        # Large enough to hide Python's overhead, and small enough that the scratch arrays are a sliver of the input.
        cells = min(max(table.cells.nbytes / 2048, 2 * IN_CACHE), 4 * IN_CACHE)
        width = max(cells / (n * growth + n_classes), min(16, p / 256) / growth)
        width = min(width, max(p / 8, 64))
        return split(p, width), seconds + costs.DENSE_CELL * n * p * growth

    @cached_property
    def _untied_deviation(self) -> float | None:
        """Of the untied columns' statistic, if their p-values are asymptotic and nearly untied ones can share them.

        With several families, a column's own spectrum serves them all.
        """
        if not self.plan.method or not self.plan.measure.is_ranked or self.n_families > 1:
            return None
        sizes = self.splits.sizes[0]
        if not takes_asymptotic(untied_tests(sizes, np.zeros(1), 0).formulas, self.plan.method):
            return None
        return float(np.sqrt(permutation_variance(untied_ranks(sizes.sum()).moments, sizes)))

    def _as_untied(self, formulas: ColumnFormulas, is_complete: Flags, method: str) -> Floats:
        """For columns with very few ties, the untied statistic that is as far out in the tail. Others get NaN."""
        statistics, facts = np.full(len(is_complete), np.nan), formulas.facts
        if deviation := self._untied_deviation:
            is_light = is_complete & takes_asymptotic(formulas, method) & (facts.tie_cubes < LIGHT_TIES * facts.rows**3)
            deviates = formulas.deviates(np.flatnonzero(is_light))
            statistics[is_light] = permutation_mean(self.splits.sizes[0]) + deviation * deviates
        return statistics

    def score(self, table: Table, columns: range, first_column: int) -> Scored:
        plan, full_sizes = self.plan, self.splits.sizes
        tests, aucs, faults = scan(table, self.splits, columns, plan.measure)
        if not tests.starts[-1] and not faults.gaps.any():  # untied, every one
            scores = new_scores(tests.statistics, full_sizes.sum(), full_sizes.shape[1])
            return Scored(scores, aucs, faults, tests.statistics)
        rows, n_levels = tests.sizes.sum(axis=1), np.diff(tests.starts)[tests.column]
        scores = new_scores(tests.statistics, rows, np.count_nonzero(tests.sizes, axis=1))
        informs = (n_levels != 1) & (scores.n_classes > 1)
        scores.mark_uninformative(~informs, plan)
        is_complete = plan.measure.is_ranked & (rows == np.tile(full_sizes.sum(axis=1), len(columns)))
        is_untied = informs & is_complete & ((n_levels == 0) | (n_levels == rows))
        scored = Scored(scores, aucs, faults, np.where(is_untied, tests.statistics, np.nan))
        tied = np.flatnonzero(informs & ~is_untied)
        is_refused = faults.infinities.any() or (plan.nan_policy == "raise" and faults.gaps.any())
        if plan.method is None or is_refused or not len(tied):
            return scored
        numbers = (first_column + columns.start) * self.n_families + tied
        tests = tests._replace(column=tests.column[tied], sizes=tests.sizes[tied], statistics=tests.statistics[tied])
        formulas = ColumnFormulas(tests, plan.measure)
        scored.untied[tied] = self._as_untied(formulas, is_complete[tied], plan.method)
        engine = ColumnStreams(formulas, plan.seed ^ numbers)
        rule = plan.column_rule(len(self.splits.labels.codes))
        pvalues, _ = find_pvalues(Tests(engine, formulas), rule, wanted=np.isnan(scored.untied[tied]))
        scores.pvalues.put(tied, pvalues)
        return scored

    def limits(self, table: Table, columns: range, scored: Scored, statistics: Floats, level: float) -> Floats:
        return plain_limits(table, columns, self.splits, statistics, level)

    def finish(self, scores: Scores, untied: Floats) -> None:
        """Untied columns have one null distribution in all the families whose classes have the same sizes."""
        if self.plan.method is None:
            return
        rule = replace(self.plan.column_rule(len(self.splits.labels.codes), UNTIED_FACTOR), enough=NEVER)
        alike: dict[tuple[int, ...], list[Ints]] = defaultdict(list)
        for family, sizes in enumerate(self.splits.sizes):
            if len(columns := np.flatnonzero(~np.isnan(untied[family :: self.n_families]))):
                alike[tuple(sizes)].append(columns * self.n_families + family)
        for sizes, parts in alike.items():
            numbers = np.concatenate(parts)
            tests = untied_tests(np.array(sizes), untied[numbers], self.plan.seed ^ _UNTIED_STREAM)
            scores.pvalues.put(numbers, find_pvalues(tests, rule)[0])


def score_plainly(table: Table, splits: ClassSplits, plan: Plan) -> tuple[list[Scores], Floats]:
    """As `score_columns`, with a family for each split, by a measure that `is_scanned`."""
    return score_columns(table, _PlainScorer(plan.for_family(table.shape[1]), splits))
