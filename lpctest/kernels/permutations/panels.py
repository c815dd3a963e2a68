"""Statistics under a design, for a panel of 16 permutations at a time."""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.simd.lanes import LANES, Lanes, broadcast, fma, fnma, load, sqrt, store, where_less
from lpctest.kernels.simd.packing import aligned_empty, padded, with_zeros

# The contrasts of many permutations, by [contrast, row, permutation].

_VANISHED = 1e-14  # the squared length of a unit vector that the design accounts for


@kernel
def fill_scores(by_label: Floats, by_row: Floats, labellings: Codes, out: Floats) -> None:
    """For labels by [permutation, row]."""
    for number in range(len(out)):
        for i in range(out.shape[1]):
            own = by_row[number, i]
            for permutation in range(len(labellings)):
                out[number, i, permutation] = by_label[number, np.uint32(labellings[permutation, i])] + own


@inner_kernel
def orthonormalise(contrasts: Floats, number: int, first: int) -> None:
    """Make one contrast orthogonal to those before it, and of length one, in 16 permutations from the first."""
    own, (_, n, width) = contrasts[number], contrasts.shape
    for earlier in range(number + 1):
        other, overlap = contrasts[earlier], broadcast(0.0)
        for at in range(first, n * width, width):
            overlap = fma(load(own, at), load(other, at), overlap)
        if earlier == number:
            overlap = 1.0 - where_less(_VANISHED, overlap, 1.0 / sqrt(overlap), 0.0)
        for at in range(first, n * width, width):
            store(own, at, fnma(overlap, load(other, at), load(own, at)))


@kernel
def _refit(contrasts: Floats, groups: Codes, sizes: Floats, sums: Floats) -> None:
    _, n, width = contrasts.shape
    for first in range(0, width, LANES):
        for number in range(len(contrasts)):
            own = contrasts[number]
            for group in range(len(sizes)):
                store(sums, group * LANES, broadcast(0.0))
            for i in range(n):
                store(sums, groups[i] * LANES, load(sums, groups[i] * LANES) + load(own, i * width + first))
            for i in range(n):
                at = i * width + first
                store(own, at, fnma(load(sums, groups[i] * LANES), 1 / sizes[groups[i]], load(own, at)))
            orthonormalise(contrasts, number, first)


def refitted(contrasts: Floats, groups: Codes, sizes: Floats, basis: Floats) -> Floats:
    """An orthonormal basis of what the groups' means and some orthonormal vectors leave. It takes over the array."""
    if len(basis):
        contrasts -= basis.T @ (basis @ contrasts)
    whole = with_zeros(contrasts)
    _refit(whole, groups, sizes, np.empty((len(sizes), LANES)))
    return whole[:, :, : contrasts.shape[2]]


# Quadratic forms of a column's G, as the area under a squared running sum: zᵀGz ∝ ∫ (Σ zᵢ·1[xᵢ ≤ t])² dt.
#
# The sum moves in steps. A step adds a row's z or, if it is given as ~row, takes it away.


class StepLists(NamedTuple):
    """The steps of many columns."""

    steps: Codes
    widths: Floats  # from each step to the next
    starts: Ints  # where each column's steps start, then the end


@inner_kernel
def _squared_area(steps: Codes, widths: Floats, panel: Floats) -> Lanes:
    """For 16 vectors whose entries sum to zero."""
    height = area = broadcast(0.0)
    for number in range(len(steps)):
        falls = steps[number] >> 31
        height = fma(load(panel, (steps[number] ^ falls) * LANES), 1.0 + 2.0 * falls, height)
        area = fma(height * widths[number], height, area)
    return area


@kernel
def permuted_areas(lists: StepLists, columns: Ints, panels: Floats, out: Floats) -> None:
    """Each chosen column's area under permutations, which come by [group of 16, contrast, row, lane]."""
    for group in range(len(panels)):  # outermost, so that its panels stay in the cache for all the columns
        for number, column in enumerate(columns):
            own = slice(lists.starts[column], lists.starts[column + 1])
            area = broadcast(0.0)
            for contrast in range(panels.shape[1]):
                area = area + _squared_area(lists.steps[own], lists.widths[own], panels[group, contrast])
            store(out, number * out.shape[1] + group * LANES, area)


# The subjects' statistic T, for 16 permutations at a time. It is derived under "Subjects" in docs/mathematics.md.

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
    """Each chosen test's T under permutations, whose scores come by [group of 16, contrast, subject, lane]."""
    contrasts, products = np.empty(panels.shape[1:]), np.empty(tests.tables.shape[1] * LANES)
    for place, test in enumerate(chosen):
        for group in range(len(panels)):
            _weigh(tests, test, bounds, panels[group], contrasts)
            form = broadcast(0.0)
            for number in range(len(contrasts)):
                form = form + _quadratic_form(tests.tables[test], is_matrix, contrasts[number], products)
            store(out[place], group * LANES, _studentise(form, tests.shifts[test], tests.spreads[test], contrasts))


# The door to the kernels that score 16 permutations at a time.


class Panels:
    """Contrasts, packed once for any number of tests. They come by [contrast, row, permutation]."""

    def __init__(self, contrasts: Floats) -> None:
        n_contrasts, n, self._count = contrasts.shape
        self._panels = aligned_empty(padded(self._count) // LANES, n_contrasts, n, LANES)
        self._panels[:] = with_zeros(contrasts).reshape(n_contrasts, n, -1, LANES).transpose(2, 0, 1, 3)
        self.nbytes = self._panels.nbytes

    def areas(self, lists: StepLists, columns: Ints) -> Floats:
        """By [column, permutation], summed over the contrasts."""
        found = np.empty((len(columns), padded(self._count)))
        permuted_areas(lists, columns, self._panels, found)
        return found[:, : self._count]

    def subject_statistics(self, tests: SubjectTests, is_matrix: bool, bounds: Ints, chosen: Ints) -> Floats:
        """By [chosen test, permutation], where the contrasts are the scores of the subjects' labels."""
        found = np.empty((len(chosen), padded(self._count)))
        subject_statistics(tests, is_matrix, bounds, chosen, self._panels, found)
        return found[:, : self._count]
