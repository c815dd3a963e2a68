"""What every format is read into: its cells, and what it declares of them. A gap is the empty string."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any

import numpy as np
import pandas as pd

from lpctest.arrays import Array


class Role(Flag):
    """What is known of a column, so that it need not be guessed."""

    UNKNOWN = 0
    INDEX = auto()  # it names or numbers the rows
    CATEGORY = auto()  # even if its cells are numbers
    ANNOTATION = auto()  # no measurement
    UNNUMBERED = auto()  # an index that programs do not show as a column, so that columns are counted without it


@dataclass(frozen=True)
class Matrix:
    """Numbers that a format keeps apart from its table of samples, with a row for each."""

    values: Any  # a NumPy or sparse array
    names: list[str]


@dataclass(frozen=True)
class Grid:
    cells: Array
    delimiter: str | None = None
    has_header: bool | None = None  # known only for formats that store one
    matrix: Matrix | None = None
    roles: Mapping[int, Role] = field(default_factory=dict)
    numbers_its_rows: bool = False  # from 0, without storing those numbers


@contextmanager
def reading(path: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not data
            yield
    except (ImportError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the engines have no common type of error, and Rust's panics are no `Exception`
        raise ValueError(f"Cannot read {path} as {kind} ({error}). Save it again, or as CSV.") from None


def as_cell(value: Any) -> Any:
    """Text or a number. A narrow float stays one, so that it prints as 0.1 and still has its exact value."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return value
    if isinstance(value, int | float | np.floating) and not isinstance(value, bool):
        return value if value == value else ""
    return "" if np.ndim(value) == 0 and pd.isna(value) else str(value)


def as_whole_cell(value: Any) -> Any:
    """For formats that keep whole numbers as floats, where the label 1 is not written 1.0."""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 2**53
    return int(value) if is_whole else as_cell(value)
