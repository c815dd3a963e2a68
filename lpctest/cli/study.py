"""The tables of a study, row for row, and the columns that the flags name in them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpctest.cli.messages import note, split_names, unknown_name
from lpctest.cli.readers.grid import Role
from lpctest.cli.readers.identifiers import loosely
from lpctest.cli.readers.table import FileTable
from lpctest.cli.where import Condition, read_conditions
from lpctest.text import counted


class Place(NamedTuple):
    table: FileTable
    column: int

    @property
    def is_category(self) -> bool:
        return bool(self.table.roles[self.column] & Role.CATEGORY)


@dataclass(frozen=True)
class Study:
    data: FileTable
    sheet: FileTable | None = None

    @property
    def tables(self) -> list[FileTable]:
        """In the order in which names and numbers are looked up."""
        if self.sheet is None:
            return [self.data]
        return [self.sheet, self.data] if self.data.is_turned or self.data.matrix else [self.data, self.sheet]

    @property
    def names(self) -> list[str]:
        return [name for table in self.tables for name in table.names]

    def _unknown(self, name: str) -> ValueError:
        """The names to choose from are those that describe the samples, and not thousands of features."""
        data = self.data
        described = data.columns_with(Role.ANNOTATION | Role.CATEGORY)[data.is_turned :]
        own = data.names if data.matrix or not (self.sheet or described) else [data.names[at] for at in described]
        return unknown_name("column", name, [*(self.sheet.names if self.sheet else []), *own])

    def _refuse_two_meanings(self, name: str) -> None:
        one, other = ([loosely(text) for text in table.texts(table.find_one(name))] for table in self.tables)
        pairs = set(zip(one, other, strict=True))
        # Recoded categories group the rows alike. Numbers that all differ would pass for that too.
        if one != other and not len(set(one)) == len(set(other)) == len(pairs) < len(one):
            raise ValueError(
                f"{' and '.join(table.path for table in self.tables)} each have a column {name!r}, and the two differ. "
                "Rename or remove the one that is not meant."
            )

    def locate(self, name: str) -> Place:
        holders = [table for table in self.tables if table.named(name)]
        if len(holders) == 2 and not self.data.is_turned:
            self._refuse_two_meanings(name)
        if not holders and not name.isdecimal() and any(table.has_header for table in self.tables):
            raise self._unknown(name)
        table = (holders or self.tables)[0]
        return Place(table, table.find_one(name))

    def locate_all(self, names: list[str]) -> list[Place]:
        return [self.locate(name) for name in dict.fromkeys(split_names(names, self.names))]

    def with_categories(self, names: list[str]) -> "Study":
        """A copy of such a column in the other file is one too."""
        places = self.locate_all(names)

        def declared(table: FileTable) -> FileTable:
            return table.with_role([own for place in places for own in copies(table, place)], Role.CATEGORY)

        return Study(declared(self.data), self.sheet and declared(self.sheet))

    def where(self, texts: list[str], met: tuple[Condition, ...]) -> "Study":
        """The rows that meet every condition. Those columns then hold no features."""
        study, rows = self, np.ones(len(self.data.rows), bool)
        for condition in read_conditions(texts, self.names):
            place = self.locate(condition.name)
            if condition not in met:
                rows &= condition.holds(*place)
            study = replace(study, data=study.data.with_role(copies(self.data, place), Role.ANNOTATION))
        if not rows.any():
            raise ValueError("No row meets every condition of --where. To allow several values, write type=B,T.")
        if texts:
            note(f"Kept {counted(int(rows.sum()), 'sample')} where {' and '.join(texts)}.")
        if rows.all():
            return study
        return Study(study.data.take(np.flatnonzero(rows)), self.sheet and self.sheet.take(np.flatnonzero(rows)))


def copies(table: FileTable, place: Place) -> list[int]:
    """The table's columns that hold what this column does, under the same name."""
    if place.table is table:
        return [place.column]
    named = table.named(place.table.names[place.column]) if place.table.has_header else []
    return [own for own in named if table.texts(own) == place.table.texts(place.column)]
