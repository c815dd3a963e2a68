"""Names for the array types that the package passes around."""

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
