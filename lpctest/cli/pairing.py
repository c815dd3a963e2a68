"""Pair the samples of the data with the rows of a sample sheet: by their IDs or, with none, by position."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpctest.cli.labels import Condition, read_conditions, rows_that_meet
from lpctest.cli.matching import Key, Match, best_match, column_keys, given_key, header_key
from lpctest.cli.messages import note, unknown_name
from lpctest.cli.readers.layout import turned, with_header
from lpctest.cli.readers.numerals import looks_numeric
from lpctest.cli.readers.table import (
    LONGEST_ID,
    UNNAMED_INDEX,
    FileTable,
    Role,
    as_text,
    is_id_name,
    loosely,
    names_features,
)
from lpctest.messages import counted, quoted

# Tables with several columns for each sample, such as "s1 Intensity" and "s1 Spectral Count".

_SEPARATOR = re.compile(r"[\s_.:|-]+")


def _partings(name: str) -> Iterator[tuple[str, str]]:
    """Every way to read a name as a sample's and an assay's, with the longest sample's first."""
    halves = [(name[: gap.start()], name[gap.end() :]) for gap in _SEPARATOR.finditer(name[:LONGEST_ID])]
    both_ways = [pair for left, right in halves if left and right for pair in ((left, right), (right, left))]
    return iter(sorted(both_ways, key=lambda pair: -len(pair[0])))


def _assays(table: FileTable, ids: Key) -> list[str]:
    """Those that most of these samples have, or most of the table's."""
    known = ids.loosened.distinct | ids.distinct
    found = (
        next((assay for sample, assay in _partings(name) if {sample, loosely(sample)} & known), "")
        for name in table.names
    )
    counts = Counter(filter(None, found))
    return [assay for assay, count in counts.items() if count > max(1, max(counts.values()) / 2)]


def _columns_of(table: FileTable, assay: str, assays: list[str]) -> dict[int, str]:
    """The sample of each of its columns. "Intensity" does not take those of "MaxLFQ Intensity"."""
    samples = {}
    for column, name in enumerate(table.names):
        readings = [(sample, own) for sample, own in _partings(name) if own in assays]
        if readings and readings[-1][1] == assay:
            samples[column] = readings[-1][0]
    return samples


def with_one_assay(table: FileTable, sheet_keys: list[Key], wanted: str | None) -> FileTable | None:
    """The table with that assay's columns named by their samples, and the rest as annotation. None if it has none."""
    # Features are often numbered too, as "OTU_1" is, so numbers count as samples only on request.
    keys = [key for key in sheet_keys if wanted or not all(map(str.isdecimal, key.distinct))]
    assays = max((_assays(table, key) for key in keys), key=len, default=[])
    if wanted is None and len(assays) > 1:
        raise ValueError(
            f"{table.path} has several columns for each sample: {quoted(assays, 20)}. Choose one with --assay."
        )
    if wanted is None and not assays:
        return None
    alike = [own for own in assays if wanted is None or own.casefold() == as_text(wanted).casefold()]
    if not alike:
        raise unknown_name("assay", str(wanted), assays)
    assay = wanted if wanted in alike else alike[0]
    samples = _columns_of(table, assay, assays)
    note(f"Used the {len(samples):,} columns of {assay!r}, such as {table.names[max(samples)]!r}.")
    table = table.with_role(set(range(len(table.names))) - set(samples), Role.ANNOTATION)
    names = [samples.get(column, name) for column, name in enumerate(table.names)]
    return replace(table, names=names, has_features_in_rows=True)


# The pairing itself.

_BY_POSITION = "or pass --by-position if the two files have the same samples in the same order"


@dataclass(frozen=True)
class Paired:
    """Two tables, row for row, and the column of IDs in each."""

    data: FileTable
    sheet: FileTable
    data_id: int | None = None
    sheet_id: int | None = None
    met: tuple[Condition, ...] = ()  # those of --where that every row meets already


def must_turn(table: FileTable, options: Namespace) -> bool:
    return table.has_features_in_rows if options.transpose is None else bool(options.transpose)


def _with_any_header(sheet: FileTable, data: FileTable) -> FileTable:
    """A sheet whose first row names a column of IDs has a header."""
    if sheet.has_header or len(sheet.names) == 1:
        return sheet
    first = [as_text(cell) for cell in sheet.cells[0]]
    names_ids = any(is_id_name(name) and name not in sheet.cells[1:, column] for column, name in enumerate(first))
    return with_header(sheet) if names_ids or first[0] in ("", data.names[0] if data.has_header else "") else sheet


