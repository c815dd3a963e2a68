"""Read x, the labels and the design together."""

from dataclasses import dataclass, replace
from typing import Any

from lpctest.arrays import Flags
from lpctest.design.columns import Design
from lpctest.design.hypothesis import Hypothesis, read_hypothesis
from lpctest.sample import Labels, Points, check_column, complete_rows, read_labels, read_table
from lpctest.sample.covariates import Covariates, crossed, parts_of, read_covariate
from lpctest.sample.labels import check_classes
from lpctest.sample.numbers import Table
from lpctest.sample.scores import with_scores


@dataclass(frozen=True, eq=False)
class Sample:
    """Complete rows with at least two classes."""

    points: Points
    labels: Labels
    hypothesis: Hypothesis

    def keep(self, rows: Flags) -> "Sample":
        labels = self.labels.keep(rows)
        return Sample(self.points.keep(rows), labels, read_hypothesis(labels, self.hypothesis.design.keep(rows)))


def read_design(
    x: Any, layer: str | None, nan_policy: str, others: dict[str, Any], **arguments: Any
) -> tuple[Table, dict[str, Any], Design]:
    """x, some other columns that go with its rows, and the design. Any of those columns may be given by name."""
    parts = {argument: parts_of(argument, value, x) for argument, value in arguments.items() if value is not None}
    titled = {
        argument: {
            argument if len(own) == 1 else f"{argument}[{number}] ({name!r})": column
            for number, (name, column) in enumerate(own)
        }
        for argument, own in parts.items()
        if own
    }
    table, given = read_table(
        x, layer, others | {title: column for own in titled.values() for title, column in own.items()}
    )
    n, columns = table.shape[0], dict[str, Any]()
    for argument, titles in titled.items():
        names = tuple(name for name, _ in parts[argument])
        if argument == "covariates":
            columns[argument] = Covariates(names, tuple(read_covariate(given[title], title) for title in titles))
            for title, column in zip(titles, columns[argument].columns, strict=True):
                check_column(title, Covariates((title,), (column,)).gaps, "value", n, nan_policy)
        else:
            whole = crossed([read_labels(given[title], title, n, nan_policy) for title in titles])
            columns[argument] = replace(whole, name=" × ".join(names))
    return table, {title: given[title] for title in others}, Design(**columns)


def read_study(
    x: Any, y: Any, layer: str | None, nan_policy: str, scores: Any = None, **arguments: Any
) -> tuple[Table, Labels, Design]:
    """x, the labels and the design's columns. A row with a gap in any of those columns gets one in the labels too."""
    table, given, design = read_design(x, layer, nan_policy, {"y": y}, **arguments)
    labels = with_scores(read_labels(given["y"], "y", table.shape[0], nan_policy), scores)
    gaps = design.gaps
    return table, labels.only(~gaps) if gaps.any() else labels, design


def read_sample(
    x: Any, y: Any, nan_policy: str = "raise", *, layer: str | None = None, ranked: bool = True, **arguments: Any
) -> Sample:
    """Check x, y, any scores and the arguments of a `Design`. `ranked` allows infinities in a single column."""
    table, labels, design = read_study(x, y, layer, nan_policy, **arguments)
    points, rows = complete_rows(table, slice(None), ~labels.gaps, nan_policy, ranked=ranked and not design.adjusts)
    labels = labels if rows.all() else labels.keep(rows)
    check_classes(labels)
    return Sample(points, labels, read_hypothesis(labels, design.keep(rows)))
