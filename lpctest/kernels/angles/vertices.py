"""Sums of angles (Eq. 11) at a few sampled vertices, for one chunk of pairs at a time.

Cosines are in double precision, because they cancel. The arccosine is in single, which is far finer than the sampling.
As in `angles.py`, a vertex on one end of a pair counts π/2, and a pair of equal rows has no angle.
"""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Array, Codes, Floats
from lpctest.kernels.jit import kernel, summing_kernel, unsigned
from lpctest.kernels.simd.lanes import LANES, Lanes, absolute, broadcast, fma, load, load_one, store, total, where_less
from lpctest.kernels.simd.products import ROWS, rows_times_panel
from lpctest.kernels.simd.singles import arccosine, first_half, multiply_add, pack, second_half

_ZERO = np.float32(0)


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
    own, (cosines, totals, within) = np.empty((count, 4)), np.empty((3, count * LANES))
    for i in range(0, height, 2):  # each vector of singles holds two rows
        for vertex in range(count):
            for k in range(2):
                own[vertex, k], own[vertex, 2 + k] = (
                    rays.squares[vertex, top + i + k],
                    rays.inverses[vertex, top + i + k],
                )
            store(totals, vertex * LANES, broadcast(0.0))
            store(within, vertex * LANES, broadcast(0.0))
        for j in range(0, width, LANES):
            sums = broadcast(0.0)
            if top != left or j + LANES > i:
                upper, lower = load(squares, i * width + j), load(squares, (i + 1) * width + j)
                for vertex in range(count):
                    lengths, inverses = (
                        load(rays.squares, vertex * size + left + j),
                        load(rays.inverses, vertex * size + left + j),
                    )
                    one = (lengths - upper + load_one(own, 4 * vertex)) * inverses * load_one(own, 4 * vertex + 2)
                    two = (lengths - lower + load_one(own, 4 * vertex + 1)) * inverses * load_one(own, 4 * vertex + 3)
                    store(cosines, vertex * LANES, pack(one, two))
                for at in range(0, count * LANES, LANES):
                    store(cosines, at, arccosine(load(cosines, at)))
                first, second = (
                    _weights(squares, i, j, top, left, classes),
                    _weights(squares, i + 1, j, top, left, classes),
                )
                counts, shares = pack(first[0], second[0]), pack(first[1], second[1])
                for at in range(0, count * LANES, LANES):
                    sums = multiply_add(load(cosines, at), counts, sums)
                    store(totals, at, multiply_add(load(cosines, at), counts, load(totals, at)))
                    store(within, at, multiply_add(load(cosines, at), shares, load(within, at)))
            store(out, i * width + j, first_half(sums))
            store(out, (i + 1) * width + j, second_half(sums))
        for vertex in range(count):
            everyone, classmates = load(totals, vertex * LANES), load(within, vertex * LANES)
            by_vertex[0, vertex] += total(first_half(everyone) + second_half(everyone))
            by_vertex[1, vertex] += total(first_half(classmates) + second_half(classmates))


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
