"""From the flags to numbers and labels that the library can take."""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpctest.cli.dataset import Dataset, report_gaps, report_use, with_complete_features
from lpctest.cli.distances import as_distances, distances_of
from lpctest.cli.features import read_features, read_if_numeric
from lpctest.cli.labels import Condition, check_is_categorical, crossed_columns, read_conditions, read_labels
from lpctest.cli.messages import note, split_names, unknown_name
from lpctest.cli.pairing import Paired, must_turn, pair
from lpctest.cli.parser import DESIGN_FLAGS
from lpctest.cli.readers import Source, read_grid
from lpctest.cli.readers.layout import find_table, turned, without_totals
from lpctest.cli.readers.numerals import looks_numeric
from lpctest.cli.readers.table import FileTable, Role, as_text, loosely
from lpctest.design.notation import parse_formula
from lpctest.messages import counted, quoted
from lpctest.sample.metrics import Metric, read_metric

# The tables of a study, row for row, and the columns that the flags name in them.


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
        if not holders and sum(len(table.named_in_any_case(name)) for table in self.tables) == 1:
            holders = [table for table in self.tables if table.named_in_any_case(name)]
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


# Loading the files.

_CLASSES_IN_COLUMNS = " If each column holds one class, pass --classes-in-columns."
_LABEL_IN_A_ROW = " If the labels and the features are in rows, pass --transpose."


def _read_data(options: Namespace) -> FileTable:
    name = None if options.labels or options.transpose else options.label
    source = Source(options.file, options.encoding, options.sheet, options.layer, options.delimiter, label=name)
    source = replace(source, skip_rows=options.skip_rows, feature_names=options.feature_names)
    grid = read_grid(replace(source, holds_distances=options.distances))
    return without_totals(find_table(options.file, grid, name, options.header, options.skip_rows))


def _read_sheet(options: Namespace) -> FileTable:
    path, name = options.labels, options.label
    grid = read_grid(Source(path, options.encoding, options.labels_sheet, holds_labels=True, label=name))
    name = next((name for name in [name, *options.id[-1:]] if name and not looks_numeric(name)), None)
    return without_totals(find_table(path, grid, name, name is not None, None))


def _label_in_sheet(paired: Paired, name: str | None) -> int:
    sheet = paired.sheet
    if name is not None:
        return sheet.find_one(name)
    columns = [
        column for column in range(len(sheet.names)) if column not in (paired.sheet_id, *sheet.columns_with(Role.INDEX))
    ]
    if len(columns) != 1:
        raise ValueError(f"{sheet.path} has {len(sheet.names)} columns. Say which holds the labels with --label.")
    return columns[0]


def _label_in_data(data: FileTable, name: str) -> int:
    try:
        return Study(data).locate(name).column
    except ValueError as error:
        raise ValueError(f"{error}{_LABEL_IN_A_ROW * (as_text(name) in data.cells[:, 0])}") from None


def _read_design_columns(role: str, places: list[Place], options: Namespace, gap_words: set[Any]) -> pd.DataFrame:
    columns = []
    for place in places:
        numbers = read_if_numeric(*place, options) if role in ("covariates", "data") and not place.is_category else None
        columns.append(read_labels(*place, options, gap_words) if numbers is None else numbers)
    return pd.concat(columns, axis=1)


def _read_crossed_labels(places: list[Place], options: Namespace, gap_words: set[Any], hint: str) -> pd.Series:
    columns = [read_labels(*place, options, gap_words) for place in places]
    for column, place in zip(columns, places, strict=True):
        if len(places) == 1 or column.nunique() != 1:
            check_is_categorical(column, place.is_category, hint)
    return crossed_columns(columns)


def _gap_words(table: FileTable, x: Any) -> set[Any]:
    """The cells of the features that have gaps, among which are the file's words for a gap."""
    used = set(x.columns[x.isna().any().to_numpy()]) if isinstance(x, pd.DataFrame) else set()
    return {cell for name, cells in zip(table.names, table.cells.T, strict=True) if name in used for cell in cells}


def _stacked(x: pd.DataFrame, design: dict[str, pd.DataFrame]) -> Dataset:
    """One feature, from a column for each class. Columns may differ in length, so a gap is no sample."""
    if x.shape[1] < 2 or not x.columns.is_unique:
        raise ValueError(
            f"--classes-in-columns needs two or more numeric columns, each with its own name, not {quoted(x.columns)}."
        )
    classes, rows = np.nonzero(x.notna().to_numpy().T)
    y = pd.Series(pd.Categorical.from_codes(classes, x.columns), name="column")
    design = {role: values.iloc[rows].reset_index(drop=True) for role, values in design.items()}
    return Dataset(pd.DataFrame({"value": x.to_numpy()[rows, classes]}), y, design)


