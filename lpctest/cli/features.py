"""Choose a table's numeric columns, and put them on one scale."""

import re
import shlex
import warnings
from argparse import Namespace
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lpctest.arrays import Array, Floats
from lpctest.cli.labels import read_labels
from lpctest.cli.messages import note, split_names
from lpctest.cli.parser import SCREENS
from lpctest.cli.readers.numerals import choose_decimal_mark, is_decorated_number, parse_column, parse_columns
from lpctest.cli.readers.table import FileTable, Matrix, Role, is_id_name
from lpctest.limits import require_memory
from lpctest.messages import counted, quoted, require

_MAY_NUMBER_ROWS = re.compile(r"(.*[ _.])?(id|index|number|no\.?|row)", re.I)


def _named(table: FileTable, wanted: list[str]) -> list[int]:
    return list(dict.fromkeys(column for name in split_names(wanted, table.names) for column in table.find(name)))


def _holds_numeric_ids(table: FileTable, column: int) -> bool:
    if table.is_turned or not is_id_name(table.names[column]):
        return False
    values, texts = parse_column(table.cells[:, column], ".")
    values = values[values == values]
    return not len(texts) and len(set(values)) > 2 and all(abs(value) < np.inf and value % 1 == 0 for value in values)


def _is_mixed(options: Namespace) -> bool:
    return bool(options.metric.lower() == "mixed")


def _reason_to_leave_out(table: FileTable, column: int, options: Namespace) -> str | None:
    role = table.roles[column]
    if role & Role.ANNOTATION:
        return "annotation"
    if role & Role.INDEX or _holds_numeric_ids(table, column):
        return "IDs or row numbers"
    return "categories" if role & Role.CATEGORY and not _is_mixed(options) else None


def _candidates(table: FileTable, options: Namespace, taken: list[int], ids: list[int]) -> list[int]:
    excluded = {*_named(table, options.exclude or []), *taken}
    if options.columns:
        columns = _named(table, options.columns)
        if both := set(columns) & set(taken):
            raise ValueError(
                f"{table.names[both.pop()]!r} holds labels or is in the design, so it cannot also be in --columns. "
                "Remove it there."
            )
        return [column for column in columns if column not in excluded]
    reasons: dict[str, list[str]] = defaultdict(list)
    columns = []
    for column in sorted(set(range(len(table.names))) - excluded - set(ids)):
        if reason := _reason_to_leave_out(table, column, options):
            reasons[reason].append(table.names[column])
        else:
            columns.append(column)
    for reason, names in reasons.items():
        if names := [name for name in names if not (table.is_turned and name == table.names[0])]:
            remedy = "list it in --columns" + ", or pass --metric mixed" * (reason == "categories")
            note(f"Left out {quoted(names)}, for holding {reason}. To use such a column, {remedy}.")
    return columns


def _refuse_stray_text(table: FileTable, name: str, cells: Array, texts: Array, numbers: int, is_asked: bool) -> None:
    """Text among numbers is a mistake, where a column of text is only not a feature."""
    mostly_numbers = 2 * (numbers + sum(map(is_decorated_number, cells[texts]))) >= numbers + len(texts)
    if mostly_numbers and not numbers and not is_asked:
        note(f"{name!r} holds cells like {cells[texts[0]]!r:.60}. To use it, keep only the numbers in them.")
    elif mostly_numbers or is_asked:
        raise ValueError(
            f"{table.column_noun.title()} {name!r}, {table.row_noun} {table.rows[texts[0]]}: {cells[texts[0]]!r:.60} "
            f"is not a number ({counted(len(texts), 'such cell')}). Correct it, list it in --na-values if it means "
            f"missing, or leave the {table.column_noun} out with --exclude."
        )


def _parsed(table: FileTable, columns: list[int], options: Namespace) -> list[tuple[Array, Array, Array]]:
    """For each column its cells, its numbers, and the places of its text."""
    cells = table.cells[:, columns]
    for token in options.na_values:
        cells[(cells == token) | (cells == parse_column(np.array([token], object), ".")[0][0])] = ""
    mark = options.decimal or choose_decimal_mark(cells.ravel(), table.delimiter)
    return [(column, *parsed) for column, parsed in zip(cells.T, parse_columns(cells, mark), strict=True)]


def read_if_numeric(table: FileTable, column: int, options: Namespace) -> pd.Series | None:
    [(cells, values, texts)] = _parsed(table, [column], options)
    if len(texts):
        _refuse_stray_text(table, table.names[column], cells, texts, int(np.count_nonzero(values == values)), False)
    return None if len(texts) else pd.Series(values, name=table.names[column])


def _from_cells(table: FileTable, columns: list[int], options: Namespace) -> pd.DataFrame:
    features: list[Array] = []
    names, skipped = [], []
    for column, (cells, values, texts) in zip(columns, _parsed(table, columns, options), strict=True):
        name, numbers = table.names[column], int(np.count_nonzero(values == values))
        if len(texts):
            _refuse_stray_text(table, name, cells, texts, numbers, bool(options.columns))
        if len(texts) or not (numbers or options.columns or options.command == "screen"):
            skipped.append(name)
        else:
            features.append(values)
            names.append(name)
    if not features:
        raise ValueError(
            f"No numeric {table.column_noun} is left among {quoted(table.names)}. Check --exclude, --delimiter and "
            "--decimal."
        )
    if skipped:
        count = counted(len(skipped), table.column_noun)
        note(f"Left out {count} of text or blanks: {quoted(skipped)}. To use text, pass --metric mixed.")
    if not options.columns and not table.is_turned and not options.classes_in_columns:
        _point_out_identifiers(names, features)
    if all(values.dtype == np.float64 for values in features):
        return pd.DataFrame(np.array(features).T, columns=names)
    return pd.DataFrame(dict(enumerate(features))).set_axis(names, axis=1)


