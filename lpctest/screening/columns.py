"""Score single columns, a cache-sized block at a time."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.inference.budget import Undecided
from lpctest.inference.line_batch import LineBatch
from lpctest.kernels.columns import RANKS, SQUARES, VALUES
from lpctest.kernels.words import WORDS
from lpctest.runtime.blocks import Job, split, split_by_cost
from lpctest.sample import refuse_gaps, refuse_infinities
from lpctest.sample.backed import Backed
from lpctest.sample.numbers import Table, is_a, is_sparse, read_numbers
from lpctest.screening.plan import Plan
from lpctest.screening.scanning import Comparisons, scan
from lpctest.screening.scores import LOG_PVALUE, N_CLASSES, N_SAMPLES, PVALUE, PVALUES, STATISTIC, uninformative_scores
from lpctest.screening.untied import LIGHT_TIES, UntiedNull

KINDS = {"lpc": RANKS, "gini": VALUES, "correlation_ratio": SQUARES}
_CELLS = 2**17
_DASK_CELLS = 2**23
_STRIP_BYTES, _MOST_STRIPS = 2**27, 32  # of a matrix in a file, which may be read through once for each strip


@dataclass(frozen=True, eq=False)
class _Task:
    plan: Plan
    comparisons: Comparisons
    shares_untied_law: bool  # whether nearly untied columns may take the smooth law of untied ones


class _Scored(NamedTuple):
    """A block's tests, column by column. Those that share the null law of untied columns have no p-value yet."""

    scores: Floats
    deviates: Floats  # standardised statistics, of those whose few ties leave that law's shape alone; else NaN
    aucs: Floats | None
    gaps: Ints
    infinities: Ints
    undecided: Undecided | None


def _score_block(table: Table, task: _Task, columns: range, first_column: int) -> _Scored:
    plan, kind, full_sizes = task.plan, KINDS[task.plan.measure.name], task.comparisons.sizes
    tests, aucs, gaps, infinities = scan(table, task.comparisons, columns, kind)
    scores, deviates = np.full((N_CLASSES + 1, len(tests.line)), np.nan), np.full(len(tests.line), np.nan)
    scored = _Scored(scores, deviates, aucs, gaps, infinities, None)
    scores[STATISTIC] = tests.statistics
    if not tests.starts[-1] and not gaps.any():  # untied, every one
        scores[N_SAMPLES], scores[N_CLASSES] = full_sizes.sum(), full_sizes.shape[1]
        return scored
    rows, n_levels = tests.sizes.sum(axis=1), np.diff(tests.starts)[tests.line]
    scores[N_SAMPLES], scores[N_CLASSES] = rows, np.count_nonzero(tests.sizes, axis=1)
    informs = (n_levels != 1) & (scores[N_CLASSES] > 1)
    scores[:, ~informs] = uninformative_scores(rows[~informs], plan)
    refused = (plan.nan_policy == "raise" and gaps.any()) or (kind != RANKS and infinities.any())
    complete = (kind == RANKS) & (rows == np.tile(full_sizes.sum(axis=1), len(columns)))
    own = np.flatnonzero(informs & ~(complete & ((n_levels == 0) | (n_levels == rows))))
    if plan.rule is None or refused or not len(own):
        return scored
    lines = LineBatch(
        tests._replace(line=tests.line[own], sizes=tests.sizes[own], statistics=tests.statistics[own]), kind
    )
    light = complete[own] & task.shares_untied_law & plan.rule.smooth_lines(lines)
    light &= lines.facts.tie_cubes < LIGHT_TIES * lines.facts.rows**3
    places = (first_column + columns.start) * len(full_sizes) + own
    scores[PVALUES, own], undecided = plan.rule.screen_lines(lines, ~light, places, plan.seed)
    deviates[own[light]] = lines.deviates(np.flatnonzero(light))
    return scored._replace(undecided=undecided)


