"""Score single columns, a cache-sized block at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.columns import RANKS, SQUARES, VALUES, scan_columns
from lpctest.runtime.blocks import Job, split
from lpctest.sample import Labels, Points, refuse_gaps, refuse_infinities
from lpctest.sample.numbers import Table, is_a, is_sparse, split_exactly
from lpctest.sample.points import dense_ranks
from lpctest.screening.plan import PVALUE, STATISTIC, VARIES, Plan, uninformative_scores
from lpctest.screening.tied import Scanned, own_pvalues
from lpctest.screening.untied import UntiedNull

KINDS = {"lpc": RANKS, "gini": VALUES, "correlation_ratio": SQUARES}
_CELLS = 2**17
_DASK_CELLS = 2**23
# A block's result has these rows after its scores.
_GAPS, _INFINITIES, _DEVIATE = range(4, 7)


@dataclass(frozen=True, eq=False)
class _Task:
    plan: Plan
    labels: Labels  # −1 marks a row to omit
    shared_sizes: Ints | None  # the class sizes, if untied columns take the smooth law


def _exact_stand_in(values: Floats, residuals: Floats, kind: int, keep_zero: bool) -> Floats:
    """Floats that score as values + residuals do."""
    if kind == RANKS:
        ranks = dense_ranks(np.append(values, 0.0), np.append(residuals, 0.0))
        return np.asarray(ranks[:-1] - ranks[-1])
    finite = values[np.isfinite(values)]
    return values - (0.0 if keep_zero or not len(finite) else np.sort(finite)[len(finite) // 2]) + residuals


def _entries(table: Table, columns: range, kind: int) -> tuple[Floats, Codes, Ints]:
    """A block in CSC form, as float64. A dense one has no row numbers."""
    n = table.shape[0]
    if is_sparse(table.cells):
        bounds = table.cells.indptr[columns.start : columns.stop + 1].astype(np.int64)
        stored = slice(bounds[0], bounds[-1])
        values, residuals = split_exactly(table.cells.data[stored])
        entries, rows, starts = values.copy(), table.cells.indices[stored].astype(np.int32), bounds - bounds[0]
    else:
        values, residuals = table.parts(slice(columns.start, columns.stop))
        entries, rows, starts = values.T.flatten(), np.empty(0, np.int32), np.arange(len(columns) + 1) * n
        residuals = None if residuals is None else residuals.T.ravel()
    if residuals is not None:
        for part in map(slice, starts, starts[1:]):
            if residuals[part].any():
                entries[part] = _exact_stand_in(
                    entries[part], residuals[part], kind, keep_zero=part.stop - part.start < n
                )
    return entries, rows, starts


def _score_block(table: Table, task: _Task, columns: range, first_column: int = 0) -> Floats:
    plan, kind, count = task.plan, KINDS[task.plan.measure.name], len(columns)
    entries, rows, starts = _entries(table, columns, kind)
    class_sizes, faults = task.labels.sizes, np.zeros((2, count), np.int64)
    sizes, levels = np.empty((count, len(class_sizes)), np.int64), np.empty((2, len(entries) + count))
    block = Scanned(kind, first_column + columns.start, np.zeros(count), sizes, levels, np.zeros(count + 1, np.int64))
    scan_columns(
        entries,
        rows,
        starts,
        task.labels.codes,
        class_sizes,
        kind,
        block.statistics,
        sizes,
        faults,
        levels,
        block.level_starts,
    )
    del entries
    n_levels = np.diff(block.level_starts)
    varies = (n_levels != 1) & (np.count_nonzero(sizes, axis=1) > 1)
    result = np.vstack([uninformative_scores(sizes.sum(axis=1), plan), faults, np.full(count, np.nan)])
    result[STATISTIC, varies], result[PVALUE, varies], result[VARIES] = block.statistics[varies], np.nan, varies
    own = np.flatnonzero(varies & (n_levels > 0))
    if plan.method and len(own) and not (plan.nan_policy == "raise" and faults[0].any()):
        result[PVALUE, own], result[_DEVIATE, own] = own_pvalues(block, own, plan, task.shared_sizes)
    return result


def _blocks(table: Table, n_classes: int) -> tuple[list[range], float]:
    """Ranges of columns with about equally many stored values, and the seconds that they take."""
    n, p = table.shape
    if not is_sparse(table.cells):
        width = max(_CELLS / (n + n_classes), min(8, p / 256))  # a whole cache line of each row, if memory allows
        return split(p, min(width, max(p / 8, 64))), 1.5e-8 * n * p
    work = table.cells.indptr + (32 + n_classes) * np.arange(p + 1, dtype=np.int64)
    edges = np.unique(np.append(np.searchsorted(work, np.arange(0, work[-1], _CELLS)), p)).tolist()
    return list(map(range, edges, edges[1:])), 3e-8 * work[-1]


def _score_chunk(task: _Task, chunk: tuple[Any, int]) -> Floats:
    cells, first_column = chunk.compute() if is_a(chunk, "dask.delayed", "Delayed") else chunk  # type: ignore[attr-defined]
    table = Table(cells.tocsc() if is_sparse(cells) else cells)
    blocks, _ = _blocks(table, len(task.labels.classes))
    return np.hstack([_score_block(table, task, block, first_column) for block in blocks])


def _pair(cells: Any, first_column: int) -> tuple[Any, int]:
    return cells, first_column


def _job(table: Table, task: _Task) -> Job:
    if not is_a(table.cells, "dask.array", "Array"):
        blocks, seconds = _blocks(table, len(task.labels.classes))
        return Job(
            _score_block, (table, task), blocks, seconds + 2e-5 * table.shape[1] * bool(task.plan.method), "columns"
        )
    from dask import delayed

    width = max(1, min(_DASK_CELLS // table.shape[0], max(table.cells.chunks[1])))
    chunks = table.cells.rechunk((-1, width)).to_delayed().ravel()
    pairs = [delayed(_pair)(chunk, number * width) for number, chunk in enumerate(chunks)]
    return Job(_score_chunk, (task,), pairs, 1.5e-8 * table.cells.size, "columns")


def score_columns(table: Table, labels: Labels, plan: Plan) -> Floats:
    """The scores of every column, by a measure that is a scan of sorted values."""
    ranked = plan.measure.name == "lpc"
    untied = UntiedNull(labels.keep(labels.codes >= 0), plan) if plan.method and ranked else None
    result = np.hstack(_job(table, _Task(plan, labels, labels.sizes if untied and untied.smooth else None)).run())
    if plan.nan_policy == "raise":
        refuse_gaps(result[_GAPS].astype(np.int64), table.name_of)
    if not ranked:
        refuse_infinities(result[_INFINITIES].astype(np.int64), table.name_of)
    waiting = (result[VARIES] > 0) & np.isnan(result[PVALUE])
    if untied and waiting.any():
        result[PVALUE, waiting] = untied.pvalues(result[STATISTIC, waiting], result[_DEVIATE, waiting])
    return result[:_GAPS]


def score_one_column(points: Points, labels: Labels, plan: Plan, feature: int) -> Floats:
    """The scores of a column that is complete and finite, by a measure other than LPC."""
    return np.asarray(
        _score_block(Table(points.values, points.residuals), _Task(plan, labels, None), range(1), feature)[:_GAPS, 0]
    )
