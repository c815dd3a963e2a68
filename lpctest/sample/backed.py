"""A matrix that stays in its file, as in a backed AnnData."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_BYTES_PER_READ = 2**25


@dataclass(frozen=True, eq=False)
class Backed:
    """An HDF5 or Zarr array, or anndata's sparse matrix on top of either."""

    stored: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.stored.shape[0], self.stored.shape[1]

    @property
    def is_sparse(self) -> bool:
        return hasattr(self.stored, "to_memory")

    @property
    def nbytes(self) -> int:
        arrays = [self.stored.group["data"], self.stored.group["indices"]] if self.is_sparse else [self.stored]
        return sum(array.size * array.dtype.itemsize for array in arrays)

    def read(self, columns: slice) -> Any:
        """Some neighbouring columns, in memory."""
        if not self.is_sparse:
            return np.asarray(self.stored[:, columns])
        if self.stored.format == "csc":
            return self.stored[:, columns]
        from scipy.sparse import vstack

        n, step = self.shape[0], max(1, self.shape[0] * _BYTES_PER_READ // max(self.nbytes, 1))
        return vstack([self.stored[first : min(first + step, n)][:, columns] for first in range(0, n, step)])
