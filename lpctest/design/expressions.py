"""The expressions inside a formula, such as `bs(age, df=4)`. Python never runs them: they are read node by node.

Only columns, plain values, arithmetic and the functions listed here exist, so a formula can do nothing else.
"""

import ast
import keyword
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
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
_ORDERINGS = ast.Lt, ast.LtE, ast.Gt, ast.GtE
_AS_CATEGORIES = "For categories, write C({})."
_ELSEWHERE = {"factor": _AS_CATEGORIES, "as.factor": _AS_CATEGORIES, "Error": "For a random factor, write (1 | {})."}
NAME = re.compile(r"[\w.]+")
PIECES = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|%in%|\*\*|[\w.]+|\s+|.""")
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d.*)?")  # whose order as text is their order in time
_SIZES = ("df", "degree")  # arguments that set a number of columns


class _NotAllowed(Exception):
    """It holds the node."""


def _function_name(call: ast.Call) -> str:
    match call.func:
        case ast.Name(name) if name in ("C", "I", "Q", *_OF_FORMULAIC, *_OF_NUMPY):
            return name
        case ast.Attribute(ast.Name("np"), name) if name in _OF_NUMPY:
            return name
    raise _NotAllowed(call)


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
            return [first]  # `_factor` looks at the others
        case ast.Call(_, [_, *_], keywords) if all(own.arg and own.arg[0] != "_" for own in keywords):
            return [*node.args, *(own.value for own in keywords)]
    raise _NotAllowed(node)


def _variables(node: ast.expr) -> list[str]:
    if (name := _column_named(node)) is not None:
        return [name]
    return [name for operand in _operands(node) for name in _variables(operand)]


def _factor(call: ast.Call, values: Any) -> Labels:
    """A coding of the levels changes no test. Refuse any argument that would drop a level or a contrast."""
    labels = encode_labels(values, ast.unparse(call))
    given = dict(enumerate(call.args)) | {own.arg: own.value for own in call.keywords}
    for name, node in list(given.items())[1:]:
        is_coding = name in (1, "contr", "contrasts") and isinstance(node, ast.Name | ast.Attribute | ast.Call)
        if not is_coding and not (name == "levels" and set(labels.classes) <= set(ast.literal_eval(node))):
            raise ValueError(
                f"C tests every level and contrast, and cannot take {ast.unparse(node)}. To leave out a level, drop "
                "its rows; for a trend, use a column of numbers"
            )
    return labels


def _compare(comparison: ast.cmpop, values: list[Any]) -> Any:
    """An ordered factor is a pandas Categorical, which compares by its order."""
    is_ordered = any(getattr(own, "ordered", False) for own in values)
    texts = [item for own in values for item in np.ravel(own)[:1].tolist() if isinstance(item, str)]
    if isinstance(comparison, _ORDERINGS) and not is_ordered and not all(map(ISO_DATE.fullmatch, texts)):
        raise TypeError("text has no order. Make the column an ordered categorical, or compare with ==")
    return np.asarray(_OPERATORS[type(comparison)](*values))


def _as_float(value: Any, keeps_type: bool) -> Any:
    """A plain number stays one, since NumPy then gives it the type of the column beside it."""
    array = np.asarray(value)
    array = array if keeps_type and array.dtype.kind == "f" else array.astype(np.float64)
    return array if array.ndim else array.item()


def _call(node: ast.Call, values: list[Any]) -> Any:
    from formulaic.transforms import TRANSFORMS

    if (name := _function_name(node)) == "C":
        return _factor(node, values[0])
    first, *arguments = values[: len(node.args)]
    keywords = dict(zip((str(own.arg) for own in node.keywords), values[len(node.args) :], strict=True))
    if name not in _OF_FORMULAIC:
        if arguments or keywords:
            raise TypeError(f"{name} takes one argument")
        return first if name == "I" else getattr(np, name)(_as_float(first, keeps_type=False))
    for size in [*arguments, *(keywords.get(own) for own in _SIZES)]:
        if isinstance(size, int | float):
            limits.CLASSES_UNDER_DESIGN._replace(unit="columns").check(int(size), "it asks for", "Ask for fewer")
    found = TRANSFORMS[name](np.asarray(first, np.float64), *arguments, **keywords)
    return np.column_stack(list(found.values())) if isinstance(found, dict) else np.asarray(found)


def _evaluate(node: ast.expr, columns: Mapping[str, Any], is_compared: bool = False) -> Any:
    """What is compared keeps its own precision, as in pandas, so that a dose of 0.1 is not above 0.1."""
    if (name := _column_named(node)) is not None:
        return columns[name]
    values = [_evaluate(own, columns, is_compared or isinstance(node, ast.Compare)) for own in _operands(node)]
    match node:
        case ast.Constant(value):
            return value
        case ast.UnaryOp(op) | ast.BinOp(op=op):
            return _as_float(_OPERATORS[type(op)](*(_as_float(own, is_compared) for own in values)), is_compared)
        case ast.Compare(ops=[comparison]):
            return _compare(comparison, values)
        case ast.Call():
            return _call(node, values)
    return values


def _is_foreign(piece: str, following: str) -> bool:
    """Whether it is a column's name that Python could not read as it stands."""
    if len(piece) > 1 and piece[0] == "`":
        return True
    is_name = NAME.fullmatch(piece) and not re.match(r"\.?\d", piece) and (following != "(" or piece == "as.factor")
    is_reserved = keyword.iskeyword(piece) and piece not in ("True", "False", "None")
    return bool(is_name and (is_reserved or "." in piece or not piece.isascii()))


