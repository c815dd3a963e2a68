"""A model with several terms: reading its columns, and the hypothesis of each term."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Array, Codes
from lpctest.design import Design, DesignArguments
from lpctest.design.exchangeability import cross_codes, is_constant_within
from lpctest.design.formula import Formula, Term, evaluate_terms, parse_formula
from lpctest.design.hypothesis import Hypothesis, adjusted_hypothesis, with_exchangeability
from lpctest.design.study import read_design
from lpctest.design.terms import Terms
from lpctest.design.units import MANY_BLOCKS
from lpctest.messages import warn
from lpctest.sample.arguments import unknown_name
from lpctest.sample.columns import is_annotated, is_frame, look_up, row_annotations
from lpctest.sample.covariates import Covariates, may_be_codes, read_covariate
from lpctest.sample.labels import Labels, split_label_columns
from lpctest.sample.numbers import read_numbers
from lpctest.sample.points import Points, complete_rows

# Read x, a formula's columns and the design together.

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


# What is asked of each term of a model: what it is adjusted for, and whether it is permuted or flipped.
#
# docs/mathematics.md has the reasons, under "Terms of a formula".

_KEPT_WITHIN_CELLS = 0.7  # of a term's contrasts, for permutations within the cells to keep most of the power


class Question(NamedTuple):
    """One term's test. It is permuted, as its hypothesis says, unless it has units to flip."""

    hypothesis: Hypothesis
    flipped: Codes | None = None  # each row's unit


def adjusting_terms(terms: list[Term], number: int, sequential: bool) -> list[Term]:
    """Those before this one, or else all that do not contain it."""
    return terms[:number] if sequential else [other for other in terms if not other.contains(terms[number])]


def varies_within_subjects(term: Term, design: Design) -> bool:
    return design.clusters is not None and not is_constant_within(term.labels.codes, design.clusters.codes)


def design_of(term: Term, others: list[Term], design: Design) -> Design:
    """With the other terms for covariates. A term that varies within subjects has them for its blocks."""
    named = [(other.name, column) for other in others for column in other.columns]
    if varies_within_subjects(term, design):
        named += [(design.blocks.name, design.blocks)] if design.blocks else []
        design = Design(blocks=design.clusters)
    return replace(design, covariates=Covariates(*zip(*named, strict=True)) if named else None)


def _cells(hypothesis: Hypothesis) -> Labels | None:
    """All the categories that are adjusted for, crossed; None if the term hardly varies within those cells."""
    design = hypothesis.design
    categories = [own.codes for own in design.adjusting_columns if isinstance(own, Labels)]
    if design.clusters is not None:
        categories = [codes for codes in categories if is_constant_within(codes, design.clusters.codes)]
    codes = reduce(cross_codes, categories, np.zeros_like(hypothesis.labels.codes))
    contrasts = hypothesis.contrasts.by_label[:, hypothesis.labels.codes] + hypothesis.contrasts.by_row
    within = Terms.of_blocks(codes)
    kept = [np.sum(within.residuals(contrast) ** 2) for contrast in contrasts]
    return Labels(codes, tuple(range(codes.max() + 1))) if np.mean(kept) >= _KEPT_WITHIN_CELLS else None


def _units(design: Design, n_rows: int) -> Codes:
    if design.clusters is not None:
        return design.clusters.codes
    has_many_blocks = design.blocks is not None and len(design.blocks.classes) >= MANY_BLOCKS
    return design.blocks.codes if design.blocks and has_many_blocks else np.arange(n_rows, dtype=np.int32)


def question_of(term: Term, others: list[Term], design: Design) -> Question:
    """Raises `NotComparable` if the design and the other terms leave nothing to test."""
    adjusted = adjusted_hypothesis(term.labels, design_of(term, others, design))
    flipped = Question(adjusted, _units(design, len(term.labels.codes)))
    if varies_within_subjects(term, design):
        return flipped
    if not adjusted.projection.has_covariates:
        return Question(with_exchangeability(adjusted))
    cells = _cells(adjusted)
    # Permuting a term that is made from the adjusted ones would not leave those as they are, unless within their cells.
    ingredients = [other for other in others if other.variables & term.variables]
    if ingredients and (cells is None or any(other.numbers is not None for other in ingredients)):
        return flipped
    if cells is not None and len(cells.classes) > len(adjusted.projection.block_sizes):  # they cross several factors
        adjusted = replace(adjusted, design=replace(adjusted.design, strata=cells.in_order_of_appearance()))
    return Question(with_exchangeability(adjusted))
