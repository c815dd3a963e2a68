"""Keep a part of a study: the rows that meet each condition of --where."""

import re
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Flags
from lpctest.cli.labels import spelling_of
from lpctest.cli.messages import split_names, unknown_name
from lpctest.cli.readers.table import FileTable


class Condition(NamedTuple):
    name: str
    values: str  # with commas between them
    is_negated: bool

    def holds(self, table: FileTable, column: int) -> Flags:
        """A gap meets no condition."""
        cells = table.texts(column)
        known, chosen = sorted(set(cells) - {""}), set()
        for value in split_names([self.values], known):
            if (spelling := spelling_of(value, known)) not in known:
                raise unknown_name(f"{table.names[column]!r} value", value, known)
            chosen.add(spelling)
        return np.array([cell != "" and (cell in chosen) != self.is_negated for cell in cells])


def read_conditions(texts: list[str], names: list[str]) -> list[Condition]:
    """`names` are those of the columns, which may hold an equals sign themselves."""
    conditions = []
    for text in texts:
        readings = [
            Condition(text[: sign.start()].strip(), text[sign.end() :].strip(), sign[0] == "!=")
            for sign in re.finditer("!=|==?", text)
        ]
        if not readings:
            raise ValueError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, such as type=B, not {text!r}.")
        conditions.append(next((reading for reading in readings if reading.name in names), readings[0]))
    return conditions


def rows_that_meet(conditions: list[Condition], table: FileTable) -> Flags:
    """Conditions on columns that the table lacks are passed over."""
    rows = np.ones(len(table.rows), bool)
    for condition in conditions:
        if table.named(condition.name):
            rows &= condition.holds(table, table.find_one(condition.name))
    return rows
