"""Products of G with vectors, from which come permuted statistics and the intervals under a design."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints, spans
from lpctest.kernels.angles.tiles import STRIP_WIDTH, Triangle
from lpctest.kernels.intervals import column_products
from lpctest.runtime.threads import serial_blas, stop_if_cancelled

# Work on a symmetric matrix, a block at a time, from its diagonal up.

_HEIGHT = 1024  # rows of a block: enough to hide Python's overhead, and few enough for the cache

Pairs = tuple[slice, slice]  # rows and columns; if they are the same, it is a whole square on the diagonal


class MatrixBlock(NamedTuple):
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


def blocks_of(matrix: Floats | Triangle, height: int = _HEIGHT) -> list[MatrixBlock]:
    """Views, not copies."""
    return [MatrixBlock(*pairs, matrix[pairs]) for pairs in upper_pairs(len(matrix), height)]


def product(blocks: Iterable[MatrixBlock], vectors: Floats) -> Floats:
    """With a vector, or with each of several."""
    found = np.zeros(vectors.shape)
    for block in blocks:
        block.add_product(vectors, found)
    return found


def forms(blocks: Iterable[MatrixBlock], vectors: Array) -> Floats:
    """zᵀMz, for vectors by [row, vector]."""
    found = np.zeros(vectors.shape[1])
    for block in blocks:
        images = block.entries.T @ vectors[block.rows]
        found += np.einsum("iv,iv->v", images, vectors[block.columns]) * (1 if block.is_diagonal else 2)
    return found


def put(matrix: Floats, block: MatrixBlock) -> None:
    """Write a block and its mirror image."""
    matrix[block.rows, block.columns] = block.entries
    if not block.is_diagonal:
        matrix[block.columns, block.rows] = block.entries.T


# What every geometry provides, and the statistics that follow from it.

FEWEST_AT_ONCE = 16  # permutations, for the loops over them to run in vectors
_FEW_GROUPS = 32  # up to which a product with their indicators is the quicker way to their sums


class Within(NamedTuple):
    """Asks for Σ d(i, j)·v[j] over the rows j of i's group, by [vector, i]."""

    vectors: Floats  # by [vector, row]
    groups: Codes


class Products(Protocol):
    """G is minus the doubly centred matrix of some dissimilarities d, and a vector of contrasts sums to zero."""

    bytes_per_call: int = 2**19  # of contrasts at a time. They stay in the cache, unless a product has a fixed cost.

    @property
    def rounding_in_singles(self) -> float:
        """A bound on the error of zᵀGz in single precision, for z of length one; 0 if that is no quicker."""
        return 0.0

    def quadratic_forms(self, contrasts: Floats, precision: type = np.float64) -> Floats:
        """Σ zᵀGz over the contrasts of each permutation, which are by [contrast, row, permutation]."""

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        """Sums of the dissimilarities between two groupings of the rows, in any unit. `others` may omit rows, by −1."""

    def distance_products(self, parts: Sequence[Within]) -> list[Floats]:
        """What each part asks for, from one pass and in any one unit."""


@serial_blas()
def permuted_forms(
    products: Products, contrasts_of: Callable[[Codes], Floats], n_contrasts: int, labellings: Codes, near: float | None
) -> Floats:
    """The quadratic forms of each permutation's contrasts. Given `near`, they are exact only where they are near it."""
    batches = products.bytes_per_call // (8 * FEWEST_AT_ONCE * max(n_contrasts, 1) * labellings.shape[1])

    def forms(chosen: Codes, precision: type) -> Floats:
        found = np.empty(len(chosen))
        for part in spans(len(chosen), FEWEST_AT_ONCE * max(batches, 1)):
            stop_if_cancelled()
            found[part] = products.quadratic_forms(contrasts_of(chosen[part]), precision)
        return found

    if near is None or not products.rounding_in_singles:
        return forms(labellings, np.float64)
    found = forms(labellings, np.float32)
    is_close = np.abs(found - near) <= n_contrasts * products.rounding_in_singles
    found[is_close] = forms(labellings[is_close], np.float64)
    return found


def sum_by(groups: Codes | Ints, values: Floats) -> Floats:
    """Along the last axis, for finite values."""
    rows, count = values.reshape(-1, len(groups)), groups.max() + 1
    if count <= min(_FEW_GROUPS, len(rows)):
        sums = rows @ (groups == np.arange(count)[:, None]).T
    else:
        sums = np.bincount((groups + count * np.arange(len(rows))[:, None]).ravel(), rows.ravel(), count * len(rows))
    return np.asarray(sums.reshape(*values.shape[:-1], count), np.float64)


def add_products(one: list[Floats], other: list[Floats]) -> list[Floats]:
    """Those of two pieces of the dissimilarities."""
    return [first + second for first, second in zip(one, other, strict=True)]


def add_block_products(block: MatrixBlock, part: Within, out: Floats) -> None:
    """Add what a block of the dissimilarities, and its mirror image, give to a part."""
    is_within = part.groups[block.rows, None] == part.groups[block.columns]
    if is_within.any():
        (block if is_within.all() else block._replace(entries=block.entries * is_within)).add_product(part.vectors, out)


def products_of_columns(positions: Floats, orders: Codes, parts: Sequence[Within]) -> list[Floats]:
    """By [column, vector, row], for sorted positions and the rows that they came from."""
    found = [np.empty((len(positions), *part.vectors.shape)) for part in parts]
    for (vectors, groups), own in zip(parts, found, strict=True):
        column_products(positions, orders, vectors, groups, sum_by(groups, vectors), own)
    return found
