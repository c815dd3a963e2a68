"""From the flags to numbers and labels that the library can take."""

import unicodedata
from argparse import Namespace
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lpctest.cli.features import read_features
from lpctest.cli.messages import counted, listing, note
from lpctest.cli.parser import SCREENS
from lpctest.cli.readers import read_grid
from lpctest.cli.readers.layout import FileTable, as_text, find_table
from lpctest.cli.readers.numerals import DOUBTFUL_LABELS, looks_numeric, parse_column
from lpctest.sample.labels import check_classes, encode_labels


@dataclass(frozen=True)
class Dataset:
    x: pd.DataFrame
    y: pd.Series
    design: dict[str, pd.Series]


def _is_header(table: FileTable) -> bool:
    """A first label that recurs is no header, unless it is pandas's default name over its row numbers."""
    return table.cells[0, -1] not in table.cells[1:, -1] or table.cells[0, 0] == ""


def _label_table(options: Namespace, n_rows: int) -> tuple[FileTable, int]:
    path, name = options.labels, options.label
    grid = read_grid(path, options, is_main=False)
    table = find_table(path, grid, name, bool(name and not looks_numeric(name)), None)
    if not table.has_header and len(table.rows) == n_rows + 1 and _is_header(table):
        note(f"Took the first row of {path}, {as_text(table.cells[0, -1])!r}, for a header.")
        table = find_table(path, grid, name, True, None)
    if len(table.rows) != n_rows:
        raise ValueError(
            f"{options.file} has {counted(n_rows, 'row')} of data, but {path} has {counted(len(table.rows), 'label')}. "
            "Write NA for a missing label, and pass --header or --no-header if the first row was misread."
        )
    if name is None and len(table.names) > 1 + table.has_row_numbers:
        raise ValueError(f"{path} has {len(table.names)} columns. Say which holds the labels with --label.")
    return table, len(table.names) - 1 if name is None else table.find_one(name)


def _point_out_lookalikes(name: str, spellings: set[str]) -> None:
    alike = defaultdict(list)
    for spelling in sorted(spellings):
        alike["".join(unicodedata.normalize("NFKC", spelling).casefold().split()).rstrip(".")].append(spelling)
    groups = [group for group in alike.values() if len(group) > 1]
    if merged := [" and ".join(map(repr, group)) for group in groups if len(set(map(as_text, group))) == 1]:
        note(f"In {name!r}, labels that differ only in the spaces around them were merged: {listing(merged, 4)}.")
    if apart := [" and ".join(map(repr, group)) for group in groups if len(set(map(as_text, group))) > 1]:
        note(
            f"In {name!r}, labels that differ only in case, spacing or form are separate classes: {listing(apart, 4)}. "
            "If they are one, correct the file."
        )


def _read_labels(table: FileTable, column: int, options: Namespace, gap_words: set[str]) -> pd.Series:
    """Labels stay text, so that 01 and 1 differ. `gap_words` are those that the numeric columns use for gaps."""
    name, spellings = table.names[column], set(map(str, table.raw_cells[:, column]))
    _point_out_lookalikes(name, {spelling for spelling in spellings if as_text(spelling)})
    classes = set(map(as_text, spellings)) - {"", *options.na_values}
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
    codes = {label: code for code, label in enumerate(ordered)}
    return pd.Series(
        pd.Categorical.from_codes([codes.get(as_text(cell), -1) for cell in table.cells[:, column]], ordered), name=name
    )


def _check_is_categorical(y: pd.Series) -> None:
    title, labels = f"the label column {y.name!r}", encode_labels(y)
    if not labels.classes:
        raise ValueError(f"Every cell of {title} is missing. Choose another with --label.")
    numbers, texts = parse_column(np.array(labels.classes, object), ".")
    if not len(texts) and len(set(numbers)) == len(numbers):
        labels = encode_labels(y.cat.rename_categories(numbers))
    try:
        check_classes(labels, title)
    except ValueError as error:
        cause = str(error).partition(". ")[0]
        raise ValueError(f"{cause[0].upper()}{cause[1:]}. --label must name a column of two or more classes.") from None


def _report_gaps(dataset: Dataset, table: FileTable, options: Namespace) -> None:
    labels = pd.concat([dataset.y, *dataset.design.values()], axis=1)
    gaps = np.hstack([labels.isna().to_numpy(), dataset.x.isna().to_numpy()])
    if not gaps.any():
        return
    counts = zip([*labels.columns, *dataset.x.columns], gaps.sum(axis=0), strict=True)
    where = listing([f"{count:,} in {name!r}" for name, count in counts if count], 8)
    rows = table.rows[gaps.any(axis=1)]
    facts = f"{len(rows):,} of {len(gaps):,} rows, from row {rows[0]}, have missing values: {where}."
    if options.nan_policy == "raise":
        raise ValueError(f"{facts} Fill them in, or pass --nan-policy omit.")
    if options.command in SCREENS:
        note(f"{facts} Each column is scored on the rows that it has; --nan-policy raise refuses them.")
    elif len(rows) == len(gaps):
        raise ValueError(f"{facts} No row is complete, so leave out the emptiest columns with --exclude.")
    else:
        note(f"{facts} Those rows were left out; --nan-policy raise refuses them.")
        if lost := sorted(set(dataset.y.dropna()) - set(dataset.y[~gaps.any(axis=1)])):
            note(f"That leaves no row of {listing([repr(label) for label in lost])}.")


def load_dataset(options: Namespace) -> Dataset:
    if options.label is None and options.labels is None:
        raise ValueError("Say where the labels are, with --label COLUMN or --labels FILE.")
    grid = read_grid(options.file, options, is_main=True)
    table = find_table(options.file, grid, None if options.labels else options.label, options.header, options.skip_rows)
    source, column = (
        _label_table(options, len(table.rows)) if options.labels else (table, table.find_one(options.label))
    )
    design = {role: table.find_one(name) for role in ("strata", "clusters") if (name := getattr(options, role, None))}
    x = read_features(table, options, [*design.values()] + [column] * (source is table))
    used = set(x.columns[x.isna().any().to_numpy()])
    gap_words = {cell for name, cells in zip(table.names, table.cells.T, strict=True) if name in used for cell in cells}
    y = _read_labels(source, column, options, gap_words)
    _check_is_categorical(y)
    dataset = Dataset(x, y, {role: _read_labels(table, number, options, gap_words) for role, number in design.items()})
    _report_gaps(dataset, table, options)
    return dataset
