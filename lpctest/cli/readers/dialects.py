"""Text in the conventions of particular programs."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from lpctest.arrays import Array, Flags
from lpctest.cli.messages import note
from lpctest.cli.readers.content import check_cells
from lpctest.cli.readers.numerals import is_gap_text, is_zero, looks_numeric, parse_column
from lpctest.cli.readers.table import FileTable, Grid, Role, as_text
from lpctest.messages import counted

# Text tables that declare more than their cells: QIIME 2's metadata, GCT, and those of mothur and PLINK.

# QIIME 2's names for its column of IDs. scikit-bio reads the same format, with "sk" in the directives.
_QIIME_ID = re.compile(r"(?i:(sample|feature)[ -]?id|id)|#(Sample|OTU) ?ID|sample_name")
_DIRECTIVE = re.compile(r"#(?:q2|sk):(\w+)")
_INSDC_GAPS = ["not applicable", "missing", "not collected", "not provided", "restricted access"]
_GCT_GAP = re.compile(r"-666(\.0*)?")
_PLINK = re.compile(r"FID\tIID\tPAT\tMAT\tSEX\tPHENOTYPE\t")  # its raw files
# The first names of a table whose first columns are not measurements, and the place of its IDs.
_LEADING_ANNOTATION = [
    (re.compile(r"label\tgroup\tnum[a-z]+\t", re.I), 3, 1),  # mothur's shared and relabund files
    (_PLINK, 6, 1),
]


def qiime_header(starts: list[str], delimiter: str | None) -> int | None:
    """The header's place, if these first cells of the rows are those of QIIME 2's metadata."""
    place = next((row for row, start in enumerate(starts) if _QIIME_ID.fullmatch(start) or start[:1] != "#"), None)
    if place is None or not _QIIME_ID.fullmatch(starts[place]):
        return None
    below = starts[place + 1 :]
    if any(map(_DIRECTIVE.match, below)):
        return place
    has_comments = 0 < sum(start.startswith("#") for start in below) < len(below)  # and not IDs such as #1 and #2
    return place if has_comments and (delimiter == "\t" or starts[place].startswith("#")) else None


def _with_gaps(table: FileTable, is_gap: Flags, spelling: str) -> FileTable:
    if not is_gap.any():
        return table
    note(f"Read {counted(int(is_gap.sum()), 'cell')} of {table.path} as missing, as its format says of {spelling}.")
    return replace(table, cells=np.where(is_gap, "", table.cells), raw_cells=np.where(is_gap, "", table.raw_cells))


def as_qiime(table: FileTable, comments: Array) -> FileTable:
    """`comments` are the rows that start with a hash, in the table's own columns."""
    table, is_gap = table.with_role([0], Role.INDEX), np.zeros(table.cells.shape, bool)
    for row in comments:
        directive, cells = _DIRECTIVE.fullmatch(str(row[0])), np.array([as_text(cell).lower() for cell in row])
        if directive and directive[1] == "types":
            table = table.with_role(np.flatnonzero(cells == "categorical"), Role.CATEGORY)
        if directive and directive[1] == "missing":
            for column in np.flatnonzero(cells == "insdc:missing"):
                is_gap[:, column] = [cell in _INSDC_GAPS for cell in table.cells[:, column]]
    return _with_gaps(table, is_gap, "INSDC's terms, such as 'not collected'")


def as_gct(table: FileTable, version: str, sizes: Array) -> FileTable:
    """GenePattern's format. Version 1.2 has one column of descriptions; 1.3 counts its annotations, and has gaps."""
    counts = [int(size) for size in map(str, sizes) if size.isdecimal() and len(size) < 20]
    features, samples, columns, rows = [*counts, 1, 0][:4] if len(counts) > 1 else (0, 0, 0, 0)
    if table.cells.shape != (features + rows, samples + columns + 1):
        raise ValueError(
            f"{table.path} is a GCT file whose second line promises {features:,} features of {samples:,} samples, but "
            f"it has {len(table.rows) - rows:,} of {len(table.names) - columns - 1:,}. Copy it again if it was cut "
            "short, or correct that line."
        )
    if version == "#1.3":
        is_gap = np.frompyfunc(lambda cell: bool(_GCT_GAP.fullmatch(str(cell))), 1, 1)(table.cells)
        table = _with_gaps(table, is_gap.astype(bool), "-666")
    table = table.with_role(range(columns + 1), Role.ANNOTATION)
    return replace(table, annotation_rows=rows, has_features_in_rows=True)


