"""Sums by group."""

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.jit import kernel, summing_kernel

_FEW_GROUPS = 6  # so many passes in vectors take as long as one that looks up each row's sum


@summing_kernel
def add_to_groups(values: Floats, groups: Codes, sums: Floats) -> None:
    """Add each of the first `len(groups)` values to the sum of its group."""
    if len(sums) > _FEW_GROUPS:
        for row in range(len(groups)):
            sums[np.uint32(groups[row])] += values[row]
        return
    for group in range(len(sums)):
        total, wanted = 0.0, np.int32(group)
        for row in range(len(groups)):
            value = values[row]
            total += value if groups[row] == wanted else 0.0
        sums[group] += total


@kernel
def add_each_to_groups(vectors: Floats, groups: Codes, sums: Floats) -> None:
    """From values by [vector, row], to sums by [vector, group]."""
    for number in range(len(vectors)):
        add_to_groups(vectors[number], groups, sums[number])
