"""⟨G_f, G_g⟩ for two ranked columns: their distance covariance, in O(n log n) and with no matrix.

Ranks are doubled midranks less one, so whole numbers below 2n.
"""

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.jit import inner_kernel, kernel, signed


@inner_kernel
def _distance_sums(ranks: Codes, out: Floats) -> None:
    """For each possible rank, its distances to all the rows."""
    for rank in range(len(out)):
        out[rank] = 0.0
    distances, below = 0.0, 0.0
    for i in range(len(ranks)):
        out[np.uint32(ranks[i])] += 1
        distances += ranks[i]
    for rank in range(len(out)):
        below += out[rank]
        out[rank] = distances
        distances += 2 * below - len(ranks)


@kernel
def rank_products(ranks: Codes, chosen: int, order: Codes, others: Ints, out: Floats) -> None:
    """For ranks by [column, row], the product of the chosen column, whose argsort is `order`, with some others."""
    n, own = ranks.shape[1], ranks[chosen]
    own_sums, sums = np.empty(2 * n), np.empty(2 * n)
    tree = np.empty((n + 1, 2), np.int64)  # Fenwick's, of the count and the sum of the ranks seen so far
    _distance_sums(own, own_sums)
    for number in range(len(others)):
        other = ranks[others[number]]
        _distance_sums(other, sums)
        for node in range(n + 1):
            tree[node, 0] = tree[node, 1] = 0
        pairs = rows = own_total = other_total = 0.0
        seen = 0
        for i in range(n):
            row = np.uint32(order[i])
            rank = signed(other[row])
            count = below = 0
            node = rank // 2  # different ranks are at least two apart
            while node > 0:
                count, below = count + tree[np.uint64(node), 0], below + tree[np.uint64(node), 1]
                node &= node - 1
            node = rank // 2 + 1
            while node <= n:
                tree[np.uint64(node), 0] += 1
                tree[np.uint64(node), 1] += rank
                node += node & -node
            to_earlier = rank * (2 * count - i) + seen - 2 * below
            to_all = sums[rank]
            own_all = own_sums[np.uint32(own[row])]
            pairs += (own[row] - (n - 1.0)) * (2 * to_earlier - to_all)
            rows, own_total, other_total = rows + to_all * own_all, own_total + own_all, other_total + to_all
            seen += rank
        out[number] = 2 * pairs - 2 * rows / n + own_total * other_total / n / n
