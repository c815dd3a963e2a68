"""Delimited text: CSV, TSV and their like."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import Any

import numpy as np
import pandas as pd

from lpctest.cli.messages import note
from lpctest.cli.readers.content import check_cells
from lpctest.cli.readers.numerals import looks_numeric
from lpctest.cli.readers.table import Grid

# Text that is split on runs of spaces, where a blank cell leaves no mark but its place.

_CELL = re.compile(r'"[^"]*"|[^ ]+')
Spans = list[tuple[int, int]]


def _spans(line: str) -> Spans:
    return [cell.span() for cell in _CELL.finditer(line)]


def _by_position(line: str, columns: Spans) -> list[str] | None:
    cells = [""] * len(columns)
    for start, end in _spans(line):
        under = [number for number, (left, right) in enumerate(columns) if start < right and end > left]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = line[start:end]
    return cells


def _columns(lines: list[str]) -> Spans:
    """The stretch that each column covers, if the lines are aligned. Cells one space apart only look aligned."""
    columns = [
        (min(start for start, _ in cells), max(end for _, end in cells))
        for cells in zip(*map(_spans, lines), strict=True)
    ]
    apart = all(left[1] < right[0] for left, right in zip(columns, columns[1:], strict=False))
    return columns if apart and any("  " in line for line in lines) else []


def mark_blanks(path: str, text: str, counts: list[int]) -> str:
    """The text, with a pair of quotes for each blank cell. `counts` has the number of cells in each line."""
    lines = text.split("\n")
    numbers = [number for number, count in enumerate(counts) if count and not lines[number].lstrip().startswith("#")]
    if not numbers:
        return text
    usual = Counter(counts[number] for number in reversed(numbers)).most_common(1)[0][0]
    # Above the table a line may be a title, or a header with no name for the row names.
    first = next(
        place
        for place, number in enumerate(numbers)
        if counts[number] == usual or 2 * sum(map(looks_numeric, lines[number].split())) >= counts[number]
    )
    body = {number: lines[number].expandtabs() for number in numbers[first:]}
    width = max(counts[number] for number in body)
    if not (short := [number for number in body if counts[number] < width]):
        return text
    full = [line for number, line in body.items() if counts[number] == width]
    columns = _columns([line for line in full if len(_spans(line)) == width])
    for number in short:
        cells = _by_position(body[number], columns) if columns else body[number].split(" ")
        if cells is None or len(cells) != width:
            odd = number if width == usual else next(number for number in body if counts[number] != usual)
            raise ValueError(
                f"Row {odd + 1} of {path} has {counts[odd]} cells where most have {usual}, and its spaces do not show "
                "which column is meant. Write NA in a blank cell and quote a cell that has a space; or pass "
                "--delimiter or --skip-rows."
            )
        lines[number] = " ".join(cell or '""' for cell in cells)
    return "\n".join(lines)


# Text with a separator.

_SPACE = " "


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    lines: Any = io.StringIO(text)
    if delimiter == _SPACE:
        lines = (line.replace("\t", _SPACE).strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _longest_run(flags: Iterable[bool]) -> int:
    return max((len(list(run)) for flag, run in groupby(flags) if flag), default=0)


def _guess_delimiter(text: str, may_be_space: bool) -> str:
    """The one that splits the longest run of lines, since a mark inside the cells does not split the header too.

    Among equals it is a tab, which cells seldom hold, or else the one that gives the most numbers.
    """
    start = text[: 2**22]
    start = re.sub(r"(?m)^# .*\n", "", start).strip("\n") or start
    best, best_merit = "\t", (0, False, -1)
    for delimiter in "\t;,|" + _SPACE * may_be_space:
        try:
            rows = [row for row in islice(_records(start, delimiter), 60) if any(map(str.strip, row))]
        except csv.Error:  # a field too long to be one
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        numbers = sum(looks_numeric(cell.strip()) for row in rows for cell in row[:200])
        if widths.total() <= len(rows) / 2:
            continue
        if delimiter == _SPACE:  # text has spaces of its own, so they beat another mark only if they give one width
            is_regular = max(widths.values()) >= max(best_merit[0], 0.9 * len(rows))
            return _SPACE if not best_merit[0] or (is_regular and numbers > best_merit[2]) else best
        is_tab = delimiter == "\t" and not re.search(r"[,;|]\t", start[:4096])
        if (merit := (_longest_run(len(row) > 1 for row in rows), is_tab, numbers)) > best_merit:
            best, best_merit = delimiter, merit
    return best


def text_grid(path: str, text: str, given: str | None, may_be_space: bool) -> Grid:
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
    check_cells(path, lines, 1 if delimiter == _SPACE else round(text.count(delimiter) / lines) + 1)
    try:
        counts = list(map(len, _records(text, delimiter)))
        check_cells(path, lines, width := max(counts))
        if delimiter == _SPACE and len(counts) >= lines - 1:  # otherwise a quoted cell spans lines
            text = mark_blanks(path, text, counts)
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
