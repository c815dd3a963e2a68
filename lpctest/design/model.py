"""Read x, a formula's columns and the design together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.arrays import Array
from lpctest.design.columns import Design, DesignArguments
from lpctest.design.formula import Formula, Term, evaluate_terms, parse_formula
from lpctest.design.study import read_design
from lpctest.messages import warn
from lpctest.sample import Labels, Points, complete_rows
from lpctest.sample.arguments import unknown_name
from lpctest.sample.covariates import may_be_codes, read_covariate
from lpctest.sample.labels import split_label_columns
from lpctest.sample.named import is_annotated, is_frame, look_up, row_annotations
from lpctest.sample.numbers import read_numbers

_FEWEST_ROWS = 3


@dataclass(frozen=True, eq=False)
class Model:
    """Complete rows."""

    points: Points
    terms: list[Term]
    design: Design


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


def _values(column: Any, title: str, n_rows: int, nan_policy: str) -> tuple[Array, Array]:
    """Floats or, for categories, objects; and the gaps."""
    read = read_covariate(column, title, n_rows, nan_policy)
    gaps = read.gaps if isinstance(read, Labels) else np.isnan(read)
    if isinstance(read, Labels):
        return np.fromiter([*read.classes, None], object)[read.codes], gaps
    return read if gaps.all() else read_numbers(column).parts()[0][:, 0], gaps


def _point_out_codes(formula: Formula, columns: dict[str, Array]) -> None:
    for expression in formula.expressions.values():
        name = expression.variables[0]
        if expression.is_column and columns[name].dtype != object and may_be_codes(columns[name]):
            warn(
                f"{name!r} has only {len(np.unique(columns[name]))} whole values, and was fitted as a number, with a "
                f"straight line. If they stand for categories, write C({name if name.isidentifier() else f'`{name}`'}) "
                "in the formula."
            )


def read_model(x: Any, text: str, data: Any, layer: str | None, nan_policy: str, arguments: DesignArguments) -> Model:
    """The design may name columns of the data too."""
    formula = parse_formula(text)
    by_name, where = _columns_by_name(x, data)
    given = {f"{where}[{name!r}]": _find("A term", name, by_name, where) for name in formula.variables}
    used = formula.variables
    for argument, value in arguments._asdict().items():
        if (names := _as_names(value, by_name)) and (data is None or set(names) <= set(by_name) or not is_annotated(x)):
            arguments = arguments._replace(
                **{argument: {name: _find(argument, name, by_name, where) for name in names}}
            )
            used = used + names
    if is_frame(x):  # what describes the rows is no part of the response
        x = look_up(x, {f"column {place}": name for place, name in enumerate(x.columns) if str(name) in used})[0]
    table, given, design = read_design(x, layer, nan_policy, given, arguments)
    read = [_values(column, title, table.shape[0], nan_policy) for title, column in given.items()]
    wanted = ~(np.any([gaps for _, gaps in read], axis=0) | design.gaps)
    is_plain = len(formula.terms) == 1 and not design.names
    points, rows = complete_rows(table, slice(None), wanted, nan_policy, ranked=is_plain)
    if len(points) < _FEWEST_ROWS:
        raise ValueError(f"Only {len(points)} rows have every value, too few for a model. Drop the columns with gaps.")
    columns = {name: values[rows] for name, (values, _) in zip(formula.variables, read, strict=True)}
    _point_out_codes(formula, columns)
    return Model(points, evaluate_terms(formula, columns), design.keep(rows))
