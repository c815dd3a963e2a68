"""Notes and errors, which go to standard error."""

import difflib
import re
import sys
from collections.abc import Sequence
from typing import Any

from lpctest.text import printable

# The library's messages name its arguments; here the user needs the flags.
_AS_FLAGS = [
    (r"lpctest\.options\(max_exact_rows=(\d+)\)", r"--max-exact-rows \1"),
    (r"method=None", "--method none"),
    (
        r"\b(nan_policy|n_projections|n_resamples|max_exact_rows|method)='?(\w+)'?",
        lambda m: f"--{m[1].replace('_', '-')} {m[2]}",
    ),
    (r"^reference is", "--reference is"),
    (r"^rng must be .*, not", "--seed must be a non-negative integer, not"),
    (r"^(\w+) must\b", lambda m: f"--{m[1].replace('_', '-')} must" if m[1] not in ("x", "y") else m[0]),
]


def with_flags(message: str) -> str:
    for pattern, flag in _AS_FLAGS:
        message = re.sub(pattern, flag, message)  # type: ignore[call-overload]
    return message


def note(message: str, kind: str = "note") -> None:
    print(f"lpctest: {kind}: {printable(message)}", file=sys.stderr)


def listing(items: Sequence[Any], most: int = 12) -> str:
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown_name(kind: str, wanted: str, names: Sequence[str]) -> ValueError:
    by_case = {name.casefold(): name for name in names}
    near = [name for name in by_case if wanted.casefold() in name] + difflib.get_close_matches(
        wanted.casefold(), by_case
    )
    if near:
        nearest = " or ".join(repr(by_case[name]) for name in list(dict.fromkeys(near))[:3])
        return ValueError(f"There is no {kind} {wanted!r}. Did you mean {nearest}?")
    return ValueError(f"There is no {kind} {wanted!r}. The {kind}s are {listing([repr(name) for name in names])}.")
