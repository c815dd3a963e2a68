"""The array types that the package passes around, and how work on arrays is cut into parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Keys = NDArray[np.uint64]
Flags = NDArray[np.bool_]
Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | np.random.RandomState | None

IN_CACHE = 2**17  # values that stay in a core's own cache
IN_FAST_CACHE = 2**14  # and those that stay there while several copies of them are worked on
ROUNDED_ZERO = 1e-9  # what rounding can leave of a quantity that is really 0, where its scale is about 1
_STRIP = 256  # rows that are transposed together


def transposed(values: Floats) -> Floats:
    """A C-contiguous copy, if one is needed. A strip of rows at a time stays in the cache."""
    if values.flags.f_contiguous:
        return values.T
    found = np.empty(values.shape[::-1])
    for start in range(0, len(values), _STRIP):
        found[:, start : start + _STRIP] = values[start : start + _STRIP].T
    return found


def frozen(values: Array) -> Floats:
    """A read-only C-contiguous view: it protects the caller's data, and each kernel compiles for one layout."""
    view = np.require(values, np.float64, ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view


def split(count: int, size: float) -> list[range]:
    """Consecutive ranges of about `size` items."""
    step = max(1, int(size))
    return [range(start, min(start + step, count)) for start in range(0, count, step)]


def spans(count: int, size: float) -> list[slice]:
    """The same, as slices."""
    return [slice(part.start, part.stop) for part in split(count, size)]


def split_by_cost(costs: Array, size: float) -> list[range]:
    """Consecutive ranges whose items cost about `size` in all."""
    before = np.cumsum(costs) - costs
    edges = [*np.flatnonzero(np.diff(before // size, prepend=-1)).tolist(), len(costs)]
    return list(map(range, edges, edges[1:]))
