"""The expressions inside a formula, such as `bs(age, df=4)`. Python never runs them: they are read node by node.

Only columns, plain values, arithmetic and the functions listed here exist, so a formula can do nothing else.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest import limits
from lpctest.sample.labels import Labels, encode_labels

_OF_FORMULAIC = ("bs", "cr", "cs", "cc", "poly", "center", "scale", "standardize")
_OF_NUMPY = ("log", "log2", "log10", "log1p", "exp", "exp2", "sqrt", "abs", "sin", "cos")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_SIZES = ("df", "degree")  # arguments that set a number of columns


class _NotAllowed(Exception):
    """It holds the node."""


def _function_name(call: ast.Call) -> str:
    match call.func:
        case ast.Name(name) if name in ("C", "I", "Q", *_OF_FORMULAIC, *_OF_NUMPY):
            return name
        case ast.Attribute(ast.Name("np"), name) if name in _OF_NUMPY:
            return name
    raise _NotAllowed(call.func)


def _column_named(node: ast.expr) -> str | None:
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
            return name
    return None


def _operands(node: ast.expr) -> list[ast.expr]:
    """This is where anything that is not part of the language is refused."""
    match node:
        case ast.Constant(int() | float() | str() | None):
            return []
        case ast.List(items) | ast.Tuple(items) if all(isinstance(item, ast.Constant | ast.UnaryOp) for item in items):
            return items
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return [operand]
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
            return [left, right]
        case ast.Call(_, [first, *_]) if _function_name(node) == "C":
            return [first]  # a coding of the levels changes no test
        case ast.Call(_, [_, *_], keywords) if all(own.arg and own.arg[0] != "_" for own in keywords):
            return [*node.args, *(own.value for own in keywords)]
    raise _NotAllowed(node)


def _variables(node: ast.expr) -> list[str]:
    if (name := _column_named(node)) is not None:
        return [name]
    return [name for operand in _operands(node) for name in _variables(operand)]


def _call(node: ast.Call, values: list[Any]) -> Any:
    from formulaic.transforms import TRANSFORMS

    if (name := _function_name(node)) == "C":
        return encode_labels(values[0], ast.unparse(node))
    first, *arguments = values[: len(node.args)]
    keywords = dict(zip((str(own.arg) for own in node.keywords), values[len(node.args) :], strict=True))
    if name not in _OF_FORMULAIC:
        if arguments or keywords:
            raise TypeError(f"{name} takes one argument")
        return first if name == "I" else getattr(np, name)(first)
    for size in [*arguments, *(keywords.get(own) for own in _SIZES)]:
        if isinstance(size, int | float):
            limits.CLASSES_UNDER_DESIGN._replace(unit="columns").check(int(size), "it asks for", "Ask for fewer")
    found = TRANSFORMS[name](np.asarray(first, np.float64), *arguments, **keywords)
    return np.column_stack(list(found.values())) if isinstance(found, dict) else np.asarray(found)


def _evaluate(node: ast.expr, columns: Mapping[str, Any]) -> Any:
    if (name := _column_named(node)) is not None:
        return columns[name]
    values = [_evaluate(operand, columns) for operand in _operands(node)]
    match node:
        case ast.Constant(value):
            return value
        case ast.UnaryOp(op) | ast.BinOp(op=op):
            return _OPERATORS[type(op)](*(np.asarray(value, np.float64) for value in values))
        case ast.Compare(ops=[comparison]):
            return _OPERATORS[type(comparison)](*values)
        case ast.Call():
            return _call(node, values)
    return values


@dataclass(frozen=True)
class Expression:
    """One that has been checked."""

    text: str
    tree: ast.expr
    variables: tuple[str, ...]  # the columns that it reads

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        return cls(name, ast.Name(name), (name,))

    @classmethod
    def parse(cls, text: str) -> "Expression":
        quoted = re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", text)
        try:
            tree = ast.parse(quoted.strip(), mode="eval").body
            variables = tuple(dict.fromkeys(_variables(tree)))
        except SyntaxError as error:
            raise ValueError(f"The formula's {text!r} cannot be read: {error.msg}.") from None
        except _NotAllowed as error:
            raise ValueError(
                f"{ast.unparse(error.args[0])!r} is not part of the formula language, which has arithmetic, "
                f"comparisons, and the functions C, I, Q, {', '.join(_OF_FORMULAIC + _OF_NUMPY)}. For anything "
                "else, add a column to the data."
            ) from None
        if not variables:
            raise ValueError(f"The formula's {text!r} uses no column, so it is the same in every row. Leave it out.")
        return cls(text, tree, variables)

    @property
    def is_column(self) -> bool:
        return _column_named(self.tree) is not None

    def evaluate(self, columns: Mapping[str, Any]) -> Labels | Any:
        """Categories, or numbers by [row, column]. The columns are arrays of floats or, for categories, of objects."""
        try:
            with np.errstate(all="ignore"):
                values = _evaluate(self.tree, columns)
            if isinstance(values, Labels) or values.dtype == object:
                return values if isinstance(values, Labels) else encode_labels(values, self.text)
            numbers = values.astype(np.float64).reshape(len(values), -1)
        except (TypeError, ValueError, OverflowError, AttributeError) as error:
            raise ValueError(
                f"The formula's {self.text!r} cannot be worked out: {str(error).rstrip('.')}. Check its arguments, "
                "and that it does no arithmetic on categories."
            ) from None
        if count := np.count_nonzero(~np.isfinite(numbers).all(axis=1)):
            raise ValueError(
                f"The formula's {self.text!r} is not a finite number in {count:,} of {len(numbers):,} rows. For the "
                "logarithm of values that can be zero, use log1p."
            )
        return numbers
