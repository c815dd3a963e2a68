"""Turn labels of any kind into codes 0, 1, ..., with −1 for a gap; and read their scores for a trend."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from lpctest.arrays import Array, Codes, Flags, Floats, Ints
from lpctest.messages import Argument, Message, quoted
from lpctest.sample.arguments import check_column, read_vector, unknown_name
from lpctest.sample.numbers import Table, arrow_series, is_a, is_arrow, is_gap


class NotComparable(ValueError):
    """These rows, or their design, leave no way to compare the classes."""


@dataclass(frozen=True, eq=False)
class Labels:
    """Codes, and the classes that they stand for. Every class occurs."""

    codes: Codes
    classes: tuple[Any, ...]
    name: str = ""
    scores: Floats | None = None  # by [score, class]: only differences along these are asked about

    @property
    def gaps(self) -> Flags:
        return np.asarray(self.codes < 0)

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.classes) + 1)[1:]

    def keep(self, rows: Flags) -> "Labels":
        return replace(_without_unused(self.codes[rows], self.classes, self.scores), name=self.name)

    def in_order_of_appearance(self) -> "Labels":
        """For labels without gaps or scores."""
        order = np.argsort(np.unique(self.codes, return_index=True)[1])
        return Labels(
            np.argsort(order).astype(np.int32)[self.codes], tuple(self.classes[code] for code in order), self.name
        )

    def only(self, rows: Flags) -> "Labels":
        """With gaps in all the other rows."""
        return _without_unused(np.where(rows, self.codes, -1), self.classes, self.scores)


def _without_unused(codes: Array, classes: Any, scores: Floats | None = None) -> Labels:
    used = np.flatnonzero(np.bincount(codes + 1, minlength=len(classes) + 1)[1:])
    renumbered = np.full(len(classes) + 1, -1, np.int32)
    renumbered[used] = np.arange(len(used))
    return Labels(
        renumbered[codes], tuple(classes[code] for code in used), "", None if scores is None else scores[:, used]
    )


def _encode_objects(items: Any, name: str) -> Labels:
    try:
        classes = [label for label in dict.fromkeys(items) if not is_gap(label)]
    except TypeError:
        raise TypeError(
            f"{name} must hold one label for each row, but it holds lists or other unhashable values. "
            "Use text, numbers or tuples. If these are the measurements, x and y are swapped."
        ) from None
    with suppress(TypeError):  # labels of mixed types stay in order of appearance
        classes = sorted(classes)
    numbers = {label: code for code, label in enumerate(classes)}
    return Labels(np.fromiter((numbers.get(item, -1) for item in items), np.int32, len(items)), tuple(classes))


def _encode_array(array: Array, name: str) -> Labels:
    data, gaps = np.asarray(np.ma.getdata(array)).reshape(-1), np.ma.getmaskarray(array).reshape(-1)
    if data.dtype.kind in "OT":
        return _encode_objects([None if gap else item for item, gap in zip(data.tolist(), gaps, strict=True)], name)
    present = ~gaps & (data == data)
    distinct = np.unique(data[present])
    codes = np.where(present, np.searchsorted(distinct, data), -1).astype(np.int32)
    return Labels(codes, tuple(distinct if data.dtype.kind in "Mm" else distinct.tolist()))


def _encode_pandas(column: Any, name: str) -> Labels:
    if column.dtype.name == "category":
        return _without_unused(column.cat.codes.to_numpy().astype(np.int64), column.cat.categories.tolist())
    if column.dtype == object:
        return _encode_objects(column.tolist(), name)
    if is_a(getattr(column.dtype, "pyarrow_dtype", None), "pyarrow", "DictionaryType"):
        return _encode_arrow(column.array.__arrow_array__(), name)
    codes, classes = column.factorize(sort=True)
    classes = classes.tolist()
    return _without_unused(np.where(np.array([*map(is_gap, classes), True])[codes], -1, codes), classes)


def _in_order(labels: Labels, order: list[Any] | None) -> Labels:
    if order is None:
        return labels
    places = {label: place for place, label in enumerate(order)}
    return _without_unused(np.array([*(places[label] for label in labels.classes), -1])[labels.codes], list(places))


def is_categorical(column: Any) -> bool:
    """By its type, as pandas, Polars and Arrow name it, whatever its values are."""
    kind = getattr(column, "dtype", getattr(column, "type", ""))
    return str(kind).lower().startswith(("categor", "enum", "dictionary"))


def declared_order(column: Any) -> list[Any] | None:
    """The levels of an ordered factor of pandas, Polars or Arrow, whether they occur or not."""
    kind = getattr(column, "dtype", None)
    if is_a(getattr(kind, "pyarrow_dtype", None), "pyarrow", "DictionaryType"):
        column = getattr(column, "array", column).__arrow_array__()
    if is_arrow(column) and getattr(column.type, "ordered", False):
        chunks = getattr(column, "chunks", [column])
        return list(dict.fromkeys(label for chunk in chunks for label in chunk.dictionary.to_pylist()))
    is_ordered = getattr(kind, "ordered", False) or is_a(kind, "polars", "Enum")
    return list(kind.categories) if kind is not None and is_ordered else None


def _encode_arrow(array: Any, name: str) -> Labels:
    return _in_order(_encode_pandas(arrow_series(array), name), declared_order(array))


def _encode_polars(column: Any, name: str) -> Labels:
    kind = str(column.dtype)
    if kind.startswith(("Datetime(time_unit='ns'", "Duration(time_unit='ns'")):  # Python's types would merge them
        return _encode_array(column.to_numpy(), name)
    if kind == "Time" and (column.to_physical() % 1000 != 0).any():
        return _encode_objects(column.dt.to_string("%H:%M:%S%.9f").to_list(), name)
    return _in_order(_encode_objects(column.to_list(), name), declared_order(column))


def encode_labels(y: Any, name: str = "y") -> Labels:
    """Classes are sorted where they can be. A Categorical keeps its own order."""
    if (
        isinstance(y, str | bytes | set | frozenset | dict)
        or not hasattr(type(y), "__len__")
        or getattr(y, "ndim", 1) == 0
    ):
        raise TypeError(f"{name} must be a list, array or Series with one label for each row, not {type(y).__name__}.")
    if is_a(y, "pandas", "MultiIndex"):
        y = y.tolist()
    shape = getattr(y, "shape", (len(y),))
    if len(shape) > 1 and tuple(shape[1:]) != (1,):
        raise ValueError(
            f"{name} must be one column of labels, but its shape is {shape}. "
            "If it holds the measurements, x and y are swapped. For many label columns, use screen_labels."
        )
    if isinstance(y, np.ndarray):
        return _encode_array(y, name)
    if is_a(y, "pandas", "DataFrame"):
        y = y.iloc[:, 0]
    elif is_a(y, "polars", "DataFrame"):
        y = y.to_series()
    if is_a(y, "pandas", "Series", "Index") or is_a(y, "pandas.api.extensions", "ExtensionArray"):
        return _encode_pandas(sys.modules["pandas"].Series(y), name)
    if is_a(y, "polars", "Series"):
        return _encode_polars(y, name)
    if is_arrow(y) or is_a(y, "pyarrow", "Table", "RecordBatch"):
        return _encode_arrow(y if is_arrow(y) else y.column(0), name)
    if hasattr(y, "__array__"):
        return _encode_array(np.asarray(y), name)
    items = [item[0] if isinstance(item, list | np.ndarray) and np.shape(item) == (1,) else item for item in y]
    return _encode_objects([None if item is np.ma.masked else item for item in items], name)


def check_classes(labels: Labels, name: str = "y") -> None:
    """Refuse labels that say nothing about dependence, or that are really measurements."""
    sizes = labels.sizes
    n, n_classes = int(sizes.sum()), len(sizes)
    if n_classes == 0:
        raise NotComparable("No rows are left once those with missing values are omitted. Drop the columns with gaps.")
    if n_classes == 1:
        raise NotComparable(f"{name} has only one class, {labels.classes[0]!r}. Pass rows from at least two classes.")
    alone = int(np.sum(sizes == 1))
    if alone and all(isinstance(label, Real) for label in labels.classes):
        fractional = any(isinstance(label, float | np.floating) and not label.is_integer() for label in labels.classes)
        if (alone > n / 2 and (fractional or n > 20)) or (fractional and n_classes > 20 and alone > n_classes / 10):
            raise ValueError(
                f"{name} looks continuous: it has {n_classes} distinct values in {n} rows, and must be categorical. "
                "If x and y are swapped, pass the numbers first. Otherwise bin it, or pass the labels as text."
            )
    if alone == n:
        raise NotComparable(
            f"Every label in {name} is different ({n} classes in {n} rows), so there is nothing to compare. "
            "Pass the class of each row, not its identifier, and check that x and y are not swapped."
        )


def find_class(labels: Labels, wanted: Any, argument: str) -> int:
    """The code of a class that an argument names."""
    with suppress(KeyError, TypeError):
        return {label: code for code, label in enumerate(labels.classes)}[wanted]
    raise unknown_name(argument, wanted, "the classes of y", labels.classes)


def as_series(classes: Sequence[Any]) -> Any:
    """A pandas Series, which keeps classes of mixed types as they are."""
    import pandas as pd

    return pd.Series(classes, dtype=object if len(set(map(type, classes))) > 1 else None)


def encode_groups(groups: Any, table: Table) -> Labels:
    """Each column's group, with the groups in order of appearance."""
    if is_a(groups, "pandas", "Series") and table.names is not None:
        index, names = list(groups.index), list(table.names)
        if index != names and set(index) == set(names):
            raise ValueError("groups lists the columns of x in another order. Align it: groups.reindex(x.columns).")
    grouping = encode_labels(groups, "groups")
    if len(grouping.codes) != table.shape[1] or grouping.codes.min() < 0:
        raise ValueError(
            Message(
                Argument("groups"),
                f" must name a group for each of the {table.shape[1]} columns of x, "
                f"but it has {np.sum(grouping.codes >= 0)} names in {len(grouping.codes)} entries.",
            )
        )
    return grouping.in_order_of_appearance()


