"""From a file to a table: `content` gets the bytes, a module for each format the cells, and `layout` the table."""

from argparse import Namespace

from lpctest.cli.readers.content import decode, read_bytes
from lpctest.cli.readers.excel import excel_grid
from lpctest.cli.readers.grid import Grid
from lpctest.cli.readers.parquet import parquet_grid
from lpctest.cli.readers.text import text_grid


def read_grid(path: str, options: Namespace, *, is_main: bool) -> Grid:
    """The content decides the format, whatever the file is called. Layout flags apply to the main file only."""
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return excel_grid(path, content, options.sheet if is_main else None)
    if is_main and options.sheet is not None:
        raise ValueError(f"--sheet is for Excel workbooks, and {path} is not one. Leave it out.")
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        return parquet_grid(path, content)
    text = decode(path, content, options.encoding)
    return text_grid(
        path, text, options.delimiter if is_main else None, may_be_space=is_main or options.label is not None
    )
