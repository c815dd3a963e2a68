"""Score single columns by LPC under strata, clusters, blocks or covariates."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Flags, Floats, Ints
from lpctest.geometry.partial import contrast_panels
from lpctest.geometry.ranked_columns import RankedColumns
from lpctest.geometry.residuals import column_residuals
from lpctest.inference.null.block_law import block_law
from lpctest.inference.null.design_batch import DesignBatch, PanelStore, new_tally
from lpctest.inference.null.design_rule import finish_batches, screen_batch
from lpctest.inference.null.pvalues import PValues
from lpctest.inference.strata import drowns, point_out_drowning
from lpctest.kernels.columns import Columns
from lpctest.kernels.measures import Measure
from lpctest.runtime import costs
from lpctest.runtime.blocks import Job, split_by_cost
from lpctest.sample import Labels, Points, refuse_gaps, refuse_infinities
from lpctest.sample.design import Design
from lpctest.sample.numbers import Table, is_sparse
from lpctest.sample.points import frozen
from lpctest.screening.comparison import Comparison
from lpctest.screening.plan import Plan
from lpctest.screening.scanning import Comparisons, entries_of, scan
from lpctest.screening.scores import Scores, join_scores, new_scores
from lpctest.screening.strips import score_in_strips

_CELLS, _MOST_CELLS = 2**18, 2**21  # of a block
_COLUMNS_PER_DRAW = 64  # dense ones, whose work repays drawing a block's relabellings
_ROUNDING = 1e-12
_MOSTLY = 0.25  # of the columns, for a warning about their strata


@dataclass(frozen=True, eq=False)
class _Task:
    plan: Plan
    comparisons: list[Comparison]
    strata: Labels | None  # any that are not adjusted for
    wants_aucs: bool
    store: PanelStore


class _Scored(NamedTuple):
    """A block's tests. Lists have an entry for each comparison."""

    scores: list[Scores]
    aucs: list[Floats]
    waiting: list[tuple[int | None, DesignBatch]]  # with the comparison's number, unless gaps changed its design
    gaps: Ints
    infinities: Ints
    drowned: Flags


def _places(rows: Flags) -> Codes:
    return np.where(rows, np.cumsum(rows) - 1, -1).astype(np.int32)


def _has_covariates(design: Design) -> bool:
    return design.projection.has_covariates


def _rank(table: Table, columns: range, rows: Flags, design: Design) -> RankedColumns:
    blocks = design.projection.blocks, design.projection.block_sizes
    if design.terms is None or not _has_covariates(design):
        entries = entries_of(table, columns, Measure.LPC, strided=False)
        return RankedColumns.of(entries, np.zeros(len(columns)), _places(rows), *blocks)
    points = Points(*table.parts(slice(columns.start, columns.stop))).keep(rows)
    whole = np.isfinite(points.values).all(axis=0)
    rest = None if points.residuals is None else np.where(whole, points.residuals, 0)
    residuals, margins = column_residuals(Points(np.where(whole, points.values, 0), rest), design.terms)
    residuals[~whole] = np.nan
    entries = Columns(frozen(residuals.ravel()), np.empty(0, np.int32), np.arange(len(columns) + 1) * len(points), 0)
    return RankedColumns.of(entries, margins, np.arange(len(points), dtype=np.int32), *blocks)


def _carrying_rows(columns: RankedColumns, design: Design) -> Floats:
    """Cautiously, how many independent units a column's statistic rests on."""
    if "clusters" in design.columns:
        return np.ones(len(columns.traces))
    squares, _, fourths = columns.ranks.powers.sum(axis=2)
    return np.maximum(squares**2 / np.maximum(fourths, 1e-300) * design.mixed_share / 2, 1)


def _test(
    columns: RankedColumns, design: Design, task: _Task, places: Ints, store: PanelStore | None
) -> tuple[Scores, Floats, DesignBatch | None]:
    plan = task.plan
    contrasts = np.ascontiguousarray(contrast_panels(design.contrasts, design.observed[None])[0, :, :, 0])
    areas, traces, n = columns.areas(contrasts), columns.traces, len(design.labels.codes)
    left = traces - sum(map(columns.areas, design.projection.beyond_blocks()))
    informs = left > _ROUNDING * traces
    scores = new_scores(np.clip(areas / np.where(informs, left, 1), 0, 1), n, len(contrasts) + 1)
    scores.mark_uninformative(~informs, plan)
    # The slope of the scores on what the design leaves of the first class. Without covariates, a mean of blocks' AUCs.
    aucs = np.full(len(areas), np.nan)
    if task.wants_aucs:
        aucs = np.clip(0.5 + columns.products(contrasts[0]) / contrasts[0, design.labels.codes == 0].sum(), 0, 1)
    if plan.rule is None:
        return scores, aucs, None
    laws, fits = None, np.zeros(len(areas), bool)
    if plan.rule.uses_laws and design.has_blocks_alone:
        laws, fits = block_law(columns, design, contrasts, areas)
    thresholds = np.where(informs, areas - _ROUNDING * traces, -1.0)
    batch = DesignBatch(
        design, columns.lists, thresholds, _carrying_rows(columns, design), places, laws, new_tally(len(areas))
    )
    pvalues, waiting = screen_batch(plan.rule, batch, fits, plan.seed, store)
    scores.pvalues.put(informs, PValues(pvalues.values[informs], pvalues.logs[informs]))
    return scores, aucs, waiting


