"""Score single columns by LPC under strata, clusters, blocks or covariates."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from lpctest.adjustment import observed_contrasts
from lpctest.adjustment.ranked_columns import RankedColumns
from lpctest.adjustment.subjects import N_COSINES, pool_columns, weigh_subjects
from lpctest.arrays import Flags, Floats, Ints, split_by_cost
from lpctest.design.hypothesis import Hypothesis
from lpctest.inference.null.permutations import SharedPermutations
from lpctest.inference.null.pvalues import PValues
from lpctest.inference.null.rule import Formulas, Tests, find_pvalues
from lpctest.inference.null.statistics import PanelStore, area_statistic, subject_statistic
from lpctest.inference.null.tails import BlockFormulas, PilotFormulas, effective_size_of_scores
from lpctest.kernels.ranks.columns import Faults
from lpctest.runtime import costs
from lpctest.sample.numbers import Table, is_sparse
from lpctest.screening.driver import ColumnScorer, Scored, score_columns
from lpctest.screening.intervals import limits_under_design
from lpctest.screening.plan import Comparison, Plan
from lpctest.screening.scanning import ClassSplits, Ranked, by_gaps, count_infinities, is_fitted, rank_columns
from lpctest.screening.scores import Scores, new_scores, uninformative_scores

_CELLS, _MOST_CELLS = 2**18, 2**21  # of a chunk
_COLUMNS_PER_CHUNK = 512  # dense ones, whose work repays drawing a chunk's permutations
_ROUNDING = 1e-12  # of an area, as a share of its column's trace


def _aucs(columns: RankedColumns, hypothesis: Hypothesis) -> Floats:
    """The slope of the scores on what the design leaves of the first class. In blocks alone, their mean AUC."""
    contrast = observed_contrasts(hypothesis)[0]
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
        n_subjects = max(len(own.exchangeability.labels) if own.subjects else 0 for own in hypotheses)
        work = cells + 2 * n_blocks + N_COSINES * n_subjects + 64
        size = min(max(_CELLS, _COLUMNS_PER_CHUNK * n), _MOST_CELLS, work.sum() / 4)
        return split_by_cost(work, size), costs.CELL_UNDER_DESIGN * work.sum() * len(hypotheses)

    def _find_pvalues(
        self, columns: RankedColumns, hypothesis: Hypothesis, areas: Floats, informs: Flags, store: PanelStore | None
    ) -> PValues:
        """Of the columns that can inform."""
        exchangeability, plan, chosen = hypothesis.exchangeability, self.plan, np.flatnonzero(informs)
        rule = plan.column_rule(len(exchangeability.labels))
        if subjects := hypothesis.subjects:
            weighed = weigh_subjects(pool_columns(columns, subjects, chosen), subjects, exchangeability.bounds)
            make_statistic = partial(subject_statistic, weighed, False, hypothesis, store)
            engine = SharedPermutations(exchangeability, len(chosen), make_statistic, plan.seed)
            return find_pvalues(Tests(engine, PilotFormulas(engine)), rule)[0]
        make_statistic = partial(area_statistic, columns.lists, areas - _ROUNDING * columns.traces, hypothesis, store)
        engine = SharedPermutations(exchangeability, len(areas), make_statistic, plan.seed)
        formulas: Formulas
        if hypothesis.has_blocks_alone and not plan.aligned:
            formulas = BlockFormulas(columns, hypothesis, observed_contrasts(hypothesis), areas)
        else:
            squares, _, fourths = columns.ranks.powers.sum(axis=2)
            effective_sizes = effective_size_of_scores(squares, fourths, exchangeability.mixed_share)
            formulas = PilotFormulas(engine, hypothesis.has_blocks_alone, effective_sizes)
        return find_pvalues(Tests(engine, formulas), rule, wanted=informs)[0].take(chosen)

    def _test(self, ranked: Ranked, hypothesis: Hypothesis, store: PanelStore | None) -> Scores:
        """Columns on the rows of one hypothesis."""
        contrasts = observed_contrasts(hypothesis)
        areas = ranked.columns.areas(contrasts)
        informs = ranked.totals > _ROUNDING * ranked.columns.traces
        statistics = np.clip(areas / np.where(informs, ranked.totals, 1), 0, 1)
        scores = new_scores(statistics, len(hypothesis.labels.codes), len(contrasts) + 1)
        scores.mark_uninformative(~informs, self.plan)
        if self.plan.method and informs.any():
            scores.pvalues.put(informs, self._find_pvalues(ranked.columns, hypothesis, areas, informs, store))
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
            return uninformative_scores(len(columns), int(rows.sum()), self.plan), np.full(len(columns), np.nan)
        ranked = rank_columns(part, columns, rows, hypothesis.projection, self.plan.aligned)
        return self._test(ranked, hypothesis, None), self._aucs(ranked, part, columns, rows, hypothesis)

    def _count_faults(self, table: Table, columns: Ints) -> Faults:
        """The gaps, and any infinities that cannot be ranked."""
        values = table.parts(columns)[0][self._rows]
        return Faults(np.isnan(values).sum(axis=0), np.isinf(values).sum(axis=0) * self._is_fitted)

    def score(self, table: Table, columns: range, first_column: int) -> Scored:
        count, step = len(columns), self.n_families
        scores, aucs = new_scores(np.full(count * step, np.nan), 0, 0), np.full(count * step, np.nan)
        found = Scored(scores, aucs, Faults(*np.zeros((2, count), np.int64)), np.empty(0))
        ranked, ranked_rows = None, np.empty(0, bool)
        for family, comparison in enumerate(self.comparisons):
            if (hypothesis := comparison.hypothesis) is None:
                continue
            if ranked is None or not np.array_equal(ranked_rows, comparison.rows):
                ranked = rank_columns(table, columns, comparison.rows, hypothesis.projection, self.plan.aligned)
                ranked_rows = comparison.rows
            places = np.arange(count) * step + family
            scores.put(places, self._test(ranked, hypothesis, self.store))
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
    return score_columns(table, _DesignScorer(plan.for_family(table.shape[1]), splits, comparisons))
