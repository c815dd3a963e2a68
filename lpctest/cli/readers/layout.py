"""Find the table in a grid: its title, header, row numbers and blank margins."""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpctest.arrays import Array, Ints
from lpctest.cli.messages import counted, note, unknown_name
from lpctest.cli.readers.grid import Grid
from lpctest.cli.readers.numerals import is_gap_text, looks_numeric

_ROW_NUMBER_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?|rownames|row\.names|\.\.\.1|__index_level_0__")
_PADDING = " \t\n\u00a0\u202f\u200b\u3000\ufeff"


def trim(cell: Any) -> Any:
    return cell.strip(_PADDING) if isinstance(cell, str) else cell


def as_text(cell: Any) -> str:
    return unicodedata.normalize("NFC", " ".join(str(trim(cell)).split("\n")))


@dataclass(frozen=True)
class FileTable:
    names: list[str]
    cells: Array  # trimmed
    raw_cells: Array
    rows: Ints  # as a spreadsheet would number them
    delimiter: str | None
    has_header: bool
    has_row_numbers: bool = False  # in the first column

    def find(self, wanted: str) -> list[int]:
        """The columns with this name, or else the one with this number."""
        name = as_text(wanted)
        if found := [column for column, own in enumerate(self.names) if own == name]:
            return found
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return [int(name) - 1]
        if not self.has_header:
            raise ValueError(
                f"There is no column {wanted!r}: the table has no header, "
                f"so its columns are 1 to {len(self.names)}. If it has one, pass --header or --skip-rows."
            )
        raise unknown_name("column", wanted, self.names)

    def find_one(self, wanted: str) -> int:
        first, *others = self.find(wanted)
        if others:
            raise ValueError(
                f"Columns {first + 1} and {others[0] + 1} are both named {wanted!r}. Give the number instead."
            )
        return first

    def without_first_row(self) -> "FileTable":
        return replace(self, cells=self.cells[1:], raw_cells=self.raw_cells[1:], rows=self.rows[1:])


def _looks_like_data(row: Array, below: Array) -> bool:
    """Whether a row has a number wherever the rows below it have."""
    numeric = [
        column for column in range(min(len(row), 200)) if 2 * sum(map(looks_numeric, below[:, column])) > len(below)
    ]
    numbers = sum(looks_numeric(row[column]) for column in numeric)
    return numbers > 0 and numbers + sum(is_gap_text(row[column]) for column in numeric) == len(numeric)


def _title_rows(cells: Array) -> int:
    counts = (cells[:100] != "").sum(axis=1)
    width = np.median(counts[len(counts) // 2 :])
    for number, (row, count) in enumerate(zip(cells, counts, strict=False)):
        is_comment = str(row[0]).startswith("# ")
        if not is_comment and (count >= max(width - 1, min(width, 2)) or any(map(looks_numeric, row[:200]))):
            return number
    return 0


def _name_columns(path: str, header: list[str], body: Array, rows: Ints) -> list[str]:
    named = max((column for column, name in enumerate(header) if name), default=0) + 1
    if named == len(header):
        return header
    spills = (body[:, named:] != "").any(axis=1)
    first = body[:, 0]
    could_name_rows = len(set(first)) == len(first) and all(
        str(cell).isdecimal() or not looks_numeric(cell) for cell in first
    )
    if spills.all() and named == len(header) - 1 and header[0] and could_name_rows:
        note("The header is one name short, so the first column was taken for row names, as R writes them.")
        return ["", *header[:-1]]
    raise ValueError(
        f"Row {rows[spills][0]} of {path} has more cells than the header has names. Name every column, "
        "and quote any cell "
        "that contains the delimiter; or pass --delimiter or --skip-rows."
    )


def find_table(
    path: str, grid: Grid, known_name: str | None, has_header: bool | None, skip_rows: int | None
) -> FileTable:
    """`known_name` is a column that the user asked for, which is the surest sign of the header."""
    if skip_rows is not None and skip_rows < 0:
        raise ValueError(f"--skip-rows must not be negative, but it is {skip_rows}.")
    raw = grid.cells[skip_rows or 0 :]
    cells = np.frompyfunc(trim, 1, 1)(raw)
    filled = cells != ""
    rows = np.flatnonzero(filled.any(axis=1))
    if len(rows) < 2:
        raise ValueError(f"{path} holds no table: it has {counted(len(rows), 'row')} with content. Check the file.")
    has_header, start = grid.has_header or has_header, 0
    if skip_rows is None and not grid.has_header:
        start = _title_rows(cells[rows[:100]])
    if has_header is not False and known_name and not looks_numeric(known_name):
        candidates = rows[: 50 if skip_rows is None else 1]
        named = [number for number, row in enumerate(candidates) if as_text(known_name) in map(as_text, cells[row])]
        if named:  # a title may mention the name too, but has fewer cells
            has_header, start = True, max(named, key=lambda number: filled[rows[number]].sum())
    if start:
        title = as_text(cells[rows[0]][filled[rows[0]]][0])[:60]
        note(f"Skipped {counted(start, 'row')} above the table, from {title!r}. Pass --skip-rows to change that.")
    rows = rows[start:]
    area = np.ix_(rows, np.flatnonzero(filled[rows].any(axis=0)))
    raw, cells, rows = raw[area], cells[area], rows + 1 + (skip_rows or 0)
    if has_header is None:
        has_header = (
            not _looks_like_data(cells[0], cells[1:21])
            or cells[0, 0] == ""
            and list(map(str, cells[0, 1:3])) == ["0", "1"]
        )
        if not has_header:
            note(
                f"The first row of {path} looks like data, so the columns are numbered from 1. If it is a header, "
                "pass --header."
            )
    table = FileTable(
        [str(column + 1) for column in range(cells.shape[1])], cells, raw, rows, grid.delimiter, has_header
    )
    if not has_header:
        return table
    table = table.without_first_row()
    if not len(table.rows):
        raise ValueError(f"{path} has a header but no rows below it. Check the file, or pass --skip-rows.")
    header = _name_columns(path, [as_text(cell) for cell in cells[0]], table.cells, table.rows)
    names = [name or f"column {column + 1}" for column, name in enumerate(header)]
    return replace(table, names=names, has_row_numbers=len(names) > 1 and bool(_ROW_NUMBER_NAMES.fullmatch(header[0])))
