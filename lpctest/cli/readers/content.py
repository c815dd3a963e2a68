"""From a path to bytes or text, through any compression, and within the size limits."""

import bz2
import gzip
import io
import lzma
import math
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from lpctest.cli.messages import note
from lpctest.cli.readers.foreign import refuse_folder, refuse_foreign_archive
from lpctest.limits import require_memory
from lpctest.messages import counted, quoted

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


# Undo gzip, bzip2, xz and zip, within the size limits.

_MOST_LAYERS = 3
_KEPT_UNMEASURED = 2**26
_PIECE_BYTES = 2**16  # of compressed input; the end of each stream copies what is left of one


def _only_member(path: str, stream: io.BytesIO) -> Any:
    archive = zipfile.ZipFile(stream)
    refuse_foreign_archive(path, archive.namelist())
    # macOS adds hidden files to every archive.
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if len(members) != 1:
        names = quoted([member.filename for member in members], 6) or "nothing"
        raise ValueError(
            f"{path} is a zip archive of {counted(len(members), 'file')}: {names}. Unzip it, and name the table."
        )
    if members[0].flag_bits & 1:
        raise ValueError(f"{path} is a zip archive with a password. Unzip it, and name the table.")
    check_bytes(path, members[0].file_size, copies=2)
    return archive.open(members[0])


def _all_streams(new_decompressor: Callable[[], Any], file: io.BytesIO) -> Iterator[bytes]:
    """Python's own readers of bzip2 and xz stop without a word at padding, or at a damaged stream after the first."""
    decompressor = None
    for piece in iter(partial(file.read, _PIECE_BYTES), b""):
        while piece := piece if decompressor else piece.lstrip(b"\0"):
            decompressor = decompressor or new_decompressor()
            yield decompressor.decompress(piece, CHUNK_BYTES)
            while not (decompressor.eof or decompressor.needs_input):
                yield decompressor.decompress(b"", CHUNK_BYTES)
            piece = decompressor.unused_data
            if decompressor.eof:
                decompressor = None
    if decompressor:
        raise EOFError("it ends in the middle of a stream")


_OPENERS: dict[str, tuple[bytes, Callable[[str, io.BytesIO], Iterator[bytes]]]] = {
    "gzip": (rb"\x1f\x8b", lambda _, file: chunks_of(gzip.GzipFile(fileobj=file))),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", lambda _, file: _all_streams(bz2.BZ2Decompressor, file)),
    "xz": (rb"\xfd7zXZ\x00", lambda _, file: _all_streams(partial(lzma.LZMADecompressor, lzma.FORMAT_XZ), file)),
    "zip": (rb"PK(\x03\x04|\x05\x06)", lambda path, file: chunks_of(_only_member(path, file))),
}


def _expand(path: str, content: bytes, kind: str) -> bytes:
    def chunks() -> Iterator[bytes]:
        return within_limits(path, _OPENERS[kind][1](path, io.BytesIO(content)))

    try:
        # A small file can expand without bound, so all but its start is measured before it is kept.
        kept, size = [], 0
        for chunk in chunks():
            size += len(chunk)
            if size <= _KEPT_UNMEASURED:
                kept.append(chunk)
        return b"".join(kept if size <= _KEPT_UNMEASURED else chunks())
    except (OSError, EOFError, NotImplementedError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        what = "zip file or workbook" if kind == "zip" else f"{kind} file"
        raise ValueError(f"{path} is a damaged {what} ({error}). Copy or save it again.") from None


def unpacked(path: str, content: bytes, is_document: Callable[[bytes], bool]) -> bytes:
    """What is inside any compression. `is_document` tells the zip files that are formats of their own."""
    for _ in range(_MOST_LAYERS + 1):
        kind = next((kind for kind, (signature, _) in _OPENERS.items() if re.match(signature, content)), None)
        if kind is None or is_document(content):
            return content
        content = _expand(path, content, kind)
    raise ValueError(f"{path} is compressed more than {_MOST_LAYERS} times over. Unpack it first.")
