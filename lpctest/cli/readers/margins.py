"""The rows around and inside a table that are not its data: comments, titles and totals."""

import re

import numpy as np

from lpctest.arrays import Array, Flags
from lpctest.cli.messages import note, quoted
from lpctest.cli.readers.numerals import looks_numeric, parse_column
from lpctest.cli.readers.table import FileTable, as_text
from lpctest.text import counted

# The last two are QIIME 2's directives, and the lines around a GEO series matrix.
_COMMENT = re.compile(r"#($|[ #])|#(q2|sk):|!(series|sample|platform)_", re.I)
_SUMMARY = re.compile(
    r"((grand|column) )?(totals?|totale|sums?|summe|gesamt|suma|all|overall|means?|average|avg|median|sd|sem|min|max)"
    r"( \(.*\))?:?",
    re.I,
)
_MOST_SUMMARIES = 6


def comment_rows(cells: Array) -> Flags:
    """`cells` has no blank rows."""
    starts = [str(cell) for cell in cells[:, 0]]
    is_comment = np.array([bool(_COMMENT.match(start)) for start in starts])
    hashed = np.flatnonzero([start.startswith("#") for start in starts])
    counts = (cells[hashed] != "").sum(axis=1)
    if len(hashed) >= len(cells) - 1 and counts.size and counts[-1] == counts.max():  # names such as "# 1" and "# 2"
        return np.zeros(len(cells), bool)
    if cells.shape[1] > 1:
        is_comment[hashed[counts == 1]] = True
    return is_comment


def title_rows(cells: Array) -> int:
    """How many short rows of text stand at the top."""
    counts = (cells[:100] != "").sum(axis=1)
    width = np.median(counts[len(counts) // 2 :])
    for number, (row, count) in enumerate(zip(cells, counts, strict=False)):
        lacks_only_a_corner = count == width - 1 and row[np.argmax(cells[-1] != "")] == ""
        if lacks_only_a_corner or count >= max(width - 1, min(width, 2)) or any(map(looks_numeric, row[:200])):
            return number
    return 0


def _summary_word(table: FileTable, row: int) -> str | None:
    """One that recurs above is a class, as in Low, Average and High."""
    for column, cell in enumerate(table.cells[row, :200]):
        if isinstance(cell, str) and _SUMMARY.fullmatch(cell) and cell not in table.cells[:row, column]:
            return as_text(cell)
    return None


def _sums_up(body: Array, row: Array) -> bool:
    """Whether most of a row's numbers are the sums or the means of their columns."""
    verdicts = []
    for column in [column for column, cell in enumerate(row[:50]) if looks_numeric(cell)]:
        readings = (parse_column(np.append(body[:, column], row[column]), mark) for mark in ".,")
        values = min(readings, key=lambda reading: len(reading[1]))[0].astype(np.float64)
        above = values[:-1][np.isfinite(values[:-1])]
        verdicts.append(len(above) > 1 and np.isclose([above.sum(), above.mean()], values[-1], rtol=0.01).any())
    return 2 * sum(map(bool, verdicts)) >= len(verdicts) > 0


def without_totals(table: FileTable) -> FileTable:
    """Leave out last rows that are named like summaries, if the arithmetic bears one of them out."""
    words: list[str] = []
    while len(words) < min(_MOST_SUMMARIES, len(table.rows) - 2) and (word := _summary_word(table, -1 - len(words))):
        words.insert(0, word)
    for count in range(len(words), 0, -1):
        if any(_sums_up(table.cells[:-count], row) for row in table.cells[-count:]):
            note(
                f"Left out {counted(count, 'row')} at the end of {table.path}, for summing up the others: "
                f"{quoted(words[-count:])}."
            )
            return table.take(slice(-count))
    return table
