"""Undo gzip, bzip2, xz and zip, within the size limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from lpctest.cli.messages import quoted
from lpctest.cli.readers.content import CHUNK_BYTES, check_bytes, chunks_of, within_limits
from lpctest.cli.readers.foreign import refuse_foreign_archive
from lpctest.text import counted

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
