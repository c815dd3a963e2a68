"""The formats that arrive as data frames: Parquet, Stata and AnnData."""

import base64
import io
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from lpctest.arrays import Array
from lpctest.cli.messages import note, unknown_name
from lpctest.cli.readers.content import MOST_BYTES, check_bytes, check_cells
from lpctest.cli.readers.foreign import refuse_foreign_hdf5
from lpctest.cli.readers.table import Grid, Matrix, Role, as_cell, as_text, as_whole_cell, reading
from lpctest.messages import quoted, require
from lpctest.sample.labels import declared_order
from lpctest.sample.numbers import is_sparse
from lpctest.sample.storage import check_structure

# From a data frame to a grid that keeps its index and its types.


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
    orders = {
        as_text(column.name): _cells(pd.Series(levels, dtype=column.cat.categories.dtype), convert).tolist()
        for column in columns
        if isinstance(column.dtype, pd.CategoricalDtype) and (levels := declared_order(column))
    }
    return Grid(cells, None, True, matrix, roles, _is_numbered(frame), orders)


# Parquet files.

_KIND = "Parquet"


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and (content.endswith(b"PAR1") or content[4:5] == b"\x15")


def _declared_categories(arrow: Any, file: Any) -> set[str]:
    """Arrow's reader restores only categories of text, but the writer's own schema has them all."""
    schema, written = file.schema_arrow, (file.metadata.metadata or {}).get(b"ARROW:schema")
    by_pandas = (schema.pandas_metadata or {}).get("columns", [])
    fields = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(written))) if written else schema
    names = {field.name for field in fields if arrow.types.is_dictionary(field.type)}
    return names | {str(column["name"]) for column in by_pandas if column["pandas_type"] == "categorical"}


def _chunks(file: Any) -> list[Any]:
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    return [group.column(number) for group in groups for number in range(group.num_columns)]


