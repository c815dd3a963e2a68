"""A table of numbers, categories, dates and gaps, as coordinates. docs/mathematics.md has them, under "Metrics"."""

import re
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Codes, Flags, Floats, Ints
from lpctest.limits import require_memory
from lpctest.messages import quoted, warn
from lpctest.sample.labels import encode_labels, is_categorical, split_label_columns
from lpctest.sample.numbers import Table, is_a
from lpctest.sample.points import Points, inverse_of

_FEWEST_ROWS = 2  # of the average category; text that repeats less only names the rows
_MOST_INDICATORS = 64  # of one column, so that memory stays linear in the rows
_ORDERED_TYPES = (Number, np.bool_, date, time, timedelta, np.datetime64)
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](\d\d){1,2}"
    r"|\d\d?[- ][a-z]{3,9}[- ](\d\d){1,2}"
    r"|[a-z]{3,9} \d\d?, \d{4})([ t]\d\d?:\d\d.*)?",
    re.I,
)
_MONTHS = 12


class Coordinates(NamedTuple):
    points: Points
    columns: Ints  # of the table, for each coordinate. One that is left out has none.


def _ranks(codes: Codes, n_levels: int | None) -> Floats:
    """Centred, and with a gap in the middle. They are rounded if they have more than so many levels."""
    sizes = np.bincount(codes + 1)[1:]
    ranks = (np.cumsum(sizes) - (sizes + sizes.sum()) / 2) / max(sizes.sum(), 1)
    if n_levels and np.count_nonzero(sizes) > n_levels:
        ranks = np.round(ranks * n_levels) / n_levels
    return np.append(ranks, 0.0)[codes]


def _weighted(parts: Floats, df: int) -> Floats:
    """With variances that add up to √df. By chance, every column then moves the statistic as much as any other."""
    centred = parts - parts.mean(axis=1, keepdims=True)
    return np.asarray(centred * np.sqrt(np.sqrt(df) / centred.var(axis=1).sum()))


def _of_numbers(codes: Codes, n_levels: int | None) -> Floats:
    """By [coordinate, row]: the ranks and the gaps, with equal weights, if they vary."""
    parts = np.array([_ranks(codes, n_levels), codes < 0])
    deviations = parts.std(axis=1)
    if not (varies := deviations > 0).any():
        return np.zeros((1, len(codes)))
    return _weighted(parts[varies] / deviations[varies, None], int(varies.sum()))


def _of_categories(codes: Codes, name: str) -> Floats:
    """By [coordinate, row]: their indicators, weighted as in Pearson's χ². A gap is one more category."""
    sizes = np.bincount(codes + 1)
    places, count = inverse_of(np.argsort(-sizes, kind="stable"))[codes + 1], int(np.count_nonzero(sizes))
    if count <= 2:
        return _of_numbers(places.astype(np.int32), None)
    if count > _MOST_INDICATORS:
        warn(
            f"Column {name} has {count:,} categories, so they share {_MOST_INDICATORS} indicators, in turn from the "
            "commonest. A change from one to another that shares its indicator goes unseen. Merge them as you see fit."
        )
    indicators = places % _MOST_INDICATORS == np.arange(min(count, _MOST_INDICATORS))[:, None]
    return _weighted(indicators / np.sqrt(indicators.mean(axis=1, keepdims=True)), len(indicators) - 1)


def _names_the_rows(codes: Codes) -> bool:
    """A column that is mostly gaps, such as one of remarks, still tells where it has them."""
    sizes = np.bincount(codes + 1)[1:]
    return bool(2 * sizes.sum() > len(codes) and sizes.sum() < _FEWEST_ROWS * np.count_nonzero(sizes))


@dataclass(frozen=True, eq=False)
class MixedTable(Table):
    """Its cells are codes, which for numbers and dates are in their order. A gap is −1."""

    are_ordered: Flags = field(kw_only=True)

    def coordinates(self, rows: Flags, n_levels: int | None = None) -> Coordinates:
        """Of these rows. Ranks beside gaps are rounded to any `n_levels`."""
        widths = np.where(self.are_ordered, 2, np.minimum(self.cells.max(axis=0) + 2, _MOST_INDICATORS))
        require_memory(16 * rows.sum() * widths.sum(), "The coordinates of a mixed table", "Use fewer columns or rows.")
        parts, left_out = {}, []
        for column, codes in enumerate(self.cells[rows].T):
            if self.are_ordered[column]:
                parts[column] = _of_numbers(codes, n_levels if codes.min() < 0 else None)
            elif _names_the_rows(codes):
                left_out.append(column if self.names is None else self.names[column])
            else:
                parts[column] = _of_categories(codes, self.name_of(column))
        if not parts:
            raise ValueError("Every column of x is text that is nearly all distinct, as IDs are. Add the measurements.")
        if left_out:
            warn(f"Left out {quoted(left_out)}, for holding text that is nearly all distinct, as an ID does.")
        values = np.ascontiguousarray(np.vstack(list(parts.values())).T)
        return Coordinates(Points(values), np.repeat(list(parts), list(map(len, parts.values()))))


def _order_in_time(texts: tuple[Any, ...], title: str) -> Ints | None:
    """Each text's place, if they are all dates."""
    import pandas as pd

    matches = []
    for text in texts:
        if not (isinstance(text, str) and (match := _DATE.fullmatch(text))):
            return None
        matches.append(match)
    first, second = (max(int(match[part] or 0) for match in matches) for part in ("first", "second"))
    if min(first, second) > _MONTHS:
        return None
    if first and max(first, second) <= _MONTHS:
        warn(
            f"{title} has values such as {texts[0]!r}, which as dates could start with the day or with the month. They "
            "were taken for text. If they are dates, write them as 2024-12-31."
        )
        return None
    times = pd.to_datetime(pd.Series(texts), format="mixed", dayfirst=first > _MONTHS, utc=True, errors="coerce")
    return None if times.isna().any() else times.factorize(sort=True)[0]


def _read_column(column: Any, title: str) -> tuple[Codes, bool]:
    """Its codes, and whether they are in order."""
    labels = encode_labels(column, title)
    kinds = {issubclass(kind, _ORDERED_TYPES) for kind in set(map(type, labels.classes))}
    if kinds == {False} and (places := _order_in_time(labels.classes, title)) is not None:
        return np.append(places, -1).astype(np.int32)[labels.codes], True
    if len(kinds) > 1 and not is_categorical(column):
        text = next(label for label in labels.classes if not isinstance(label, _ORDERED_TYPES))
        raise TypeError(
            f"{title} mixes numbers with values such as {text!r:.60}. Use NaN or None for a gap, or make every value "
            "text to have categories."
        )
    return labels.codes, False not in kinds and not is_categorical(column)


def read_mixed(x: Any, names: Any = None) -> MixedTable:
    columns, own_names = ([x], None) if is_a(x, "pandas", "Categorical") else split_label_columns(x, "x")
    names = own_names if names is None else names
    if len(set(map(len, columns))) > 1 or not len(columns[0]):
        raise ValueError("The columns of x are empty, or differ in length. Pass one row of values for each label.")
    titles = [f"Column {name!r}" for name in (range(len(columns)) if names is None else names)]
    codes, are_ordered = zip(*map(_read_column, columns, titles), strict=True)
    return MixedTable(np.array(codes).T, None, names, are_ordered=np.array(are_ordered))
