"""The one driver of every screen of single columns, with or without a design.

A scorer takes a chunk of columns from their values to their p-values.
Tests are numbered column by column, and within a column family by family; a family is adjusted together.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats, split
from lpctest.kernels.ranks.classes import THE_REST, add_class_totals
from lpctest.kernels.ranks.columns import Faults
from lpctest.runtime import Parcel, costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.lazy import is_lazy, settled, unwrapped, with_columns
from lpctest.runtime.options import current
from lpctest.sample.numbers import Table, is_sparse, read_numbers
from lpctest.sample.points import refuse_gaps, refuse_infinities
from lpctest.sample.storage import Backed
from lpctest.screening.plan import Plan
from lpctest.screening.scanning import ClassSplits, entries_of
from lpctest.screening.scores import Scores, join_scores

# Bring a table into memory a span of columns at a time, from a file or from Dask; or deal it out to a cluster.

_DASK_CELLS = 2**23
_CHUNK_BYTES, _MOST_CHUNKS = 2**27, 32  # of a matrix in a file, which may be read through once for each span
# Takes a task, a table in memory, the number of its first column, and a title for its job.
Scorer = Callable[[Any, Table, int, str | None], list[Any]]


def _bytes_of(cells: Any) -> int:
    return int(cells.data.nbytes + cells.indices.nbytes if is_sparse(cells) else cells.nbytes)


def _score_span(score: Scorer, task: Any, chunk: Any) -> list[Any]:
    table, first_column = unwrapped(chunk)
    return score(task, table, first_column, None)


def score_in_chunks(table: Table, score: Scorer, task: Any) -> list[Any]:
    """What `score` gives for every span, in order."""
    p, width = table.shape[1], max(1, _DASK_CELLS // table.shape[0])
    if is_lazy(table) and max(table.cells.chunks[1]) > width:
        table = settled(table)
    cells = table.cells
    if isinstance(cells, Backed):
        spans = split(p, -(-p // min(1 + cells.nbytes // _CHUNK_BYTES, _MOST_CHUNKS)))
        tables = (read_numbers(cells.read(slice(span.start, span.stop))) for span in spans)
        parts = [score(task, next(tables), span.start, "columns") for span in spans]
    elif is_lazy(table):
        edges = np.cumsum([0, *cells.chunks[1]]).tolist()
        spans = [range(at, min(at + width, end)) for start, end in pairwise(edges) for at in range(start, end, width)]
        pairs = with_columns(table, [slice(at.start, at.stop) for at in spans], [at.start for at in spans])
        parts = Job(partial(_score_span, score), (task,), pairs, costs.DASK_CELL * cells.size, "columns").run()
    elif (client := current().client) and table.remainders is None:
        threads = max(1, sum(client.nthreads().values()))
        spans = split(p, max(64, min(-(-p // (2 * threads)), p * _CHUNK_BYTES // max(_bytes_of(cells), 1))))
        parcels = [Parcel((cells[:, span.start : span.stop], span.start)) for span in spans]
        parts = Job(partial(_score_span, score), (task,), parcels, 0.0, "columns").run()
    else:
        return score(task, table, 0, "columns")
    return [chunk for part in parts for chunk in part]


# What a table of markers says of each side, beside the test: the columns that single-cell users filter on.

SIDE_COLUMNS = ("mean", "mean_others", "nonzero", "nonzero_others")


def _of_the_rest(totals: Floats) -> Floats:
    """For each class, the sum over the others. Subtracting from the whole would lose them beside a huge class."""
    others = np.zeros(totals.shape)
    others[:, 1:] += np.cumsum(totals[:, :-1], axis=1)
    others[:, :-1] += np.cumsum(totals[:, :0:-1], axis=1)[:, ::-1]
    return others


def describe_sides(table: Table, columns: range, splits: ClassSplits) -> Floats:
    """The `SIDE_COLUMNS` of each test, column by column and then class by class. A side with no rows has NaN."""
    labels, against = splits.labels, splits.against
    assert against is not None
    own = np.zeros((len(columns), len(labels.sizes), 3))
    add_class_totals(entries_of(table, columns, None), labels.codes, own)
    own[:, :, 2] = labels.sizes - own[:, :, 2]  # the rows, from the gaps
    with np.errstate(invalid="ignore", over="ignore"):
        if against == THE_REST:
            others = _of_the_rest(own)
        else:
            own, others = np.delete(own, against, axis=1), own[:, [against]]
        found = np.empty((*own.shape[:2], 2, 2))
        found[..., 0], found[..., 1] = own[..., :2] / own[..., 2:], others[..., :2] / others[..., 2:]
    return found.reshape(-1, len(SIDE_COLUMNS))


# The driver itself.


class Scored(NamedTuple):
    """What a chunk of columns gave."""

    scores: Scores
    markers: Floats  # for each class's tests, the AUC; the driver adds the `SIDE_COLUMNS`
    faults: Faults  # only those that are to be refused
    untied: Floats  # empty, or the statistic of each test that is looked up among the untied columns; else NaN


@dataclass(frozen=True, eq=False)
class ColumnScorer(ABC):
    """What `score_columns` asks of a screen: how to cut its columns into chunks, and score one."""

    plan: Plan
    splits: ClassSplits | None

    @property
    @abstractmethod
    def n_families(self) -> int: ...

    @abstractmethod
    def chunks(self, table: Table) -> tuple[list[range], float]:
        """Ranges of columns, and the seconds that they take in all."""

    @abstractmethod
    def score(self, table: Table, columns: range, first_column: int) -> Scored:
        """The table is a part of the whole, and starts at its `first_column`."""

    @abstractmethod
    def limits(self, table: Table, columns: range, scored: Scored, statistics: Floats, level: float) -> Floats:
        """Of the intervals of a scored chunk, by [family, column] as the statistics are."""

    def finish(self, scores: Scores, untied: Floats) -> None:  # noqa: B027
        """Fill in any p-values that wait for all the chunks."""


def _score_chunk(first_column: int, table: Table, scorer: ColumnScorer, columns: range) -> Scored:
    scored, splits = scorer.score(table, columns, first_column), scorer.splits
    if splits and splits.against is not None:
        scored = scored._replace(markers=np.column_stack([scored.markers, describe_sides(table, columns, splits)]))
    is_refused = scorer.plan.nan_policy == "raise" and scored.faults.gaps.any()
    if (level := scorer.plan.confidence_level) and not is_refused:
        statistics = scored.scores.statistic.reshape(len(columns), -1).T
        limits = scorer.limits(table, columns, scored, statistics, level).swapaxes(0, 1)
        scored = scored._replace(scores=scored.scores._replace(limits=limits.reshape(statistics.size, -1)))
    return scored


def _score_in_memory(scorer: ColumnScorer, table: Table, first_column: int, title: str | None) -> list[Scored]:
    return Job(partial(_score_chunk, first_column), (table, scorer), *scorer.chunks(table), title).run()


def score_columns(table: Table, scorer: ColumnScorer) -> tuple[list[Scores], Floats]:
    """The columns' scores in each family; and the `markers` of all the tests."""
    plan, count = scorer.plan, scorer.n_families
    chunks = score_in_chunks(table, _score_in_memory, scorer)
    if plan.nan_policy == "raise":
        refuse_gaps(np.concatenate([chunk.faults.gaps for chunk in chunks]), table.name_of)
    refuse_infinities(np.concatenate([chunk.faults.infinities for chunk in chunks]), table.name_of)
    scores = join_scores([chunk.scores for chunk in chunks])
    scorer.finish(scores, np.concatenate([chunk.untied for chunk in chunks]))
    families = [scores.view(slice(family, None, count)) for family in range(count)]
    return families, np.concatenate([chunk.markers for chunk in chunks])
