"""Work on a symmetric matrix, a block at a time, from its diagonal up."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Array, Floats
from lpctest.kernels.angles.triangle import STRIP_WIDTH, Triangle
from lpctest.runtime.jobs import spans

_HEIGHT = 1024  # rows of a block: enough to hide Python's overhead, and few enough for the cache

Pairs = tuple[slice, slice]  # rows and columns; if they are the same, it is a whole square on the diagonal


class Block(NamedTuple):
    rows: slice
    columns: slice
    entries: Array

    @property
    def is_diagonal(self) -> bool:
        return self.rows == self.columns

    def add_product(self, vectors: Floats, out: Floats) -> None:
        """Add what this block and its mirror image give to the matrix's products with vectors, along the last axis."""
        out[..., self.columns] += vectors[..., self.rows] @ self.entries
        if not self.is_diagonal:
            out[..., self.rows] += vectors[..., self.columns] @ self.entries.T


def upper_pairs(size: int, height: int = _HEIGHT, width: int = STRIP_WIDTH) -> list[Pairs]:
    """The blocks that cover a matrix from its diagonal up."""
    return [(rows, columns) for columns in spans(size, width) for rows in [*spans(columns.start, height), columns]]


def blocks_of(matrix: Floats | Triangle, height: int = _HEIGHT) -> list[Block]:
    """Views, not copies."""
    return [Block(*pairs, matrix[pairs]) for pairs in upper_pairs(len(matrix), height)]


def product(blocks: Iterable[Block], vectors: Floats) -> Floats:
    """With a vector, or with each of several."""
    found = np.zeros(vectors.shape)
    for block in blocks:
        block.add_product(vectors, found)
    return found


def forms(blocks: Iterable[Block], vectors: Array) -> Floats:
    """zᵀMz, for vectors by [row, vector]."""
    found = np.zeros(vectors.shape[1])
    for block in blocks:
        images = block.entries.T @ vectors[block.rows]
        found += np.einsum("iv,iv->v", images, vectors[block.columns]) * (1 if block.is_diagonal else 2)
    return found


def put(matrix: Floats, block: Block) -> None:
    """Write a block and its mirror image."""
    matrix[block.rows, block.columns] = block.entries
    if not block.is_diagonal:
        matrix[block.columns, block.rows] = block.entries.T
