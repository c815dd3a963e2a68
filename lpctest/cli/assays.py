"""Tables with several columns for each sample, such as "s1 Intensity" and "s1 Spectral Count"."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from lpctest.cli.matching import Key
from lpctest.cli.messages import note, quoted, unknown_name
from lpctest.cli.readers.grid import Role
from lpctest.cli.readers.identifiers import LONGEST_ID, loosely
from lpctest.cli.readers.table import FileTable, as_text

_SEPARATOR = re.compile(r"[\s_.:|-]+")


def _partings(name: str) -> Iterator[tuple[str, str]]:
    """Every way to read a name as a sample's and an assay's, with the longest sample's first."""
    halves = [(name[: gap.start()], name[gap.end() :]) for gap in _SEPARATOR.finditer(name[:LONGEST_ID])]
    both_ways = [pair for left, right in halves if left and right for pair in ((left, right), (right, left))]
    return iter(sorted(both_ways, key=lambda pair: -len(pair[0])))


def _assays(table: FileTable, ids: Key) -> list[str]:
    """Those that most of these samples have, or most of the table's."""
    known = ids.loosened.distinct | ids.distinct
    found = (
        next((assay for sample, assay in _partings(name) if {sample, loosely(sample)} & known), "")
        for name in table.names
    )
    counts = Counter(filter(None, found))
    return [assay for assay, count in counts.items() if count > max(1, max(counts.values()) / 2)]


def _columns_of(table: FileTable, assay: str, assays: list[str]) -> dict[int, str]:
    """The sample of each of its columns. "Intensity" does not take those of "MaxLFQ Intensity"."""
    samples = {}
    for column, name in enumerate(table.names):
        readings = [(sample, own) for sample, own in _partings(name) if own in assays]
        if readings and readings[-1][1] == assay:
            samples[column] = readings[-1][0]
    return samples


def with_one_assay(table: FileTable, sheet_keys: list[Key], wanted: str | None) -> FileTable | None:
    """The table with that assay's columns named by their samples, and the rest as annotation. None if it has none."""
    # Features are often numbered too, as "OTU_1" is, so numbers count as samples only on request.
    keys = [key for key in sheet_keys if wanted or not all(map(str.isdecimal, key.distinct))]
    assays = max((_assays(table, key) for key in keys), key=len, default=[])
    if wanted is None and len(assays) > 1:
        raise ValueError(
            f"{table.path} has several columns for each sample: {quoted(assays, 20)}. Choose one with --assay."
        )
    if wanted is None and not assays:
        return None
    alike = [own for own in assays if wanted is None or own.casefold() == as_text(wanted).casefold()]
    if not alike:
        raise unknown_name("assay", str(wanted), assays)
    assay = wanted if wanted in alike else alike[0]
    samples = _columns_of(table, assay, assays)
    note(f"Used the {len(samples):,} columns of {assay!r}, such as {table.names[max(samples)]!r}.")
    table = table.with_role(set(range(len(table.names))) - set(samples), Role.ANNOTATION)
    names = [samples.get(column, name) for column, name in enumerate(table.names)]
    return replace(table, names=names, has_features_in_rows=True)
