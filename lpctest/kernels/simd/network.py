"""Sort every lane of a panel of integers at once. A sorting network has no branches, so the lanes never part ways."""

import numpy as np

from lpctest.arrays import Codes
from lpctest.kernels.jit import inner_kernel
from lpctest.kernels.simd.integers import INTEGERS, larger, smaller
from lpctest.kernels.simd.lanes import load, store


@inner_kernel
def merge_exchange_network(n: int) -> Codes:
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
                    pairs[count, 0], pairs[count, 1] = i * INTEGERS, (i + distance) * INTEGERS
                    count += 1
            distance, span, wanted = span - bit, span // 2, bit
        bit //= 2
    return pairs[:count]


@inner_kernel
def sort_panel(panel: Codes, network: Codes) -> None:
    for pair in range(len(network)):
        first, second = network[pair, 0], network[pair, 1]
        a, b = load(panel, first), load(panel, second)
        store(panel, first, smaller(a, b))
        store(panel, second, larger(a, b))
