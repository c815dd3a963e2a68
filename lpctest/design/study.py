"""Read x, the labels and the design together."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Flags
from lpctest.design import NO_DESIGN, Design, DesignArguments
from lpctest.design.gaps import count_omitted
from lpctest.design.hypothesis import Hypothesis, read_hypothesis
from lpctest.sample.columns import read_table
from lpctest.sample.covariates import Covariates, crossed, parts_of, read_covariate
from lpctest.sample.embedding import Distances, points_of
from lpctest.sample.labels import Labels, check_classes, read_labels, with_scores
from lpctest.sample.metrics import EUCLIDEAN, Metric, measure_rows
from lpctest.sample.numbers import Table
from lpctest.sample.points import Points


@dataclass(frozen=True, eq=False)
class Sample:
    """Complete rows with at least two classes."""

    x: Points | Distances
    labels: Labels
    hypothesis: Hypothesis
    omitted: tuple[int, ...] = ()  # the rows of each class that had gaps

    @property
    def points(self) -> Points:
        return points_of(self.x)

    def keep(self, rows: Flags) -> "Sample":
        labels = self.labels.keep(rows)
        hypothesis = read_hypothesis(labels, self.hypothesis.design.keep(rows))
        omitted = tuple(self.omitted[code] for code in np.unique(self.labels.codes[rows])) if self.omitted else ()
        return Sample(self.x.keep(rows), labels, hypothesis, omitted)


class _Part(NamedTuple):
    """One column of a design's argument."""

    name: str  # for a summary
    title: str  # for an error, so that it names the argument
    column: Any


def _titled(argument: str, value: Any, x: Any) -> list[_Part]:
    parts = [] if value is None else parts_of(argument, value, x)
    return [
        _Part(name, argument if len(parts) == 1 else f"{argument}[{number}] ({name!r})", column)
        for number, (name, column) in enumerate(parts)
    ]


def read_design(
    x: Any, layer: str | None, nan_policy: str, others: dict[str, Any], arguments: DesignArguments, metric: Metric
) -> tuple[Table, dict[str, Any], Design]:
    """x, some other columns that go with its rows, and the design. Any of those columns may be given by name."""
    parts = {argument: _titled(argument, value, x) for argument, value in arguments._asdict().items()}
    by_title = {part.title: part.column for own in parts.values() for part in own}
    table, given = read_table(x, layer, others | by_title, metric)
    n = table.shape[0]

    def labels(own: list[_Part]) -> Labels | None:
        if not own:
            return None
        whole = crossed([read_labels(given[part.title], part.title, n, nan_policy) for part in own])
        return replace(whole, name=" × ".join(part.name for part in own))

    def covariates(own: list[_Part]) -> Covariates | None:
        columns = tuple(read_covariate(given[part.title], part.title, n, nan_policy) for part in own)
        return Covariates(tuple(part.name for part in own), columns) if own else None

    design = Design(
        labels(parts["strata"]), labels(parts["clusters"]), labels(parts["blocks"]), covariates(parts["covariates"])
    )
    return table, {title: given[title] for title in others}, design


def read_study(
    x: Any,
    y: Any,
    layer: str | None,
    nan_policy: str,
    arguments: DesignArguments = NO_DESIGN,
    scores: Any = None,
    metric: Metric = EUCLIDEAN,
) -> tuple[Table, Labels, Design]:
    """x, the labels and the design's columns, each with its own gaps."""
    table, given, design = read_design(x, layer, nan_policy, {"y": y}, arguments, metric)
    labels = with_scores(read_labels(given["y"], "y", table.shape[0], nan_policy), scores)
    return table, labels, design


def read_sample(
    x: Any,
    y: Any,
    nan_policy: str = "raise",
    *,
    layer: str | None = None,
    ranked: bool = True,
    design: DesignArguments = NO_DESIGN,
    scores: Any = None,
    metric: Metric = EUCLIDEAN,
) -> Sample:
    """Check x, y, the design and any scores. `ranked` allows infinities in a single column."""
    table, given, columns = read_study(x, y, layer, nan_policy, design, scores, metric)
    wanted = ~(given.gaps | columns.gaps)
    measured, rows = measure_rows(
        table, metric, wanted, nan_policy, ranked=ranked and not columns.adjusts, factors=[given]
    )
    labels = given if rows.all() else given.keep(rows)
    check_classes(labels)
    return Sample(measured, labels, read_hypothesis(labels, columns.keep(rows)), count_omitted(given, rows))
