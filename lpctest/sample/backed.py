"""A matrix that stays in its file, as in a backed AnnData."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.sample.sparse import check_pointers, checked

_BYTES_PER_READ = 2**25


@dataclass(frozen=True, eq=False)
class Backed:
    """An HDF5 or Zarr array, or anndata's sparse matrix on top of either."""

    stored: Any

    @classmethod
    def of(cls, stored: Any) -> "Backed":
        """The pointers are checked now, and the indices as they are read."""
        backed = cls(stored)
        if backed.is_sparse:
            pointers, data, indices = (stored.group[name] for name in ("indptr", "data", "indices"))
            n_segments = backed.shape[stored.format == "csc"]
            check_pointers("x", np.asarray(pointers), n_segments, min(data.shape[0], indices.shape[0]))
        return backed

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
            return checked(self.stored[:, columns])
        from scipy.sparse import vstack

        n, step = self.shape[0], max(1, self.shape[0] * _BYTES_PER_READ // max(self.nbytes, 1))
        parts = (checked(self.stored[first : min(first + step, n)]) for first in range(0, n, step))
        return vstack([part[:, columns] for part in parts])
