"""Read a column of labels, and choose rows by such columns."""

import re
import unicodedata
from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpctest.arrays import Flags
from lpctest.cli.messages import note, split_names, unknown_name
from lpctest.cli.readers.numerals import DOUBTFUL_LABELS, looks_numeric, parse_column
from lpctest.cli.readers.table import FileTable, as_text
from lpctest.messages import cause_of, listing, quoted
from lpctest.sample.covariates import crossed
from lpctest.sample.labels import check_classes, encode_labels

_NO_BREAK_SPACES = str.maketrans("\u00a0\u2007\u202f", "   ")  # which no one can tell from a space


def _as_label(cell: Any) -> str:
    return as_text(cell).translate(_NO_BREAK_SPACES)


def _point_out_lookalikes(name: str, spellings: set[str]) -> None:
    alike = defaultdict(list)
    for spelling in sorted(spellings):
        alike["".join(unicodedata.normalize("NFKC", spelling).casefold().split()).rstrip(".")].append(spelling)
    groups = [group for group in alike.values() if len(group) > 1]
    if merged := [" and ".join(map(repr, group)) for group in groups if len(set(map(_as_label, group))) == 1]:
        note(f"In {name!r}, labels that differ only in spaces that do not show were merged: {listing(merged, 4)}.")
    if apart := [" and ".join(map(repr, group)) for group in groups if len(set(map(_as_label, group))) > 1]:
        note(
            f"In {name!r}, labels that differ only in case, spacing or form are separate classes: {listing(apart, 4)}. "
            "If they are one, correct the file."
        )


def spelling_of(wanted: str, labels: Sequence[str]) -> str:
    """The label that a flag means: this very text or else, for a number, its one other spelling, such as 1.0 for 1."""
    wanted = _as_label(wanted)
    numbers = parse_column(np.array([wanted, *labels], object), ".")[0]
    equal = [label for label, number in zip(labels, numbers[1:], strict=True) if number == numbers[0]]
    return equal[0] if wanted not in labels and len(equal) == 1 else wanted


def read_labels(table: FileTable, column: int, options: Namespace, gap_words: set[str]) -> pd.Series:
    """Labels stay text, so that 01 and 1 differ. They are sorted, unless the file declares their order.

    `gap_words` are those that the numeric columns use for gaps.
    """
    name, spellings = table.names[column], set(map(str, table.raw_cells[:, column]))
    _point_out_lookalikes(name, {spelling for spelling in spellings if as_text(spelling)})
    classes = set(map(_as_label, spellings)) - {"", *options.na_values}
    for word in sorted(label for label in classes if label.casefold() in DOUBTFUL_LABELS):
        among_numbers = all(map(looks_numeric, classes - {word}))
        reading = options.na_label or ("missing" if word in gap_words or among_numbers else "class")
        if reading == "missing":
            classes.remove(word)
        if not options.na_label:
            said, other = ("missing", "class") if reading == "missing" else ("a class", "missing")
            note(f"In {name!r}, {word!r} was read as {said}. To change that, pass --na-label {other}.")
    ordered = sorted(classes)
    numbers, texts = parse_column(np.array(ordered, object), ".")
    if not len(texts):
        ordered = [ordered[place] for place in np.argsort(numbers, kind="stable")]
    declared = [label for label in dict.fromkeys(map(_as_label, table.orders.get(name, ()))) if label in classes]
    is_ordered = bool(declared) and len(declared) == len(classes)
    codes = {label: code for code, label in enumerate(declared if is_ordered else ordered)}
    by_row = [codes.get(_as_label(cell), -1) for cell in table.cells[:, column]]
    return pd.Series(pd.Categorical.from_codes(by_row, list(codes), is_ordered), name=name)


def crossed_columns(columns: list[pd.Series]) -> pd.Series:
    """One column of labels such as a:x, as R writes them."""
    if len(columns) == 1:
        return columns[0]
    whole, name = crossed([encode_labels(column) for column in columns]), ":".join(column.name for column in columns)
    if len(set(classes := [":".join(parts) for parts in whole.classes])) < len(classes):
        raise ValueError(f"Two combinations of {name!r} would have one name. Take the colons out of their labels.")
    return pd.Series(pd.Categorical.from_codes(whole.codes, classes), name=name)


def check_is_categorical(y: pd.Series, is_declared: bool, hint: str) -> None:
    """`hint` says what else the table's layout might be."""
    title, labels = f"the label column {y.name!r}", encode_labels(y)
    if not labels.classes:
        raise ValueError(f"Every cell of {title} is missing. Choose another with --label.")
    numbers = parse_column(np.array(labels.classes, object), ".")[0]
    if not is_declared and not pd.isna(numbers).any() and len(set(numbers)) == len(numbers):
        labels = encode_labels(y.cat.rename_categories(numbers))
    try:
        check_classes(labels, title)
    except ValueError as error:
        cause = cause_of(error)
        raise ValueError(
            f"{cause[0].upper()}{cause[1:]}. --label must name a column of two or more classes.{hint}"
        ) from None


def read_scores(texts: list[str], labels: Sequence[str]) -> dict[str, float]:
    """Each class's score, from words like low=1, or from plain numbers in the order of the classes."""
    words = [part for text in texts for part in ([text] if text.rpartition("=")[0] in labels else text.split(","))]
    names, signs, numerals = zip(*(word.rpartition("=") for word in words), strict=True)
    numbers = parse_column(np.array(numerals, object), ".")[0]
    if not np.isfinite(numbers).all() or len(set(signs)) > 1 or (not signs[0] and len(words) != len(labels)):
        raise ValueError(
            f"--scores needs a number for each class: by name, as in {labels[0]}=1, or in the order {quoted(labels)}."
        )
    classes = [spelling_of(name, labels) for name in names] if signs[0] else labels
    if len(set(classes)) < len(classes):
        raise ValueError("--scores names a class twice. Give each one number.")
    if not signs[0]:
        note(f"The scores are {listing([f'{name}={text}' for name, text in zip(classes, numerals, strict=True)], 30)}.")
    return dict(zip(classes, numbers.tolist(), strict=True))


# Keep a part of a study: the rows that meet each condition of --where.


class Condition(NamedTuple):
    name: str
    values: str  # with commas between them
    is_negated: bool

    def holds(self, table: FileTable, column: int) -> Flags:
        """A gap meets no condition."""
        cells = list(map(_as_label, table.cells[:, column]))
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
