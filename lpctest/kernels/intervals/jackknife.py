"""An estimate of LPC whose terms are unbiased, and its exact jackknife. docs/mathematics.md has the formulas."""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.groups import add_to_groups
from lpctest.kernels.jit import kernel

N_FIELDS = 7  # that `jackknife_of_cells` writes
_WITH_CLASSMATES, _AT_ROW_IN_CLASS, _AT_ROW_PER_OTHERS = 0, 1, 3  # their places in `RowSums`


class Cells(NamedTuple):
    """A cell is one row, or several equal rows of one class."""

    codes: Codes
    counts: Floats
    twins: Floats  # the rows of its class that equal it
    tied: Floats  # those of any class
    sums: Floats  # by [cell, field of `RowSums`], for one of its rows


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
def _split_variance(codes: Codes, counts: Floats, sizes: Ints, without: Floats) -> tuple[float, float, float]:
    """The jackknife's variance within the classes, its degrees of freedom, and the variance between them."""
    (means, squares), terms = np.zeros((2, len(sizes))), np.empty(len(codes))
    n, overall, within, between, noise = float(sizes.sum()), 0.0, 0.0, 0.0, 0.0
    for cell in range(len(codes)):
        terms[cell] = counts[cell] * without[cell]
    add_to_groups(terms, codes, means)
    for label in range(len(sizes)):
        overall += means[label] / n
        means[label] /= max(sizes[label], 1)
    for cell in range(len(codes)):
        terms[cell] = counts[cell] * (without[cell] - means[np.uint32(codes[cell])]) ** 2
    add_to_groups(terms, codes, squares)
    for label in range(len(sizes)):
        within += squares[label]
        between += sizes[label] * (means[label] - overall) ** 2
        noise += squares[label] ** 2 / max(sizes[label] - 1, 1)
    # Satterthwaite's degrees of freedom: few, if a small class carries the variance.
    return within * (n - 1) / n, within**2 / noise if within > 1e-24 else n, between * (n - 1) / n


@kernel
def _sum_classes(cells: Cells, sizes: Floats, outside: Floats, totals: Floats) -> float:
    """Write each cell's angles with its classmates at the other classes' vertices, and return the tied triples.

    The totals are each class's of those angles, its tied triples and its tied pairs.
    """
    codes, counts, twins, tied, sums = cells
    all_triples, of_all_rows = 0.0, np.empty(len(codes))
    for cell in range(len(codes)):
        own, count = np.uint32(codes[cell]), counts[cell]
        inside = (math.pi * (sizes[own] ** 2 - twins[cell] ** 2) - sums[cell, _AT_ROW_IN_CLASS]) / 2
        outside[cell] = sums[cell, _WITH_CLASSMATES] - inside
        of_all_rows[cell] = count * outside[cell]
        if tied[cell] > 1:
            totals[1, own] += count * (twins[cell] - 1) * (twins[cell] - 2)
            totals[2, own] += count * (twins[cell] - 1)
            all_triples += count * (tied[cell] - 1) * (tied[cell] - 2)
    add_to_groups(of_all_rows, codes, totals[0])
    return all_triples


@kernel
def jackknife_of_cells(cells: Cells, class_sizes: Ints, without: Floats, found: Floats) -> None:
    """Write the estimate without a row of each cell, and the fields of a `Jackknife`. For n ≥ 4 and x not constant."""
    codes, counts, twins, tied, sums = cells
    by_class = np.zeros((8, len(class_sizes)))
    outside_sums, triples, pairs, sizes, terms, left, per_outside, per_inside = by_class
    for label in range(len(sizes)):
        sizes[label] = class_sizes[label]
    n, all_triples = sizes.sum(), _sum_classes(cells, sizes, without, by_class)

    outside = outside_count = inside = inside_count = total = singles = 0.0
    for label, size in enumerate(sizes):
        outside += outside_sums[label] / max(size - 1, 1.0)
        outside_count += (size > 1) * size * (n - size)
        terms[label] = _inside_term(size, triples[label], pairs[label])
        inside += terms[label]
        inside_count += size * (size - 1)
        singles += size == 1
    outside_angle, inside_angle = outside / outside_count, inside / inside_count
    for label, size in enumerate(sizes):
        terms[label] += _outside_term(size, outside_sums[label], n, outside_angle)
        total += terms[label]

    # The sum without a row is a part that its class shares, and a multiple of each of its own sums.
    for label, size in enumerate(sizes):
        left[label] = total - terms[label] - outside_angle * (singles - (size == 1))
        left[label] += _inside_term(size - 1, triples[label], pairs[label])
        left[label] += _outside_term(size - 1, outside_sums[label], n - 1, outside_angle)
        per_outside[label], per_inside[label] = 2 / (size - 2) if size > 2 else 0.0, 1 / max(size - 1, 1.0)
    per_untied = 1 / ((n - 1) * (n - 2) * _denominator(all_triples, n - 1))
    for cell in range(len(codes)):
        own = np.uint32(codes[cell])
        as_vertex = sums[cell, _AT_ROW_PER_OTHERS] - per_inside[own] * sums[cell, _AT_ROW_IN_CLASS]
        within = left[own] - per_outside[own] * without[cell] - as_vertex
        without[cell] = 1 - within * per_untied
        if tied[cell] > 1 or not math.isfinite(per_untied):
            others, rest = twins[cell] - 1, sizes[own] - 1
            within += _inside_term(rest, -3 * others * (others - 1), -2 * others) - _inside_term(rest, 0.0, 0.0)
            delta = _denominator(all_triples - 3 * (tied[cell] - 1) * (tied[cell] - 2), n - 1)
            without[cell] = 1 - within / ((n - 1) * (n - 2) * delta) if delta > 1e-15 else 0.0

    delta = _denominator(all_triples, n)
    found[0] = 1 - total / (n * (n - 1)) / delta
    found[1], found[2] = inside_angle / delta, outside_angle / delta
    found[3] = max(1 - inside_angle * 3 / math.pi, 0.0)
    found[4], found[5], found[6] = _split_variance(codes, counts, class_sizes, without)
