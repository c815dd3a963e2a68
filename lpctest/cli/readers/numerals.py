"""Numbers as people write them."""

import re
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np

from lpctest.arrays import Array
from lpctest.cli.messages import note

# In a label, these could be a class; among numbers, they and a few more can only be gaps.
DOUBTFUL_LABELS = frozenset({"na", "n/a", "nan", "<na>", "#n/a", "null", ".", "?"})
_GAPS = DOUBTFUL_LABELS | {"", "none", "-", "–", "—"}
_BOOLEANS = {"true": 1, "false": 0}
_SPACERS = " \u00a0\u202f'’"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+−]?\d+)?|inf|infinity)", re.I | re.A)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEANERS = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(other + _SPACERS)) for mark, other in (".,", ",.")
}
_DECORATED = re.compile(r"[<>≤≥~=$€£( ]*[-+−]?[\d.,]*\d ?[^\d]{0,6}|#[A-Z/0]+[!?]")


def looks_numeric(cell: Any) -> bool:
    return not isinstance(cell, str) or any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def is_zero(cell: Any) -> bool:
    return looks_numeric(cell) and not str(cell).lower().partition("e")[0].strip("0.,+-−")


def is_gap_text(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _GAPS


def is_decorated_number(cell: str) -> bool:
    """Such as "12.5 kg", "<0.01" or a spreadsheet's error."""
    return bool(_DECORATED.fullmatch(cell))


def _joined(cells: Array) -> str:
    try:
        return "".join(cells.ravel().tolist())
    except TypeError:
        return "".join(cell for cell in cells.ravel() if isinstance(cell, str))


def choose_decimal_mark(cells: Array, delimiter: str | None) -> str:
    """The mark under which more cells are numbers."""
    if delimiter != ";" and "," not in _joined(cells):
        return "."
    with_comma = [cell for cell in cells if isinstance(cell, str) and "," in cell and looks_numeric(cell)]
    if not with_comma and delimiter != ";":
        return "."
    texts = [cell for cell in cells if isinstance(cell, str)]
    points, commas = (sum(bool(pattern.fullmatch(text)) for text in texts) for pattern in _PATTERNS.values())
    if points == commas and delimiter != ";":
        raise ValueError(
            f"The comma in {with_comma[0]!r} could mark decimals or thousands. Pass --decimal , or --decimal . "
            "to say which."
        )
    mark, other = (".", ",") if points > commas or not with_comma else (",", ".")
    either_way = (
        text
        for text in texts
        if (other in text or points == commas and mark in text)
        and all(pattern.fullmatch(text) for pattern in _PATTERNS.values())
    )
    if example := next(either_way, None):
        note(f"Read {example!r} as {_parse(example, mark):g}. If that is wrong, pass --decimal {other}")
    return mark


def _parse(cell: Any, mark: str) -> Any:
    """A number, NaN for a gap, or None for text."""
    if not isinstance(cell, str):
        return cell
    if not _PATTERNS[mark].fullmatch(cell):
        return np.nan if is_gap_text(cell) else None
    plain = cell.translate(_CLEANERS[mark])
    return int(plain) if len(plain) < 40 and plain.lstrip("+-").isdecimal() else float(plain)


def _plain_numbers(cells: Array) -> Array | None:
    """Floats, if Python reads every cell as one and rightly: it also reads "1_000", and would round a long integer."""
    try:
        values = cells.astype(np.float64)
    except (ValueError, OverflowError):
        return None
    return None if np.any(np.abs(values) >= 2**53) or "_" in _joined(cells) else values


def parse_column(cells: Array, mark: str) -> tuple[Array, Array]:
    """The numbers, as floats unless that would round an integer; and the places of the cells that are text."""
    if mark == "." and (values := _plain_numbers(cells)) is not None:
        return values, np.empty(0, int)
    parsed = np.array([_parse(cell, mark) for cell in cells], object)
    texts = np.flatnonzero([value is None for value in parsed])
    parsed[texts] = np.nan
    is_exact = all(not isinstance(value, int) or abs(value) < 2**53 for value in parsed)
    return parsed.astype(np.float64) if is_exact else parsed, texts


def _with_booleans(cells: Array, mark: str) -> tuple[Array, Array]:
    values, texts = parse_column(cells, mark)
    if len(texts) and all(cell.casefold() in _BOOLEANS for cell in cells[texts]):
        values[texts] = [_BOOLEANS[cell.casefold()] for cell in cells[texts]]
        return values, texts[:0]
    return values, texts


def parse_columns(cells: Array, mark: str) -> Iterator[tuple[Array, Array]]:
    """As `parse_column`, but true and false are 1 and 0. Many short columns are quicker taken together."""
    step = max(1, 2**14 // len(cells))
    for start in range(0, cells.shape[1], step):
        block = cells[:, start : start + step]
        if mark == "." and (values := _plain_numbers(block)) is not None:
            yield from zip(values.T, repeat(np.empty(0, int)))
        else:
            yield from (_with_booleans(column, mark) for column in block.T)
