"""Text tables that declare more than their cells: QIIME 2's metadata, GCT, and those of mothur and PLINK."""

import re
from dataclasses import replace

import numpy as np

from lpctest.arrays import Array, Flags
from lpctest.cli.messages import note
from lpctest.cli.readers.grid import Role
from lpctest.cli.readers.table import FileTable, as_text
from lpctest.text import counted

# QIIME 2's names for its column of IDs. scikit-bio reads the same format, with "sk" in the directives.
_QIIME_ID = re.compile(r"(?i:(sample|feature)[ -]?id|id)|#(Sample|OTU) ?ID|sample_name")
_DIRECTIVE = re.compile(r"#(?:q2|sk):(\w+)")
_INSDC_GAPS = ["not applicable", "missing", "not collected", "not provided", "restricted access"]
_GCT_GAP = re.compile(r"-666(\.0*)?")
# The first names of a table whose first columns are not measurements, and the place of its IDs.
_LEADING_ANNOTATION = [
    (re.compile(r"label\tgroup\tnum[a-z]+\t", re.I), 3, 1),  # mothur's shared and relabund files
    (re.compile(r"FID\tIID\tPAT\tMAT\tSEX\tPHENOTYPE\t"), 6, 1),  # PLINK's raw files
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


def with_known_annotation(table: FileTable) -> FileTable:
    for header, count, ids in _LEADING_ANNOTATION:
        if header.match("\t".join(table.names[: count + 1])):
            return table.with_role(set(range(count)) - {ids}, Role.ANNOTATION).with_role([ids], Role.INDEX)
    return table
