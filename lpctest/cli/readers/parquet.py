"""Parquet files."""

import io

import numpy as np
import pandas as pd

from lpctest.cli.readers.content import check_bytes, check_cells
from lpctest.cli.readers.grid import BYTES_PER_CELL, Grid, as_cells, reading
from lpctest.extras import require


def parquet_grid(path: str, content: bytes) -> Grid:
    parquet = require("pyarrow.parquet", "files", "Reading Parquet files")
    with reading(path, "Parquet"):
        facts = parquet.read_metadata(io.BytesIO(content))
    check_bytes(path, sum(facts.row_group(number).total_byte_size for number in range(facts.num_row_groups)))
    check_cells(path, facts.num_rows, facts.num_columns, BYTES_PER_CELL)
    with reading(path, "Parquet"):
        frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
        frame = frame.reset_index() if any(frame.index.names) else frame
    return Grid(np.vstack([np.array([str(name) for name in frame.columns], object), as_cells(frame)]), has_header=True)
