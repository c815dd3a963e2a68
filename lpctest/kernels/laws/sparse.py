"""The sparse law: the tail of LPC for one column, however sparse it is and however rare its classes are.

It adds up the mixtures of `components.py`. docs/mathematics.md has the derivation.
"""

import math

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import inner_kernel, signed
from lpctest.kernels.laws.components import (
    LISTED_COMPONENT,
    StoredRows,
    component_of,
    list_components,
    log_chance_of,
    normal_score,
)
from lpctest.kernels.laws.mixtures import NEGLIGIBLE, NORMAL_PEAK, chernoff_bound, convolved_tail

_DEEPEST_CONVOLUTION = 1e-12  # below this the bins are too coarse, and Chernoff's bound takes over
_FAR_OUT = -7.0
_MOST_COMPONENTS, _MOST_FAR_COMPONENTS = 150, 48  # on each side of the likeliest, to convolve and to bound


@inner_kernel
def _add_tail(log_unit: float, total: float, log_chance: float, score: float) -> tuple[float, float]:
    """Add exp(log_chance)·P(normal > score) to total·exp(log_unit), which may be past underflow."""
    if score > 0:
        log_chance -= score * score / 2
    if log_chance < log_unit - 2 * NEGLIGIBLE or log_chance == -np.inf:
        return log_unit, total
    # Börjesson and Sundberg's form of Mills's ratio, good to 0.3%.
    factor = NORMAL_PEAK / (0.661 * abs(score) + 0.339 * math.sqrt(score * score + 5.51))
    if score <= 0:
        factor = 1.0 if score < -5 else 1 - factor * math.exp(-score * score / 2)
    if log_chance > log_unit:
        return log_chance, total * math.exp(log_unit - log_chance) + factor
    return log_unit, total + factor * math.exp(log_chance - log_unit)


@inner_kernel
def _two_class_tail(log_factorials: Floats, stored: StoredRows, size: int, threshold: float) -> float:
    lowest, highest = max(0, size + stored.m - stored.n), min(size, stored.m)
    likeliest = (size + 1) * (stored.m + 1) // (stored.n + 2)
    log_unit, total = -np.inf, 0.0
    for first, end, step in ((likeliest, highest + 1, 1), (likeliest - 1, lowest - 1, -1)):
        for j in range(first, end, step):
            log_chance = log_chance_of(log_factorials, stored, size, j)
            if log_chance < log_unit - NEGLIGIBLE - 2:
                break
            component = component_of(stored, size, j, 1)
            if component.shift >= threshold:
                log_unit, total = _add_tail(log_unit, total, log_chance, -np.inf)
            elif component.scale > 0:
                reach = math.sqrt(threshold - component.shift)
                for side in (1.0, -1.0):
                    z = max(reach - component.allowance * component.scale, 0.0) - side * component.centre
                    score = normal_score(z / component.scale, side * component.skewness, component.bound)
                    log_unit, total = _add_tail(log_unit, total, log_chance, score)
    return log_unit + math.log(total)


@inner_kernel
def _many_class_tail(log_factorials: Floats, stored: StoredRows, class_sizes: Ints, threshold: float) -> float:
    n_terms, deepest = len(class_sizes) - 1, -math.log(_DEEPEST_CONVOLUTION)
    components, ends = np.empty(2 * (_MOST_COMPONENTS + 1) * n_terms, LISTED_COMPONENT), np.empty(n_terms, np.int64)
    ratio = max(stored.n * threshold / n_terms, 1.0)
    normal_depth = 0.85 * n_terms * (ratio - 1 - math.log(ratio))  # about the most that −log p can be
    if normal_depth > deepest:
        list_components(
            log_factorials,
            stored,
            class_sizes,
            normal_depth + NEGLIGIBLE,
            signed(_MOST_FAR_COMPONENTS),
            components,
            ends,
        )
        bound = max(chernoff_bound(components, ends, threshold, stored.n), -normal_depth)
        if bound < -deepest:
            return bound
    depth = NEGLIGIBLE + min(normal_depth, deepest)
    list_components(log_factorials, stored, class_sizes, depth, signed(_MOST_COMPONENTS), components, ends)
    return math.log(max(convolved_tail(components, ends, threshold, stored.n, depth), _DEEPEST_CONVOLUTION))


@inner_kernel
def sparse_log_tail(log_factorials: Floats, stored: StoredRows, class_sizes: Ints, threshold: float) -> float:
    """log P(LPC ≥ threshold), for class sizes that are positive and rising."""
    if threshold <= 0:
        return 0.0
    if len(class_sizes) == 2:
        return min(_two_class_tail(log_factorials, stored, class_sizes[0], threshold), 0.0)
    result, largest, second = (
        _many_class_tail(log_factorials, stored, class_sizes, threshold),
        class_sizes[-1],
        class_sizes[-2],
    )
    # Far out, small classes run out of rows, and a dominant one has to carry a term of its own.
    nearing = threshold > 0.2 * (1 - largest / stored.n)
    if result < _FAR_OUT and nearing and largest > max(1.5 * second, 0.2 * stored.n):
        swapped = class_sizes.copy()
        swapped[-1], swapped[-2] = second, largest
        result = min(max(result, _many_class_tail(log_factorials, stored, swapped, threshold)), _FAR_OUT)
    return min(result, 0.0)
