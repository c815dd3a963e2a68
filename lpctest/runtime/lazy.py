"""Dask arrays of which several chunks of work need the same part. Each part is computed once."""

import tempfile
from dataclasses import replace
from typing import Any

import numpy as np

from lpctest.arrays import split_by_cost
from lpctest.limits import available_bytes
from lpctest.runtime.options import current
from lpctest.sample.numbers import Table, is_a, read_numbers

_BYTES_PER_BATCH = 2**28


def is_lazy(table: Table) -> bool:
    return is_a(table.cells, "dask.array", "Array")


def _on_disk(cells: Any) -> Any:
    """In a file without a name, a column after a column. Any scheduler may compute it, so only this thread writes."""
    with tempfile.TemporaryFile() as file:
        target = np.memmap(file, cells.dtype, "w+", shape=cells.shape, order="F")
    heights = np.array(cells.chunks[0])
    edges = np.concatenate([[0], np.cumsum(heights)])
    for batch in split_by_cost(heights * (cells.nbytes / cells.shape[0]), _BYTES_PER_BATCH):
        target[edges[batch.start] : edges[batch.stop]] = cells.blocks[batch.start : batch.stop].compute()
    return target


def settled(table: Table) -> Table:
    """The table with its values at hand: on the workers of any cluster, in memory, or failing that on disk."""
    if not is_lazy(table):
        return table.in_memory()
    cells = table.cells
    if client := current().client:
        return replace(table, cells=client.persist(cells))
    fits = type(cells._meta) is not np.ndarray or 3 * cells.nbytes < available_bytes()
    return replace(table, cells=read_numbers(cells.compute() if fits else _on_disk(cells)).cells)


def with_columns(table: Table, selections: list[Any], payloads: list[Any]) -> list[Any]:
    """For each selection of a Dask array's columns, a chunk that `unwrapped` turns into its table and its payload."""
    from dask import delayed

    selected = (
        table.cells[:, selection].rechunk(-1).to_delayed(optimize_graph=False).item() for selection in selections
    )
    return [
        delayed(_pair)(cells, delayed(payload, traverse=False))
        for cells, payload in zip(selected, payloads, strict=True)
    ]


def _pair(cells: Any, payload: Any) -> tuple[Any, Any]:
    return cells, payload


def unwrapped(chunk: Any) -> tuple[Table, Any]:
    """A cluster has computed the chunk already."""
    cells, payload = chunk.compute() if is_a(chunk, "dask.delayed", "Delayed") else chunk
    return read_numbers(cells), payload
