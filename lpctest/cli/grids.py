"""From a file to a grid of cells, by pandas. Text is left as text, and a blank cell is the empty string."""

import csv
import io
import re
import warnings
import zipfile
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lpctest.arrays import Array
from lpctest.cli.files import check_bytes, check_cells, decode, read_bytes
from lpctest.cli.messages import listing, note, unknown_name
from lpctest.cli.numerals import looks_numeric
from lpctest.extras import require

_SPACE = " "
_BYTES_PER_CELL = 90


@dataclass(frozen=True)
class Grid:
    cells: Array
    delimiter: str | None = None
    has_header: bool | None = None  # known only for formats that store one


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    lines: Any = io.StringIO(text)
    if delimiter == _SPACE:
        lines = (line.replace("\t", _SPACE).strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _guess_delimiter(text: str, may_be_space: bool) -> str:
    """The one that splits most lines, and into the most numbers."""
    best, most_numbers, start = "\t", -1, text[: 2**22]
    for delimiter in "\t;,|" + _SPACE * may_be_space:
        try:
            rows = [row for row in islice(_records(start, delimiter), 60) if any(map(str.strip, row))]
        except csv.Error:  # a field too long to be one
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Text has spaces of its own, so they count as a delimiter only if they give one width.
        split = max(widths.values(), default=0) if delimiter == _SPACE else widths.total()
        numbers = sum(looks_numeric(cell.strip()) for row in rows for cell in row[:200])
        if split > (0.9 if delimiter == _SPACE and most_numbers >= 0 else 0.5) * len(rows) and numbers > most_numbers:
            best, most_numbers = delimiter, numbers
    return best


def _text_grid(path: str, text: str, given: str | None, may_be_space: bool) -> Grid:
    delimiter = {"tab": "\t", "\\t": "\t", "space": _SPACE, "comma": ",", "semicolon": ";"}.get(given or "", given)
    if hint := re.match(r"sep=(.)\n", text):  # Excel's way to declare it
        text, delimiter = text[hint.end() - 1 :], delimiter or hint[1]
    delimiter = delimiter or _guess_delimiter(text, may_be_space)
    if len(delimiter) != 1 or not delimiter.isascii():
        raise ValueError(f"--delimiter must be one plain character, 'tab' or 'space', not {given!r}.")
    if not text.strip():
        return Grid(np.empty((0, 0), object))
    lines = text.count("\n") + 1
    # Counting delimiters refuses a huge table at once, where finding its true width would take minutes.
    check_cells(path, lines, 1 if delimiter == _SPACE else round(text.count(delimiter) / lines) + 1, _BYTES_PER_CELL)
    try:
        width = max(map(len, _records(text, delimiter)))
        check_cells(path, lines, width, _BYTES_PER_CELL)
        # A full first line tells pandas the width, so that it neither drops nor shifts a longer row.
        frame = pd.read_csv(
            io.StringIO(delimiter.join("x" * width) + "\n" + text),
            sep=r"\s+" if delimiter == _SPACE else delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(
            f"Cannot split {path} into cells ({str(error).strip()}). Look for an unclosed quotation mark, "
            "or pass --delimiter."
        ) from None
    cells = frame.to_numpy()[1:]
    if len(cells) < text.rstrip("\n").count("\n") + 1:
        note(f"Some quoted cells of {path} span several lines. If that is not meant, look for a stray quotation mark.")
    return Grid(cells, delimiter)


@contextmanager
def _reading(path: str, kind: str) -> Iterator[None]:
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


def _as_cells(frame: pd.DataFrame) -> Array:
    return np.frompyfunc(_as_cell, 1, 1)(frame.astype(object).to_numpy())


def _excel_grid(path: str, content: bytes, sheet: str | None) -> Grid:
    engine = "openpyxl" if content.startswith(b"PK") else "xlrd"
    require(engine, "files", "Reading Excel files")
    if engine == "openpyxl":
        with _reading(path, "an Excel workbook"):
            size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        check_bytes(path, size)
    with _reading(path, "an Excel workbook"):
        book = pd.ExcelFile(io.BytesIO(content), engine=engine)
    names = [str(name) for name in book.sheet_names]
    if sheet is not None and sheet not in names:
        if not (sheet.isdecimal() and 1 <= int(sheet) <= len(names)):
            raise unknown_name("sheet", sheet, names)
        sheet = names[int(sheet) - 1]
    for name in names if sheet is None else [sheet]:
        if engine == "openpyxl":
            check_cells(path, book.book[name].max_row or 0, book.book[name].max_column or 0, _BYTES_PER_CELL)
        with _reading(path, "an Excel workbook"):
            frame = book.parse(name, header=None, dtype=object, na_filter=False)
        if not frame.empty:
            if sheet is None and len(names) > 1:
                note(f"Read the sheet {name!r} of {listing([repr(name) for name in names])}. Pass --sheet for another.")
            return Grid(_as_cells(frame))
    return Grid(np.empty((0, 0), object))


def _parquet_grid(path: str, content: bytes) -> Grid:
    parquet = require("pyarrow.parquet", "files", "Reading Parquet files")
    with _reading(path, "Parquet"):
        facts = parquet.read_metadata(io.BytesIO(content))
    check_bytes(path, sum(facts.row_group(number).total_byte_size for number in range(facts.num_row_groups)))
    check_cells(path, facts.num_rows, facts.num_columns, _BYTES_PER_CELL)
    with _reading(path, "Parquet"):
        frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
        frame = frame.reset_index() if any(frame.index.names) else frame
    return Grid(np.vstack([np.array([str(name) for name in frame.columns], object), _as_cells(frame)]), has_header=True)


def read_grid(path: str, options: Namespace, *, is_main: bool) -> Grid:
    """The content decides the format, whatever the file is called. Layout flags apply to the main file only."""
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _excel_grid(path, content, options.sheet if is_main else None)
    if is_main and options.sheet is not None:
        raise ValueError(f"--sheet is for Excel workbooks, and {path} is not one. Leave it out.")
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        return _parquet_grid(path, content)
    text = decode(path, content, options.encoding)
    return _text_grid(
        path, text, options.delimiter if is_main else None, may_be_space=is_main or options.label is not None
    )
