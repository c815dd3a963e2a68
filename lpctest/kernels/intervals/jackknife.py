"""An estimate of LPC whose terms are unbiased, and its exact jackknife. docs/mathematics.md has the formulas."""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.jit import kernel

N_FIELDS = 7  # that `jackknife_of_cells` writes


class Cells(NamedTuple):
    """A cell is one row, or several equal rows of one class. The sums are those of `RowSums`, for one of its rows."""

    codes: Codes
    counts: Floats
    twins: Floats  # the rows of its class that equal it
    tied: Floats  # those of any class
    with_classmates: Floats
    at_row_in_class: Floats
    at_row: Floats  # per others


@kernel
def _outside(cells: Cells, cell: int, size: float) -> float:
    """A row's angles with its classmates, at the vertices of the other classes."""
    inside = (math.pi * (size**2 - cells.twins[cell] ** 2) - cells.at_row_in_class[cell]) / 2
    return cells.with_classmates[cell] - inside


@kernel
def _inside_term(size: float, tied_triples: float, tied_pairs: float) -> float:
    return math.pi / 3 * (size * (size - 1) - (tied_triples / (size - 2) if size > 2 else tied_pairs))


@kernel
def _outside_term(size: float, angles: float, n: float, outside_angle: float) -> float:
    """A class of one has no pair, so it borrows the other classes' mean angle."""
    return angles / (size - 1) if size > 1 else size * (n - 1) * outside_angle


@kernel
def _denominator(tied_triples: float, n: float) -> float:
    return math.pi / 3 * (1 - tied_triples / (n * (n - 1) * (n - 2)))


@kernel
def _split_variance(cells: Cells, sizes: Ints, n: float, without: Floats) -> tuple[float, float, float]:
    """The jackknife's variance within the classes, its degrees of freedom, and the variance between them."""
    means, squares = np.zeros(len(sizes)), np.zeros(len(sizes))
    overall = within = between = noise = 0.0
    for cell in range(len(cells.codes)):
        means[np.uint32(cells.codes[cell])] += cells.counts[cell] * without[cell]
    for label in range(len(sizes)):
        overall += means[label] / n
        means[label] /= max(sizes[label], 1)
    for cell in range(len(cells.codes)):
        own = np.uint32(cells.codes[cell])
        squares[own] += cells.counts[cell] * (without[cell] - means[own]) ** 2
    for label in range(len(sizes)):
        within += squares[label]
        between += sizes[label] * (means[label] - overall) ** 2
        noise += squares[label] ** 2 / max(sizes[label] - 1, 1)
    # Satterthwaite's degrees of freedom: few, if a small class carries the variance.
    return within * (n - 1) / n, within**2 / noise if within > 1e-24 else n, between * (n - 1) / n


@kernel
def jackknife_of_cells(cells: Cells, sizes: Ints, without: Floats, found: Floats) -> None:
    """Write the estimate without a row of each cell, and the fields of a `Jackknife`. For n ≥ 4 and x not constant."""
    outside_sums, triples, pairs, terms = np.zeros((4, len(sizes)))
    n = all_triples = 0.0
    for cell in range(len(cells.codes)):
        own, count = np.uint32(cells.codes[cell]), cells.counts[cell]
        twins, tied = cells.twins[cell], cells.tied[cell]
        outside_sums[own] += count * _outside(cells, cell, float(sizes[own]))
        triples[own] += count * (twins - 1) * (twins - 2)
        pairs[own] += count * (twins - 1)
        all_triples += count * (tied - 1) * (tied - 2)
        n += count

    outside = outside_count = inside = inside_count = total = singles = 0.0
    for label in range(len(sizes)):
        size = float(sizes[label])
        outside += outside_sums[label] / max(size - 1, 1.0)
        outside_count += (size > 1) * size * (n - size)
        terms[label] = _inside_term(size, triples[label], pairs[label])
        inside += terms[label]
        inside_count += size * (size - 1)
        singles += size == 1
    outside_angle, inside_angle = outside / outside_count, inside / inside_count
    for label in range(len(sizes)):
        terms[label] += _outside_term(float(sizes[label]), outside_sums[label], n, outside_angle)
        total += terms[label]

    for cell in range(len(cells.codes)):
        own, twins, tied = np.uint32(cells.codes[cell]), cells.twins[cell], cells.tied[cell]
        size = float(sizes[own])
        own_class = _inside_term(size - 1, triples[own] - 3 * (twins - 1) * (twins - 2), pairs[own] - 2 * (twins - 1))
        own_class += _outside_term(size - 1, outside_sums[own] - 2 * _outside(cells, cell, size), n - 1, outside_angle)
        as_vertex = cells.at_row[cell] - cells.at_row_in_class[cell] / max(size - 1, 1.0)
        as_vertex += outside_angle * (singles - (size == 1))
        delta = _denominator(all_triples - 3 * (tied - 1) * (tied - 2), n - 1)
        within = total - terms[own] + own_class - as_vertex
        without[cell] = 1 - within / ((n - 1) * (n - 2) * delta) if delta > 1e-15 else 0.0

    delta = _denominator(all_triples, n)
    found[0] = 1 - total / (n * (n - 1)) / delta
    found[1], found[2] = inside_angle / delta, outside_angle / delta
    found[3] = max(1 - inside_angle * 3 / math.pi, 0.0)
    found[4], found[5], found[6] = _split_variance(cells, sizes, n, without)
