"""Pieces of text for people to read."""

from typing import Any

_ODD_PLURALS = {"stratum": "strata"}


def printable(value: Any) -> str:
    """Text with control characters written as escapes, so that it cannot steer a terminal or break a line."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(value))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else _ODD_PLURALS.get(noun, noun + 's')}"
