"""Sums of angles (Eq. 11) at a few sampled vertices, for one block of pairs at a time.

Cosines are in double precision, because they cancel. The arccosine is in single, which is far finer than the sampling.
As in `tile.py`, a vertex on one end of a pair counts π/2, and a pair of equal rows has no angle.
"""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.jit import inner_kernel, kernel, summing_kernel
from lpctest.kernels.simd.bits import without_sign_of
from lpctest.kernels.simd.lanes import (
    LANES,
    Lanes,
    absolute,
    fma,
    fnma,
    in_precision_of,
    like,
    load,
    load_one,
    maximum,
    sqrt,
    store,
    total,
    where_less,
)
from lpctest.kernels.simd.packing import with_zeros

_PAIR = 2 * LANES
# Of arccos(1 − u)/√u, from the highest power, to 1e-6.
_ARCCOS_FIT = np.polynomial.Chebyshev.interpolate(lambda u: np.arccos(1 - u) / np.sqrt(u), 5, [0, 1])
_ARCCOS_LEADING, *_ARCCOS_REST = _ARCCOS_FIT.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()
_ARCCOS_SERIES = tuple(_ARCCOS_REST)


class _Rays(NamedTuple):
    """From each vertex to each place, by [vertex, place]."""

    squares: Floats
    inverses: Floats  # 1/√(2·square), or 0 for the vertex itself


class _Classes(NamedTuple):
    """For each place, as floats for the vector unit."""

    places: Floats  # its own number
    codes: Floats
    inverse_sizes: Floats  # of its class


class PairSums(NamedTuple):
    """What a pass over the pairs gathers."""

    by_row: Floats  # with all other rows, and with classmates
    by_vertex: Floats  # over all pairs, and over those of classmates, each divided by its class's size
    powers: Floats  # the 2nd and 4th, of the sums less each row's offset
    largest_drop: Floats  # of a sum below those offsets


@inner_kernel
def _arccosine(cosine: Lanes) -> Lanes:
    """Cosines beyond ±1 count as ±1."""
    rest, series = maximum(1.0 - absolute(cosine), 0.0), like(cosine, _ARCCOS_LEADING)
    for coefficient in _ARCCOS_SERIES:
        series = fma(series, rest, coefficient)
    return np.pi / 2 - without_sign_of(fnma(sqrt(rest), series, np.pi / 2), cosine)


@inner_kernel
def _weights(squares: Floats, i: int, j: int, top: int, left: int, classes: _Classes) -> tuple[Lanes, Lanes]:
    """For a row and 16 columns: 1 for each pair that counts, and for classmates that over their class's size."""
    row, differs = top + i, where_less(0.0, load(squares, i * squares.shape[1] + j), 1.0, 0.0)
    counts = where_less(row, load(classes.places, left + j), differs, 0.0)
    apart = absolute(load(classes.codes, left + j) - classes.codes[row])
    return counts, where_less(apart, 0.5, counts * classes.inverse_sizes[row], 0.0)


@kernel
def fill_angles(squares: Floats, top: int, left: int, rays: _Rays, classes: _Classes, by_vertex: Floats) -> None:
    """Replace squared distances by sums of angles, for pairs of places i < j. The others get zero."""
    (height, width), (count, size) = squares.shape, rays.squares.shape
    own, lanes = np.empty((height, count, 2)), np.empty((count, 2, LANES))
    totals = np.empty((count, 2, LANES), np.float32)
    zero = in_precision_of(totals, 0.0)
    for vertex in range(count):
        for i in range(height):
            inverse = rays.inverses[vertex, top + i]
            own[i, vertex, 0], own[i, vertex, 1] = inverse, inverse * rays.squares[vertex, top + i]
    for j in range(0, width, LANES):
        for vertex in range(count):
            store(lanes, vertex * _PAIR, load(rays.squares, vertex * size + left + j))
            store(lanes, vertex * _PAIR + LANES, load(rays.inverses, vertex * size + left + j))
            store(totals, vertex * _PAIR, zero)
            store(totals, vertex * _PAIR + LANES, zero)
        for i in range(height):
            sums, base = zero, load(squares, i * width + j)
            weights = _weights(squares, i, j, top, left, classes)
            counts, shares = like(zero, weights[0]), like(zero, weights[1])
            for vertex in range(count if top != left or j + LANES > i else 0):
                at, row = vertex * _PAIR, 2 * (i * count + vertex)
                across = fma(load(lanes, at) - base, load_one(own, row), load_one(own, row + 1))
                angles = _arccosine(like(zero, across * load(lanes, at + LANES)))
                sums = sums + angles
                store(totals, at, fma(angles, counts, load(totals, at)))
                store(totals, at + LANES, fma(angles, shares, load(totals, at + LANES)))
            store(squares, i * width + j, sums * counts)
        for vertex in range(count):
            for part in range(2):
                by_vertex[part, vertex] += total(in_precision_of(squares, load(totals, vertex * _PAIR + part * LANES)))


@summing_kernel
def add_pair_sums(angles: Floats, top: int, left: int, codes: Codes, offsets: Floats, sums: PairSums) -> None:
    """Add those of a block of sums of angles."""
    squares = fourths = 0.0
    for i in range(len(angles)):
        start, end = max(top + i + 1, left), left + angles.shape[1]
        row, own, code = angles[i, start - left : end - left], offsets[top + i], codes[top + i]
        others = offsets[start:end]
        labels = codes[start:end]
        to_all = sums.by_row[0, start:end]
        to_class = sums.by_row[1, start:end]
        everyone = classmates = 0.0
        drop = np.int32(0)
        for j in range(len(row)):
            angle = row[j]
            inside, centred = angle if labels[j] == code else 0.0, own + others[j] - angle
            everyone, classmates = everyone + angle, classmates + inside
            to_all[j] += angle
            to_class[j] += inside
            squares, fourths = squares + centred**2, fourths + centred**2 * centred**2
            drop = max(drop, np.float32(centred).view(np.int32))  # as integers, so that the loop is vectorised
        sums.by_row[0, top + i] += everyone
        sums.by_row[1, top + i] += classmates
        sums.largest_drop[0] = max(sums.largest_drop[0], np.int32(drop).view(np.float32))
    sums.powers[0] += squares
    sums.powers[1] += fourths


class Vertices:
    """The door to `fill_angles`: the squared distances by [vertex, place], and each place's class."""

    def __init__(self, squares: Floats, codes: Codes) -> None:
        length = len(codes) + LANES
        squares = with_zeros(squares, length)
        inverses = np.divide(math.sqrt(0.5), np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0)
        by_place = np.array([np.arange(len(codes)), codes, 1 / np.bincount(codes)[codes]])
        self._rays, self._classes = _Rays(squares, inverses), _Classes(*with_zeros(by_place, length))

    def angles(self, squares: Floats, top: int, left: int, by_vertex: Floats) -> Floats:
        """The sums of angles for a block of squared distances. Only pairs of places i < j have any."""
        whole = with_zeros(squares)
        fill_angles(whole, top, left, self._rays, self._classes, by_vertex)
        return np.ascontiguousarray(whole[:, : squares.shape[1]])
