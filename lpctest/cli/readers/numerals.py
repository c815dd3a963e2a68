"""Numbers as people write them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lpctest.arrays import Array
from lpctest.cli.messages import note

# In a label, these could be a class; among numbers, they and a few more can only be gaps.
DOUBTFUL_LABELS = frozenset({"na", "n/a", "nan", "<na>", "#n/a", "null", ".", "?"})
_GAPS = DOUBTFUL_LABELS | {"", "none", "-", "–", "—"}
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


def is_gap_text(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _GAPS


def is_decorated_number(cell: str) -> bool:
    """Such as "12.5 kg", "<0.01" or a spreadsheet's error."""
    return bool(_DECORATED.fullmatch(cell))


def choose_decimal_mark(cells: Iterable[Any], delimiter: str | None) -> str:
    """The mark under which more cells are numbers. `cells` can be walked twice."""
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


def parse_column(cells: Array, mark: str) -> tuple[Array, Array]:
    """The numbers, as floats unless that would round an integer; and the places of the cells that are text."""
    if mark == ".":
        try:
            values = cells.astype(np.float64)
            # Python also reads "1_000", and would round a long integer.
            if not np.any(np.abs(values) >= 2**53) and "_" not in "".join(map(str, cells)):
                return values, np.empty(0, int)
        except (ValueError, OverflowError):
            pass
    parsed = np.array([_parse(cell, mark) for cell in cells], object)
    texts = np.flatnonzero([value is None for value in parsed])
    parsed[texts] = np.nan
    is_exact = all(not isinstance(value, int) or abs(value) < 2**53 for value in parsed)
    return parsed.astype(np.float64) if is_exact else parsed, texts
