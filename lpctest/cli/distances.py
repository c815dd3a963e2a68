"""A file that holds a matrix of distances."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

from lpctest.arrays import Ints
from lpctest.cli.features import read_numbers_of
from lpctest.cli.readers.layout import with_header
from lpctest.cli.readers.numerals import is_zero, looks_numeric
from lpctest.cli.readers.table import FileTable, Matrix, Role, as_text, loosely
from lpctest.messages import quoted
from lpctest.sample.distances import MADE_IN, mirrored


def _has_numbers_for_names(table: FileTable) -> bool:
    """IDs that are numbers make a header look like data. R writes one without a name in the corner."""
    first, ids = [as_text(cell) for cell in table.cells[0]], sorted(table.texts(0)[1:])
    has_corner = sorted(first[1:]) == ids and not is_zero(first[0])
    return not table.has_header and (has_corner or sorted(first) == ["", *ids])


def _columns_by_id(table: FileTable, column: int) -> list[int] | None:
    """Where the header has each of this column's IDs, as it stands or in its loose spelling."""
    for spelling in (str, loosely):
        places = {spelling(name): place for place, name in enumerate(table.names) if place != column}
        found = [places.get(spelling(name), -1) for name in table.texts(column)]
        if -1 not in found and len(set(found)) == len(found):
            return found
    return None


def _refuse_other_ids(table: FileTable, ids: list[str], names: list[str]) -> None:
    """A header that has some of the rows' IDs in other places cannot be paired with them by position."""
    known = set(ids)
    if any(name in known and name != own for name, own in zip(names, ids, strict=True)) and known - set(names):
        raise ValueError(
            f"The rows of {table.path} have IDs that its header lacks: {quoted(sorted(known - set(names)), 6)}. "
            "Give its rows and its columns the same IDs."
        )


def _distance_columns(table: FileTable, options: Namespace) -> tuple[list[int], list[str]]:
    """In the order of the rows, and with the rows' IDs."""
    n, ids = len(table.rows), table.texts(0)
    for column in [0, len(table.names) - 1] if table.has_header else []:
        if found := _columns_by_id(table, column):
            return found, table.texts(column)
    diagonal_is_shifted = len(table.names) > n and all(map(is_zero, np.diag(table.cells[:, 1:])))
    first = int(bool(table.roles[0] & Role.INDEX) or not looks_numeric(table.cells[0, 0]) or diagonal_is_shifted)
    left_over = table.cells[0, first + n :]
    if len(table.names) < first + n or (options.labels and any(map(looks_numeric, left_over))):
        raise ValueError(
            f"{table.path} has {n:,} rows, but not as many columns of distances. It must be a square matrix."
        )
    if first and table.has_header and not diagonal_is_shifted:
        _refuse_other_ids(table, ids, table.names[1 : 1 + n])
    return list(range(first, first + n)), ids if first else table.names[:n]


def as_distances(table: FileTable, options: Namespace) -> FileTable:
    """A table of the samples' IDs and any other columns, with the distances beside it."""
    picks = [options.columns, options.exclude, options.classes_in_columns, options.complete_features, options.assay]
    if any([*picks, options.scale, options.transpose, table.matrix]):
        raise ValueError(
            "--distances takes a whole square table. Leave out any flag that picks, scales or turns columns."
        )
    table = with_header(table) if _has_numbers_for_names(table) else table
    columns, ids = _distance_columns(table, options)
    others = table.with_columns(sorted(set(range(len(table.names))) - set(columns)))
    if table.has_header and 0 in columns and table.texts(-1) != ids:
        others = others.with_index("id", ids, Role.UNKNOWN)
    return replace(others, matrix=Matrix(mirrored(read_numbers_of(table, columns, options).to_numpy(float)), ids))


def distances_of(table: FileTable, all_rows: Ints) -> pd.DataFrame:
    """Among the samples that are left in the table, out of those that the file has."""
    assert table.matrix is not None
    kept = np.searchsorted(all_rows, table.rows)
    ids = [table.matrix.names[place] for place in kept]
    distances = pd.DataFrame(table.matrix.values[:, kept], ids, ids)
    distances.attrs[MADE_IN] = "float32"  # text does not say, so it is given the benefit of the doubt
    return distances
