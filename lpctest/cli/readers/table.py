"""A table as a file holds it: names and cells, not yet numbers or labels."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpctest.arrays import Array, Ints
from lpctest.cli.messages import unknown_name
from lpctest.cli.readers.grid import Matrix, Role

UNNAMED_INDEX = "(index)"
_PADDING = " \t\n\u00a0\u202f\u200b\u3000\ufeff"


def trim(cell: Any) -> Any:
    return cell.strip(_PADDING) if isinstance(cell, str) else cell


def trim_all(cells: Array) -> Array:
    try:
        return np.frompyfunc(str.strip, 2, 1)(cells, np.array(_PADDING, object))
    except TypeError:  # some are numbers
        return np.frompyfunc(trim, 1, 1)(cells)


def as_text(cell: Any) -> str:
    return unicodedata.normalize("NFC", " ".join(str(trim(cell)).split("\n")))


def without_hash(name: str) -> str:
    return name.removeprefix("#").lstrip()


@dataclass(frozen=True)
class FileTable:
    path: str
    names: list[str]
    cells: Array  # trimmed
    raw_cells: Array
    rows: Ints  # as a spreadsheet would number them
    delimiter: str | None
    roles: tuple[Role, ...]  # of each column
    has_header: bool = False
    annotation_rows: int = 0  # at the top of a table whose features are in rows
    has_features_in_rows: bool = False  # by its format
    is_turned: bool = False  # so that its rows are the file's columns
    matrix: Matrix | None = None
    numbers_its_rows: bool = False  # from 0, without a column for that

    def columns_with(self, role: Role) -> list[int]:
        return [column for column, own in enumerate(self.roles) if own & role]

    def with_role(self, columns: Iterable[int], role: Role) -> "FileTable":
        chosen = set(columns)
        return replace(
            self, roles=tuple(own | role if column in chosen else own for column, own in enumerate(self.roles))
        )

    def with_columns(self, columns: list[int]) -> "FileTable":
        return replace(
            self,
            names=[self.names[column] for column in columns],
            cells=self.cells[:, columns],
            raw_cells=self.raw_cells[:, columns],
            roles=tuple(self.roles[column] for column in columns),
        )

    def with_index(self, name: str, ids: list[str], role: Role = Role.INDEX | Role.UNNUMBERED) -> "FileTable":
        """With one more column, at the left, which names the rows."""
        first = np.array(ids, object)[:, None]
        return replace(
            self,
            names=[name, *self.names],
            cells=np.hstack([first, self.cells]),
            raw_cells=np.hstack([first, self.raw_cells]),
            roles=(role, *self.roles),
        )

    @property
    def row_noun(self) -> str:
        return "column" if self.is_turned else "row"

    @property
    def column_noun(self) -> str:
        return "row" if self.is_turned else "column"

    def named(self, wanted: str) -> list[int]:
        name = as_text(wanted)
        return [column for column, own in enumerate(self.names) if own == name] or [
            column for column, own in enumerate(self.names) if without_hash(own) == without_hash(name)
        ]

    def find(self, wanted: str) -> list[int]:
        """The columns with this name, or else the one with this number."""
        name = as_text(wanted)
        if found := self.named(name):
            return found
        numbered = [column for column, role in enumerate(self.roles) if not role & Role.UNNUMBERED]
        if name.isdecimal() and len(name) < 10 and 1 <= int(name) <= len(numbered):
            return [numbered[int(name) - 1]]
        if not self.has_header:
            raise ValueError(
                f"There is no column {wanted!r}: the table has no header, "
                f"so its columns are 1 to {len(self.names)}. If it has one, pass --header or --skip-rows."
            )
        raise unknown_name(self.column_noun, wanted, self.names)

    def find_one(self, wanted: str) -> int:
        first, *others = self.find(wanted)
        if others:
            raise ValueError(
                f"{self.column_noun.title()}s {first + 1} and {others[0] + 1} are both named {wanted!r}. "
                "Give the number instead."
            )
        return first

    def texts(self, column: int) -> list[str]:
        return [as_text(cell) for cell in self.cells[:, column]]

    def take(self, rows: Ints | slice) -> "FileTable":
        matrix = self.matrix and Matrix(self.matrix.values[rows], self.matrix.names)
        return replace(
            self, cells=self.cells[rows], raw_cells=self.raw_cells[rows], rows=self.rows[rows], matrix=matrix
        )
