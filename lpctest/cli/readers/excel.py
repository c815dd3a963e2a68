"""Excel workbooks, old and new."""

import io
import zipfile

import numpy as np
import pandas as pd

from lpctest.cli.messages import listing, note, unknown_name
from lpctest.cli.readers.content import check_bytes, check_cells
from lpctest.cli.readers.grid import BYTES_PER_CELL, Grid, as_cells, reading
from lpctest.extras import require


def excel_grid(path: str, content: bytes, sheet: str | None) -> Grid:
    engine = "openpyxl" if content.startswith(b"PK") else "xlrd"
    require(engine, "files", "Reading Excel files")
    if engine == "openpyxl":
        with reading(path, "an Excel workbook"):
            size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        check_bytes(path, size)
    with reading(path, "an Excel workbook"):
        book = pd.ExcelFile(io.BytesIO(content), engine=engine)
    names = [str(name) for name in book.sheet_names]
    if sheet is not None and sheet not in names:
        if not (sheet.isdecimal() and 1 <= int(sheet) <= len(names)):
            raise unknown_name("sheet", sheet, names)
        sheet = names[int(sheet) - 1]
    for name in names if sheet is None else [sheet]:
        if engine == "openpyxl":
            check_cells(path, book.book[name].max_row or 0, book.book[name].max_column or 0, BYTES_PER_CELL)
        with reading(path, "an Excel workbook"):
            frame = book.parse(name, header=None, dtype=object, na_filter=False)
        if not frame.empty:
            if sheet is None and len(names) > 1:
                note(f"Read the sheet {name!r} of {listing([repr(name) for name in names])}. Pass --sheet for another.")
            return Grid(as_cells(frame))
    return Grid(np.empty((0, 0), object))