def _check_flags(options: Namespace, metric: Metric) -> None:
    if options.scale and (metric.needs_counts or metric.name == "mixed"):
        raise ValueError("--proportions and this --metric take the columns as they are. Leave out --scale.")
    if options.classes_in_columns and not metric.is_default:
        raise ValueError("--classes-in-columns gives one feature. Leave out --metric and --proportions.")
    has_labels = options.label is not None or options.labels is not None
    if options.classes_in_columns and has_labels:
        raise ValueError("With --classes-in-columns the header gives the labels. Leave out --label and --labels.")
    if not options.classes_in_columns and not has_labels:
        raise ValueError(f"Say where the labels are, with --label COLUMN or --labels FILE.{_CLASSES_IN_COLUMNS}")
    if options.labels is None and (options.labels_sheet is not None or options.by_position or options.assay):
        raise ValueError("--labels-sheet, --by-position and --assay need a second file. Name it with --labels.")
    if options.file == options.labels == "-":
        raise ValueError("Only one of the two files can be standard input. Save the other.")


class _Found(NamedTuple):
    study: Study
    ids: list[int]  # the data's columns that hold them
    label: int | None  # its column: in the sheet, if there is one
    hint: str = ""  # what else the layout might be, should the label not be one
    met: tuple[Condition, ...] = ()


def _find_study(data: FileTable, options: Namespace) -> _Found:
    if options.labels:
        paired = pair(data, _read_sheet(options), options)
        ids = [] if paired.data_id is None else [paired.data_id]
        return _Found(Study(paired.data, paired.sheet), ids, _label_in_sheet(paired, options.label), met=paired.met)
    data = turned(data) if must_turn(data, options) else data
    ids = [data.find_one(name) for name in options.id]
    if options.label is None:
        return _Found(Study(data), ids, None)
    label = _label_in_data(data, options.label)
    hint = _CLASSES_IN_COLUMNS if looks_numeric(data.cells[0, label]) else _LABEL_IN_A_ROW * (label == 0)
    return _Found(Study(data), ids, label, "" if data.is_turned else hint)


def _row_names(data: FileTable, ids: list[int]) -> list[str]:
    """The samples' IDs or, if those do not tell them apart, their places in the file."""
    for column in [*ids, *data.columns_with(Role.INDEX), *[0] * (data.is_turned and data.has_header)]:
        if len(set(names := data.texts(column))) == len(names):
            return names
    return [f"{data.row_noun} {row}" for row in data.rows]


def load_dataset(options: Namespace) -> Dataset:
    """A formula's columns take the place of a label, and go with the design under the name "data"."""
    formula = None if options.formula is None else parse_formula(options.formula)
    variables = formula.variables if formula else []
    if variables:  # the first helps to find the header and the sheet, as a label does
        options = Namespace(**vars(options) | {"label": variables[0]})
    _check_flags(options, metric := read_metric(None, options.metric, options.proportions))
    whole = _read_data(options)
    whole = as_distances(whole, options) if options.distances else whole
    try:
        found = _find_study(whole, options)
    except ValueError:
        if formula:  # its first name may be only a part of a column's
            formula.check_names(
                _read_sheet(Namespace(**vars(options) | {"label": None})).names if options.labels else whole.names
            )
        raise
    if formula:
        formula.check_names(found.study.names)
    study = found.study.where(options.where, found.met).with_categories(options.categorical)
    data, label = study.data, None if found.label is None else Place(study.sheet or study.data, found.label)
    if not data.has_header and options.header is None:
        note(
            f"The first row of {data.path} looks like data, so the columns are numbered from 1. If it is a header, "
            "pass --header."
        )
    places = {role: study.locate_all(names) for role in DESIGN_FLAGS if (names := getattr(options, role))}
    places |= {"data": [study.locate(name) for name in variables]} if variables else {}
    labels = [label, *map(study.locate, options.other_labels)] if label else []
    used = [place for own in places.values() for place in own] + labels
    taken = [column for place in used for column in copies(data, place)]
    x = distances_of(data, whole.rows) if options.distances else read_features(data, options, taken, found.ids)
    gap_words = set() if options.distances else _gap_words(data, x)
    design = {role: _read_design_columns(role, own, options, gap_words) for role, own in places.items()}
    design |= {
        role: crossed_columns([own for _, own in design[role].items()]).to_frame()
        for role in design.keys() & {"by", "style"}
    }
    if variables:
        dataset = Dataset(x, None, design | {"data": design["data"].set_axis(variables, axis=1)})
    elif label is None:
        dataset = _stacked(x, design)
    else:
        dataset = Dataset(x, _read_crossed_labels(labels, options, gap_words, found.hint), design)
    if (not metric.is_default or options.command == "ordination") and not options.classes_in_columns:
        names = list(x.index) if options.distances else _row_names(data, found.ids)
        dataset = replace(dataset, metric=metric).with_row_names(names)
    if options.complete_features:
        dataset = with_complete_features(dataset)
    report_use(dataset, report_gaps(dataset, data, options), options)
    return dataset
