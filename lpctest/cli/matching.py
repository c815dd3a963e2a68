"""Find the IDs that two tables share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from lpctest.cli.readers.numerals import is_gap_text, looks_numeric
from lpctest.cli.readers.table import FileTable, Role, as_text, is_counter, is_id_name, loosely, names_samples


@dataclass(frozen=True)
class Key:
    """A column, or a header, that may hold IDs."""

    table: FileTable
    column: int | None  # None for the header
    values: list[str]
    is_declared: bool  # by its name or its place, and not only by being distinct
    is_counter: bool = False  # so that it may only number the rows

    @property
    def name(self) -> str | None:
        return (
            None if self.column is None or (self.table.is_turned and not self.column) else self.table.names[self.column]
        )

    @property
    def title(self) -> str:
        if self.name is None:
            return f"the header of {self.table.path}"
        if self.column is not None and self.table.roles[self.column] & Role.UNNUMBERED:
            return f"the index of {self.table.path}"
        is_named = self.table.has_header and self.name != f"column {(self.column or 0) + 1}"
        return f"column {repr(self.name) if is_named else (self.column or 0) + 1} of {self.table.path}"

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.values) - {""}

    @property
    def is_mostly_distinct(self) -> bool:
        return 2 * len(self.distinct) > len(self.values)

    @cached_property
    def loosened(self) -> "Key":
        """With each ID in its loose spelling, unless that would merge two."""
        loose = replace(self, values=[loosely(value) for value in self.values])
        return loose if len(loose.distinct) == len(self.distinct) else self


@dataclass(frozen=True)
class Match:
    data: Key
    sheet: Key
    is_loose: bool = False

    @property
    def compared(self) -> tuple[Key, Key]:
        return (self.data.loosened, self.sheet.loosened) if self.is_loose else (self.data, self.sheet)

    @cached_property
    def pairs(self) -> dict[int, int]:
        """The sheet's row for each place in the data's key that has one."""
        data, sheet = self.compared
        rows = {value: row for row, value in enumerate(sheet.values) if value}
        return {place: rows[value] for place, value in enumerate(data.values) if value in rows}

    @cached_property
    def shared(self) -> int:
        data, sheet = self.compared
        return len(data.distinct & sheet.distinct)

    @property
    def is_credible(self) -> bool:
        sizes = len(self.data.distinct), len(self.sheet.distinct)
        if self.data.is_counter or self.sheet.is_counter:
            # A header also names the column of features.
            return self.shared == sizes[1] == (sizes[0] if self.data.column is not None else _numbers(self.data))
        if self.data.is_declared and self.sheet.is_declared:
            return self.shared > 0
        return self.covers_a_side

    @property
    def covers_a_side(self) -> bool:
        """Whether most of one file's IDs are in the other."""
        return self.shared > max(1, min(len(self.data.distinct), len(self.sheet.distinct)) / 2)

    @property
    def is_complete(self) -> bool:
        """Whether the two have the same IDs. A header also names the column of features."""
        return self.shared == len(self.sheet.distinct) >= len(self.data.distinct) - (self.data.column is None)

    @property
    def merit(self) -> tuple[bool, int, bool, int, bool]:
        data, sheet = self.data, self.sheet
        is_real = not (data.is_counter or sheet.is_counter)
        declared = data.is_declared + sheet.is_declared
        return is_real, self.shared, not self.is_loose, declared, data.name == sheet.name


def _numbers(key: Key) -> int:
    return sum(map(str.isdecimal, key.values))


def given_key(table: FileTable, column: int) -> Key:
    return Key(table, column, table.texts(column), is_declared=True)


def header_key(table: FileTable) -> Key:
    """The header or, since IDs that are numbers make one look like data, the first row."""
    values = table.names if table.has_header else [as_text(cell) for cell in table.cells[0]]
    numbers = [value for value in values if value.isdecimal()]
    return Key(table, None, values, False, is_counter=2 * len(numbers) > len(values) and is_counter(numbers))


def _holds_text(table: FileTable, column: int) -> bool:
    return not all(looks_numeric(cell) or is_gap_text(cell) for cell in table.cells[:5, column])


def column_keys(table: FileTable, other: FileTable, label: int | None = None) -> Iterator[Key]:
    """The columns that may hold IDs. Numbers need a name to qualify: an ID's, or one that `other` has too."""
    shared = set(other.names) if table.has_header and other.has_header else set()
    for column, name in enumerate(table.names):
        is_row_name = bool(table.roles[column] & Role.INDEX)
        is_named = is_row_name or is_id_name(name)
        is_text = _holds_text(table, column)
        if column == label or not (is_named or is_text or name in shared):
            continue
        values = table.texts(column)
        key = Key(table, column, values, is_named or (is_text and column == 0), is_row_name and is_counter(values))
        if is_named or (key.is_mostly_distinct if is_text else len(key.distinct) == len(values) == _numbers(key)):
            yield key


def _refuse_two_columns(best: Match, rivals: list[Match]) -> None:
    for rival in rivals:
        if rival.merit == best.merit and rival.is_credible and rival.pairs != best.pairs:
            one, other = (best.data, rival.data) if best.data is not rival.data else (best.sheet, rival.sheet)
            raise ValueError(
                f"The IDs could be in {one.title} or in {other.title}, which pair the samples differently. "
                "Say which with --id."
            )


def _best(matches: list[Match]) -> Match | None:
    best = max((match for match in matches if match.is_credible), key=lambda match: match.merit, default=None)
    if best:
        _refuse_two_columns(best, matches)
    return best


def _is_symmetric(table: FileTable) -> bool:
    body = table.cells[:, 1:]
    return body.shape == body.T.shape and table.texts(0) == table.names[1:] and bool((body == body.T).all())


def _rows_or_columns(by_rows: Match, by_header: list[Match]) -> Match:
    """Numbers match by chance, so a sheet can fit both a column of the data and its header."""
    rival = max(by_header, key=lambda match: match.shared, default=None)
    if rival is None or not rival.covers_a_side:
        return by_rows
    if not by_rows.covers_a_side and rival.is_credible:
        return rival
    is_clear = by_rows.is_complete and not rival.is_complete
    if is_clear or names_samples(by_rows.data.name or "") or _is_symmetric(by_rows.data.table):
        return by_rows
    raise ValueError(
        f"The IDs in {by_rows.sheet.title} fit both {by_rows.data.title} and its header. Pass --no-transpose if its "
        "rows are the samples, or --transpose if its columns are."
    )


def all_matches(data: list[Key], sheet: list[Key]) -> list[Match]:
    return [Match(left, right, is_loose) for left in data for right in sheet for is_loose in (False, True)]


def best_match(data: list[Key], sheet: list[Key]) -> Match | None:
    by_header = all_matches([key for key in data if key.column is None], sheet)
    by_rows = _best(all_matches([key for key in data if key.column is not None], sheet))
    return _best(by_header) if by_rows is None else _rows_or_columns(by_rows, by_header)
