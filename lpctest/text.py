"""Users' names and labels, made safe to show."""

from typing import Any


def printable(value: Any) -> str:
    """Text with control characters written as escapes, so that it cannot steer a terminal or break a line."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(value))
