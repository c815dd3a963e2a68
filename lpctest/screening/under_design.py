"""Score single columns by LPC under strata, clusters, blocks or covariates."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lpctest.adjustment import observed_contrasts
from lpctest.adjustment.ranked_columns import RankedColumns
from lpctest.adjustment.residuals import Residuals, curved_columns
from lpctest.adjustment.subjects import N_COSINES, pool_columns, weigh_subjects
from lpctest.arrays import Flags, Floats, Ints, split_by_cost
from lpctest.design.hypothesis import Hypothesis
from lpctest.inference.null.geometry_tests import flip_test
from lpctest.inference.null.permutations import SharedPermutations
from lpctest.inference.null.pvalues import Method, PValues, from_logs
from lpctest.inference.null.rule import Formulas, Tests, find_pvalues
from lpctest.inference.null.statistics import PanelStore, area_statistic, subject_statistic
from lpctest.inference.null.tails import BlockFormulas, PilotFormulas, effective_size_of_scores
from lpctest.kernels.ranks.columns import Faults
from lpctest.runtime import costs
from lpctest.sample.numbers import Table, is_sparse
from lpctest.sample.points import Points
from lpctest.screening.driver import ColumnScorer, Scored, score_columns
from lpctest.screening.intervals import limits_under_design
from lpctest.screening.plan import Comparison, Plan
from lpctest.screening.scanning import (
    ClassSplits,
    Ranked,
    by_gaps,
    count_infinities,
    is_fitted,
    rank_beside_curves,
    rank_columns,
)
from lpctest.screening.scores import Scores, new_scores, untested_scores

_CELLS, _MOST_CELLS = 2**18, 2**21  # of a chunk
_COLUMNS_PER_CHUNK = 512  # dense ones, whose work repays drawing a chunk's permutations
_ROUNDING = 1e-12  # of an area, as a share of its column's trace


def _informs(ranked: Ranked) -> Flags:
    """Whether the terms leave anything of each column."""
    return np.asarray(ranked.totals > _ROUNDING * ranked.columns.traces)


def _aucs(columns: RankedColumns, hypothesis: Hypothesis) -> Floats:
    """The slope of the scores on what the design leaves of the first class. In blocks alone, their mean AUC."""
    contrast = observed_contrasts(hypothesis.straight)[0]
    return np.clip(0.5 + columns.products(contrast) / contrast[hypothesis.labels.codes == 0].sum(), 0, 1)


@dataclass(frozen=True, eq=False)
class _DesignScorer(ColumnScorer):
    comparisons: list[Comparison]  # one for each family
    store: PanelStore = field(default_factory=PanelStore)

    @property
    def n_families(self) -> int:
        return len(self.comparisons)

    @property
    def _hypotheses(self) -> list[Hypothesis]:
        return [comparison.hypothesis for comparison in self.comparisons if comparison.hypothesis]

    @property
    def _rows(self) -> Flags:
        return np.asarray(np.logical_or.reduce([comparison.rows for comparison in self.comparisons]))

    @property
    def _is_fitted(self) -> bool:
        return any(is_fitted(hypothesis.projection, self.plan.aligned) for hypothesis in self._hypotheses)

    def chunks(self, table: Table) -> tuple[list[range], float]:
        (n, p), hypotheses = table.shape, self._hypotheses
        cells = np.diff(table.cells.indptr) if is_sparse(table.cells) and not self._is_fitted else np.full(p, n)
        n_blocks = max(len(hypothesis.projection.block_sizes) for hypothesis in hypotheses)
        n_pooled = max(len(own.subjects.cells.rows) if own.subjects else 0 for own in hypotheses)
        work = cells + 2 * n_blocks + N_COSINES * n_pooled + 64
        size = min(max(_CELLS, _COLUMNS_PER_CHUNK * n), _MOST_CELLS, work.sum() / 4)
        return split_by_cost(work, size), costs.CELL_UNDER_DESIGN * work.sum() * len(hypotheses)

    def _find_pvalues(self, ranked: Ranked, hypothesis: Hypothesis, wanted: Flags, store: PanelStore | None) -> PValues:
        """Of the wanted columns."""
        columns, exchangeability, plan = ranked.columns, hypothesis.exchangeability, self.plan
        rule, chosen = plan.column_rule(len(exchangeability.labels)), np.flatnonzero(wanted)
        if subjects := hypothesis.subjects:
            weighed = weigh_subjects(pool_columns(columns, subjects, chosen), subjects, exchangeability.bounds)
            make_statistic = partial(subject_statistic, weighed, False, hypothesis, store)
            engine = SharedPermutations(exchangeability, len(chosen), make_statistic, plan.seed)
            return find_pvalues(Tests(engine, PilotFormulas(engine)), rule)[0]
        areas = columns.areas(contrasts := observed_contrasts(hypothesis))
        make_statistic = partial(area_statistic, columns.lists, areas - _ROUNDING * columns.traces, hypothesis, store)
        engine = SharedPermutations(exchangeability, len(areas), make_statistic, plan.seed)
        formulas: Formulas
        if hypothesis.has_blocks_alone and not plan.aligned:
            formulas = BlockFormulas(columns, hypothesis, contrasts, areas)
        else:
            squares, _, fourths = columns.ranks.powers.sum(axis=2)
            effective_sizes = effective_size_of_scores(squares, fourths, exchangeability.mixed_share)
            formulas = PilotFormulas(engine, hypothesis.has_blocks_alone, effective_sizes)
        return find_pvalues(Tests(engine, formulas), rule, wanted=wanted)[0].take(chosen)

    def _test(
        self, ranked: Ranked, table: Table, columns: range, comparison: Comparison, store: PanelStore | None
    ) -> Scores:
        """Columns that are ranked on the rows of one comparison."""
        hypothesis = comparison.hypothesis
        assert hypothesis
        contrasts, informs = observed_contrasts(hypothesis.straight), _informs(ranked)
        statistics = np.clip(ranked.columns.areas(contrasts) / np.where(informs, ranked.totals, 1), 0, 1)
        scores = new_scores(statistics, len(hypothesis.labels.codes), len(contrasts) + 1)
        scores.mark_uninformative(~informs, self.plan)
        if not self.plan.method:
            return scores
        terms = hypothesis.projection
        if hypothesis.flipped is not None:
            for place in np.flatnonzero(informs):
                points = Points(*table.parts([columns[place]])).keep(comparison.rows)
                test = flip_test(Residuals.of(points, terms).curved, hypothesis, self.plan.seed, keep=False)
                scores.pvalues.put([place], find_pvalues(test, self.plan.column_rule(len(terms.block_sizes)))[0])
            return scores
        if ranked.residuals is not None and len(curved := curved_columns(ranked.residuals, terms)):
            again = rank_beside_curves(table, columns.start + curved, comparison.rows, terms, self.plan.aligned)
            informs[curved], is_left = False, _informs(again)
            scores.pvalues.put(curved, from_logs(0.0, Method.EXACT))  # for those that the curves account for in full
            if is_left.any():
                scores.pvalues.put(curved[is_left], self._find_pvalues(again, hypothesis, is_left, store))
        if informs.any():
            scores.pvalues.put(informs, self._find_pvalues(ranked, hypothesis, informs, store))
        return scores

    def _aucs(self, ranked: Ranked, table: Table, columns: range, rows: Flags, hypothesis: Hypothesis) -> Floats:
        """They are always taken within the blocks."""
        if self.splits is None:
            return np.full(len(columns), np.nan)
        if self.plan.aligned:
            ranked = rank_columns(table, columns, rows, hypothesis.projection, aligned=False)
        return _aucs(ranked.columns, hypothesis)

    def _with_gaps(self, part: Table, comparison: Comparison) -> tuple[Scores, Floats]:
        """Columns that lack the same rows, which the comparison has left out."""
        columns, rows = range(part.shape[1]), comparison.rows
        if (hypothesis := comparison.hypothesis) is None:
            return untested_scores(len(columns), int(rows.sum())), np.full(len(columns), np.nan)
        ranked = rank_columns(part, columns, rows, hypothesis.projection, self.plan.aligned)
        return self._test(ranked, part, columns, comparison, None), self._aucs(ranked, part, columns, rows, hypothesis)

    def _count_faults(self, table: Table, columns: Ints) -> Faults:
        """The gaps, and any infinities that cannot be ranked."""
        values = table.parts(columns)[0][self._rows]
        return Faults(np.isnan(values).sum(axis=0), np.isinf(values).sum(axis=0) * self._is_fitted)

    def score(self, table: Table, columns: range, first_column: int) -> Scored:
        count, step = len(columns), self.n_families
        scores, aucs = new_scores(np.full(count * step, np.nan), 0, 0), np.full(count * step, np.nan)
        found = Scored(scores, aucs, Faults(*np.zeros((2, count), np.int64)), np.empty(0))
        ranked, last = None, None
        for family, comparison in enumerate(self.comparisons):
            if (hypothesis := comparison.hypothesis) is None:
                continue
            if ranked is None or not comparison.is_ranked_as(last):
                ranked = rank_columns(table, columns, comparison.rows, hypothesis.projection, self.plan.aligned)
                last = comparison
            places = np.arange(count) * step + family
            scores.put(places, self._test(ranked, table, columns, comparison, self.store))
            aucs[places] = self._aucs(ranked, table, columns, comparison.rows, hypothesis)
            if not len(faulty := np.flatnonzero(ranked.columns.ranks.gaps)):
                continue
            found.faults.gaps[faulty], found.faults.infinities[faulty] = self._count_faults(
                table, columns.start + faulty
            )
            if self.plan.nan_policy == "raise" or found.faults.infinities.any():
                continue
            for alike, part, rows in by_gaps(table, columns.start + faulty):
                own = places[faulty[alike]]
                own_scores, aucs[own] = self._with_gaps(part, comparison.within(rows))
                scores.put(own, own_scores)
        return found

    def limits(self, table: Table, columns: range, scored: Scored, statistics: Floats, level: float) -> Floats:
        if any(hypothesis.terms for hypothesis in self._hypotheses):  # even blocks are fitted, for an interval
            scored.faults.infinities[:] = count_infinities(table, columns, self._rows)
        return limits_under_design(table, columns, self.comparisons, statistics, level)


def score_under_design(
    table: Table, comparisons: list[Comparison], plan: Plan, splits: ClassSplits | None = None
) -> tuple[list[Scores], Floats]:
    """As `score_columns`, with a family for each comparison. Pass the splits if they are each class's."""
    if any(own.as_given for comparison in comparisons for own in comparison.hypotheses()):
        plan = replace(plan, aligned=True)  # as a formula's term is
    return score_columns(table, _DesignScorer(plan.for_family(table.shape[1]), splits, comparisons))
