"""LPC of 32 short columns at once. A sorting network has no branches, so each column can sit in a vector lane.

Values are rounded to 32-bit keys with the label in the lowest bits. Rounding never reverses an order, so a column
whose keys all differ is ranked exactly. The others are left to `columns.scan_columns`.
"""

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.jit import kernel
from lpctest.kernels.lanes import LANES, fma, load, spread, store
from lpctest.kernels.words import WORDS, add, both, either, equal, larger, narrow, smaller, times, word

LONGEST_COLUMN = 512  # past this, keys collide often and the panel leaves the cache
MOST_CLASSES = 32


@kernel
def _merge_exchange_network(n: int) -> Codes:
    """The offsets, in a panel, of the pairs that Batcher's merge exchange compares."""
    pairs, count, top = np.empty((32 * n, 2), np.int32), 0, 1
    while 2 * top < n:
        top *= 2
    bit = top
    while bit:
        span, wanted, distance = top, 0, bit
        while distance:
            for i in range(n - distance):
                if i & bit == wanted:
                    pairs[count, 0], pairs[count, 1] = i * WORDS, (i + distance) * WORDS
                    count += 1
            distance, span, wanted = span - bit, span // 2, bit
        bit //= 2
    return pairs[:count]


@kernel
def _sort_and_score(panel: Codes, network: Codes, sizes: Ints, tags: int, statistics: Floats) -> None:
    """Add each lane's LPC to `statistics`, or NaN if two of its keys differ in their tags alone."""
    n, words = len(panel) // WORDS, np.empty(WORDS, np.int32)
    for pair in range(len(network)):
        first, second = network[pair, 0], network[pair, 1]
        a, b = load(panel, first), load(panel, second)
        store(panel, first, smaller(a, b))
        store(panel, second, larger(a, b))
    explained, tag_bits, two = np.zeros(WORDS), word(tags - 1), word(2)
    for label in range(len(sizes)):
        tally, weight, position, wanted = word(0), word(1 - sizes[label]), word(1 - n), word(label)
        for row in range(n):
            member = equal(both(load(panel, row * WORDS), tag_bits), wanted)
            tally = add(tally, both(member, times(position, weight)))
            weight, position = add(weight, both(member, two)), add(position, two)
        store(words, 0, tally)
        for lane in range(WORDS):
            explained[lane] += words[lane] / sizes[label]
    tied = word(0)
    for row in range(n - 1):
        lower, upper = load(panel, row * WORDS), load(panel, (row + 1) * WORDS)
        tied = either(tied, equal(either(lower, tag_bits), either(upper, tag_bits)))
    store(words, 0, tied)
    for lane in range(WORDS):
        statistics[lane] += np.nan if words[lane] else min(max(1 - explained[lane] / ((n * n - 1) / 3), 0.0), 1.0)


@kernel
def score_short_columns(
    entries: Floats, starts: Ints, stride: int, codes: Codes, sizes: Ints, statistics: Floats
) -> None:
    """Score whole panels of dense columns, laid out as for `scan_columns`. Ties and gaps give NaN."""
    n, network, tags = len(codes), _merge_exchange_network(len(codes)), 2
    while tags < len(sizes):
        tags *= 2
    buffer, row_values = np.empty((n + 1) * WORDS, np.int32), np.empty(WORDS)
    skip = np.int64(64 - buffer.ctypes.data % 64) // 4  # start on a cache line
    panel, key_bits = buffer[skip : skip + n * WORDS], word(-tags)
    for first in range(0, len(statistics) - WORDS + 1, WORDS):
        start = starts[first]
        left_origin = right_origin = left_check = right_check = spread(0.0)
        for row in range(n):
            if stride:
                left, right = load(entries, start + row * stride), load(entries, start + row * stride + LANES)
            else:
                for lane in range(WORDS):
                    row_values[lane] = entries[np.uint64(start + lane * n + row)]
                left, right = load(row_values, 0), load(row_values, LANES)
            if row == 0:  # an offset would use up the keys' digits
                left_origin, right_origin = left, right
            left_check, right_check = fma(left, 0.0, left_check), fma(right, 0.0, right_check)
            keys = both(narrow(left - left_origin, right - right_origin), key_bits)
            store(panel, row * WORDS, either(keys, word(codes[row])))
        store(statistics, first, left_check)
        store(statistics, first + LANES, right_check)
        _sort_and_score(panel, network, sizes, tags, statistics[first : first + WORDS])
