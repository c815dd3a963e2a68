"""What every format is read into. Text is left as text, and a blank cell is the empty string."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpctest.arrays import Array

BYTES_PER_CELL = 90


@dataclass(frozen=True)
class Grid:
    cells: Array
    delimiter: str | None = None
    has_header: bool | None = None  # known only for formats that store one


@contextmanager
def reading(path: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not data
            yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # the engines have no common type of error
        raise ValueError(f"Cannot read {path} as {kind} ({error}). Save it again, or as CSV.") from None


def _as_cell(value: Any) -> Any:
    if isinstance(value, str) or (isinstance(value, int | float) and not isinstance(value, bool) and value == value):
        return value
    return "" if np.ndim(value) == 0 and pd.isna(value) else str(value)


def as_cells(frame: pd.DataFrame) -> Array:
    return np.frompyfunc(_as_cell, 1, 1)(frame.astype(object).to_numpy())
