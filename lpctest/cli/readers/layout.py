"""Find the table in a grid, and turn it if its features are in rows."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from lpctest.arrays import Array, Flags, Ints
from lpctest.cli.messages import note
from lpctest.cli.readers.dialects import as_gct, as_qiime, qiime_header, with_known_annotation
from lpctest.cli.readers.numerals import is_gap_text, looks_numeric, parse_column
from lpctest.cli.readers.table import (
    UNNAMED_INDEX,
    FileTable,
    Grid,
    Role,
    as_text,
    is_counter,
    is_id_name,
    letters_of,
    trim_all,
    without_hash,
)
from lpctest.messages import counted, quoted

# The rows around and inside a table that are not its data: comments, titles and totals.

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


# The table's header, row names and blank margins.

_ROW_NAMES = re.compile(r"Unnamed: \d+(\.\d+)*|rownames|row\.names|\.\.\.\d+|__index_level_\d+__|level_0|#")
_ROWS_COMPARED = 20
_ROWS_SEARCHED = 50


def _among_numbers(cells: Array, row: int) -> tuple[int, int]:
    """How many numbers and how many words a row has, in the columns that hold numbers below it."""
    below = cells[row + 1 : row + 1 + _ROWS_COMPARED, :200]
    own = [
        cell
        for cell, column in zip(cells[row], below.T, strict=False)
        if 2 * sum(map(looks_numeric, column)) > len(column)
    ]
    numbers = sum(map(looks_numeric, own))
    return numbers, len(own) - numbers - sum(map(is_gap_text, own))


def _looks_like_data(cells: Array, row: int) -> bool:
    numbers, words = _among_numbers(cells, row)
    return numbers > 0 and not words


def _has_name(row: Array, name: str | None) -> bool:
    return name is not None and without_hash(name) in (without_hash(as_text(cell)) for cell in row)


def _row_with_name(cells: Array, name: str, titles: int) -> int | None:
    """The header, given one of its names. A title may have the name too, and so may the data, as a label."""
    rows = range(min(len(cells), _ROWS_SEARCHED))
    named = [row for row in rows if _has_name(cells[row], name)]
    named = named or [row for row in rows if name.casefold() in (as_text(cell).casefold() for cell in cells[row])][:1]
    if not named:
        return None
    data = next((row for row in range(titles, named[-1]) if _looks_like_data(cells, row)), len(cells))
    if headers := [row for row in named if row < data and _among_numbers(cells, row)[1]]:
        return max(headers, key=lambda row: ((cells[row] != "").sum(), row))
    return next((row for row in named if row >= titles), named[-1])


def _comment_as_header(comment: Array, body: Array, name: str | None) -> Array | None:
    """The names in a comment such as NumPy writes, if it has one for each column."""
    width = np.flatnonzero((body[:100] != "").any(axis=0))[-1] + 1
    names = comment.copy()
    if names[0] == "#" and (names != "").sum() == width + 1:
        names = np.append(names[1:], "")
    elif names[0] != "#":
        names[0] = re.sub(r"^# +(?!of )", "", str(names[0]))
    fits = names[width - 1] != "" and not (names[width:] != "").any() and not str(comment[0]).startswith("!")
    is_needed = _has_name(names, name) and not _has_name(body[0], name) or _looks_like_data(body, 0)
    return names if fits and is_needed else None


def _report_comments(path: str, comments: Array) -> None:
    if len(comments):
        first = " ".join(map(as_text, comments[0, :9])).strip()[:60]
        note(f"Skipped {counted(len(comments), 'comment')} in {path}, from {first!r}.")


def _without_comments(path: str, cells: Array, rows: Ints, name: str | None, has_header: bool | None) -> Ints:
    """The other rows. A comment that serves as the header stays, and is rewritten as one in `cells`."""
    is_comment = comment_rows(cells[rows])
    if is_comment.all() or not is_comment.any():
        return rows
    last = int(is_comment.argmin()) - 1
    if last >= 0 and has_header is not False:
        header = _comment_as_header(cells[rows[last]], cells[rows[~is_comment][:100]], name)
        if header is not None:
            cells[rows[last]], is_comment[last] = header, False
    _report_comments(path, cells[rows[is_comment]])
    return rows[~is_comment]


def _name_columns(header: list[str], table: FileTable) -> list[str]:
    named = max((column for column, name in enumerate(header) if name), default=0) + 1
    if named == len(header):
        return header
    spills = (table.cells[:, named:] != "").any(axis=1)
    first = table.cells[:, 0]
    could_name_rows = len(set(first)) == len(first) and all(
        str(cell).isdecimal() or not looks_numeric(cell) for cell in first
    )
    if spills.all() and named == len(header) - 1 and header[0] and could_name_rows:
        note("The header is one name short, so the first column was taken for row names, as R writes them.")
        return ["", *header[:-1]]
    raise ValueError(
        f"Row {table.rows[spills][0]} of {table.path} has more cells than the header has names. Name every column, "
        "and quote any cell that contains the delimiter; or pass --delimiter or --skip-rows."
    )


def with_header(table: FileTable) -> FileTable:
    """The table, with its first row as the names."""
    body = replace(replace(table, matrix=None).take(slice(1, None)), matrix=table.matrix)
    if not len(body.rows):
        raise ValueError(f"{table.path} has a header but no rows below it. Check the file, or pass --skip-rows.")
    header = _name_columns([as_text(cell) for cell in table.cells[0]], body)
    row_names = [column for column, name in enumerate(header) if _ROW_NAMES.fullmatch(name)]
    # pandas calls any column without a name "Unnamed", so only those at the left can be taken for its index.
    leading = next((column for column, name in enumerate(header) if name and column not in row_names), 0)
    row_names = [column for column in row_names if not re.match(r"Unnamed: [1-9]|\.\.\.", header[column])]
    body = body.with_role({*row_names, *range(leading)} if len(header) > 1 else (), Role.INDEX)
    names = [name or f"column {column + 1}" for column, name in enumerate(header)]
    for column in body.columns_with(Role.UNNUMBERED):
        names[column] = UNNAMED_INDEX
    return with_known_annotation(replace(body, names=names, has_header=True))


def find_table(
    path: str, grid: Grid, known_name: str | None, has_header: bool | None, skip_rows: int | None
) -> FileTable:
    """`known_name` is a column that the user asked for, which is the surest sign of the header."""
    if skip_rows is not None and skip_rows < 0:
        raise ValueError(f"--skip-rows must not be negative, but it is {skip_rows}.")
    if skip_rows and grid.matrix:
        raise ValueError(f"{path} has no rows above its table. Leave out --skip-rows.")
    name = as_text(known_name) if known_name and has_header is not False and not looks_numeric(known_name) else None
    raw = grid.cells[skip_rows or 0 :]
    cells = trim_all(raw)
    rows = np.arange(len(cells)) if grid.matrix else np.flatnonzero((cells != "").any(axis=1))
    if len(rows) < 2:
        raise ValueError(f"{path} holds no table: it has {counted(len(rows), 'row')} with content. Check the file.")

    def columns_of(rows: Ints) -> Ints:
        return np.flatnonzero((cells != "")[rows].any(axis=0))

    def table_of(rows: Ints) -> FileTable:
        columns = columns_of(rows)
        area, numbers = np.ix_(rows, columns), rows + 1 + (skip_rows or 0)
        names = [str(column + 1) for column in range(len(columns))]
        roles = tuple(grid.roles.get(column, Role.UNKNOWN) for column in columns)
        table = FileTable(path, names, cells[area], raw[area], numbers, grid.delimiter, roles)
        return replace(table, matrix=grid.matrix, numbers_its_rows=grid.numbers_its_rows, orders=grid.orders)

    if grid.has_header:
        return with_header(table_of(rows))
    starts = [str(cell) for cell in cells[rows, 0]]
    if starts[0] in ("#1.2", "#1.3") and len(rows) > 3:
        return as_gct(with_header(table_of(rows[2:])), starts[0], cells[rows[1]])
    if has_header is not False and (header := qiime_header(starts, grid.delimiter)) is not None:
        is_comment = np.array([start.startswith("#") and row != header for row, start in enumerate(starts)])
        comments, rows = cells[rows[is_comment]], rows[~is_comment]
        _report_comments(path, comments)
        return as_qiime(with_header(table_of(rows)), comments[:, columns_of(rows)])
    rows = _without_comments(path, cells, rows, name, has_header)
    top = cells[rows[:100]]
    start = title_rows(top) if skip_rows is None else 0
    if name and (found := _row_with_name(top, name, start)) is not None and (skip_rows is None or not found):
        has_header, start = True, found
    if start:
        title = as_text(next(cell for cell in top[0] if cell != ""))[:60]
        note(f"Skipped {counted(start, 'row')} above the table, from {title!r}. Pass --skip-rows to change that.")
    table = table_of(rows[start:])
    if has_header is None:
        has_header = not _looks_like_data(table.cells, 0) or list(map(str, table.cells[0, :3])) == ["", "0", "1"]
    return with_header(table) if has_header else table


# Turn a table whose features are in rows, and leave its annotation behind.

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