def _with_gaps(
    part: Table, comparison: Comparison, task: _Task, places: Ints
) -> tuple[Scores, Floats, DesignBatch | None]:
    """For columns that lack the same rows."""
    own, count = comparison.within(~np.isnan(part.cells[:, 0])), part.shape[1]
    if own.design is None:
        scores = new_scores(np.zeros(count), own.rows.sum(), 0)
        scores.mark_uninformative(np.ones(count, bool), task.plan)
        return scores, np.full(count, np.nan), None
    return _test(_rank(part, range(count), own.rows, own.design), own.design, task, places, None)


def _faults(table: Table, columns: range, task: _Task, suspects: Ints) -> tuple[Ints, Ints]:
    """The suspects' counts of gaps, and of any infinities that cannot be ranked."""
    values = table.parts(columns.start + suspects)[0][np.logical_or.reduce([own.rows for own in task.comparisons])]
    is_fitted = any(own.design and _has_covariates(own.design) for own in task.comparisons)
    return np.isnan(values).sum(axis=0), np.isinf(values).sum(axis=0) * is_fitted


def _score_block(table: Table, task: _Task, columns: range, first_column: int) -> _Scored:
    plan, count, ranked, ranked_rows = task.plan, len(columns), None, np.empty(0, bool)
    found = _Scored([], [], [], np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count, bool))
    for number, comparison in enumerate(task.comparisons):
        if (design := comparison.design) is None:
            found.scores.append(new_scores(np.full(count, np.nan), 0, 0))
            found.aucs.append(np.full(count, np.nan))
            continue
        if ranked is None or not np.array_equal(ranked_rows, comparison.rows):
            ranked, ranked_rows = _rank(table, columns, comparison.rows, design), comparison.rows
        places = (first_column + np.array(columns)) * len(task.comparisons) + number
        scores, aucs, waiting = _test(ranked, design, task, places, task.store)
        found.waiting.extend([(number, waiting)] if waiting else [])
        if len(faulty := np.flatnonzero(ranked.ranks.gaps)):
            found.gaps[faulty], found.infinities[faulty] = _faults(table, columns, task, faulty)
        if len(faulty) and plan.nan_policy == "omit" and not found.infinities.any():
            values, residuals = table.parts(columns.start + faulty)
            patterns = np.unique(np.packbits(np.isnan(values), axis=0), axis=1, return_inverse=True)[1].ravel()
            for alike in (np.flatnonzero(patterns == pattern) for pattern in range(patterns.max() + 1)):
                part = Table(values[:, alike], None if residuals is None else residuals[:, alike])
                own, aucs[faulty[alike]], waiting = _with_gaps(part, comparison, task, places[faulty[alike]])
                for whole, field in zip(scores, own, strict=True):
                    whole[faulty[alike]] = field
                found.waiting.extend([(None, waiting)] if waiting else [])
        found.scores.append(scores)
        found.aucs.append(aucs)
    if task.strata is not None:
        tests = scan(table, Comparisons(task.strata), columns, Measure.LPC).tests
        found.drowned[:] = drowns(tests.statistics, tests.sizes.sum(axis=1), len(task.strata.classes))
    return found


def _score_in_memory(task: _Task, table: Table, first_column: int, title: str | None) -> list[_Scored]:
    (n, p), designs = table.shape, [own.design for own in task.comparisons if own.design]
    stays_sparse = is_sparse(table.cells) and not any(map(_has_covariates, designs))
    n_blocks = max(len(design.projection.block_sizes) for design in designs)
    work = (np.diff(table.cells.indptr) if stays_sparse else np.full(p, n)) + 2 * n_blocks + 64
    blocks = split_by_cost(work, min(max(_CELLS, _COLUMNS_PER_DRAW * n), _MOST_CELLS, work.sum() / 4))
    seconds = costs.CELL_UNDER_DESIGN * work.sum() * len(designs)
    return Job(partial(_score_block, first_column=first_column), (table, task), blocks, seconds, title).run()


def _finish(blocks: list[_Scored], families: list[Scores], plan: Plan) -> None:
    shared: dict[int, list[DesignBatch]] = defaultdict(list)
    batches: list[DesignBatch] = []
    for number, batch in (entry for block in blocks for entry in block.waiting):
        (batches if number is None else shared[number]).append(batch)
    batches += [first.joined(*others) for first, *others in shared.values()]
    if plan.rule and batches:
        n_tests = len(families) * len(families[0].pvalue)
        for batch, pvalues in zip(batches, finish_batches(plan.rule, batches, n_tests, plan.seed), strict=True):
            families[batch.places[0] % len(families)].pvalues.put(batch.places // len(families), pvalues)


def score_under_design(
    table: Table, comparisons: list[Comparison], plan: Plan, wants_aucs: bool
) -> tuple[list[Scores], Floats]:
    """The columns' scores in each comparison; and on request, for two classes, a row of AUCs for each."""
    task = _Task(plan, comparisons, comparisons[0].pooled_strata, wants_aucs, PanelStore())
    blocks = score_in_strips(table, _score_in_memory, task)
    if plan.nan_policy == "raise":
        refuse_gaps(np.concatenate([block.gaps for block in blocks]), table.name_of)
    refuse_infinities(np.concatenate([block.infinities for block in blocks]), table.name_of)
    families = [join_scores(parts) for parts in zip(*(block.scores for block in blocks), strict=True)]
    _finish(blocks, families, plan)
    if (drowned := sum(int(block.drowned.sum()) for block in blocks)) >= _MOSTLY * table.shape[1]:
        point_out_drowning(f"in {drowned:,} of {table.shape[1]:,} columns")
    return families, np.hstack([block.aucs for block in blocks])
