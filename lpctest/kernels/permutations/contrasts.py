"""The contrasts of many relabellings, by [contrast, row, relabelling]."""

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.simd.lanes import LANES, broadcast, fma, fnma, load, sqrt, store, where_less
from lpctest.kernels.simd.packing import with_zeros

_VANISHED = 1e-14  # the squared length of a unit vector that the design accounts for


@kernel
def fill_scores(by_label: Floats, by_row: Floats, labellings: Codes, out: Floats) -> None:
    """For labels by [relabelling, row]."""
    for number in range(len(out)):
        for i in range(out.shape[1]):
            own = by_row[number, i]
            for relabelling in range(len(labellings)):
                out[number, i, relabelling] = by_label[number, np.uint32(labellings[relabelling, i])] + own


@inner_kernel
def orthonormalise(contrasts: Floats, number: int, first: int) -> None:
    """Make one contrast orthogonal to those before it, and of length one, in 16 relabellings from the first."""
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
def _refit(contrasts: Floats, groups: Codes, sizes: Floats, basis: Floats, sums: Floats) -> None:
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
            for vector in range(len(basis)):
                overlap = broadcast(0.0)
                for i in range(n):
                    overlap = fma(load(own, i * width + first), basis[vector, i], overlap)
                for i in range(n):
                    store(own, i * width + first, fnma(overlap, basis[vector, i], load(own, i * width + first)))
            orthonormalise(contrasts, number, first)


def refitted(contrasts: Floats, groups: Codes, sizes: Floats, basis: Floats) -> Floats:
    """An orthonormal basis of what the groups' means and some orthonormal vectors leave. It takes over the array."""
    whole = with_zeros(contrasts)
    _refit(whole, groups, sizes, np.ascontiguousarray(basis), np.empty((len(sizes), LANES)))
    return whole[:, :, : contrasts.shape[2]]
