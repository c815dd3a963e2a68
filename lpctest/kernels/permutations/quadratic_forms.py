"""The statistic of many labellings, as quadratic forms of a padded symmetric matrix over the distinct rows."""

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints
from lpctest.kernels.angles.matrices import four_rows_times
from lpctest.kernels.jit import inner_kernel, kernel, signed
from lpctest.kernels.simd.lanes import LANES, Lanes, broadcast, fma, load, store, where_less
from lpctest.kernels.simd.products import rows_times_panel
from lpctest.kernels.simd.singles import first_half, pack, second_half

_TERMS_PER_SUM = 128
# Times ‖M‖·K, this bounds the error of `roughly_by_products`: each sum is short, and then goes on in float64.
ROUGH_ERROR = (_TERMS_PER_SUM + 4) * 2.0**-24


@kernel
def _fill_counts(weights: Floats, groups: Ints, labellings: Codes, label: int, n_classes: int, panel: Floats) -> Lanes:
    """Write one class's centred counts z for up to 16 labellings, and return the factor of each zᵀMz."""
    n, size = len(groups), broadcast(0.0)
    for row in range(len(weights)):
        store(panel, row * LANES, broadcast(0.0))
    for lane in range(min(LANES, len(labellings))):
        for i in range(n):
            panel[np.uint64(groups[i]), lane] += labellings[lane, i] == label
    for row in range(len(weights)):
        size = size + load(panel, row * LANES)
    for row in range(len(weights)):
        store(panel, row * LANES, load(panel, row * LANES) - size * (weights[row] / n))
    divisor = size * (n - size) / n if n_classes == 2 else size  # two classes have opposite z, and so the same form
    return where_less(0.0, divisor, 1.0 / divisor, 0.0)


@kernel
def _forms(matrix: Floats, panel: Floats) -> Lanes:
    form = broadcast(0.0)
    for row in range(0, len(matrix), 4):
        below = four_rows_times(matrix, row, panel, signed(0), row)
        near = four_rows_times(matrix, row, panel, row, row + 4)
        for k in range(4):
            form = fma(fma(below[k], 2.0, near[k]), load(panel, (row + k) * LANES), form)
    return form


@kernel
def _rough_forms(triangle: Array, left: Floats, right: Floats, both: Floats) -> tuple[Lanes, Lanes]:
    """`_forms` in single precision, and so of two panels at once. `triangle` is from `lower_triangle`."""
    for at in range(0, len(both) * LANES, LANES):
        store(both, at, pack(load(left, at), load(right, at)))
    left_form, right_form, entry = broadcast(0.0), broadcast(0.0), 0
    for row in range(0, len(both), 4):
        for start in range(0, row + 4, _TERMS_PER_SUM):
            count = min(_TERMS_PER_SUM, row + 4 - start)
            sums = rows_times_panel(triangle, 4 * (entry + start), 1, 4, both, start * LANES, count)
            for k in range(4):
                left_form = fma(first_half(sums[k]), load(left, (row + k) * LANES), left_form)
                right_form = fma(second_half(sums[k]), load(right, (row + k) * LANES), right_form)
        entry += row + 4
    return left_form, right_form


@kernel
def between_by_products(
    matrix: Floats, weights: Floats, groups: Ints, labellings: Codes, n_classes: int, panel: Floats, out: Floats
) -> None:
    """Σ over classes of zᵀMz / size, 16 labellings at a time, into a padded `out`. Best for few classes."""
    for first in range(0, len(labellings), LANES):
        for label in range(1 if n_classes == 2 else n_classes):
            factor = _fill_counts(weights, groups, labellings[first:], label, n_classes, panel)
            store(out, first, fma(_forms(matrix, panel), factor, load(out, first)))


@kernel
def roughly_by_products(
    triangle: Array, weights: Floats, groups: Ints, labellings: Codes, n_classes: int, panels: Floats, out: Floats
) -> None:
    """The same in single precision, 32 at a time."""
    left, right, both = panels[0], panels[1], panels[2]
    for first in range(0, len(labellings), 2 * LANES):
        for label in range(1 if n_classes == 2 else n_classes):
            left_factor = _fill_counts(weights, groups, labellings[first:], label, n_classes, left)
            right_factor = _fill_counts(weights, groups, labellings[first + LANES :], label, n_classes, right)
            left_form, right_form = _rough_forms(triangle, left, right, both)
            store(out, first, fma(left_form, left_factor, load(out, first)))
            store(out, first + LANES, fma(right_form, right_factor, load(out, first + LANES)))


@inner_kernel
def pool_equal_rows(groups: Ints, panel: Floats, pooled: Floats) -> None:
    for row in range(len(pooled)):
        store(pooled, row * LANES, broadcast(0.0))
    for i in range(len(groups)):
        store(pooled, groups[i] * LANES, load(pooled, groups[i] * LANES) + load(panel, i * LANES))


@kernel
def forms_of_panels(matrix: Floats, groups: Ints, panels: Floats, pooled: Floats, out: Floats) -> None:
    """zᵀMz for any vectors over the rows, by [panel, row, lane]."""
    for number in range(len(panels)):
        pool_equal_rows(groups, panels[number], pooled)
        store(out, number * LANES, _forms(matrix, pooled))


@kernel
def rough_forms_of_panels(triangle: Array, groups: Ints, panels: Floats, pooled: Floats, out: Floats) -> None:
    for first in range(0, len(panels), 2):
        second = min(first + 1, len(panels) - 1)
        pool_equal_rows(groups, panels[first], pooled[0])
        pool_equal_rows(groups, panels[second], pooled[1])
        left_form, right_form = _rough_forms(triangle, pooled[0], pooled[1], pooled[2])
        store(out, first * LANES, left_form)
        store(out, second * LANES, right_form)


@kernel
def lower_triangle(matrix: Floats) -> Array:
    """In float32, four rows side by side, with the entries doubled whose mirror images are left out."""
    size, entry = len(matrix), 0
    triangle = np.empty((size * (size + 4) // 8, 4), np.float32)
    for row in range(0, size, 4):
        for j in range(row + 4):
            for k in range(4):
                triangle[entry + j, k] = matrix[row + k, j] * (2 if j < row else 1)
        entry += row + 4
    return triangle


@kernel
def between_by_pairs(
    matrix: Floats, grand_mean: float, groups: Ints, labellings: Codes, n_classes: int, out: Floats
) -> None:
    """The same sum from the same-class pairs alone. Best for many classes. `grand_mean` is 1ᵀM1 / n."""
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
