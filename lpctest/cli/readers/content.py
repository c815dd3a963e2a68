"""From a path to bytes or text, within the size limits."""

import io
import math
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

from lpctest.cli.messages import note
from lpctest.cli.readers.foreign import refuse_folder
from lpctest.limits.memory import require_memory

MOST_BYTES = 2**30
MOST_CELLS = 250_000_000
CHUNK_BYTES = 2**22  # between checks of the size
_BYTES_PER_CELL = 90  # of memory, once it is a Python object
_COPIES_OF_TEXT = 8  # the bytes, the text, and the parser's buffer of four bytes a letter
_REMEDY = "Keep fewer rows or columns, or load the data in Python, where lpctest takes memory maps and sparse matrices."
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def check_bytes(path: str, size: int, copies: int = _COPIES_OF_TEXT) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"{path} holds more than the limit of {MOST_BYTES / 2**30:g} GiB, uncompressed. {_REMEDY}")
    require_memory(size * copies, f"Reading {path}", _REMEDY)


def check_cells(path: str, rows: int, columns: int, bytes_per_cell: int = _BYTES_PER_CELL) -> None:
    if rows * columns > MOST_CELLS:
        raise ValueError(f"{path} spans {rows:,} × {columns:,} cells, more than the limit of {MOST_CELLS:,}. {_REMEDY}")
    require_memory(rows * columns * bytes_per_cell, f"Reading the {rows:,} × {columns:,} cells of {path}", _REMEDY)


def chunks_of(stream: IO[bytes] | io.BufferedIOBase) -> Iterator[bytes]:
    return iter(partial(stream.read, CHUNK_BYTES), b"")


def within_limits(path: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        check_bytes(path, size, copies=2)
        yield chunk


def read_bytes(path: str) -> bytes:
    """The content of a file or of standard input."""
    try:
        if path == "-":
            return b"".join(within_limits("Standard input", chunks_of(sys.stdin.buffer)))
        if Path(path).is_dir():
            refuse_folder(path)
        check_bytes(path, Path(path).stat().st_size, copies=2)
        with open(path, "rb") as stream:
            return b"".join(within_limits(path, chunks_of(stream)))
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _not_text(path: str) -> ValueError:
    return ValueError(
        f"{path} is a binary file of an unknown kind, not a text table. Save it as CSV or, if it is text, "
        "pass --encoding."
    )


def _is_binary(text: str) -> bool:
    """A stray zero byte or two does not make it so."""
    return text.count("\0") > len(text) / 100


def _guess_encoding(path: str, content: bytes) -> str:
    from charset_normalizer import from_bytes

    # The library ranks its readings as prose, and would turn a table down as noise. A table has lines.
    readings = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    tables = [own for own in readings if own.encoding == "utf_8" or "\n" in str(own) or "\r" in str(own)]
    if not tables:
        raise _not_text(path)
    encoding = min(tables, key=lambda own: (_is_binary(str(own)), own.encoding != "utf_8")).encoding
    if encoding == "cp1252":
        note(f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, pass --encoding.")
    return encoding


def decode(path: str, content: bytes, encoding: str | None) -> str:
    """Text with plain line endings."""
    check_bytes(path, len(content))
    encoding = encoding or _guess_encoding(path, content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Try --encoding utf-8, cp1252 or utf-16.") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path} is not {encoding} text, at byte {error.start}. If it is text, pass --encoding."
        ) from None
    if (place := text.find("\0")) >= 0:
        if _is_binary(text):
            raise _not_text(path)
        line = text.count("\n", 0, place) + 1
        raise ValueError(
            f"Line {line} of {path} holds a zero byte, which text does not. Remove it, or save the file again."
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
