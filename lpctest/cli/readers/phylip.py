"""PHYLIP's distances, as mothur and the phylogeny programs write them: a count, then a named row for each sample."""

import re
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from lpctest.cli.readers.content import check_cells
from lpctest.cli.readers.grid import Grid, Role
from lpctest.cli.readers.numerals import is_gap_text, is_zero, looks_numeric

_COUNT = re.compile(r"\s*(\d{1,9})[ \t]*\n", re.A)
_NAME_WIDTH = 10  # in the original format, where a name may have spaces, and may touch the first distance
Row = tuple[str, list[str]]  # a name and its distances

# The ways to part a line into its name and the rest.
_NAMINGS: list[Callable[[str], list[str]]] = [
    lambda line: line.split("\t", 1),
    lambda line: line.split(None, 1),
    lambda line: [line[:_NAME_WIDTH], line[_NAME_WIDTH:]],
]
# The columns that a row has, of n: all, or either triangle without the diagonal or with it.
_SHAPES: list[Callable[[int, int], range]] = [
    lambda row, n: range(n),
    lambda row, n: range(row),
    lambda row, n: range(row + 1, n),
    lambda row, n: range(row + 1),
    lambda row, n: range(row, n),
]


def _rows(
    lines: list[str], n: int, part: Callable[[str], list[str]], shape: Callable[[int, int], range]
) -> Iterator[Row]:
    """As many rows as fit this reading. A long row may go on over further lines, and no line may be left over."""
    rest = iter(lines)
    for row in range(n):
        if (line := next(rest, None)) is None:
            return
        name, *after = part(line)
        values, columns = "".join(after).split(), shape(row, n)
        while len(values) < len(columns) and (line := next(rest, None)):
            values += line.split()
        if len(values) != len(columns) or not all(looks_numeric(value) or is_gap_text(value) for value in values):
            return
        # A number at the end of a name could pass for a triangle's diagonal.
        if len(shape(0, n)) != len(shape(1, n)) and row in columns and not is_zero(values[row - columns.start]):
            return
        if row < n - 1 or next(rest, None) is None:
            yield name.strip(), values


def _grid(rows: list[Row], shape: Callable[[int, int], range]) -> Grid:
    n = len(rows)
    cells = np.full((n + 1, n + 1), "0", object)
    cells[0, 0] = ""
    distances = cells[1:, 1:]
    for row, (name, values) in enumerate(rows):
        cells[0, row + 1] = cells[row + 1, 0] = name
        columns = shape(row, n)
        distances[row, columns.start : columns.stop] = values
        if shape is not _SHAPES[0]:
            distances[columns.start : columns.stop, row] = values
    return Grid(cells, has_header=True, roles={0: Role.INDEX})


def phylip_grid(path: str, text: str, is_asked: bool) -> Grid | None:
    """None if the text is something else. `is_asked` says that the file is to hold distances."""
    if not (count := _COUNT.match(text)) or (n := int(count[1])) < 2:
        return None
    lines, most = [line.rstrip() for line in text[count.end() :].split("\n") if line.strip()], 0
    if not is_asked and all(len(line.split()) == 1 for line in lines):  # a single column
        return None
    if n <= len(lines):
        check_cells(path, n, n if is_asked else 1)
    for part, shape in product(_NAMINGS, _SHAPES):
        rows = list(_rows(lines, n, part, shape))
        if len(rows) == n and is_asked:
            return _grid(rows, shape)
        if len(rows) == n:
            raise ValueError(
                f"{path} is a matrix of distances in PHYLIP's format. Pass --distances to test, pairwise or "
                "ordination; or, if these are measurements, --skip-rows 1."
            )
        most = max(most, len(rows))
    if is_asked:
        raise ValueError(
            f"{path} starts with a count of {n:,} samples, as in PHYLIP's format, but the row of sample {most + 1:,} "
            "is missing, or has too few or too many distances for a square or a triangle. Correct it, or copy the "
            "file again."
        )
    return None
