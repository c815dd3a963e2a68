"""An exact argsort in about linear time.

The sort is the cost of every one-column statistic. NumPy's `argsort` cannot be called from a kernel, and
Numba's is a plain quicksort that takes several times as long as this distribution sort.
"""

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.jit import kernel

_SHORT = 24  # ranges up to this length are left to one insertion sort at the end
_BUCKETS_A_SIDE = 2047  # the counters stay in the first-level cache
_PROBES = 7
Workspace = tuple[Floats, Codes, Codes, Codes, Codes]


@kernel
def workspace(n: int) -> Workspace:
    """Scratch arrays for sorts of up to n values."""
    return (
        np.empty(max(n, _PROBES)),
        np.empty(max(n, _PROBES), np.int32),
        np.empty(n, np.int32),
        np.empty(2 * _BUCKETS_A_SIDE + 2, np.int32),
        np.empty(2 * (n // _SHORT + 2), np.int32),
    )


@kernel
def _insertion_sort(values: Floats, tags: Codes, n: int) -> None:
    one = np.uint64(1)
    for i in range(one, np.uint64(n)):
        value = values[i]
        if value < values[i - one]:
            tag, j = tags[i], i
            while j > 0 and value < values[j - one]:
                values[j], tags[j] = values[j - one], tags[j - one]
                j -= one
            values[j], tags[j] = value, tag


@kernel
def sort_with_tags(values: Floats, tags: Codes, n: int, work: Workspace) -> None:
    """Sort the first n values, none of them NaN, in place, and move their tags with them."""
    spare_values, spare_tags, buckets, ends, stack = work
    stack[0], stack[1] = 0, n
    depth = 2 if n > _SHORT else 0
    while depth:
        depth -= 2
        start, length = np.int64(stack[depth]), np.int64(stack[depth + 1])
        part, part_tags = values[start : start + length], tags[start : start + length]
        varies = False
        for i in range(length):
            varies |= part[i] != part[0]
        if not varies:
            continue
        for probe in range(_PROBES):
            spare_values[probe] = part[(2 * probe + 1) * length // (2 * _PROBES)]
        _insertion_sort(spare_values, spare_tags, np.int64(_PROBES))
        pivot, width = spare_values[3], (spare_values[5] - spare_values[1]) / 2
        if not 0 < width < np.inf:
            width = abs(pivot) if 0 < abs(pivot) < np.inf else 1.0
        side = min(length if length <= 4 * _BUCKETS_A_SIDE else length // 512, _BUCKETS_A_SIDE)
        # Each operation is monotone, so buckets keep the order. The pivot's own bucket ensures progress.
        for i in range(length):
            nearness = width / (abs(part[i] - pivot) + width)
            steps = side - np.int32((nearness if nearness > 0 else 0.0) * (side - 1))
            buckets[i] = side + (steps if part[i] > pivot else -steps if part[i] < pivot else 0)
            spare_values[i], spare_tags[i] = part[i], part_tags[i]
        for bucket in range(2 * side + 1):
            ends[bucket] = 0
        for i in range(length):
            ends[np.uint32(buckets[i])] += 1
        filled = 0
        for bucket in range(2 * side + 1):
            size, ends[bucket] = ends[bucket], filled
            if size > _SHORT and bucket != side:
                stack[depth], stack[depth + 1] = start + filled, size
                depth += 2
            filled += size
        for i in range(length):
            slot = np.uint32(buckets[i])
            to = np.uint32(ends[slot])
            part[to], part_tags[to] = spare_values[i], spare_tags[i]
            ends[slot] += 1
    _insertion_sort(values, tags, n)


@kernel
def sort_with_order(values: Floats) -> Codes:
    """Sort in place, and return where each value came from."""
    order = np.empty(len(values), np.int32)
    for i in range(len(values)):
        order[i] = i
    sort_with_tags(values, order, len(values), workspace(len(values)))
    return order