def _read_tree(text: str) -> tuple[str, ast.expr]:
    """Its standard spelling, and its tree. Each foreign name has a stand-in while Python reads it."""
    pieces, names = ["**" if piece == "^" else piece for piece in PIECES.findall(text)], {}
    for place, (piece, following) in enumerate(zip(pieces, [*pieces[1:], ""], strict=False)):
        if _is_foreign(piece, following):
            pieces[place] = f"_column_{place}"
            names[pieces[place]] = piece
    tree = ast.parse("".join(pieces).strip(), mode="eval").body
    nodes = [(node, names[node.id]) for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id in names]
    for node, spelling in nodes:
        node.id = spelling
    spelled = ast.unparse(tree)
    for node, spelling in nodes:
        node.id = spelling.strip("`")
    return spelled, tree


def _refusal(node: ast.expr) -> ValueError:
    if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in _ELSEWHERE:
        remedy = _ELSEWHERE[name].format(", ".join(map(ast.unparse, node.args)))
        return ValueError(f"{name} is not part of the formula language. {remedy}")
    return ValueError(
        f"{ast.unparse(node)!r:.200} is not part of the formula language, which has arithmetic, comparisons, and the "
        f"functions C, I, Q, {', '.join(_OF_FORMULAIC + _OF_NUMPY)}. For anything else, add a column to the data."
    )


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
        try:
            text, tree = _read_tree(text)
            variables = tuple(dict.fromkeys(_variables(tree)))
        except SyntaxError as error:
            raise ValueError(f"The formula's {text!r} cannot be read: {error.msg}.") from None
        except _NotAllowed as error:
            raise _refusal(error.args[0]) from None
        if not variables:
            raise ValueError(f"The formula's {text!r} uses no column, so it is the same in every row. Leave it out.")
        return cls(text, tree, variables)

    @property
    def is_column(self) -> bool:
        return _column_named(self.tree) is not None

    def as_factor(self) -> "Expression":
        is_factor = isinstance(self.tree, ast.Call) and _function_name(self.tree) == "C"
        return self if is_factor else replace(self, tree=ast.Call(ast.Name("C"), [self.tree], []))

    def evaluate(self, columns: Mapping[str, Any]) -> Labels | Any:
        """Categories, or numbers by [row, column]. Booleans are categories, as in R."""
        try:
            with np.errstate(all="ignore"):
                values = _evaluate(self.tree, columns)
            if isinstance(values, Labels) or values.dtype.kind in "Ob":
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
