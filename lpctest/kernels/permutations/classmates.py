"""The statistic of many labellings from the pairs of classmates alone, whose cost does not grow with the classes."""

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints
from lpctest.kernels.jit import kernel, unsigned
from lpctest.kernels.simd.packing import padded, with_zeros

_ZERO = np.float32(0)


@kernel
def between_by_pairs(
    matrix: Floats, grand_mean: float, groups: Ints, labellings: Codes, n_classes: int, out: Floats
) -> None:
    """Σ over classes of zᵀMz / size, for centred indicators z and a whole matrix. `grand_mean` is 1ᵀM1 / n."""
    n = len(groups)
    members, ends = np.empty(n, np.uint32), np.empty(n_classes + 1, np.int64)
    for number in range(len(labellings)):
        labels = labellings[number]
        for label in range(n_classes + 1):
            ends[label] = 0
        for i in range(n):
            ends[labels[i] + 1] += 1
        for label in range(n_classes):
            ends[label + 1] += ends[label]
        for i in range(n):
            members[ends[labels[i]]] = groups[i]
            ends[labels[i]] += 1
        between, start = -grand_mean, 0
        for label in range(n_classes):
            form, classmates = 0.0, members[start : ends[label]]
            for a in range(len(classmates)):
                row, even, odd = classmates[a], 0.0, 0.0
                for b in range(a // 2):
                    even += matrix[row, classmates[2 * b]]
                    odd += matrix[row, classmates[2 * b + 1]]
                if a % 2:
                    even += matrix[row, classmates[a - 1]]
                form += 2 * (even + odd) + matrix[row, row]
            if len(classmates):
                between += form / len(classmates)
            start = ends[label]
        out[number] = between


@kernel
def _add_within_sums(block: Array, of_rows: Codes, of_columns: Codes, inverse_sizes: Floats, out: Floats) -> None:
    sums = np.empty(len(out), np.float32)
    for i in range(block.shape[0]):
        for number in range(len(sums)):
            sums[number] = _ZERO
        for j in range(0, block.shape[1], 4):
            a, b, c, d = block[i, j], block[i, j + 1], block[i, j + 2], block[i, j + 3]
            for number in range(len(sums)):
                label, at = of_rows[i, number], unsigned(j)
                sums[number] += (
                    (a if of_columns[at, number] == label else _ZERO)
                    + (b if of_columns[at + unsigned(1), number] == label else _ZERO)
                ) + (
                    (c if of_columns[at + unsigned(2), number] == label else _ZERO)
                    + (d if of_columns[at + unsigned(3), number] == label else _ZERO)
                )
        for number in range(len(sums)):
            out[number] += sums[number] * inverse_sizes[number, np.uint32(of_rows[i, number])]


def add_within_sums(block: Array, of_rows: Codes, of_columns: Codes, inverse_sizes: Floats, out: Floats) -> None:
    """For labels by [row, labelling], add a float32 block's entries for classmates, each over its class's size."""
    if spare := padded(len(of_columns)) - len(of_columns):
        block, of_columns = with_zeros(block), np.pad(of_columns, [(0, spare), (0, 0)])
    _add_within_sums(block, of_rows, of_columns, inverse_sizes, out)
