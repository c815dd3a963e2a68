"""Choose a table's numeric columns, and say what was left out."""

import re
from argparse import Namespace

import numpy as np
import pandas as pd

from lpctest.arrays import Array, Floats
from lpctest.cli.messages import counted, listing, note
from lpctest.cli.readers.layout import FileTable
from lpctest.cli.readers.numerals import choose_decimal_mark, is_decorated_number, parse_column

_IDENTIFIER = re.compile(r"(.*[ _.])?(id|index|number|no\.?|row)", re.I)
_SWAMPING_SHARE = 0.9  # of the squared spread


def _named(table: FileTable, wanted: list[str]) -> list[int]:
    names = [part for name in wanted for part in ([name] if name in table.names else name.split(","))]
    return list(dict.fromkeys(column for name in names for column in table.find(name)))


def _candidates(table: FileTable, options: Namespace, taken: list[int]) -> list[int]:
    columns = _named(table, options.columns) if options.columns else list(range(len(table.names)))
    excluded = set(_named(table, options.exclude or []))
    if options.columns and (both := set(columns) & set(taken)):
        raise ValueError(
            f"{table.names[both.pop()]!r} holds labels, so it cannot also be in --columns. Remove it there."
        )
    if table.has_row_numbers and not options.columns and 0 not in {*excluded, *taken}:
        note("Left out the first column, which holds row numbers or names. To use it, list it in --columns as 1.")
        excluded.add(0)
    excluded.update(taken)
    return [column for column in columns if column not in excluded]


def read_features(table: FileTable, options: Namespace, taken: list[int]) -> pd.DataFrame:
    """`taken` lists the columns that hold labels."""
    columns = _candidates(table, options, taken)
    cells = table.cells[:, columns]
    for token in options.na_values:
        cells[(cells == token) | (cells == parse_column(np.array([token], object), ".")[0][0])] = ""
    mark = options.decimal or choose_decimal_mark(cells.ravel(), table.delimiter)
    features: list[Array] = []
    names, skipped = [], []
    for name, column in zip((table.names[number] for number in columns), cells.T, strict=True):
        values, texts = parse_column(column, mark)
        numbers = int(np.sum(values == values))
        if len(texts):
            mostly_numbers = 2 * (numbers + sum(map(is_decorated_number, column[texts]))) >= numbers + len(texts)
            if mostly_numbers and not numbers and not options.columns:
                note(f"{name!r} holds cells like {column[texts[0]]!r:.60}. To use it, keep only the numbers in them.")
            elif mostly_numbers or options.columns:
                raise ValueError(
                    f"Column {name!r}, row {table.rows[texts[0]]}: {column[texts[0]]!r:.60} is not a number "
                    f"({counted(len(texts), 'such cell')}). Correct it, list it in --na-values if it means missing, "
                    "or leave the column out with --exclude."
                )
        if len(texts) or not (numbers or options.columns or options.command == "screen"):
            skipped.append(repr(name))
        else:
            features.append(values)
            names.append(name)
    if not features:
        raise ValueError(
            f"No numeric column is left among {listing([repr(name) for name in table.names])}. Check --exclude, "
            "--delimiter and --decimal."
        )
    if skipped:
        note(f"Left out {counted(len(skipped), 'column')} of text or blanks: {listing(skipped)}.")
    if not options.columns:
        _point_out_identifiers(names, features)
    if all(values.dtype == np.float64 for values in features):
        return pd.DataFrame(np.column_stack(features), columns=names)
    return pd.DataFrame(dict(enumerate(features))).set_axis(names, axis=1)


def _point_out_identifiers(names: list[str], features: list[Array]) -> None:
    suspects = [
        repr(name)
        for name, values in zip(names, features, strict=True)
        if _IDENTIFIER.fullmatch(name)
        or (len(values) > 10 and values[1] - values[0] == 1 and np.all(np.diff(values) == 1))
    ]
    if suspects:
        note(f"Used {listing(suspects)}, which may only number the rows. If so, pass --exclude.")


def _spreads(x: pd.DataFrame) -> Floats:
    """Each column's median absolute deviation or, where most values are equal, its mean one."""
    values = x.astype(np.float64).replace([np.inf, -np.inf], np.nan)
    deviations = (values - values.median()).abs()
    medians = deviations.median().to_numpy()
    return np.nan_to_num(np.where(medians > 0, medians, deviations.mean().to_numpy()))


def rescaled(x: pd.DataFrame) -> pd.DataFrame:
    if (x.dtypes != np.float64).any():  # long integers must lose their offset before they become floats
        x = (x - np.array([column.dropna().min() for _, column in x.items()], object)).astype(np.float64)
    spreads = _spreads(x)
    return (x - np.nan_to_num(x.median().to_numpy(), posinf=0, neginf=0)) / np.where(spreads > 0, spreads, 1.0)


def point_out_swamping(x: pd.DataFrame) -> None:
    spreads = _spreads(x)
    if np.count_nonzero(spreads) > 1 and 1 / np.sum((spreads / spreads.max()) ** 2) > _SWAMPING_SHARE:
        note(
            f"The spread of {x.columns[spreads.argmax()]!r} is {spreads.max() / np.sort(spreads)[-2]:.3g} times the "
            "next "
            "largest, so it swamps the other columns. Pass --scale to weigh them alike."
        )
