"""Notes and errors, which go to standard error."""

import difflib
import sys
from collections.abc import Sequence

from lpctest.messages import Argument, Setting, printable, quoted, render, text_of


def _as_flag(argument: Argument) -> str:
    if argument == Setting("metric", "precomputed"):
        return "--distances"
    flag = "--" + argument.name.replace("_", "-")
    if isinstance(argument, Setting) and argument.value is not True:
        return f"{flag} {str(argument.value).lower()}"
    return flag


def with_flags(error: BaseException) -> str:
    """What an exception or a warning says, with flags in place of the library's arguments."""
    return render(text_of(error), _as_flag)


def note(message: str, kind: str = "note") -> None:
    print(f"lpctest: {kind}: {printable(message)}", file=sys.stderr)


def split_names(wanted: list[str], known: list[str]) -> list[str]:
    """Commas separate names, unless one has them."""
    return [part for name in wanted for part in ([name] if name in known else name.split(","))]


def unknown_name(kind: str, wanted: str, names: Sequence[str]) -> ValueError:
    by_case = {name.casefold(): name for name in names}
    if len(alike := sorted({name for name in names if name.casefold() == wanted.casefold()})) > 1:
        return ValueError(f"There is no {kind} {wanted!r}. Did you mean {' or '.join(map(repr, alike[:3]))}?")
    near = [name for name in by_case if wanted.casefold() in name] + difflib.get_close_matches(
        wanted.casefold(), by_case
    )
    if near:
        nearest = " or ".join(repr(by_case[name]) for name in list(dict.fromkeys(near))[:3])
        return ValueError(f"There is no {kind} {wanted!r}. Did you mean {nearest}?")
    known = f"The {kind}s are {quoted(names)}." if names else "The file has none."
    return ValueError(f"There is no {kind} {wanted!r}. {known}")