def _blocks(table: Table, comparisons: Comparisons) -> tuple[list[range], float]:
    """Ranges of columns with about equally many stored values, and the seconds that they take."""
    (n, p), n_classes, growth = table.shape, len(comparisons.labels.classes), comparisons.rows_per_row
    if not is_sparse(table.cells):
        # Large enough to hide Python's overhead, and small enough that the scratch arrays are a sliver of the input.
        cells = min(max(table.cells.nbytes / 2048, 2 * _CELLS), 4 * _CELLS)
        width = max(cells / (n * growth + n_classes), min(16, p / 256) / growth)
        width = min(width, max(p / 8, 64))
        return split(p, width if width < WORDS else width // WORDS * WORDS), 1e-8 * n * p * growth
    work = np.diff(table.cells.indptr) * growth + 32 + 8 * n_classes
    return split_by_cost(work, min(max(work.sum() / 4, _CELLS / 8), 2 * _CELLS)), 3e-8 * work.sum()


def _score_chunk(task: _Task, chunk: tuple[Any, int]) -> list[_Scored]:
    cells, first_column = chunk.compute() if is_a(chunk, "dask.delayed", "Delayed") else chunk  # type: ignore[attr-defined]
    return _score_in_memory(read_numbers(cells), task, first_column, None)


def _score_in_memory(table: Table, task: _Task, first_column: int, title: str | None) -> list[_Scored]:
    blocks, seconds = _blocks(table, task.comparisons)
    seconds += 2e-5 * table.shape[1] * len(task.comparisons.sizes) * bool(task.plan.rule)
    function = partial(_score_block, first_column=first_column)
    return Job(function, (table, task), blocks, seconds, title).run()


def _pair(cells: Any, first_column: int) -> tuple[Any, int]:
    return cells, first_column


def _score_blocks(table: Table, task: _Task) -> list[_Scored]:
    (n, p), cells = table.shape, table.cells
    if isinstance(cells, Backed):
        strips = split(p, -(-p // min(1 + cells.nbytes // _STRIP_BYTES, _MOST_STRIPS)))
        tables = (read_numbers(cells.read(slice(strip.start, strip.stop))) for strip in strips)
        parts = [_score_in_memory(next(tables), task, strip.start, "columns") for strip in strips]
    elif is_a(cells, "dask.array", "Array"):
        from dask import delayed

        width = max(1, min(_DASK_CELLS // n, max(cells.chunks[1])))
        chunks = cells.rechunk((-1, width)).to_delayed().ravel()
        pairs = [delayed(_pair)(chunk, number * width) for number, chunk in enumerate(chunks)]
        parts = Job(_score_chunk, (task,), pairs, 1.5e-8 * cells.size, "columns").run()
    else:
        return _score_in_memory(table, task, 0, "columns")
    return [block for part in parts for block in part]


def score_columns(table: Table, comparisons: Comparisons, plan: Plan) -> tuple[Floats, Floats | None]:
    """The scores of every column in every comparison, by a measure that is a scan of sorted values; and any AUCs.

    The last two axes of each are the columns and the comparisons.
    """
    shape, ranked = (table.shape[1], len(comparisons.sizes)), plan.measure.name == "lpc"
    rule = plan.shared_by(shape[1]).rule
    untied = [UntiedNull(sizes, rule) for sizes in comparisons.sizes] if rule and ranked else []
    shares = len(untied) == 1 and untied[0].smooth  # for many comparisons, a column's own spectrum serves them all
    blocks = _score_blocks(table, _Task(plan, comparisons, shares))

    def joined(field: str) -> Any:
        return np.hstack([getattr(block, field) for block in blocks])

    if plan.nan_policy == "raise":
        refuse_gaps(joined("gaps"), table.name_of)
    if not ranked:
        refuse_infinities(joined("infinities"), table.name_of)
    flat = joined("scores")
    scores, deviates = flat.reshape(-1, *shape), joined("deviates").reshape(shape)
    for number, null in enumerate(untied):
        family = scores[..., number]
        if (waiting := (family[N_CLASSES] > 0) & np.isnan(family[PVALUE])).any():
            family[PVALUES, waiting] = null.pvalues(family[STATISTIC, waiting], deviates[waiting, number], plan.seed)
    if plan.rule and (parts := [block.undecided for block in blocks if block.undecided]):
        undecided = Undecided.joined(parts)
        flat[PVALUES, undecided.places] = plan.rule.finish_lines(undecided, scores[LOG_PVALUE])
    return scores, None if comparisons.against is None else joined("aucs").reshape(shape)
