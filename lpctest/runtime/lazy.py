"""Dask arrays whose chunks several blocks need. Each chunk is computed once."""

import tempfile
from dataclasses import replace
from typing import Any

import numpy as np

from lpctest.limits.memory import available_bytes
from lpctest.runtime.blocks import split_by_cost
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
    return replace(read_numbers(cells.compute() if fits else _on_disk(cells)), names=table.names)


def with_columns(table: Table, selections: list[Any], payloads: list[Any]) -> list[Any]:
    """For each selection of a Dask array's columns, a block that `unwrapped` turns into its table and its payload."""
    from dask import delayed

    strips = (table.cells[:, selection].rechunk(-1).to_delayed(optimize_graph=False).item() for selection in selections)
    return [
        delayed(_pair)(strip, delayed(payload, traverse=False)) for strip, payload in zip(strips, payloads, strict=True)
    ]


def _pair(cells: Any, payload: Any) -> tuple[Any, Any]:
    return cells, payload


def unwrapped(block: Any) -> tuple[Table, Any]:
    """A cluster has computed the block already."""
    cells, payload = block.compute() if is_a(block, "dask.delayed", "Delayed") else block
    return read_numbers(cells), payload
