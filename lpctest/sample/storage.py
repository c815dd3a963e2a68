"""Matrices that are not plain arrays in memory: sparse ones, and those that stay in their files."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.arrays import Array

# Check a sparse matrix's indices. SciPy and the kernels trust them, and a wrong one ends the process.


def _corrupt(name: str, fault: str) -> ValueError:
    return ValueError(f"{name} is a corrupt sparse matrix: {fault}. Build it again, or copy its file again.")


def _check_indices(name: str, indices: Array, size: int, axis: str) -> None:
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise _corrupt(name, f"its {axis} indices are not a list of whole numbers")
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        wrong = indices.min() if indices.min() < 0 else indices.max()
        raise _corrupt(name, f"it has {size:,} {axis}s, and a {axis} index of {wrong:,}")


def check_pointers(name: str, pointers: Array, n_segments: int, n_stored: int) -> None:
    """`pointers` say where each row or column of a compressed matrix starts."""
    has_shape = pointers.shape == (n_segments + 1,) and pointers.dtype.kind in "iu"
    if not has_shape or pointers[0] != 0 or pointers[-1] > n_stored or np.any(pointers[1:] < pointers[:-1]):
        raise _corrupt(name, "its indptr does not rise from 0 to the number of its stored values")


def check_structure(matrix: Any, name: str = "x") -> None:
    """Unlike SciPy's `check_format`, this covers every format that holds indices, and changes nothing."""
    shape = (1, *matrix.shape)[-2:]
    sizes = dict(zip(("row", "column"), shape, strict=True))
    if matrix.format in ("csr", "csc", "bsr"):
        outer, inner = ("column", "row") if matrix.format == "csc" else ("row", "column")
        height, width = getattr(matrix, "blocksize", (1, 1))
        check_pointers(name, matrix.indptr, sizes[outer] // height, min(len(matrix.indices), len(matrix.data)))
        _check_indices(name, matrix.indices[: matrix.indptr[-1]], sizes[inner] // width, inner)
    elif matrix.format == "coo":
        _check_indices(name, matrix.row, sizes["row"], "row")
        _check_indices(name, matrix.col, sizes["column"], "column")
    elif matrix.format == "lil":
        if list(map(len, matrix.rows)) != list(map(len, matrix.data)) or len(matrix.rows) != sizes["row"]:
            raise _corrupt(name, "its rows and its data differ in length")
        _check_indices(name, np.array([column for row in matrix.rows for column in row]), sizes["column"], "column")
    elif matrix.format == "dia" and len(matrix.offsets) != len(matrix.data):
        raise _corrupt(name, "its offsets and its data differ in length")


def checked(matrix: Any) -> Any:
    check_structure(matrix)
    return matrix


# A matrix that stays in its file, as in a backed AnnData.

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
