"""Parquet files."""

import base64
import io
from typing import Any

import pandas as pd

from lpctest.cli.readers.content import MOST_BYTES, check_bytes, check_cells
from lpctest.cli.readers.frames import frame_grid
from lpctest.cli.readers.grid import Grid, reading
from lpctest.extras import require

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
        as_dictionaries = list({chunk.path_in_schema for chunk in texts} - deltas)
        table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=as_dictionaries).read(flat if nested else None)
        # pandas would turn whole numbers beside a gap into floats.
        frame = table.to_pandas(types_mapper=lambda kind: pd.ArrowDtype(kind) if arrow.types.is_integer(kind) else None)
        for name, kind in nested.items():  # neither numbers nor labels, so they only keep their places
            frame.insert(min(file.schema_arrow.names.index(name), frame.shape[1]), name, kind)
    return frame_grid(path, frame, {name for name in [*frame.columns, *frame.index.names] if str(name) in categories})