def split_label_columns(labels: Any, argument: str = "labels") -> tuple[list[Any], Any]:
    """The columns of a table of labels, and their names if it has any."""
    if is_a(labels, "pandas", "Series") or is_a(labels, "polars", "Series"):
        labels = labels.to_frame()
    if is_a(labels, "pandas", "DataFrame"):
        columns, names = [column for _, column in labels.items()], labels.columns
    elif is_a(labels, "polars", "DataFrame"):
        columns, names = labels.get_columns(), labels.columns
    elif is_a(labels, "pyarrow", "Table", "RecordBatch") or is_arrow(labels):
        columns, names = ([labels], None) if is_arrow(labels) else (labels.columns, labels.column_names)
    elif isinstance(labels, dict):
        columns, names = list(labels.values()), list(labels)
    else:
        cells = labels if np.ma.isMA(labels) else np.asarray(labels, None if hasattr(labels, "__array__") else object)
        if cells.ndim not in (1, 2):
            raise ValueError(
                f"{argument} must be a dense table with one row for each row of x, not of shape {cells.shape}."
            )
        columns, names = [cells] if cells.ndim == 1 else list(cells.T), None
    if not columns:
        raise ValueError(f"{argument} has no columns. Pass at least one.")
    return columns, names


def read_labels(y: Any, name: str, n_rows: int, nan_policy: str) -> Labels:
    """Labels for `n_rows` rows. Gaps remain only under `nan_policy="omit"`."""
    labels = encode_labels(y, name)
    check_column(name, labels.gaps, "label", n_rows, nan_policy)
    return labels


# Read the numbers that put the classes in order, for a test of trend.


def with_scores(labels: Labels, scores: Any) -> Labels:
    """`scores` is None, a sequence in the order of the classes, or a mapping from them, such as a Series."""
    if scores is None:
        return labels
    name, classes = Argument("scores"), labels.classes
    if hasattr(scores, "items"):
        by_class = dict(scores.items())
        if missing := [label for label in classes if label not in by_class]:
            raise ValueError(Message(name, f" has no number for {quoted(missing)}. Give one for every class."))
        scores = [by_class[label] for label in classes]
    numbers = read_vector("scores", scores)
    if len(numbers) != len(classes):
        raise ValueError(
            Message(
                name,
                f" has {len(numbers):,} numbers for {len(classes):,} classes. Give one for each class, not for each "
                f"row: by name, or in the order {quoted(classes)}.",
            )
        )
    if len(classes) > 1 and np.all(numbers == numbers[0]):
        raise ValueError(Message(name, " are all equal, so there is no trend to test. Give the classes their order."))
    return replace(labels, scores=numbers[None])