def _mixed_from_cells(table: FileTable, columns: list[int], options: Namespace) -> pd.DataFrame:
    """Numbers where a column has nothing else, and otherwise text. The library finds the dates among that."""
    if not columns:
        raise ValueError(f"No {table.column_noun} is left among {quoted(table.names)}. Check --exclude.")
    as_gaps, features = Namespace(**vars(options) | {"na_label": options.na_label or "missing"}), []
    for column in columns:
        numbers = None if table.roles[column] & Role.CATEGORY else read_if_numeric(table, column, options)
        features.append(read_labels(table, column, as_gaps, set()) if numbers is None else numbers)
    if not options.columns and not table.is_turned:
        numeric = [own for own in features if own.dtype != "category"]
        _point_out_identifiers([own.name for own in numeric], [own.to_numpy() for own in numeric])
    return pd.concat(features, axis=1)


def read_numbers_of(table: FileTable, columns: list[int], options: Namespace) -> pd.DataFrame:
    """Columns that must all be numeric."""
    return _from_cells(table, columns, Namespace(**vars(options) | {"columns": columns}))


def _suggest_other_names(matrix: Matrix, wanted: list[str]) -> None:
    known = set(matrix.names)
    for name in (name for name in split_names(wanted, matrix.names) if name not in known and not name.isdecimal()):
        if holders := [title for title, names in matrix.other_names.items() if name in names]:
            raise ValueError(
                f"No feature is named {name!r}, but the column {holders[0]!r} of var has that name. To name the "
                f"features by it, pass --feature-names {shlex.quote(holders[0])}"
            )


def _from_matrix(table: FileTable, matrix: Matrix, options: Namespace) -> Any:
    """A sparse matrix stays so where the command can use that."""
    values, names = matrix.values, matrix.names
    if options.columns or options.exclude:
        _suggest_other_names(matrix, [*(options.columns or []), *(options.exclude or [])])
        columns = _candidates(
            replace(table, names=names, roles=(Role.UNKNOWN,) * len(names), is_turned=True), options, [], []
        )
        values, names = values[:, columns], [names[column] for column in columns]
    if sparse.issparse(values):
        if options.command in SCREENS and not (
            options.scale or options.classes_in_columns or np.isnan(values.data).any()
        ):
            anndata = require("anndata", "files", "Reading .h5ad files")
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Variable names are not unique")  # as symbols often are not
                return anndata.AnnData(values, var=pd.DataFrame(index=names))
        remedy = "Choose fewer features with --columns."
        require_memory(40 * values.shape[0] * values.shape[1], f"The matrix of {table.path}, made dense,", remedy)
        values = values.toarray()
    return pd.DataFrame(values if values.dtype.kind == "f" else values.astype(np.float64), columns=names, copy=False)


def read_features(table: FileTable, options: Namespace, taken: list[int], ids: list[int]) -> Any:
    """`taken` lists the columns that hold labels, and `ids` those known to hold IDs."""
    wanted = {part for name in options.columns or [] for part in name.split(",")}
    if table.matrix and not (wanted and wanted <= set(table.names) - set(table.matrix.names)):
        return _from_matrix(table, table.matrix, options)
    read = _mixed_from_cells if _is_mixed(options) else _from_cells
    return read(table, _candidates(table, options, taken, ids), options)


def _point_out_identifiers(names: list[str], features: list[Array]) -> None:
    suspects = [
        name
        for name, values in zip(names, features, strict=True)
        if _MAY_NUMBER_ROWS.fullmatch(name)
        or (len(values) > 10 and values[1] - values[0] == 1 and np.all(np.diff(values) == 1))
    ]
    if suspects:
        note(f"Used {quoted(suspects)}, which may only number the rows. If so, pass --exclude.")


# Columns on unlike scales: notice them, and weigh them alike on request.

_SWAMPING_SHARE = 0.9  # of the squared spread


def _spreads(x: pd.DataFrame) -> Floats:
    """Each column's median absolute deviation or, where most values are equal, its mean one."""
    values = x.astype(np.float64).replace([np.inf, -np.inf], np.nan)
    deviations = (values - values.median()).abs()
    medians = deviations.median().to_numpy()
    return np.nan_to_num(np.where(medians > 0, medians, deviations.mean().to_numpy()))


def rescaled(x: pd.DataFrame) -> pd.DataFrame:
    if any(dtype.kind != "f" for dtype in x.dtypes):  # long integers must lose their offset before they become floats
        x = x - np.array([column.dropna().min() for _, column in x.items()], object)
    x = x.astype(np.float64)
    spreads = _spreads(x)
    return (x - np.nan_to_num(x.median().to_numpy(), posinf=0, neginf=0)) / np.where(spreads > 0, spreads, 1.0)


def point_out_swamping(x: pd.DataFrame) -> None:
    spreads = _spreads(x)
    if np.count_nonzero(spreads) > 1 and 1 / np.sum((spreads / spreads.max()) ** 2) > _SWAMPING_SHARE:
        note(
            f"The spread of {x.columns[spreads.argmax()]!r} is {spreads.max() / np.sort(spreads)[-2]:.3g} times the "
            "next largest, so it swamps the other columns. Pass --scale to weigh them alike."
        )
