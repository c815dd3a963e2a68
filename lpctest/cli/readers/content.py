"""From a path to bytes or text, within the size limit."""

import codecs
import gzip
import io
import sys
import zlib
from pathlib import Path
from typing import IO

from lpctest.cli.messages import note
from lpctest.runtime.memory import require_memory

MOST_BYTES = 2**30
MOST_CELLS = 250_000_000
_REMEDY = "Keep fewer rows or columns, or load the data in Python, where lpctest takes memory maps and sparse matrices."
# UTF-32 comes first because its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def check_bytes(path: str, size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"{path} holds more than the limit of {MOST_BYTES / 2**30:g} GiB, uncompressed. {_REMEDY}")


def check_cells(path: str, rows: int, columns: int, bytes_per_cell: int) -> None:
    if rows * columns > MOST_CELLS:
        raise ValueError(f"{path} spans {rows:,} × {columns:,} cells, more than the limit of {MOST_CELLS:,}. {_REMEDY}")
    require_memory(rows * columns * bytes_per_cell, f"Reading {path}", _REMEDY)


def _read_within_limit(path: str, stream: IO[bytes] | gzip.GzipFile, keep: bool = True) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**22):
        size += len(chunk)
        check_bytes(path, size)
        if keep:
            chunks.append(chunk)
    return b"".join(chunks)


def read_bytes(path: str) -> bytes:
    """The content of a file or of standard input, with any gzip undone."""
    try:
        if path == "-":
            content = _read_within_limit("Standard input", sys.stdin.buffer)
        else:
            check_bytes(path, Path(path).stat().st_size)
            with open(path, "rb") as stream:
                content = _read_within_limit(path, stream)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        if len(content) > MOST_BYTES / 1100:  # it could expand past the limit, so measure it before keeping it
            _read_within_limit(path, gzip.GzipFile(fileobj=io.BytesIO(content)), keep=False)
        return _read_within_limit(path, gzip.GzipFile(fileobj=io.BytesIO(content)))
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is a damaged gzip file ({error}). Copy or compress it again.") from None


def _guess_encoding(path: str, content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        if b"\0" not in content:
            note(f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, pass --encoding.")
        return "cp1252"
    return "utf-8"


def decode(path: str, content: bytes, encoding: str | None) -> str:
    """Text with plain line endings."""
    encoding = encoding or _guess_encoding(path, content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Try --encoding utf-8, cp1252 or utf-16.") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path} is not {encoding} text, at byte {error.start}. If it is text, pass --encoding."
        ) from None
    if "\0" in text:
        raise ValueError(f"{path} is not a text, Excel or Parquet table. Save it as one, or pass --encoding.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
