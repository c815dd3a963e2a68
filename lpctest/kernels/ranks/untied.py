"""LPC of complete columns without ties, which is the commonest case. It needs only the order of the labels."""

import numpy as np

from lpctest.arrays import Codes, Floats, Ints, frozen, transposed
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.ranks.sorting import Workspace, order_if_untied, workspace
from lpctest.kernels.simd.bits import (
    INTEGERS,
    add,
    bit_and,
    bit_or,
    equal,
    integer,
    merge_exchange_network,
    order_keys,
    sort_panel,
    times,
)
from lpctest.kernels.simd.lanes import LANES, broadcast, fma, load, store
from lpctest.kernels.simd.packing import with_zeros

# LPC of 32 short columns at once, each in a vector lane of a sorting network.
#
# Values are rounded to 32-bit keys with the label in the lowest bits. Rounding never reverses an order, so a column
# whose keys all differ is ranked exactly. The others are left to `columns.scan_columns`.

LONGEST_COLUMN = 512  # past this, keys collide often and the panel leaves the cache
MOST_CLASSES = 32


@inner_kernel
def _score_panel(panel: Codes, sizes: Ints, tags: int, statistics: Floats) -> None:
    """For a sorted panel, add each lane's LPC to `statistics`, or NaN if two of its keys differ in their tags alone."""
    n, integers = len(panel) // INTEGERS, np.empty(INTEGERS, np.int32)
    explained, tag_bits, two = np.zeros(INTEGERS), integer(tags - 1), integer(2)
    for label in range(len(sizes)):
        tally, weight, position, wanted = integer(0), integer(1 - sizes[label]), integer(1 - n), integer(label)
        for row in range(n):
            member = equal(bit_and(load(panel, row * INTEGERS), tag_bits), wanted)
            tally = add(tally, bit_and(member, times(position, weight)))
            weight, position = add(weight, bit_and(member, two)), add(position, two)
        store(integers, 0, tally)
        for lane in range(INTEGERS):
            explained[lane] += integers[lane] / sizes[label]
    tied = integer(0)
    for row in range(n - 1):
        lower, upper = load(panel, row * INTEGERS), load(panel, (row + 1) * INTEGERS)
        tied = bit_or(tied, equal(bit_or(lower, tag_bits), bit_or(upper, tag_bits)))
    store(integers, 0, tied)
    for lane in range(INTEGERS):
        statistics[lane] += np.nan if integers[lane] else 1 - explained[lane] / ((n * n - 1) / 3)


@kernel
def score_short_columns(values: Floats, codes: Codes, sizes: Ints, statistics: Floats) -> None:
    """For values by [row, column], in whole panels. Ties and gaps give NaN."""
    n, network, tags = len(codes), merge_exchange_network(len(codes)), 2
    while tags < len(sizes):
        tags *= 2
    buffer = np.empty((n + 1) * INTEGERS, np.int32)
    skip = np.int64(64 - buffer.ctypes.data % 64) // 4  # start on a cache line
    panel, key_bits = buffer[skip : skip + n * INTEGERS], integer(-tags)
    for first in range(0, len(statistics), INTEGERS):
        left_origin = right_origin = left_check = right_check = broadcast(0.0)
        for row in range(n):
            at = row * len(statistics) + first
            left, right = load(values, at), load(values, at + LANES)
            if row == 0:  # an offset would use up the keys' digits
                left_origin, right_origin = left, right
            left_check, right_check = fma(left, 0.0, left_check), fma(right, 0.0, right_check)
            keys = bit_and(order_keys(left - left_origin, right - right_origin), key_bits)
            store(panel, row * INTEGERS, bit_or(keys, integer(codes[row])))
        store(statistics, first, left_check)
        store(statistics, first + LANES, right_check)
        sort_panel(panel, network)
        _score_panel(panel, sizes, tags, statistics[first : first + INTEGERS])


# Columns of any length.


@kernel
def _score_long_columns(values: Floats, codes: Codes, sizes: Ints, work: Workspace, statistics: Floats) -> None:
    """Eqs. 19–21, with the digits of `scan_sorted`, for values by [column, row]."""
    n, sums, weights = len(codes), np.empty(len(sizes), np.int64), np.empty(len(sizes), np.int64)
    for column in range(len(values)):
        gaps_and_zeros, explained = 0, 0.0
        for i in range(n):
            gaps_and_zeros += 0 if abs(values[column, i]) > 0 else 1
        order = work.items[:0] if gaps_and_zeros else order_if_untied(values[column], work)
        for label in range(len(sizes)):
            sums[label], weights[label] = 0, 1 - sizes[label]
        for i in range(len(order)):
            own = np.uint32(codes[np.uint32(order[i])])
            weight = weights[own]
            sums[own] += (2 * i + 1 - n) * weight
            weights[own] = weight + 2
        for label in range(len(sizes)):
            explained += sums[label] / sizes[label]
        statistics[column] = 1 - explained / ((n * n - 1) / 3) if len(order) else np.nan


def score_untied(values: Floats, codes: Codes, sizes: Ints) -> Floats:
    """For values by [row, column]. A column that has a gap or may have ties gets NaN."""
    n, count = values.shape
    if n <= LONGEST_COLUMN and len(sizes) <= MOST_CLASSES:
        statistics = np.empty(-(-count // INTEGERS) * INTEGERS)
        score_short_columns(frozen(with_zeros(values, len(statistics))), codes, sizes, statistics)
    else:
        statistics = np.empty(count)
        _score_long_columns(frozen(transposed(values)), codes, sizes, workspace(n), statistics)
    return np.clip(statistics[:count], 0, 1)
