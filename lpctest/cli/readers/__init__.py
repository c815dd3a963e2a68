"""From a file to a table: `content` gets the bytes, a module for each format the cells, and `layout` the table."""

from dataclasses import dataclass

from lpctest.cli.readers.content import decode, read_bytes, unpacked
from lpctest.cli.readers.dialects import arff_grid, is_arff, phylip_grid, triangle_grid
from lpctest.cli.readers.foreign import refuse_foreign_format
from lpctest.cli.readers.frames import h5ad_grid, is_hdf5, is_parquet, is_stata, parquet_grid, stata_grid
from lpctest.cli.readers.table import Grid
from lpctest.cli.readers.text import text_grid
from lpctest.cli.readers.workbook import is_workbook, workbook_grid


@dataclass(frozen=True)
class Source:
    """A file, and what the user said about it. The rest is detected."""

    path: str
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None
    delimiter: str | None = None
    holds_labels: bool = False  # so that it may be one column, of text with spaces
    label: str | None = None  # a column that it should have
    holds_distances: bool = False
    skip_rows: int | None = None
    feature_names: str | None = None


def read_grid(source: Source) -> Grid:
    """The content decides the format, whatever the file is called."""
    path = source.path
    content = unpacked(path, read_bytes(path), is_workbook)
    for flag, value in (("--layer", source.layer), ("--feature-names", source.feature_names)):
        if value is not None and not is_hdf5(content):
            raise ValueError(f"{flag} is for .h5ad files, and {path} is not one. Leave it out.")
    if is_workbook(content):
        flag = "--labels-sheet" if source.holds_labels else "--sheet"
        return workbook_grid(path, content, source.sheet, flag, source.label)
    if source.sheet is not None:
        raise ValueError(f"Only a workbook has sheets, and {path} is not one. Leave out --sheet or --labels-sheet.")
    if is_hdf5(content):
        return h5ad_grid(path, content, source.layer, source.feature_names)
    if is_parquet(content):
        return parquet_grid(path, content)
    if is_stata(content):
        return stata_grid(path, content)
    refuse_foreign_format(path, content)
    text = decode(path, content, source.encoding)
    if is_arff(text):
        return arff_grid(path, text)
    may_be_phylip = not source.holds_labels and source.skip_rows is None
    if may_be_phylip and (grid := phylip_grid(path, text, source.holds_distances)):
        return grid
    if may_be_phylip and source.holds_distances and (grid := triangle_grid(text)):
        return grid
    return text_grid(path, text, source.delimiter, not source.holds_labels or _may_have_columns(text, source.label))


def _may_have_columns(text: str, label: str | None) -> bool:
    """Whether the spaces in a file of labels could separate columns. Lines that never repeat must hold IDs."""
    lines = [line.strip() for line in text.strip().split("\n")]
    return lines[0] != label and (label is not None or len(set(lines)) == len(lines))
