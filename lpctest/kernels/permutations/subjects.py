"""The subjects' statistic T, for 16 relabellings at a time. It is derived under "Subjects" in docs/mathematics.md."""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.permutations.contrasts import orthonormalise
from lpctest.kernels.simd.lanes import LANES, Lanes, broadcast, fma, fnma, load, sqrt, store, where_less

_TILE = 128  # subjects whose contrasts stay in the first cache while every feature passes over them
_NO_VARIANCE = 1e-10  # what rounding leaves, where the model's variance is at most the number of contrasts


class SubjectTests(NamedTuple):
    """Every array has the tests along its first axis, and the subjects along its last."""

    tables: Floats  # by [test, feature, subject]; or the rows of a matrix
    shifts: Floats  # of the diagonal, which U-centre it
    roots: Floats  # of the weights
    means: Floats  # a unit vector in each stratum, side by side
    directions: Floats  # by [test, direction, subject]: the other terms, orthonormal
    spreads: Floats  # how much each subject varies for its weight; their weighted mean is one


@inner_kernel
def _remove(vector: Floats, first: int, end: int, panel: Floats) -> None:
    """Take out of a panel its part along the entries of a unit vector that lie between two subjects."""
    overlap = broadcast(0.0)
    for subject in range(first, end):
        overlap = fma(load(panel, subject * LANES), vector[subject], overlap)
    for subject in range(first, end):
        store(panel, subject * LANES, fnma(overlap, vector[subject], load(panel, subject * LANES)))


@inner_kernel
def _weigh(tests: SubjectTests, test: int, bounds: Ints, scores: Floats, contrasts: Floats) -> None:
    """Write the orthonormal contrasts that the weights and the terms leave of the labels' scores."""
    roots, means = tests.roots[test], tests.means[test]
    for number in range(len(contrasts)):
        panel, given = contrasts[number], scores[number]
        for subject in range(len(roots)):
            store(panel, subject * LANES, load(given, subject * LANES) * roots[subject])
        for stratum in range(len(bounds) - 1):
            _remove(means, bounds[stratum], bounds[stratum + 1], panel)
        for direction in range(tests.directions.shape[1]):
            _remove(tests.directions[test, direction], bounds[0], bounds[-1], panel)
        orthonormalise(contrasts, number, 0)


@inner_kernel
def _quadratic_form(table: Floats, is_matrix: bool, panel: Floats, products: Floats) -> Lanes:
    """zᵀMz for a matrix M, or ‖Fz‖² for features F."""
    count = table.shape[1]
    for first in range(0, count, _TILE):
        for feature in range(len(table)):
            entries = table[feature]
            product = load(products, feature * LANES) if first else broadcast(0.0)
            for subject in range(first, min(first + _TILE, count)):
                product = fma(load(panel, subject * LANES), entries[np.uint64(subject)], product)
            store(products, feature * LANES, product)
    form = broadcast(0.0)
    for feature in range(len(table)):
        product = load(products, feature * LANES)
        form = fma(product, load(panel, feature * LANES) if is_matrix else product, form)
    return form


@inner_kernel
def _studentise(form: Lanes, shifts: Floats, spreads: Floats, contrasts: Floats) -> Lanes:
    """The form less its diagonal, over the larger of two deviations: by the weights alone, and by the spreads too."""
    plain, spread = broadcast(0.0), broadcast(0.0)
    for subject in range(len(shifts)):
        leverage = broadcast(0.0)
        for number in range(len(contrasts)):
            entry = load(contrasts[number], subject * LANES)
            leverage = fma(entry, entry, leverage)
        form = fnma(leverage, shifts[subject], form)
        plain = fma(leverage, 1.0 - leverage, plain)
        spread = fnma(leverage * leverage, spreads[subject] ** 2, spread)
    for number in range(len(contrasts)):
        for other in range(number + 1):
            one, two, product = contrasts[number], contrasts[other], broadcast(0.0)
            for subject in range(len(shifts)):
                product = fma(load(one, subject * LANES) * spreads[subject], load(two, subject * LANES), product)
            spread = fma(product * (1.0 if other == number else 2.0), product, spread)
    variance = where_less(plain, spread, spread, plain)
    return where_less(_NO_VARIANCE, variance, form / sqrt(variance), 0.0)


@kernel
def subject_statistics(
    tests: SubjectTests, is_matrix: bool, bounds: Ints, chosen: Ints, panels: Floats, out: Floats
) -> None:
    """Each chosen test's T under relabellings, whose scores come by [group of 16, contrast, subject, lane]."""
    contrasts, products = np.empty(panels.shape[1:]), np.empty(tests.tables.shape[1] * LANES)
    for place, test in enumerate(chosen):
        for group in range(len(panels)):
            _weigh(tests, test, bounds, panels[group], contrasts)
            form = broadcast(0.0)
            for number in range(len(contrasts)):
                form = form + _quadratic_form(tests.tables[test], is_matrix, contrasts[number], products)
            store(out[place], group * LANES, _studentise(form, tests.shifts[test], tests.spreads[test], contrasts))
