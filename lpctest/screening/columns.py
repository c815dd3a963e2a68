"""Score single columns, a cache-sized block at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.columns import RANKS, SQUARES, VALUES, scan_columns
from lpctest.kernels.network import LONGEST_COLUMN, MOST_CLASSES, score_short_columns
from lpctest.kernels.words import WORDS
from lpctest.runtime.blocks import Job, split
from lpctest.sample import Labels, Points, refuse_gaps, refuse_infinities
from lpctest.sample.numbers import Table, is_a, is_sparse, split_exactly
from lpctest.sample.points import dense_ranks, frozen
from lpctest.screening.plan import N_SAMPLES, PVALUE, STATISTIC, VARIES, Plan, uninformative_scores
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


def _entries(table: Table, columns: range, kind: int) -> tuple[Floats, Codes, Ints, int]:
    """A block as the first four arguments of `scan_columns`. Contiguous float64 is read where it lies."""
    n, cells, rows = table.shape[0], table.cells, np.empty(0, np.int32)
    if is_sparse(cells):
        bounds = cells.indptr[columns.start : columns.stop + 1].astype(np.int64)
        stored = slice(bounds[0], bounds[-1])
        entries, residuals = split_exactly(cells.data[stored])
        rows, starts = cells.indices[stored].astype(np.int32), bounds - bounds[0]
    else:
        values, residuals = table.parts(slice(columns.start, columns.stop))
        if residuals is None and not values.flags.f_contiguous:
            whole = np.may_share_memory(values, cells) and cells.flags.c_contiguous
            values, first = (cells, columns.start) if whole else (values, 0)
            return frozen(values).reshape(-1), rows, first + np.arange(len(columns) + 1), values.shape[1]
        entries, starts = values.T.ravel(), np.arange(len(columns) + 1) * n
        residuals = None if residuals is None else residuals.T.ravel()
    if residuals is not None:
        entries = entries.copy()
        for part in map(slice, starts, starts[1:]):
            if residuals[part].any():
                entries[part] = _exact_stand_in(entries[part], residuals[part], kind, part.stop - part.start < n)
    return frozen(entries), rows, starts, 0


def _scan(table: Table, labels: Labels, columns: range, kind: int, first_column: int) -> tuple[Scanned, Ints]:
    entries, rows, starts, stride = _entries(table, columns, kind)
    count, faults = len(columns), np.zeros((len(columns), 2), np.int64)
    levels = np.empty((2, count * table.shape[0] if stride else len(entries) + count))
    statistics, sizes = np.full(count, np.nan), np.empty((count, len(labels.sizes)), np.int64)
    level_starts = np.zeros(count + 1, np.int64)
    complete = not is_sparse(table.cells) and labels.sizes.sum() == table.shape[0]
    if (
        kind == RANKS
        and complete
        and table.shape[0] <= LONGEST_COLUMN
        and len(labels.sizes) <= MOST_CLASSES
        and count >= WORDS
    ):
        score_short_columns(entries, starts, stride, labels.codes, labels.sizes, statistics)
    scan_columns(
        entries, rows, starts, stride, labels.codes, labels.sizes, kind, statistics, sizes, faults, levels, level_starts
    )
    return Scanned(kind, first_column + columns.start, statistics, sizes, levels, level_starts), faults.T


def _score_block(table: Table, task: _Task, columns: range, first_column: int = 0) -> Floats:
    plan, count = task.plan, len(columns)
    block, faults = _scan(table, task.labels, columns, KINDS[plan.measure.name], first_column)
    result = np.zeros((_DEVIATE + 1, count))
    result[STATISTIC], result[N_SAMPLES], result[VARIES] = block.statistics, task.labels.sizes.sum() - faults[0], 1
    result[PVALUE], result[_GAPS], result[_INFINITIES], result[_DEVIATE] = np.nan, *faults, np.nan
    n_levels = block.level_starts[1:] - block.level_starts[:-1]
    if not n_levels.any() and not faults.any():  # untied, every one
        return result
    varies = (n_levels != 1) & (np.count_nonzero(block.sizes, axis=1) > 1)
    result[:_GAPS, ~varies] = uninformative_scores(result[N_SAMPLES, ~varies], plan)
    own = np.flatnonzero(varies & (n_levels > 0))
    if plan.method and len(own) and not (plan.nan_policy == "raise" and faults[0].any()):
        result[PVALUE, own], result[_DEVIATE, own] = own_pvalues(block, own, plan, task.shared_sizes)
    return result


def _blocks(table: Table, n_classes: int) -> tuple[list[range], float]:
    """Ranges of columns with about equally many stored values, and the seconds that they take."""
    n, p = table.shape
    if not is_sparse(table.cells):
        # Large enough to hide Python's overhead, and small enough that the scratch arrays are a sliver of the input.
        cells = min(max(table.cells.nbytes / 2048, 2 * _CELLS), 4 * _CELLS)
        width = max(cells / (n + n_classes), min(16, p / 256))
        width = min(width, max(p / 8, 64))
        return split(p, width if width < WORDS else width // WORDS * WORDS), 1e-8 * n * p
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
