"""Turn a table whose features are in rows, and leave its annotation behind."""

import re
from collections.abc import Collection

import numpy as np

from lpctest.cli.messages import note, quoted
from lpctest.cli.readers.grid import Role
from lpctest.cli.readers.identifiers import is_counter, is_id_name, letters_of
from lpctest.cli.readers.numerals import is_gap_text, looks_numeric
from lpctest.cli.readers.table import FileTable, as_text
from lpctest.text import counted

# Those that may hold numbers. Columns of text need no list.
_ANNOTATION = re.compile(
    r"(gene|transcript|feature|probe|protein|otu|asv|peak|entrez)?(id|name|symbol|length)?|idref|description|taxonomy"
    r"|chr|chrom|chromosome|seqnames|start|end|stop|strand|width|pos|position|effectivelength"
    r"|mz|rt|retentiontime|wavelength|wavenumber"
)
# What HTSeq and STAR count besides genes.
_TALLY = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
_ROWS_SAMPLED = 200


def _is_annotation(table: FileTable, column: int) -> bool:
    name = table.names[column]
    letters = letters_of(name)
    if table.roles[column] & (Role.INDEX | Role.CATEGORY) or (letters and _ANNOTATION.fullmatch(letters)):
        return True
    step = max(1, len(table.rows) // _ROWS_SAMPLED)
    cells = [cell for cell in table.cells[::step, column] if not is_gap_text(cell)]
    if column == 0 and (is_id_name(name) or not all(map(looks_numeric, cells))):
        return True
    return bool(cells) and not any(map(looks_numeric, cells))


def _annotations(table: FileTable, samples: Collection[int]) -> list[int]:
    if declared := table.columns_with(Role.ANNOTATION):
        return declared
    found = [column for column in range(len(table.names)) if column not in samples and _is_annotation(table, column)]
    if samples and 0 not in {*samples, *found} and len(set(table.cells[:, 0])) == len(table.rows):
        return [0, *found]  # features that go by numbers
    return found


def _numbers_rows(table: FileTable, column: int) -> bool:
    """pandas keeps an index of row numbers even after rows are dropped."""
    texts = table.texts(column)
    return is_counter(texts) or (bool(table.roles[column] & Role.UNNUMBERED) and all(map(str.isdecimal, texts)))


def turned(table: FileTable, samples: Collection[int] = ()) -> FileTable:
    """`samples` are columns known to be samples. Any header becomes the first column."""
    if table.matrix:
        raise ValueError(f"{table.path} always has its samples in rows. Leave out --transpose.")
    annotations = _annotations(table, samples)
    kept = np.setdiff1d(np.arange(len(table.names)), annotations)
    if not len(kept):
        raise ValueError(f"No column of {table.path} holds numbers, so it cannot be turned. Check --delimiter.")
    leading = [column for column in annotations if column < kept[0]]
    source = min(leading or annotations, key=lambda column: _numbers_rows(table, column), default=None)
    names = [""] * len(table.rows) if source is None else table.texts(source)
    names = [name or f"row {row}" for name, row in zip(names, table.rows, strict=True)]
    is_feature = np.array([not _TALLY.fullmatch(name) for name in names])
    note(f"Turned {table.path}: its columns are the samples, and its rows the features.")
    if others := [table.names[column] for column in annotations if column != source]:
        note(f"Left out {counted(len(others), 'column')} of annotation: {quoted(others)}.")
    if tallies := [name for name in names if _TALLY.fullmatch(name)]:
        note(f"Left out the counts of unassigned reads: {quoted(tallies)}.")
    names = [name for name, keep in zip(names, is_feature, strict=True) if keep]
    cells, raw = (part[np.ix_(is_feature, kept)].T for part in (table.cells, table.raw_cells))
    if table.has_header:
        header = np.array([as_text(table.names[column]) for column in kept], object)
        cells, raw = np.column_stack([header, cells]), np.column_stack([header, raw])
        names.insert(0, "header" if source is None else table.names[source])
    roles = [Role.ANNOTATION if row < table.annotation_rows else Role.UNKNOWN for row in np.flatnonzero(is_feature)]
    if table.has_header:
        roles.insert(0, Role.ANNOTATION)
    return FileTable(
        table.path,
        names,
        cells,
        raw,
        kept + 1,
        table.delimiter,
        tuple(roles),
        has_header=True,
        is_turned=True,
    )
