"""Bring a table into memory a span of columns at a time, from a file or from Dask; or deal it out to a cluster."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.runtime.lazy import Parcel, is_lazy, settled, unwrapped, with_columns
from lpctest.runtime.options import current
from lpctest.sample.backed import Backed
from lpctest.sample.numbers import Table, is_sparse, read_numbers

_DASK_CELLS = 2**23
_CHUNK_BYTES, _MOST_CHUNKS = 2**27, 32  # of a matrix in a file, which may be read through once for each span
# Takes a task, a table in memory, the number of its first column, and a title for its job.
Scorer = Callable[[Any, Table, int, str | None], list[Any]]


def _bytes_of(cells: Any) -> int:
    return int(cells.data.nbytes + cells.indices.nbytes if is_sparse(cells) else cells.nbytes)


def _score_chunk(score: Scorer, task: Any, chunk: Any) -> list[Any]:
    table, first_column = unwrapped(chunk)
    return score(task, table, first_column, None)


def score_in_chunks(table: Table, score: Scorer, task: Any) -> list[Any]:
    """What `score` gives for every span, in order."""
    p, width = table.shape[1], max(1, _DASK_CELLS // table.shape[0])
    if is_lazy(table) and max(table.cells.chunks[1]) > width:
        table = settled(table)
    cells = table.cells
    if isinstance(cells, Backed):
        spans = split(p, -(-p // min(1 + cells.nbytes // _CHUNK_BYTES, _MOST_CHUNKS)))
        tables = (read_numbers(cells.read(slice(span.start, span.stop))) for span in spans)
        parts = [score(task, next(tables), span.start, "columns") for span in spans]
    elif is_lazy(table):
        edges = np.cumsum([0, *cells.chunks[1]]).tolist()
        spans = [range(at, min(at + width, end)) for start, end in pairwise(edges) for at in range(start, end, width)]
        pairs = with_columns(table, [slice(at.start, at.stop) for at in spans], [at.start for at in spans])
        parts = Job(partial(_score_chunk, score), (task,), pairs, costs.DASK_CELL * cells.size, "columns").run()
    elif (client := current().client) and table.remainders is None:
        threads = max(1, sum(client.nthreads().values()))
        spans = split(p, max(64, min(-(-p // (2 * threads)), p * _CHUNK_BYTES // max(_bytes_of(cells), 1))))
        parcels = [Parcel((cells[:, span.start : span.stop], span.start)) for span in spans]
        parts = Job(partial(_score_chunk, score), (task,), parcels, 0.0, "columns").run()
    else:
        return score(task, table, 0, "columns")
    return [chunk for part in parts for chunk in part]