def _check_expansion(path: str, file: Any, name: str, stored_bytes: int) -> None:
    """For a column that cannot be read as a dictionary. No value is longer than all that is stored of it."""
    size, batches = 0, file.iter_batches(max(1, MOST_BYTES // 8 // max(stored_bytes, 1)), columns=[name])
    while True:
        with reading(path, _KIND):
            batch = next(batches, None)
        if batch is None:
            return
        size += batch.nbytes
        check_bytes(path, size, copies=2)


def parquet_grid(path: str, content: bytes) -> Grid:
    arrow, parquet = (require(module, "files", "Reading Parquet files") for module in ("pyarrow", "pyarrow.parquet"))
    with reading(path, _KIND):
        file = parquet.ParquetFile(io.BytesIO(content))
        chunks, categories = _chunks(file), _declared_categories(arrow, file)
        nested = {field.name: str(field.type) for field in file.schema_arrow if arrow.types.is_nested(field.type)}
        flat = [name for name in file.schema_arrow.names if name not in nested]
        fixed_width = sum(column.length for column in file.schema if column.physical_type == "FIXED_LEN_BYTE_ARRAY")
    check_cells(path, file.metadata.num_rows, file.metadata.num_columns)
    check_bytes(path, sum(chunk.total_uncompressed_size for chunk in chunks) + fixed_width * file.metadata.num_rows)
    # As a dictionary, text takes no more room than in the file. `frame_grid` then checks what it stands for.
    texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY" and chunk.path_in_schema in flat]
    deltas = {chunk.path_in_schema for chunk in texts if any("DELTA" in encoding for encoding in chunk.encodings)}
    for name in deltas:
        stored_bytes = sum(chunk.total_uncompressed_size for chunk in texts if chunk.path_in_schema == name)
        _check_expansion(path, file, name, stored_bytes)
    with reading(path, _KIND):
        # One that is a dictionary already would lose its order.
        already = {field.name for field in file.schema_arrow if arrow.types.is_dictionary(field.type)}
        as_dictionaries = list({chunk.path_in_schema for chunk in texts} - deltas - already)
        table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=as_dictionaries).read(flat if nested else None)
        # pandas would turn whole numbers beside a gap into floats.
        frame = table.to_pandas(types_mapper=lambda kind: pd.ArrowDtype(kind) if arrow.types.is_integer(kind) else None)
        for name, kind in nested.items():  # neither numbers nor labels, so they only keep their places
            frame.insert(min(file.schema_arrow.names.index(name), frame.shape[1]), name, kind)
    return frame_grid(path, frame, {name for name in [*frame.columns, *frame.index.names] if str(name) in categories})


# Stata's .dta files. A value that has a label is read as that label, and the values give the labels their order.


def is_stata(content: bytes) -> bool:
    """Before release 117 a file starts with its release, its byte order and a one."""
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00", content))


def stata_grid(path: str, content: bytes) -> Grid:
    check_bytes(path, len(content))
    # pandas refuses to apply labels that two values share.
    with reading(path, "a Stata file"), pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame, label_sets = reader.read(convert_categoricals=False), reader.value_labels()
        labelled = {
            name: label_sets[own] for name, own in zip(frame, reader._lbllist, strict=True) if own in label_sets
        }
    categories = []
    for name, labels in labelled.items():
        values = np.sort(frame[name].dropna().unique())
        used = pd.Series([labels[value] for value in values if value in labels], dtype=object)
        if shared := list(used[used.duplicated()].unique()):
            note(f"In {name!r}, values that share a label were merged: {quoted(shared)}.")
        frame[name] = pd.Series([labels.get(value, value) for value in frame[name].to_numpy()], frame.index, object)
        if len(used) == len(values):  # otherwise it is a number, with labels such as "refused"
            categories.append(name)
            frame[name] = pd.Categorical(frame[name], used.unique(), ordered=True)
    return frame_grid(path, frame, categories, convert=as_whole_cell)


# AnnData's .h5ad files. The table is `obs`, and the matrix goes beside it, still sparse if it was.


def is_hdf5(content: bytes) -> bool:
    return content.startswith(b"\x89HDF\r\n\x1a\n")


def _survey(path: str, content: bytes) -> tuple[set[str], int]:
    """The paths inside the file, and the size of its arrays without their compression."""
    h5py = require("h5py", "files", "Reading .h5ad files")
    sizes: dict[str, int] = {}
    with reading(path, "an HDF5 file"), h5py.File(io.BytesIO(content)) as file:
        file.visititems(lambda name, item: sizes.update({name: getattr(item, "nbytes", 0)}))
    return set(sizes), sum(sizes.values())


def _names_in(column: pd.Series) -> list[str]:
    """A feature that has none there keeps its own."""
    return [str(as_cell(name) or own) for own, name in column.items()]


def _choose_matrix(path: str, data: Any, layer: str | None, feature_names: str | None) -> Matrix:
    holders = {name: (values, data.var) for name, values in data.layers.items() if name is not None}
    if data.raw is not None:
        holders.setdefault("raw", (data.raw.X, data.raw.var))
    for name, values in data.obsm.items():
        if values.ndim == 2:
            axes = getattr(values, "columns", [f"{name} {axis + 1}" for axis in range(values.shape[1])])
            holders.setdefault(name, (values if is_sparse(values) else np.asarray(values), pd.DataFrame(index=axes)))
    choices = quoted(list(holders))
    if layer is None and data.X is None:
        raise ValueError(
            f"{path} has no matrix X. " + (f"Pass --layer with one of {choices}." if holders else "Add one.")
        )
    if layer is None and holders:
        note(f"Read the matrix X of {path}. It also has {choices}: pass --layer for one of those.")
    if layer is not None and layer not in holders:
        raise unknown_name("layer", layer, list(holders))
    values, features = (data.X, data.var) if layer is None else holders[layer]
    if is_sparse(values):
        check_structure(values, f"The matrix of {path}")
    if values.shape != (data.n_obs, len(features)) or values.dtype.kind not in "biuf":
        raise ValueError(f"The matrix of {path} does not hold a number for each of its rows and names. Save it again.")
    others = {str(title): _names_in(column) for title, column in features.items()}
    if feature_names is not None and feature_names not in others:
        raise unknown_name("var column", feature_names, list(others))
    names = list(map(str, features.index))
    return Matrix(values, names if feature_names is None else others[feature_names], others)


def h5ad_grid(path: str, content: bytes, layer: str | None, feature_names: str | None) -> Grid:
    names, size = _survey(path, content)
    refuse_foreign_hdf5(path, names)
    check_bytes(path, size, copies=3)
    anndata = require("anndata", "files", "Reading .h5ad files")
    with reading(path, "an .h5ad file"):
        data = anndata.read_h5ad(io.BytesIO(content))
    matrix = _choose_matrix(path, data, layer, feature_names)
    return frame_grid(path, data.obs, data.obs.select_dtypes("category").columns, matrix)
