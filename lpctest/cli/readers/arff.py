"""Weka's ARFF. SciPy's reader is not used: it refuses text attributes, sparse rows and letters beyond ASCII."""

import re

import numpy as np

from lpctest.cli.readers.content import check_cells
from lpctest.cli.readers.grid import Grid, Role

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_VALUE = re.compile(rf"{_QUOTED}|%.*|[^\s,{{}}%]+")
_ATTRIBUTE = re.compile(rf"^[ \t]*@attribute\s+({_QUOTED}|[^\s{{]+)[ \t]*(.*)", re.I | re.M)
_NUMERIC = re.compile("numeric|real|integer", re.I)


def is_arff(text: str) -> bool:
    return bool(re.match(r"(\s|%[^\n]*\n)*@relation\s", text[: 2**18], re.I))


def _unquoted(value: str) -> str:
    if value[0] in "'\"":
        return re.sub(r"\\(.)", r"\1", value[1:-1])
    return "" if value == "?" else value


def _values(line: str) -> list[str]:
    return [_unquoted(value) for value in _VALUE.findall(line) if value[0] != "%"]


def _from_sparse(values: list[str], absent: list[str]) -> list[str]:
    """Pairs of a column's number and its value. Empty if they are not."""
    row = absent.copy()
    try:
        for column, value in zip(values[::2], values[1::2], strict=True):
            row[int(column) if column.isdecimal() else len(row)] = value
    except (ValueError, IndexError):
        return []
    return row


def arff_grid(path: str, text: str) -> Grid:
    head, *body = re.split(r"^[ \t]*@data\b", text, maxsplit=1, flags=re.I | re.M)
    attributes = _ATTRIBUTE.findall(head)
    if not body or not attributes:
        raise ValueError(f"{path} is an ARFF file without @attribute lines or a @data line. Save it again.")
    check_cells(path, body[0].count("\n"), len(attributes))
    # What a sparse row omits is a zero, or the first of a list of classes.
    absent = [(_values(kind) or [""])[0] if kind.startswith("{") else "0" for _, kind in attributes]
    rows = [[_unquoted(name) for name, _ in attributes]]
    for number, line in enumerate(map(str.strip, body[0].split("\n")), head.count("\n") + 1):
        if line and not line.startswith("%"):
            rows.append(_from_sparse(_values(line), absent) if line.startswith("{") else _values(line))
            if len(rows[-1]) != len(attributes):
                raise ValueError(
                    f"Line {number} of {path} does not give one value for each of the {len(attributes)} attributes. "
                    "Write ? for a missing value, quote any that has a space, and remove any weights of rows."
                )
    roles = {column: Role.CATEGORY for column, (_, kind) in enumerate(attributes) if not _NUMERIC.match(kind)}
    return Grid(np.array(rows, object), has_header=True, roles=roles)
