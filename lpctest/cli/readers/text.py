"""Delimited text: CSV, TSV and their like."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lpctest.cli.messages import note
from lpctest.cli.readers.content import check_cells
from lpctest.cli.readers.grid import BYTES_PER_CELL, Grid
from lpctest.cli.readers.numerals import looks_numeric

_SPACE = " "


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
    check_cells(path, lines, 1 if delimiter == _SPACE else round(text.count(delimiter) / lines) + 1, BYTES_PER_CELL)
    try:
        width = max(map(len, _records(text, delimiter)))
        check_cells(path, lines, width, BYTES_PER_CELL)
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
