"""The one driver of every screen of single columns, with or without a design.

A scorer takes a chunk of columns from their values to their p-values.
Tests are numbered column by column, and within a column family by family; a family is adjusted together.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats
from lpctest.kernels.ranks.columns import Faults
from lpctest.runtime.jobs import Job
from lpctest.sample import refuse_gaps, refuse_infinities
from lpctest.sample.numbers import Table
from lpctest.screening.chunks import score_in_chunks
from lpctest.screening.markers import describe_sides
from lpctest.screening.plan import Plan
from lpctest.screening.scanning import ClassSplits
from lpctest.screening.scores import Scores, join_scores


class Scored(NamedTuple):
    """What a chunk of columns gave."""

    scores: Scores
    markers: Floats  # for each class's tests, the AUC; the driver adds the `SIDE_COLUMNS`
    faults: Faults  # only those that are to be refused
    untied: Floats  # empty, or the statistic under the law of untied columns for each test that takes it; else NaN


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
