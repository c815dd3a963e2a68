"""Excel and OpenDocument workbooks, through calamine."""

import io
import zipfile
from typing import Any

import numpy as np

from lpctest.arrays import Array
from lpctest.cli.messages import note, quoted, unknown_name
from lpctest.cli.readers.content import check_bytes, check_cells
from lpctest.cli.readers.grid import Grid, as_whole_cell, reading
from lpctest.cli.readers.table import as_text
from lpctest.cli.readers.workbook_xml import (
    Merge,
    Outline,
    outline_of_excel_sheet,
    outlines_of_opendocument,
    without_endless_durations,
)
from lpctest.extras import require
from lpctest.text import counted

_KIND = "an Excel or OpenDocument workbook"


def _archive(content: bytes) -> zipfile.ZipFile | None:
    try:
        return zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    except zipfile.BadZipFile:
        return None


def is_workbook(content: bytes) -> bool:
    if archive := _archive(content):
        return bool({"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"} & set(archive.namelist()))
    return content.startswith(b"\xd0\xcf\x11\xe0")


def _fill_merged(cells: Array, merges: list[Merge]) -> None:
    """Give every cell of a merged range its value, unless that would turn a title into a header."""
    counts, filled = (cells != "").sum(axis=1), 0
    for (top, left), (bottom, right) in merges:
        if top < cells.shape[0] and left < cells.shape[1] and cells[top, left] != "" and counts[top] > 1:
            cells[top : bottom + 1, left : right + 1] = cells[top, left]
            filled += 1
    if filled:
        note(f"Repeated the value of {counted(filled, 'merged range')} in each of the cells.")


def _check_outline(path: str, outline: Outline) -> None:
    check_cells(path, outline.rows, outline.columns)
    check_bytes(path, outline.letters, copies=3)


def _open(content: bytes) -> Any:
    return require("python_calamine", "files", "Reading workbooks").CalamineWorkbook.from_filelike(io.BytesIO(content))


def _read_sheet(path: str, book: Any, name: str, outline: Outline) -> Array:
    _check_outline(path, outline)
    with reading(path, _KIND):
        sheet = book.get_sheet_by_name(name)
    if sheet.end is None:
        return np.empty((0, 0), object)
    check_cells(path, sheet.end[0] + 1, sheet.end[1] + 1)
    with reading(path, _KIND):
        cells = np.frompyfunc(as_whole_cell, 1, 1)(np.array(sheet.to_python(skip_empty_area=False), object))
        _fill_merged(cells, outline.merges if outline.lists_merges else sheet.merged_cell_ranges or [])
    return cells


def _sheets_to_try(book: Any, sheet: str | None) -> tuple[list[str], list[str]]:
    """The one that was asked for, or else those that are not hidden; and the names of all."""
    calamine = require("python_calamine", "files", "Reading workbooks")
    sheets = [facts for facts in book.sheets_metadata if facts.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [facts.name for facts in sheets]
    if sheet is None:
        return [facts.name for facts in sheets if facts.visible == calamine.SheetVisibleEnum.Visible] or names, names
    if sheet in names:
        return [sheet], names
    if not (sheet.isdecimal() and 1 <= int(sheet) <= len(names)):
        raise unknown_name("sheet", sheet, names)
    return [names[int(sheet) - 1]], names


def workbook_grid(path: str, content: bytes, sheet: str | None, flag: str, label: str | None) -> Grid:
    """`flag` is the one that chooses this file's sheet. Without it, the first that has `label`, or any content."""
    archive, outlines = _archive(content), {}
    parts = {member.filename: member.file_size for member in archive.infolist()} if archive else {}
    check_bytes(path, sum(parts.values()), copies=2)
    if archive and "content.xml" in parts:  # opening it loads every sheet
        with reading(path, _KIND):
            outlines = outlines_of_opendocument(archive)
        for outline in outlines.values():
            _check_outline(path, outline)
    with reading(path, _KIND):
        book = _open(content)
    tried, names = _sheets_to_try(book, sheet)
    found: tuple[str, Array] | None = None
    for name in tried:
        if archive and "xl/workbook.xml" in parts:
            with reading(path, _KIND):
                outlines[name] = outline_of_excel_sheet(archive, name)
                if mended := without_endless_durations(archive, name):
                    book = _open(mended)
        if (cells := _read_sheet(path, book, name, outlines.get(name, Outline()))).size:
            if not label or label.isdecimal() or as_text(label) in map(as_text, cells[:100].ravel()):
                found = name, cells
                break
            found = found or (name, cells)
    if sheet is None and len(names) > 1:
        hidden = [name for name in names if name not in tried]
        said = f"Read the sheet {found[0]!r} of {quoted(tried)}" if found else "No sheet in view has content"
        note(f"{said}{f', and passed over the hidden {quoted(hidden)}' * bool(hidden)}. Pass {flag} for another.")
    return Grid(found[1] if found else np.empty((0, 0), object))
