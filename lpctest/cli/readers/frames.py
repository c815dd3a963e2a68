"""From a data frame to a grid that keeps its index and its types."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from lpctest.arrays import Array
from lpctest.cli.readers.content import check_bytes, check_cells
from lpctest.cli.readers.grid import Grid, Matrix, Role, as_cell


def _cells(column: pd.Series, convert: Callable[[Any], Any]) -> Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.append(_cells(column.cat.categories.to_series(), convert), np.array([""], object))[column.cat.codes]
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    is_narrow = dtype in (np.float16, np.float32)
    values = column.to_numpy(dtype, na_value=np.nan) if is_narrow else column.astype(object).to_numpy()
    return np.fromiter(map(convert, values), object, len(values))


def _holds_text(column: pd.Series) -> bool:
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return pd.api.types.infer_dtype(values) in ("string", "bytes")


def _index_columns(frame: pd.DataFrame) -> list[pd.Series]:
    """Each level of the index, unless it only repeats a column or counts the rows."""
    if _is_numbered(frame):
        return []
    columns = []
    for level, name in enumerate(frame.index.names):
        column = frame.index.get_level_values(level).to_series(index=frame.index)
        if name is None or name not in frame.columns:
            columns.append(column)
        elif column.tolist() != frame[name].tolist():
            columns.append(column.rename(None))
    return columns


def _is_numbered(frame: pd.DataFrame) -> bool:
    return frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))


def frame_grid(
    path: str,
    frame: pd.DataFrame,
    categories: Collection[Any],
    matrix: Matrix | None = None,
    convert: Callable[[Any], Any] = as_cell,
) -> Grid:
    """`categories` names the columns that the file declares so. Beside numbers, a type of text declares the same."""
    check_cells(path, *frame.shape)
    index = _index_columns(frame)
    columns = [*index, *(column for _, column in frame.items())]
    repeated = set(frame.index.names) if len(index) < frame.index.nlevels else set()
    is_text = list(map(_holds_text, columns))
    has_numbers = matrix is not None or any(pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes)
    cells, roles = np.empty((len(frame) + 1, len(columns)), object), {}
    for number, column in enumerate(columns):
        cells[0, number] = "" if column.name is None else str(column.name)
        cells[1:, number] = _cells(column, convert)
        roles[number] = Role.UNKNOWN
        if number < len(index) or column.name in repeated:
            roles[number] |= Role.INDEX
        if column.name is None and matrix is None:
            roles[number] |= Role.UNNUMBERED
        if column.name in categories or (is_text[number] and has_numbers):
            roles[number] |= Role.CATEGORY
    # One long text can stand in every row at no cost to the file.
    check_bytes(path, sum(len(cell) for cell in cells[:, is_text].flat), copies=2)
    return Grid(cells, None, True, matrix, roles, _is_numbered(frame))
