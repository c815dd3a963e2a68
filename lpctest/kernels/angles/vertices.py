"""Sums of angles (Eq. 11) at a few sampled vertices, for one chunk of pairs at a time.

Cosines are in double precision, because they cancel. The arccosine is in single, which is far finer than the sampling.
As in `tile.py`, a vertex on one end of a pair counts π/2, and a pair of equal rows has no angle.
"""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Array, Codes, Floats
from lpctest.kernels.jit import kernel, summing_kernel, unsigned
from lpctest.kernels.simd.bits import without_sign_of
from lpctest.kernels.simd.lanes import (
    LANES,
    Lanes,
    absolute,
    broadcast,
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
from lpctest.kernels.simd.products import ROWS, rows_times_panel

_ZERO = np.float32(0)
_PAIR = 2 * LANES
# Of arccos(1 − u)/√u, from the highest power, to 1e-6.
_ARCCOS_FIT = np.polynomial.Chebyshev.interpolate(lambda u: np.arccos(1 - u) / np.sqrt(u), 5, [0, 1])
_ARCCOS_LEADING, *_ARCCOS_REST = _ARCCOS_FIT.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()
_ARCCOS_SERIES = tuple(_ARCCOS_REST)


class Rays(NamedTuple):
    """From each vertex to each place, by [vertex, place]."""

    squares: Floats
    inverses: Floats  # 1/√(2·square), or 0 for the vertex itself


class Classes(NamedTuple):
    """For each place, as floats for the vector unit."""

    places: Floats  # its own number, or −1 for padding
    codes: Floats
    inverse_sizes: Floats  # of its class


class PairSums(NamedTuple):
    """What a pass over the pairs gathers."""

    by_row: Floats  # with all other rows, and with classmates
    by_vertex: Floats  # over all pairs, and over those of classmates, each divided by its class's size
    powers: Floats  # the 2nd and 4th, of the sums less each row's offset
    largest_drop: Floats  # of a sum below those offsets


@kernel
def _arccosine(cosine: Lanes) -> Lanes:
    """Cosines beyond ±1 count as ±1."""
    rest, series = maximum(1.0 - absolute(cosine), 0.0), like(cosine, _ARCCOS_LEADING)
    for coefficient in _ARCCOS_SERIES:
        series = fma(series, rest, coefficient)
    return np.pi / 2 - without_sign_of(fnma(sqrt(rest), series, np.pi / 2), cosine)


@kernel
def _weights(squares: Floats, i: int, j: int, top: int, left: int, classes: Classes) -> tuple[Lanes, Lanes]:
    """For a row and 16 columns: 1 for each pair that counts, and for classmates that over their class's size."""
    row, differs = top + i, where_less(0.0, load(squares, i * squares.shape[1] + j), 1.0, 0.0)
    counts = where_less(row if classes.places[row] >= 0 else np.inf, load(classes.places, left + j), differs, 0.0)
    apart = absolute(load(classes.codes, left + j) - classes.codes[row])
    return counts, where_less(apart, 0.5, counts * classes.inverse_sizes[row], 0.0)


@kernel
def fill_angles(
    squares: Floats, top: int, left: int, rays: Rays, classes: Classes, out: Floats, by_vertex: Floats
) -> None:
    """Sum the angles of a chunk of `fill_squares`, for pairs of places i < j. The others get zero."""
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
            store(out, i * width + j, sums * counts)
        for vertex in range(count):
            for part in range(2):
                by_vertex[part, vertex] += total(in_precision_of(out, load(totals, vertex * _PAIR + part * LANES)))


@summing_kernel
def add_pair_sums(angles: Floats, top: int, left: int, n: int, codes: Codes, offsets: Floats, sums: PairSums) -> None:
    squares = fourths = 0.0
    for i in range(min(len(angles), n - top)):
        start, end = max(top + i + 1, left), min(left + angles.shape[1], n)
        row, own, code = angles[i, start - left : end - left], offsets[top + i], codes[top + i]
        others, labels, to_all, to_class = (
            offsets[start:end],
            codes[start:end],
            sums.by_row[0, start:end],
            sums.by_row[1, start:end],
        )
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


@kernel
def add_within_sums(centred: Array, top: int, left: int, labels: Codes, inverse_sizes: Floats, out: Floats) -> None:
    """For labellings by [place, labelling], add the chunk's entries for classmates, each over its class's size."""
    sums = np.empty(labels.shape[1], np.float32)
    for i in range(centred.shape[0]):
        own = labels[top + i]
        for number in range(len(sums)):
            sums[number] = _ZERO
        for j in range(0, centred.shape[1], 4):
            a, b, c, d = centred[i, j], centred[i, j + 1], centred[i, j + 2], centred[i, j + 3]
            for number in range(len(sums)):
                label, at = own[number], unsigned(left + j)
                sums[number] += (
                    (a if labels[at, number] == label else _ZERO)
                    + (b if labels[at + unsigned(1), number] == label else _ZERO)
                ) + (
                    (c if labels[at + unsigned(2), number] == label else _ZERO)
                    + (d if labels[at + unsigned(3), number] == label else _ZERO)
                )
        for number in range(len(sums)):
            out[number] += sums[number] * inverse_sizes[number, np.uint32(own[number])]


@kernel
def add_chunk_forms(chunk: Floats, top: int, left: int, panels: Floats, out: Floats) -> None:
    """Add zᵢ·chunk(i, j)·zⱼ, for vectors by [panel, row, lane]."""
    n, width = panels.shape[1], chunk.shape[1]
    for number in range(len(panels)):
        panel, form = panels[number], broadcast(0.0)
        for i in range(0, min(len(chunk), n - top), ROWS):
            sums = rows_times_panel(chunk, i * width, width, 1, panel, left * LANES, min(width, n - left))
            for k in range(min(ROWS, n - top - i)):
                form = fma(sums[k], load(panel, (top + i + k) * LANES), form)
        store(out, number * LANES, load(out, number * LANES) + form)
