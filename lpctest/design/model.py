"""Read x, a formula's columns and the design together."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from lpctest.design import Design, DesignArguments
from lpctest.design.expressions import ISO_DATE
from lpctest.design.formula import Term, evaluate_random_factor, evaluate_terms
from lpctest.design.gaps import count_omitted
from lpctest.design.notation import Formula, parse_formula
from lpctest.design.study import read_design
from lpctest.messages import Keyword, Message, warn
from lpctest.sample.arguments import unknown_name
from lpctest.sample.columns import column_names, is_annotated, is_frame, look_up, row_annotations
from lpctest.sample.covariates import MOST_CODES, may_be_codes, read_covariate
from lpctest.sample.embedding import points_of
from lpctest.sample.labels import Labels, declared_order, encode_labels, split_label_columns
from lpctest.sample.metrics import Metric, measure_rows
from lpctest.sample.points import Points

_FEWEST_ROWS = 3


@dataclass(frozen=True, eq=False)
class Model:
    """Complete rows."""

    points: Points
    terms: list[Term]
    design: Design
    random: Term | None  # a factor whose levels are the design's clusters


def _columns_by_name(x: Any, data: Any) -> tuple[dict[str, list[Any]], str]:
    """Those that a formula may name, and what to call them."""
    if data is None and not (is_annotated(x) or is_frame(x)):
        raise TypeError(f"The formula names columns, and this {type(x).__name__} has none. Pass them as data.")
    frame, where = (
        (data, "data") if data is not None else (row_annotations(x), "x.obs") if is_annotated(x) else (x, "x")
    )
    columns, names = split_label_columns(frame, where) if np.size(frame) else ([], [])
    if names is None:
        raise TypeError(f"data must be a data frame or a dictionary of columns, not {type(data).__name__}.")
    by_name: dict[str, list[Any]] = {}
    for name, column in zip(names, columns, strict=True):
        by_name.setdefault(str(name), []).append(column)
    return by_name, where


def _find(argument: str, name: str, by_name: dict[str, list[Any]], where: str) -> Any:
    if name not in by_name:
        raise unknown_name(argument, name, f"the columns of {where}", by_name)
    if len(by_name[name]) > 1:
        raise ValueError(f"{name!r} occurs {len(by_name[name])} times in the columns of {where}. Rename the others.")
    return by_name[name][0]


def _as_names(value: Any, by_name: dict[str, list[Any]]) -> list[str]:
    """The columns that a design argument names; none if it holds values."""
    if isinstance(value, str):
        return [value]
    is_list = isinstance(value, list | tuple) and all(isinstance(item, str) and item in by_name for item in value)
    return list(value) if is_list else []


_SINGLE_PRECISION = ("float32", "float", "float[pyarrow]")  # as NumPy, pandas, Polars and Arrow name it


def _values(column: Any, labels: Labels, is_number: bool) -> Any:
    """For a formula, without its gaps. Numbers keep their type, and ordered factors their order."""
    import pandas as pd

    if not is_number:
        values, order = np.fromiter(labels.classes, object)[labels.codes], declared_order(column)
        return values if order is None else pd.Categorical(values, order, ordered=True)
    numbers = np.array(labels.classes)[labels.codes]
    if str(getattr(column, "dtype", getattr(column, "type", ""))).lower() in _SINGLE_PRECISION:
        return numbers.astype(np.float32)
    return numbers.astype(np.float64) if numbers.dtype == object else numbers


def _is_date(value: Any) -> bool:
    return isinstance(value, date | np.datetime64) or (isinstance(value, str) and bool(ISO_DATE.fullmatch(value)))


def _point_out_readings(formula: Formula, columns: dict[str, Any]) -> None:
    """Of numbers that may be categories, and of dates, which are."""
    for name in (own.variables[0] for own in formula.expressions.values() if own.is_column):
        values, as_factor = columns[name], f"C({name if name.isidentifier() else f'`{name}`'})"
        if values.dtype.kind in "iuf" and may_be_codes(values.astype(np.float64)):
            warn(
                f"{name!r} has only {len(np.unique(values))} whole values, and was fitted as a number. If they stand "
                f"for categories, write {as_factor} in the formula."
            )
        elif values.dtype == object and all(map(_is_date, values)) and (count := len(set(values))) > 2:
            warn(
                f"{name!r} holds dates, and was fitted as a factor with a level for each of the {count:,}. To keep "
                f"that, write {as_factor}. For a trend, add a column of numbers, such as the days since the first."
            )


def _with_random_factor(design: Design, random: Term | None, terms: list[Term]) -> Design:
    """Its levels are the clusters."""
    if random is None:
        return design
    if any(term.contains(random) and random.contains(term) for term in terms):
        raise ValueError(f"{random.name!r} is both a fixed and a random factor. Keep only (1 | {random.name}).")
    if design.clusters is not None:
        raise ValueError(
            Message(f"(1 | {random.name}) already names the independent units. Leave out ", Keyword("clusters"), ".")
        )
    return replace(design, clusters=random.categories)


def read_model(
    x: Any, text: str, data: Any, layer: str | None, nan_policy: str, arguments: DesignArguments, metric: Metric
) -> Model:
    """The design may name columns of the data too."""
    formula = parse_formula(text)
    by_name, where = _columns_by_name(x, data)
    formula.check_names(by_name)
    given = {f"{where}[{name!r}]": _find("A term", name, by_name, where) for name in formula.variables}
    used = formula.variables
    for argument, value in arguments._asdict().items():
        if (names := _as_names(value, by_name)) and (data is None or set(names) <= set(by_name) or not is_annotated(x)):
            arguments = arguments._replace(
                **{argument: {name: _find(argument, name, by_name, where) for name in names}}
            )
            used = used + names
    if is_frame(x):  # what describes the rows is no part of the response
        x = look_up(x, {f"column {place}": name for place, name in enumerate(column_names(x)) if str(name) in used})[0]
    table, given, design = read_design(x, layer, nan_policy, given, arguments, metric)
    are_numbers = [
        not isinstance(read_covariate(column, title, table.shape[0], nan_policy), Labels)
        for title, column in given.items()
    ]
    encoded = [encode_labels(column, title) for title, column in given.items()]
    wanted = ~(np.any([labels.gaps for labels in encoded], axis=0) | design.gaps)
    is_plain = len(formula.terms) == 1 and not design.names and not formula.random
    fixed = {name for own in formula.expressions.values() for name in own.variables}
    factors = [
        replace(labels, name=name)
        for name, labels in zip(formula.variables, encoded, strict=True)
        if name in fixed and len(labels.classes) <= min(MOST_CODES, len(wanted) / 2)
    ]
    measured, rows = measure_rows(table, metric, wanted, nan_policy, ranked=is_plain, factors=factors)
    points = points_of(measured)
    if len(points) < _FEWEST_ROWS:
        raise ValueError(f"Only {len(points)} rows have every value, too few for a model. Drop the columns with gaps.")
    columns = {
        name: _values(column, labels.keep(rows), is_number)
        for name, column, labels, is_number in zip(formula.variables, given.values(), encoded, are_numbers, strict=True)
    }
    for factor in factors:
        count_omitted(factor, rows, factor.name)
    for note in formula.notes:
        warn(note)
    _point_out_readings(formula, columns)
    terms, random = evaluate_terms(formula, columns), evaluate_random_factor(formula, columns)
    return Model(points, terms, _with_random_factor(design.keep(rows), random, terms), random)
