"""Names for the array types that the package passes around, and the one layout that kernels take."""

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