def _with_plink_gaps(table: FileTable) -> FileTable:
    """A phenotype of 0 is a gap only among controls and cases, which are 1 and 2."""
    is_gap, (sex, phenotype) = np.zeros(table.cells.shape, bool), map(table.names.index, ("SEX", "PHENOTYPE"))
    values = parse_column(table.cells[:, phenotype], ".")[0]
    is_status = np.isin(values[~np.isnan(values)], (-9, 0, 1, 2)).all() and (values == 2).any()
    is_gap[:, phenotype] = (values == -9) | ((values == 0) & is_status)
    is_gap[:, sex] = parse_column(table.cells[:, sex], ".")[0] == 0
    return _with_gaps(table, is_gap, "a SEX of 0, and a PHENOTYPE of -9, or of 0 among cases and controls")


def with_known_annotation(table: FileTable) -> FileTable:
    for header, count, ids in _LEADING_ANNOTATION:
        if header.match("\t".join(table.names[: count + 1])):
            table = table.with_role(set(range(count)) - {ids}, Role.ANNOTATION).with_role([ids], Role.INDEX)
            return _with_plink_gaps(table) if header is _PLINK else table
    return table


# Weka's ARFF. SciPy's reader is not used: it refuses text attributes, sparse rows and letters beyond ASCII.

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_VALUE = re.compile(rf"{_QUOTED}|%.*|[^\s,{{}}%]+")
_ATTRIBUTE = re.compile(rf"^[ \t]*@attribute\s+({_QUOTED}|[^\s{{]+)[ \t]*(.*)", re.I | re.M)
_ESCAPES = {"t": "\t", "n": "\n", "r": "\r"}  # any other letter after a backslash stands for itself
_NUMERIC = re.compile("numeric|real|integer", re.I)


def is_arff(text: str) -> bool:
    return bool(re.match(r"(\s|%[^\n]*\n)*@relation\s", text[: 2**18], re.I))


def _unquoted(value: str) -> str:
    if value[0] in "'\"":
        return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), value[1:-1])
    return "" if value == "?" else value


def _values(line: str) -> list[str]:
    return [_unquoted(value) for value in _VALUE.findall(line) if value[0] != "%"]


def _from_sparse(values: list[str], absent: list[str]) -> list[str]:
    """Pairs of a column's number and its value. Empty if they are not."""
    row = absent.copy()
    try:
        for column, value in zip(values[::2], values[1::2], strict=True):
            row[int(column) if column.isdecimal() else len(row)] = value
    except (ValueError, IndexError):
        return []
    return row


def arff_grid(path: str, text: str) -> Grid:
    head, *body = re.split(r"^[ \t]*@data\b", text, maxsplit=1, flags=re.I | re.M)
    attributes = _ATTRIBUTE.findall(head)
    if not body or not attributes:
        raise ValueError(f"{path} is an ARFF file without @attribute lines or a @data line. Save it again.")
    check_cells(path, body[0].count("\n"), len(attributes))
    # What a sparse row omits is a zero, or the first of a list of classes.
    absent = [(_values(kind) or [""])[0] if kind.startswith("{") else "0" for _, kind in attributes]
    rows = [[_unquoted(name) for name, _ in attributes]]
    for number, line in enumerate(map(str.strip, body[0].split("\n")), head.count("\n") + 1):
        if line and not line.startswith("%"):
            rows.append(_from_sparse(_values(line), absent) if line.startswith("{") else _values(line))
            if len(rows[-1]) != len(attributes):
                raise ValueError(
                    f"Line {number} of {path} does not give one value for each of the {len(attributes)} attributes. "
                    "Write ? for a missing value, quote any that has a space, and remove any weights of rows."
                )
    roles = {column: Role.CATEGORY for column, (_, kind) in enumerate(attributes) if not _NUMERIC.match(kind)}
    return Grid(np.array(rows, object), has_header=True, roles=roles)


# PHYLIP's distances, as mothur and the phylogeny programs write them: a count, then a named row for each sample.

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


def triangle_grid(text: str) -> Grid | None:
    """Named rows that grow or shrink by one distance each, with no count above them. A header adds nothing to that.

    None if the text is something else, or if its names are numbers, which could be distances.
    """
    separator = next((mark for mark in "\t;," if mark in text), " ")
    lines = [line.rstrip(separator + " ").replace(separator, "\t") for line in text.split("\n") if line.strip()]
    for body, shape in product((lines, lines[1:]), _SHAPES[1:]):
        rows = list(_rows(body, len(body), _NAMINGS[0], shape))
        if len(rows) == len(body) > 2 and not any(looks_numeric(name) or not name for name, _ in rows):
            return _grid([(name.strip('"'), values) for name, values in rows], shape)
    return None
