"""Weigh pooled subjects, project the design out of them, and U-centre them: see "Subjects" in docs/mathematics.md.

Arrays have the tests along their first axis and the subjects along their last.
"""

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design.subjects import Subjects
from lpctest.geometry.subjects import Pooled
from lpctest.geometry.weighted_terms import VANISHED, WeightedTerms
from lpctest.kernels.permutations.subjects import SubjectTests

_ITERATIONS = 12  # each leaves about 1/(subjects in a stratum) of the diagonal


def _per_freedom(values: Floats, projection: WeightedTerms) -> Floats:
    freedom = projection.freedom
    return np.asarray(values / np.where(freedom > VANISHED, freedom, np.inf))


def _u_centring_shifts(diagonal: Floats, projection: WeightedTerms) -> Floats:
    """Shifts that take away this diagonal. It converges because the squares in a row of I − P sum to its freedom."""
    shifts = np.zeros_like(diagonal)
    for _ in range(_ITERATIONS):
        shifts += _per_freedom(diagonal - projection.diagonal_left_by(shifts), projection)
    return shifts


def _spreads_by_size(spreads: Floats, sizes: Floats, weights: Floats) -> Floats:
    """A line through the spreads against one over the size, as a share of their mean.

    A subject's own spread will not do: in a sparse column it is zero for most, which would make chance look strong.
    """
    shares = weights / weights.sum(axis=1, keepdims=True)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.sum(shares * values, axis=1, keepdims=True))

    smallness = 1 / sizes - mean(1 / sizes)
    slope = mean(smallness * spreads) / (mean(smallness**2) + VANISHED * mean(1 / sizes) ** 2)
    return np.maximum(1 + slope * smallness / np.maximum(mean(spreads), 1e-300), 0)


def weigh_subjects(pooled: Pooled, subjects: Subjects, bounds: Ints) -> SubjectTests:
    """All that the subjects' statistic needs beside the labels. `bounds` are those of the strata."""
    sizes = subjects.sizes
    weights = sizes / (1 + (sizes - 1) * pooled.likeness[:, None])
    roots = np.sqrt(weights)
    projection = WeightedTerms.of(weights, bounds, subjects.directions)
    tables = pooled.tables * roots[:, None]
    if pooled.is_matrix:
        tables = projection.on_both_sides(tables * roots[:, :, None])
        tables -= projection.on_both_sides(
            np.diag(_u_centring_shifts(np.einsum("tss->ts", tables), projection)[0])[None]
        )
        shifts, spreads = np.einsum("tss->ts", tables), np.sum(tables**2, axis=1)
    else:
        tables = projection.residuals(tables)
        spreads = np.sum(tables**2, axis=1)
        shifts = _u_centring_shifts(spreads, projection)
    spreads = _spreads_by_size(_per_freedom(spreads, projection), sizes, weights)
    return SubjectTests._make(
        np.array(field, order="C")
        for field in (tables, shifts, roots, projection.means, projection.directions, spreads)
    )
