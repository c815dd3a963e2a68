"""Read x, the labels and the design together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lpctest.arrays import Flags
from lpctest.design import NO_DESIGN, Design, DesignArguments
from lpctest.design.gaps import count_omitted
from lpctest.design.hypothesis import Hypothesis, read_hypothesis
from lpctest.messages import Message, cause_of, quoted, text_of, warn
from lpctest.sample.columns import are_column_names, are_names_in, read_table
from lpctest.sample.covariates import Covariates, crossed, is_vector, parts_of, read_covariate
from lpctest.sample.embedding import Distances, points_of
from lpctest.sample.labels import Labels, NotComparable, check_classes, read_labels, with_scores
from lpctest.sample.metrics import EUCLIDEAN, Metric, measure_rows
from lpctest.sample.numbers import Table
from lpctest.sample.points import Points

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Sample:
    """Complete rows with at least two classes."""

    x: Points | Distances
    labels: Labels
    design: Design
    omitted: tuple[int, ...] = ()  # the rows of each class that had gaps

    @property
    def points(self) -> Points:
        return points_of(self.x)

    @cached_property
    def hypothesis(self) -> Hypothesis:
        return read_hypothesis(self.labels, self.design)

    def keep(self, rows: Flags) -> "Sample":
        omitted = tuple(self.omitted[code] for code in np.unique(self.labels.codes[rows])) if self.omitted else ()
        return Sample(self.x.keep(rows), self.labels.keep(rows), self.design.keep(rows), omitted)


class Study(NamedTuple):
    """x, the labels, the design and any second factor, each with its own gaps."""

    table: Table
    labels: Labels
    design: Design
    by: Labels | None = None

    def measure(self, nan_policy: str, metric: Metric, ranked: bool = True) -> tuple[Sample, Flags]:
        """The complete rows, and which those are. `ranked` allows infinities in a single column."""
        table, given, design, _ = self
        wanted = ~(given.gaps | design.gaps)
        if ranked and design.names and wanted.any():  # nothing can be subtracted from an infinity
            ranked = not design.keep(wanted).for_label(given.keep(wanted)).adjusts
        measured, rows = measure_rows(table, metric, wanted, nan_policy, ranked=ranked, factors=[given])
        labels = given if rows.all() else given.keep(rows)
        check_classes(labels)
        return Sample(measured, labels, design.keep(rows), count_omitted(given, rows)), rows

    def in_each_level(self, ask: Callable[["Study"], Answer]) -> tuple[list[Answer], Labels | None]:
        """The answers, and their levels of `by`. A level that leaves nothing to compare is named and skipped."""
        if self.by is None:
            return [ask(self)], None
        answers, is_asked, skipped = [], np.zeros(len(self.by.classes), bool), dict[str, list[Any]]()
        for code, table in enumerate(self.table.split(self.by.codes)):
            rows, level = self.by.codes == code, self.by.classes[code]
            try:
                answers.append(ask(Study(table, self.labels.keep(rows), self.design.keep(rows))))
                is_asked[code] = True
            except NotComparable as error:
                skipped.setdefault(cause_of(error), []).append(level)
            except ValueError as error:
                raise ValueError(Message(f"Where {self.by.name} is {level!r}: ", text_of(error))) from None
        causes = " ".join(f"Where {self.by.name} is {quoted(levels)}: {cause}." for cause, levels in skipped.items())
        if not answers:
            raise ValueError(f"No level leaves anything to compare. {causes} Choose a factor that crosses the label.")
        if skipped:
            warn(f"Some levels leave nothing to compare, and were skipped. {causes}")
        return answers, Labels(np.arange(len(is_asked), dtype=np.int32), self.by.classes, self.by.name).keep(is_asked)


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


def _label_parts(y: Any, x: Any) -> list[_Part]:
    """A list of text is the rows' labels, unless it has another length and names a column."""
    is_list = isinstance(y, list | tuple)
    if is_list and all(isinstance(item, str) for item in y):
        is_several = are_column_names(x, y) and len(y) != x.shape[0] and any(are_names_in(x, [item]) for item in y)
    elif is_list:  # of columns, and not of rows that are tuples
        is_several = all(is_vector(item) and len(item) > len(y) for item in y)
    else:
        is_several = isinstance(y, dict) or (len(getattr(y, "shape", ())) == 2 and y.shape[1] > 1)
    return _titled("y", y, x) if is_several else [_Part("", "y", y)]


def _crossed(parts: list[_Part], given: dict[str, Any], n_rows: int, nan_policy: str) -> Labels | None:
    if not parts:
        return None
    whole = crossed([read_labels(given[part.title], part.title, n_rows, nan_policy) for part in parts])
    return replace(whole, name=" × ".join(part.name for part in parts))


def read_design(
    x: Any, layer: str | None, nan_policy: str, others: dict[str, Any], arguments: DesignArguments, metric: Metric
) -> tuple[Table, dict[str, Any], Design]:
    """x, some other columns that go with its rows, and the design. Any of those columns may be given by name."""
    parts = {argument: _titled(argument, value, x) for argument, value in arguments._asdict().items()}
    by_title = {part.title: part.column for own in parts.values() for part in own}
    table, given = read_table(x, layer, others | by_title, metric)
    n, numeric = table.shape[0], parts.pop("covariates")
    factors = {argument: _crossed(own, given, n, nan_policy) for argument, own in parts.items()}
    columns = tuple(read_covariate(given[part.title], part.title, n, nan_policy) for part in numeric)
    covariates = Covariates(tuple(part.name for part in numeric), columns) if numeric else None
    return table, {title: given[title] for title in others}, Design(**factors, covariates=covariates)


def read_study(
    x: Any,
    y: Any,
    layer: str | None,
    nan_policy: str,
    arguments: DesignArguments = NO_DESIGN,
    scores: Any = None,
    metric: Metric = EUCLIDEAN,
    by: Any = None,
    by_argument: str = "by",
) -> Study:
    """Several columns of y, or of `by`, are crossed."""
    of_y, of_by = _label_parts(y, x), _titled(by_argument, by, x)
    table, given, design = read_design(
        x, layer, nan_policy, {part.title: part.column for part in of_y + of_by}, arguments, metric
    )
    labels, levels = (_crossed(own, given, table.shape[0], nan_policy) for own in (of_y, of_by))
    assert labels
    return Study(table if levels else table.by_column(), with_scores(labels, scores), design, levels)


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
    """Check x, y, the design and any scores."""
    return read_study(x, y, layer, nan_policy, design, scores, metric).measure(nan_policy, metric, ranked)[0]
