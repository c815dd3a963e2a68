"""Excel and OpenDocument workbooks, through calamine."""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from lpctest.arrays import Array
from lpctest.cli.messages import note, unknown_name
from lpctest.cli.readers.content import check_bytes, check_cells
from lpctest.cli.readers.table import Grid, as_text, as_whole_cell, reading
from lpctest.messages import counted, quoted, require

# What must be known of a sheet before calamine loads it.
#
# calamine allocates every cell up to the farthest value, with its own copy of any text, and aborts the process if that
# fails. It cannot give a duration that Python has no room for. Nor does it report the merged cells of OpenDocument.

Merge = tuple[tuple[int, int], tuple[int, int]]  # the first and last cells, as rows and columns from 0
_CELL_WITH_VALUE = re.compile(rb"""\sr=["']([A-Z]{1,7})(\d+)["'][^<>]*>\s*<(?:\w+:)?(?:v|is|f)\b""")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si[\s/>]")
_CELL_WITH_SHARED_TEXT = re.compile(rb"""\st=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d+)""")
# A duration ends at 999,999,999 days. This is the style of a cell whose number may be past that.
_STYLE_OF_HUGE_NUMBER = re.compile(
    rb"""\ss=["']\d+["'](?=[^<>]*>\s*(?:<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[^<>]*>)\s*)?"""
    rb"""<(?:\w+:)?v>-?(?:\d{9}|[\d.]+[eE]\+?\d))"""
)


@dataclass
class Outline:
    """How far a sheet's values reach."""

    rows: int = 0
    columns: int = 0
    letters: int = 0  # of text that is stored once and repeated, counted each time
    merges: list[Merge] = field(default_factory=list)
    lists_merges: bool = False  # whether they are listed here, as for OpenDocument, where calamine refuses to give them


def _excel_part(archive: zipfile.ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    [key] = [
        value for sheet in sheets if sheet.get("name") == name for tag, value in sheet.items() if tag.endswith("}id")
    ]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    [target] = [link.attrib["Target"] for link in links if link.get("Id") == key]
    return posixpath.normpath(posixpath.join("/xl", target))[1:]


def _shared_letters(archive: zipfile.ZipFile, sheet: bytes) -> int:
    if "xl/sharedStrings.xml" not in archive.namelist():
        return 0
    lengths = dict(enumerate(map(len, _SHARED_TEXT.split(archive.read("xl/sharedStrings.xml"))[1:])))
    return sum(lengths.get(int(cell[1]), 0) for cell in _CELL_WITH_SHARED_TEXT.finditer(sheet))


def outline_of_excel_sheet(archive: zipfile.ZipFile, name: str) -> Outline:
    """The sheet's own note of its size is no use, since it counts cells that are only formatted."""
    rows, letters, sheet = 0, {b""}, archive.read(_excel_part(archive, name))
    for cell in _CELL_WITH_VALUE.finditer(sheet):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    numbers = (sum((letter - 64) * 26**place for place, letter in enumerate(reversed(word))) for word in letters)
    return Outline(rows, max(numbers), _shared_letters(archive, sheet))


def without_endless_durations(archive: zipfile.ZipFile, name: str) -> bytes | None:
    """A copy of the workbook in which this sheet's huge numbers are plain numbers, if any of them has a style."""
    part = _excel_part(archive, name)
    sheet, count = _STYLE_OF_HUGE_NUMBER.subn(b"", archive.read(part))
    if not count:
        return None
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as mended:
        for member in archive.namelist():
            mended.writestr(member, sheet if member == part else archive.read(member))
    return copy.getvalue()


def outlines_of_opendocument(archive: zipfile.ZipFile) -> dict[str, Outline]:
    outlines: dict[str, Outline] = {}
    outline, row, next_row, column, copies = Outline(), 0, 0, 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal outline, row, next_row, column, copies

        def count(what: str) -> int:
            return int(attributes.get(f"table:number-{what}", 1))

        if tag == "table:table":
            outline, next_row = outlines.setdefault(attributes.get("table:name", ""), Outline(lists_merges=True)), 0
        elif tag == "table:table-row":
            row, next_row, column = next_row, next_row + count("rows-repeated"), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            last = row + count("rows-spanned") - 1, column + count("columns-spanned") - 1
            if last != (row, column):
                outline.merges.append(((row, column), last))
            column += count("columns-repeated")
            copies = count("columns-repeated") * (next_row - row)
            if "office:value-type" in attributes:
                outline.rows, outline.columns = next_row, max(outline.columns, column)

    def add_text(text: str) -> None:
        outline.letters += copies * len(text)

    parser = expat.ParserCreate()
    parser.CharacterDataHandler = add_text
    parser.StartElementHandler = start
    parser.ParseFile(archive.open("content.xml"))
    return outlines


# Reading a sheet.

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