def _given_ids(data: FileTable, sheet: FileTable, names: list[str]) -> tuple[int | None, int | None]:
    if len(names) > 2:
        raise ValueError("Give --id once, or twice: first for the data, and then for the file of --labels.")
    if len(names) == 2 or (names and not data.named(names[0]) and not sheet.named(names[0])):
        in_sheet = sheet.find_one(names[-1])
        return data.find_one(names[0]), in_sheet
    in_data, in_labels = (
        table.find_one(names[0]) if names and table.named(names[0]) else None for table in (data, sheet)
    )
    return in_data, in_labels


def _numbers_features(key: Key, sheet: FileTable) -> bool:
    """Whether this is a column such as "#OTU ID", whose numbers would match those of samples by chance."""
    name = key.name or ""
    return names_features(name) and not sheet.named(name) and all(map(looks_numeric, key.distinct))


def _keys(data: FileTable, sheet: FileTable, options: Namespace) -> tuple[list[Key], list[Key]]:
    in_data, in_sheet = _given_ids(data, sheet, options.id)
    own = list(column_keys(data, sheet)) if in_data is None else [given_key(data, in_data)]
    may_have_header = not data.matrix and (
        data.has_header or (options.header is None and not looks_numeric(data.cells[0, 0]))
    )
    if must_turn(data, options):
        own = [replace(header_key(data), is_declared=data.has_header, is_counter=False)] * (options.header is not False)
    elif options.transpose is None and may_have_header:
        features = [key for key in own if in_data is None and _numbers_features(key, sheet)]
        own = [key for key in own if key not in features]
        header = replace(header_key(data), is_declared=any(key.column == 0 for key in features))
        own.append(replace(header, is_counter=False) if names_features(header.values[0]) else header)
    if in_sheet is not None:
        return own, [given_key(sheet, in_sheet)]
    label = len(sheet.names) - 1 if options.label is None else sheet.find_one(options.label)
    return own, list(column_keys(sheet, data, label if options.label or len(sheet.names) < 3 else None))


def _refuse_repeats(key: Key) -> None:
    if repeated := [value for value, count in Counter(key.values).items() if count > 1 and value]:
        raise ValueError(
            f"IDs repeat in {key.title}: {quoted(repeated, 6)}. Give each sample its own ID, name another column "
            f"with --id, {_BY_POSITION}."
        )


def _by_id(match: Match, options: Namespace) -> Paired:
    keys, tables = (match.data, match.sheet), (match.data.table, match.sheet.table)
    conditions = read_conditions(options.where, [*tables[0].names, *tables[1].names])
    # Rows outside the part of the study need no partner, and their IDs may repeat.
    conditions = [own for own in conditions if sum(bool(table.named(own.name)) for table in tables) == 1]
    wanted = [rows_that_meet(conditions, table) for table in tables]
    narrowed = [
        replace(key, values=list(np.where(rows, np.array(key.values, object), "")))
        for key, rows in zip(keys, wanted, strict=True)
    ]
    for key in narrowed:
        _refuse_repeats(key)
    pairs = replace(match, data=narrowed[0], sheet=narrowed[1]).pairs
    if not pairs:
        raise ValueError("No sample of both files meets --where. Leave out a condition, or list more values.")
    note(f"Joined {counted(len(pairs), 'sample')} by ID: {match.data.title} with {match.sheet.title}.")
    spellings = [(match.data.values[place], match.sheet.values[row]) for place, row in pairs.items()]
    if example := next((pair for pair in spellings if pair[0] != pair[1]), None):
        note("Some IDs are spelled differently in the two files: {!r} was taken for {!r}, and so on.".format(*example))
    for key, rows, own, others in zip(keys, wanted, match.compared, match.compared[::-1], strict=True):
        if alone := [key.values[row] for row in np.flatnonzero(rows) if own.values[row] not in others.distinct]:
            note(f"Left out {counted(len(alone), 'ID')} that only {key.table.path} has: {quoted(alone, 20)}.")
    data, sheet = (
        table if used == list(range(len(table.rows))) else table.take(np.array(used))
        for table, used in zip(tables, (list(pairs), list(pairs.values())), strict=True)
    )
    return Paired(data, sheet, match.data.column, match.sheet.column, tuple(conditions))


def _starts_with_a_name(sheet: FileTable) -> bool:
    """A first label that recurs is no header, unless it is pandas's default name over its row numbers."""
    return sheet.cells[0, -1] not in sheet.cells[1:, -1] or sheet.cells[0, 0] == ""


