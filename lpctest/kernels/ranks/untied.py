"""LPC of complete columns without ties, which is the commonest case. It needs only the order of the labels."""

import numpy as np

from lpctest.arrays import Codes, Floats, Ints, frozen, transposed
from lpctest.kernels.jit import kernel
from lpctest.kernels.ranks.short_columns import LONGEST_COLUMN, MOST_CLASSES, score_short_columns
from lpctest.kernels.ranks.sorting import Workspace, order_if_untied, workspace
from lpctest.kernels.simd.integers import INTEGERS
from lpctest.kernels.simd.packing import with_zeros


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
