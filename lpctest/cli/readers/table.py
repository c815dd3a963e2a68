"""A file's cells, the table that they hold, and the IDs of its rows."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from typing import Any

import numpy as np
import pandas as pd

from lpctest.arrays import Array, Ints
from lpctest.cli.messages import note, unknown_name

# What every format is read into: its cells, and what it declares of them. A gap is the empty string.


class Role(Flag):
    """What is known of a column, so that it need not be guessed."""

    UNKNOWN = 0
    INDEX = auto()  # it names or numbers the rows
    CATEGORY = auto()  # even if its cells are numbers
    ANNOTATION = auto()  # no measurement
    UNNUMBERED = auto()  # an index that programs do not show as a column, so that columns are counted without it


@dataclass(frozen=True)
class Matrix:
    """Numbers that a format keeps apart from its table of samples, with a row for each."""

    values: Any  # a NumPy or sparse array
    names: list[str]
    other_names: Mapping[str, list[str]] = field(default_factory=dict)  # that the file has for the same columns


@dataclass(frozen=True)
class Grid:
    cells: Array
    delimiter: str | None = None
    has_header: bool | None = None  # known only for formats that store one
    matrix: Matrix | None = None
    roles: Mapping[int, Role] = field(default_factory=dict)
    numbers_its_rows: bool = False  # from 0, without storing those numbers
    orders: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # the levels of each ordered factor, by its name


@contextmanager
def reading(path: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not data
            yield
    except (ImportError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the engines have no common type of error, and Rust's panics are no `Exception`
        raise ValueError(f"Cannot read {path} as {kind} ({error}). Save it again, or as CSV.") from None


def as_cell(value: Any) -> Any:
    """Text or a number. A narrow float stays one, so that it prints as 0.1 and still has its exact value."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return value
    if isinstance(value, int | float | np.floating) and not isinstance(value, bool):
        return value if value == value else ""
    return "" if np.ndim(value) == 0 and pd.isna(value) else str(value)


def as_whole_cell(value: Any) -> Any:
    """For formats that keep whole numbers as floats, where the label 1 is not written 1.0."""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 2**53
    return int(value) if is_whole else as_cell(value)


# A table as a file holds it: names and cells, not yet numbers or labels.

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
    orders: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # as in its grid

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

    def named_in_any_case(self, wanted: str) -> list[int]:
        name = as_text(wanted).casefold()
        return [column for column, own in enumerate(self.names) if own.casefold() == name]

    def find(self, wanted: str) -> list[int]:
        """The columns with this name; or else the one with this number, or with this name in other letter case."""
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
        if len(found := self.named_in_any_case(name)) == 1:
            note(f"Took {wanted!r} to mean the {self.column_noun} {self.names[found[0]]!r} of {self.path}.")
            return found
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
        matrix = self.matrix and replace(self.matrix, values=self.matrix.values[rows])
        return replace(
            self, cells=self.cells[rows], raw_cells=self.raw_cells[rows], rows=self.rows[rows], matrix=matrix
        )


# Recognise sample IDs, by their column's name and by their spelling.

_WORD = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Z]?[a-z]+|[A-Z]|\d+")
_SUFFIX = "(id|no|nr|num|number|name|code)"
_SAMPLE_NAME = re.compile(
    rf"(sample|patient|subject|subj|participant|individual|animal|mouse|specimen|donor|respondent|person){_SUFFIX}?"
    rf"|(case|record|study|cell|user|usubj){_SUFFIX}(?<!cellnumber)|barcode"
)
_ID_NAME = re.compile(rf"{_SAMPLE_NAME.pattern}|(row|obs|observation){_SUFFIX}|index|idx")
_FEATURE_NAME = re.compile(
    r"(entrez)?(gene|transcript|feature|probe|probeset|protein|peptide|otu|asv|taxon|tax|peak|metabolite|compound)"
    rf"{_SUFFIX}?|entrez(id)?|idref"
)
_STEP = "(aligned|sorted[a-z]*|sort|out|dedup|markdup|trimmed)"
_FILE_ENDING = re.compile(rf"{_STEP}?([._-]{_STEP})*\.(bam|sam|cram|cel|mzml|fastq|fq)(\.gz)?$", re.I)
LONGEST_ID = 1000  # letters, with any path; searching a longer text for its parts could take minutes


def letters_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_id_name(name: str) -> bool:
    """True of "SampleID" and "tube_id", but not of "acid" or "body mass index"."""
    words = [word.casefold() for word in _WORD.findall(name)]
    return bool(words) and (words[-1] in ("id", "identifier", "uuid") or bool(_ID_NAME.fullmatch("".join(words))))


def names_samples(name: str) -> bool:
    """True of "SampleID" and "patient", but not of "id", which could be a feature's."""
    return bool(_SAMPLE_NAME.fullmatch(letters_of(name)))


def names_features(name: str) -> bool:
    return bool(_FEATURE_NAME.fullmatch(letters_of(name)))


def is_counter(values: Sequence[str]) -> bool:
    """Whether these are the numbers from 0 or from 1, in any order."""
    return any(set(values) == set(map(str, range(first, first + len(values)))) for first in (0, 1))


def loosely(identifier: str) -> str:
    """An ID without what programs do to one: an aligner's path, R's X and dots, a spreadsheet's zeros, and case."""
    if len(identifier) > LONGEST_ID:
        return identifier
    if _FILE_ENDING.search(identifier):
        identifier = _FILE_ENDING.sub("", re.split(r"[/\\]", identifier)[-1])
    plain = re.sub(r"[\W_]", ".", re.sub(r"^X(?=\d)", "", identifier).casefold())
    return re.sub(r"^0*(\d+?)(\.0)?$", r"\1", plain)