def _refuse_two_headers(data: FileTable, sheet: FileTable) -> None:
    """Names that are numbers, such as wavelengths, look like data; then the labels' header would be a class."""
    labels = Counter(sheet.texts(-1)[1:])
    if _starts_with_a_name(sheet) and min(labels.values(), default=0) > 1 and not looks_numeric(sheet.cells[0, -1]):
        raise ValueError(
            f"The first row of {data.path} looks like data, but that of {sheet.path}, {sheet.texts(-1)[0]!r}, looks "
            "like a header. Pass --header if both files have one, or --no-header if neither has."
        )


def _by_position(data: FileTable, sheet: FileTable, options: Namespace) -> Paired:
    n_rows = len(data.rows)
    if not sheet.has_header and len(sheet.rows) == n_rows + 1 and _starts_with_a_name(sheet):
        note(f"Took the first row of {sheet.path}, {as_text(sheet.cells[0, -1])!r}, for a header.")
        sheet = with_header(sheet)
    if len(sheet.rows) != n_rows:
        raise ValueError(
            f"{data.path} has {counted(n_rows, data.row_noun)} of data, but {sheet.path} has "
            f"{counted(len(sheet.rows), 'label')}, and they share no IDs. Write NA for a missing label, and pass "
            "--header or --no-header if the first row was misread, or --transpose if the features are in rows."
        )
    if options.header is None and not data.has_header and not sheet.has_header:
        _refuse_two_headers(data, sheet)
    reason = "" if options.by_position else ", since they share no sample IDs"
    note(f"Paired {data.path} with {sheet.path} by position{reason}.")
    common = [name for name in sheet.names if name in data.names] if data.has_header and sheet.has_header else []
    if differing := [
        name
        for name in common
        if not data.roles[data.names.index(name)] & Role.INDEX
        and data.texts(data.names.index(name)) != sheet.texts(sheet.names.index(name))
    ]:
        note(
            f"Paired so, the files disagree in {quoted(differing)}. Check that their rows are in one order.", "warning"
        )
    return Paired(data, sheet)


def _refuse_unrelated(data: list[Key], sheet: list[Key], is_asked: bool) -> None:
    own, other = (
        next((key for key in keys if key.is_declared and key.is_mostly_distinct and not key.is_counter), None)
        for keys in (data, sheet)
    )
    if own and other:
        raise ValueError(
            f"The IDs in {own.title} ({quoted(own.values, 3)}) match none in {other.title} "
            f"({quoted(other.values, 3)}). Correct them, name the right column with --id, {_BY_POSITION}."
        )
    if is_asked:
        raise ValueError(
            "The column that --id names matches nothing in the other file. Give --id twice, once for each."
        )


def _row_numbers(table: FileTable) -> list[Key]:
    """Those that its format implies, as a column of their own."""
    if not table.numbers_its_rows:
        return []
    numbers = list(map(str, range(len(table.rows))))
    return [Key(table.with_index(UNNAMED_INDEX, numbers), 0, numbers, is_declared=True, is_counter=True)]


def _find_match(data: FileTable, sheet: FileTable, options: Namespace) -> Match | None:
    """By the IDs as they stand; failing that, as parts of the header's names, or as the rows' implied numbers."""
    own, other = _keys(data, sheet, options)
    match = None if options.assay else best_match(own, other)
    may_have_assays = data.has_header and not data.matrix and options.transpose is not False
    if match is None and may_have_assays and (one_assay := with_one_assay(data, other, options.assay)):
        match = best_match(*_keys(one_assay, sheet, options))
    if match is None and not must_turn(data, options):
        match = best_match(_row_numbers(data), other) or best_match(own, _row_numbers(sheet))
    if match is None:
        _refuse_unrelated(own, other, is_asked=bool(options.id))
    return match


def pair(data: FileTable, sheet: FileTable, options: Namespace) -> Paired:
    if options.by_position and (options.id or options.assay):
        raise ValueError("--by-position ignores IDs, so it cannot go with --id or --assay. Leave one out.")
    if options.assay and (data.matrix or not data.has_header or options.transpose is False):
        raise ValueError("--assay is for a table whose header names the samples. For an .h5ad file, use --layer.")
    sheet = _with_any_header(sheet, data)
    match = None if options.by_position else _find_match(data, sheet, options)
    if match and match.data.column is None:
        headed = match.data.table if data.has_header else with_header(data)
        samples = Match(header_key(headed), match.sheet, match.is_loose).pairs
        return _by_id(Match(given_key(turned(headed, samples), 0), match.sheet, match.is_loose), options)
    # Subjects or sites that repeat alike in both files are no IDs, but they bear the order out.
    if match and (match.data.is_mostly_distinct or match.data.values != match.sheet.values):
        return _by_id(match, options)
    return _by_position(turned(data) if must_turn(data, options) else data, sheet, options)
