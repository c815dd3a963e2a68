"""The one place that checks input and encodes labels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lpctest import limits
from lpctest.arrays import Array, Flags, Ints
from lpctest.messages import Message, Setting
from lpctest.sample.arguments import check_choice
from lpctest.sample.backed import Backed
from lpctest.sample.distances import point_out_distances
from lpctest.sample.labels import Labels, encode_labels
from lpctest.sample.named import is_annotated, look_up, matrix_of, row_annotations
from lpctest.sample.numbers import Table, is_a, is_sparse, read_numbers
from lpctest.sample.points import Points

__all__ = [
    "Labels",
    "Points",
    "check_aligned",
    "check_column",
    "complete_rows",
    "read_labels",
    "read_table",
    "refuse_gaps",
    "refuse_infinities",
]

_OMIT = Message("Fill them in, or pass ", Setting("nan_policy", "omit"), " to leave those rows out.")


def _row_index(value: Any) -> Any:
    """What names the rows of a pandas or xarray object, or None."""
    if is_a(value, "xarray", "DataArray"):
        return value.indexes.get(value.dims[0]) if value.dims else None
    return value.index if is_a(value, "pandas", "Series", "DataFrame") else None


def _misaligned(name: str, value: Any, other: str, index: str) -> ValueError:
    argument = f"{{{value.dims[0]!r}: {index}.to_numpy()}}" if is_a(value, "xarray", "DataArray") else index
    return ValueError(
        f"The index of {name} differs from {other}. To align them use {name}.reindex({argument}); "
        f"to pair the rows by position use {name}.to_numpy()."
    )


def check_aligned(**inputs: Any) -> None:
    """Rows are paired by position, so objects that name their rows must agree on the names."""
    indexed = [(name, index) for name, value in inputs.items() if (index := _row_index(value)) is not None]
    for name, index in indexed[1:]:
        first, first_index = indexed[0]
        if len(index) == len(first_index) and not index.equals(first_index):
            is_xarray = is_a(inputs[first], "xarray", "DataArray")
            code = f"{first}.indexes[{inputs[first].dims[0]!r}]" if is_xarray else f"{first}.index"
            raise _misaligned(name, inputs[name], f"the index of {first}", code)


def _check_annotation_order(x: Any, columns: dict[str, Any]) -> None:
    rows = row_annotations(x).index
    for name, column in columns.items():
        # Row numbers name no rows, and an AnnData's rows always have names.
        named = (index := _row_index(column)) is not None and not is_a(index, "pandas", "RangeIndex")
        if named and len(index) == len(rows) and not index.equals(rows):
            raise _misaligned(name, column, "x.obs_names", "x.obs_names")


def read_table(x: Any, layer: str | None, columns: dict[str, Any]) -> tuple[Table, dict[str, Any]]:
    """The numbers of x, and the columns that go with its rows, looked up if they were given by name."""
    x, columns = look_up(x, columns)
    check_aligned(x=x, **columns)
    if is_annotated(x):
        _check_annotation_order(x, columns)
        return replace(read_numbers(matrix_of(x, layer)), names=x.var_names), columns
    if layer is not None:
        raise TypeError(f"layer needs an AnnData for x, not this {type(x).__name__}. Leave it out.")
    point_out_distances(table := read_numbers(x))
    return table, columns


def check_column(name: str, gaps: Flags, noun: str, n_rows: int, nan_policy: str) -> None:
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    if len(gaps) != n_rows:
        raise ValueError(
            f"x and {name} differ in length: x has {n_rows} rows and {name} has {len(gaps)}. "
            f"Pass one {noun} for each row, and transpose x if its rows are the variables."
        )
    if nan_policy == "raise" and (count := int(gaps.sum())):
        raise ValueError(
            Message(f"{name} has {count} missing {noun}{'s' * (count > 1)}, the first in row {gaps.argmax()}. ", _OMIT)
        )


def read_labels(y: Any, name: str, n_rows: int, nan_policy: str) -> Labels:
    """Labels for `n_rows` rows. Gaps remain only under `nan_policy="omit"`."""
    labels = encode_labels(y, name)
    check_column(name, labels.gaps, "label", n_rows, nan_policy)
    return labels


def _by_column(counts: Ints, name_of: Callable[[int], str]) -> str:
    columns = np.flatnonzero(counts)
    listed = ", ".join(f"{counts[column]} in column {name_of(column)}" for column in columns[:5])
    return listed + (f", and more in {len(columns) - 5} other columns" if len(columns) > 5 else "")


def refuse_gaps(counts: Ints, name_of: Callable[[int], str]) -> None:
    """Raise if any column's count of missing values is positive."""
    if total := counts.sum():
        raise ValueError(
            Message(
                f"x has {total} missing {'value' if total == 1 else 'values'} (NaN): {_by_column(counts, name_of)}. ",
                _OMIT,
            )
        )


def refuse_infinities(counts: Ints, name_of: Callable[[int], str]) -> None:
    """Raise if any column's count of infinite values is positive."""
    if counts.any():
        raise ValueError(
            f"x has infinite values ({_by_column(counts, name_of)}), which have no angle or distance. "
            "Only the LPC of a single column, with nothing to adjust for, can rank them. "
            "Replace them with finite values, or drop those rows."
        )


def complete_rows(table: Table, columns: Any, wanted: Flags, nan_policy: str, *, ranked: bool) -> tuple[Points, Flags]:
    """The wanted rows of some columns that have no gap, and which rows those are."""
    numbers: Array = np.arange(table.shape[1])[columns]
    if table.cells.is_sparse if isinstance(table.cells, Backed) else is_sparse(table.cells):
        limits.SPARSE_CELLS_WRITTEN_OUT.check(
            table.shape[0] * len(numbers),
            f"Treating {len(numbers):,} sparse columns as one vector would write out",
            "Use screen to score them one by one, reduce them first, or pass x.toarray().",
        )
    points = Points(*table.in_memory().parts(columns))

    def name_of(column: int) -> str:
        return table.name_of(numbers[column])

    if not np.isfinite([points.values.min(), points.values.max()]).all():
        gaps = np.isnan(points.values)
        if nan_policy == "raise":
            refuse_gaps(gaps.sum(axis=0), name_of)
        wanted = wanted & ~gaps.any(axis=1)
        if not (ranked and len(numbers) == 1):
            refuse_infinities(np.isinf(points.values[wanted]).sum(axis=0), name_of)
    return points if wanted.all() else points.keep(wanted), wanted
