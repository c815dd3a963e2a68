"""Read covariates, which are numbers or categories; and blocks that several columns define together."""

from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np

from lpctest.arrays import Flags, Floats
from lpctest.sample.arguments import check_column
from lpctest.sample.columns import are_column_names
from lpctest.sample.labels import Labels, encode_labels, is_categorical, split_label_columns
from lpctest.sample.numbers import is_a, read_numbers

MOST_CODES = 24  # more whole values than this are likelier a count or an age than the numbers of batches


@dataclass(frozen=True, eq=False)
class Covariates:
    """NaN or the code −1 is a gap."""

    names: tuple[str, ...]
    columns: tuple[Floats | Labels, ...]
    straight: frozenset[str] = frozenset()  # the names of numbers that are to get no curve

    def keep(self, rows: Flags) -> "Covariates":
        columns = tuple(own.keep(rows) if isinstance(own, Labels) else own[rows] for own in self.columns)
        return replace(self, columns=columns)

    @property
    def gaps(self) -> Flags:
        return np.logical_or.reduce([own.gaps if isinstance(own, Labels) else np.isnan(own) for own in self.columns])


def is_vector(value: Any) -> bool:
    return len(getattr(value, "shape", ())) == 1 or is_a(value, "pyarrow", "Array", "ChunkedArray")


def name_of(value: Any, default: str) -> str:
    name = value if isinstance(value, str) else getattr(value, "name", None)
    return default if name in (None, "") else str(name)


def parts_of(argument: str, value: Any, x: Any) -> list[tuple[str, Any]]:
    """The columns of a design argument, or their names in x, each with what to call it."""
    is_list = isinstance(value, list | tuple)
    if are_column_names(x, value):
        return [(str(name), name) for name in (value if is_list else [value])]
    is_table = len(getattr(value, "shape", ())) > 1 or isinstance(value, dict)
    noun = "covariate" if argument == "covariates" else argument
    if argument not in ("covariates", "y") and not (
        is_table and (isinstance(value, dict) or hasattr(value, "columns"))
    ):
        return [(name_of(value, argument), value)]
    if is_list and all(map(is_vector, value)) and (not value or len(value[0]) != len(value) != np.shape(x)[0]):
        columns, names = list(value), None
    elif is_table or (is_list and all(isinstance(row, list | tuple | np.ndarray) for row in value)):
        columns, names = split_label_columns(value, argument) if np.size(value) else ([], None)
    else:
        return [(name_of(value, noun), value)]
    names = [name_of(column, f"{noun} {number}") for number, column in enumerate(columns)] if names is None else names
    return list(zip(map(str, names), columns, strict=True))


def _numbers(column: Any, title: str) -> Floats:
    """Less a middle value, so that a large offset such as a time stamp's costs no digits."""
    values, remainders = read_numbers(column).parts()
    if np.isinf(values).any():
        raise ValueError(f"{title} has infinite values. Replace them with finite ones, or drop those rows.")
    known = np.sort(values[~np.isnan(values)])
    shrink = 0.5 if len(known) and max(-known[0], known[-1]) > 1e307 else 1.0  # so that no difference overflows
    centred = values * shrink - known[len(known) // 2] * shrink if len(known) else values
    return np.asarray(centred if remainders is None else centred + remainders * shrink)[:, 0]


def _numbers_or_categories(column: Any, title: str) -> Floats | Labels:
    """Numbers stay numbers unless their type is categorical. Anything else is a category."""
    labels = encode_labels(column, title)
    if is_categorical(column):
        return labels
    is_number = [
        isinstance(label, Number | np.bool_) and not isinstance(label, np.timedelta64) for label in labels.classes
    ]
    if all(is_number):
        return _numbers(column, title) if is_number else np.full(len(labels.codes), np.nan)
    if any(is_number):
        raise TypeError(
            f"{title} mixes numbers with values such as {labels.classes[is_number.index(False)]!r}. Use NaN or None "
            "for a gap, or make every value text to have categories."
        )
    return labels


def read_covariate(column: Any, title: str, n_rows: int, nan_policy: str) -> Floats | Labels:
    """A value for each of `n_rows` rows. Gaps remain only under `nan_policy="omit"`."""
    read = _numbers_or_categories(column, title)
    check_column(title, read.gaps if isinstance(read, Labels) else np.isnan(read), "value", n_rows, nan_policy)
    return read


def may_be_codes(values: Floats) -> bool:
    """Whether a numeric covariate has so few whole values, each repeated, that they may only number its categories."""
    known = values[~np.isnan(values)]
    distinct = np.unique(known)
    # A straight line fits two categories exactly.
    return 2 < len(distinct) <= min(MOST_CODES, len(known) / 2) and bool(np.all(distinct == np.round(distinct)))


def crossed(parts: list[Labels]) -> Labels:
    """One class for each combination that occurs."""
    if len(parts) == 1:
        return parts[0]
    known = ~np.logical_or.reduce([part.gaps for part in parts])
    found, numbers = np.unique(np.column_stack([part.codes[known] for part in parts]), axis=0, return_inverse=True)
    codes = np.full(len(known), -1, np.int32)
    codes[known] = numbers.ravel()
    return Labels(
        codes, tuple(tuple(part.classes[code] for part, code in zip(parts, row, strict=True)) for row in found)
    )
