"""What must be known of a sheet before calamine loads it.

calamine allocates every cell up to the farthest value, with its own copy of any text, and aborts the process if that
fails. It cannot give a duration that Python has no room for. Nor does it report the merged cells of OpenDocument.
"""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.parsers import expat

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
