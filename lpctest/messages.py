"""What the user is told: messages that name arguments, safe text, and the extras that are missing."""

import importlib
import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

# Messages that name arguments. The names stay data, so that the command line can show flags in their place.

NAMES_SHOWN = 12  # of classes or columns, in a message or a summary


@dataclass(frozen=True)
class Argument:
    """An argument, by its name in Python."""

    name: str

    def __str__(self) -> str:
        return self.name


class Keyword(Argument):
    """An argument whose name alone would read as an ordinary word."""

    def __str__(self) -> str:
        return f"{self.name}="


@dataclass(frozen=True)
class Setting(Argument):
    """An argument with a value to give it. `of_options` marks one that `lpctest.options` takes."""

    value: Any
    of_options: bool = False

    def __str__(self) -> str:
        text = f"{self.name}={self.value!r}"
        return f"`with lpctest.options({text}):` around the call" if self.of_options else text


class Message(str):
    """The text for Python, which remembers its parts. Raise it in any exception, or warn with it."""

    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts


_said: ContextVar[set[str] | None] = ContextVar("lpctest_said", default=None)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For a table whose parts would each give the same warning."""
    token = _said.set(set())
    try:
        yield
    finally:
        _said.reset(token)


def warn(message: str) -> None:
    """A `UserWarning` that points at the caller's own line, however deep inside the package it arises."""
    if (said := _said.get()) is not None:
        if message in said:
            return
        said.add(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("lpctest."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def text_of(error: BaseException) -> str:
    """What an exception or a warning says, as a `Message` if it has one."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def render(part: str | Argument, show: Callable[[Argument], str]) -> str:
    """A message with its arguments shown another way. All other text, such as a user's own, is left alone."""
    if isinstance(part, Message):
        return "".join(render(inner, show) for inner in part.parts)
    return show(part) if isinstance(part, Argument) else part


# Pieces of text for people to read.

_ODD_PLURALS = {"stratum": "strata"}


def printable(value: Any) -> str:
    """Text with control characters written as escapes, so that it cannot steer a terminal or break a line."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(value))


def cause_of(error: Exception) -> str:
    """An error's first sentence, without the remedy that follows it."""
    return str(error).partition(". ")[0]


def listing(items: Sequence[Any], most: int = NAMES_SHOWN) -> str:
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(names: Sequence[Any], most: int = NAMES_SHOWN) -> str:
    return listing([repr(name) for name in names], most)


def about_term(term: str | None) -> str:
    """How a warning starts if it is about one row of a formula's table."""
    return "" if term is None else f"For {term!r}: "


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else _ODD_PLURALS.get(noun, noun + 's')}"


# Optional dependencies.


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which the '{extra}' extra installs. "
            f"In a checkout of lpctest, run: pip install '.[{extra}]'"
        ) from error
