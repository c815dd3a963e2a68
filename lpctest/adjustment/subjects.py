"""Under clusters, the subjects take the place of the rows. See "Subjects" in docs/mathematics.md."""

from typing import NamedTuple

import numpy as np

from lpctest.adjustment.ranked_columns import RankedColumns
from lpctest.adjustment.residuals import WeightedTerms
from lpctest.arrays import ROUNDED_ZERO, Floats, Ints
from lpctest.design.exchangeability import membership
from lpctest.design.subjects import Subjects
from lpctest.design.terms import Terms
from lpctest.geometry.base import Geometry
from lpctest.geometry.products import Within
from lpctest.kernels.permutations.panels import SubjectTests
from lpctest.kernels.ranks.under_design import add_cosines

# The geometry of subjects: the mean dissimilarity of two subjects' rows, and how alike one subject's rows are.
#
# It never sees the labels. docs/mathematics.md derives it, under "Subjects".

N_COSINES = 8  # of a ranked column; the later ones hold under 0.1% of the statistic's variance
_MOST_IN_A_MATRIX = 4096  # subjects: 134 MB
_MOST_PAIRS_WITH_ROWS = 6e7  # subjects times rows, which is what one direction of a projection costs
_LANDMARKS = 64  # subjects whose dissimilarities with all the others stand for a larger matrix
_NEGLIGIBLE = 1e-8  # an eigenvalue, as a share of the largest


class Pooled(NamedTuple):
    """For each of some tests: features by [test, feature, subject], or else minus the matrix of dissimilarities."""

    tables: Floats
    likeness: Floats  # ρ: 0 if a subject's rows are as unlike as strangers', and 1 if they are equal
    is_matrix: bool

    def weights(self, sizes: Floats) -> Floats:
        """By [test, subject]: how many independent rows each is worth."""
        return np.asarray(sizes / (1 + (sizes - 1) * self.likeness[:, None]))


def _sums_by_subject(columns: RankedColumns, subjects: Subjects) -> Floats:
    """By [column, feature, subject], of the scores and then their cosines, less what their block and terms give."""
    (of_row, rows, sizes), count = subjects.cells, len(columns.traces)
    found = np.zeros((count, len(rows), 1 + N_COSINES))
    add_cosines(columns.lists, columns.ranks.scores, of_row, found)
    sums, blocks = found.swapaxes(0, 1).reshape(len(rows), -1), columns.blocks[rows]
    to_subjects, to_blocks, within = membership(subjects.of_row[rows]), membership(blocks), subjects.within[:, rows]
    means, in_blocks = (to_blocks @ sums) / (to_blocks @ sizes)[:, None], to_blocks.multiply(sizes).T
    by_subject = to_subjects @ sums - (to_subjects @ in_blocks) @ means
    if len(within):
        by_subject -= subjects.sums(subjects.within).T @ (within @ sums - (within @ in_blocks) @ means)
    return np.ascontiguousarray(by_subject.T).reshape(count, 1 + N_COSINES, -1)


def _intraclass_correlation(sums: Floats, squares: Floats, sizes: Floats) -> Floats:
    """By the analysis of variance, from each subject's sum of centred scores and the sum of their squares."""
    n, count = sizes.sum(), len(sizes)
    between = np.sum(sums**2 / sizes, axis=1)
    within = np.maximum(squares - between, 0) / max(n - count, 1)
    shared = np.maximum(between - (count - 1) * within, 0) / (n - np.sum(sizes**2) / n)
    return np.asarray(shared / np.maximum(shared + within, 1e-300))


def pool_columns(columns: RankedColumns, subjects: Subjects, chosen: Ints) -> Pooled:
    """The distance between two scores is a sum over cosines, so a subject's mean cosines are its features."""
    sums, sizes = _sums_by_subject(columns, subjects)[chosen], subjects.sizes
    features = sums[:, 1:] / sizes / np.arange(1, N_COSINES + 1)[:, None]
    squares = columns.traces[chosen] / 2 * np.mean(subjects.of_row >= 0)
    return Pooled(features, _intraclass_correlation(sums[:, 0], squares, sizes), False)


def _likeness(sums: Floats, sizes: Floats) -> Floats:
    """From the summed dissimilarities among some subjects."""
    within = np.trace(sums) / max(np.sum(sizes * (sizes - 1)), 1)
    between = (sums.sum() - np.trace(sums)) / (sizes.sum() ** 2 - np.sum(sizes**2))
    return np.array([np.clip(1 - within / between, 0, 1) if between > 0 else 0.0])


def _means(sums: Floats, sizes: Floats, other_sizes: Floats) -> Floats:
    """Scaled to be about one, so that one tolerance serves every geometry."""
    means = sums / sizes[:, None] / other_sizes
    return np.asarray(means / (means.mean() or 1.0))


def _summed_distances(geometry: Geometry, subjects: Subjects, chosen: Ints) -> tuple[Floats, Floats]:
    """Between all the subjects and some chosen ones, as they would be at like visits; and the likeness."""
    count, of_row, within = len(subjects.sizes), subjects.of_row, subjects.within
    places = np.full(count + 1, -1, np.int32)
    places[chosen] = np.arange(len(chosen))
    sums = geometry.products.summed_distances(of_row % (count + 1), places[of_row])[:count]
    likeness = _likeness(sums[chosen], subjects.sizes[chosen])
    if not len(within) or not sums.any():
        return sums, likeness
    # A subject's indicator loses its part along the terms, on both sides of the dissimilarities.
    vectors = np.vstack([places[of_row] >= 0, within])
    (images,) = geometry.products.distance_products([Within(vectors, np.zeros_like(of_row))])
    images = images[1:] * (sums.sum() / images[0, of_row >= 0].sum())  # in the unit of the sums
    overlaps = subjects.sums(within)
    halves = subjects.sums(images) - (images @ within.T) @ overlaps / 2
    return sums - overlaps.T @ halves[:, chosen] - halves.T @ overlaps[:, chosen], likeness


def _by_landmarks(geometry: Geometry, subjects: Subjects) -> Pooled:
    """Nyström's features, from a fixed random choice of subjects. The largest subjects help to measure the likeness."""
    sizes = subjects.sizes
    drawn = np.random.default_rng(0).permutation(len(sizes))[:_LANDMARKS]
    chosen = np.concatenate([drawn, np.setdiff1d(np.argsort(-sizes, kind="stable")[:_LANDMARKS], drawn)])
    sums, likeness = _summed_distances(geometry, subjects, chosen)
    means = _means(sums[:, : len(drawn)], sizes, sizes[drawn])
    products = means.mean(axis=1, keepdims=True) - means
    products -= products[drawn].mean(axis=0)
    values, vectors = np.linalg.eigh(products[drawn])
    kept = values > _NEGLIGIBLE * max(values[-1], _NEGLIGIBLE)
    features = np.einsum("sl,lf->fs", products, vectors[:, kept] / np.sqrt(values[kept]))
    return Pooled(features[None], likeness, False)


def pool_geometry(geometry: Geometry, subjects: Subjects) -> Pooled:
    """One ranked column is pooled as in a screen. Memory stays linear in the number of subjects."""
    of_row, sizes = subjects.of_row, subjects.sizes
    if ranks := geometry.ranks:
        by_row = np.empty((1, len(of_row)))
        by_row[0, ranks.order] = np.repeat(ranks.positions, ranks.counts.astype(np.int64))
        column = RankedColumns.of_dense(by_row, np.zeros(1), Terms.of_blocks(np.zeros_like(of_row)))
        return pool_columns(column, subjects, np.arange(1))
    if len(sizes) > min(_MOST_IN_A_MATRIX, max(_MOST_PAIRS_WITH_ROWS / len(of_row), 2 * _LANDMARKS)):
        return _by_landmarks(geometry, subjects)
    sums, likeness = _summed_distances(geometry, subjects, np.arange(len(sizes)))
    return Pooled(-_means(sums, sizes, sizes)[None], likeness, True)


# Weigh pooled subjects, project the design out of them, and U-centre them: see "Subjects" in docs/mathematics.md.
#
# Arrays have the tests along their first axis and the subjects along their last.

_ITERATIONS = 12  # each leaves about 1/(subjects in a stratum) of the diagonal


def _per_freedom(values: Floats, projection: WeightedTerms) -> Floats:
    freedom = projection.freedom
    return np.asarray(values / np.where(freedom > ROUNDED_ZERO, freedom, np.inf))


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
    slope = mean(smallness * spreads) / (mean(smallness**2) + ROUNDED_ZERO * mean(1 / sizes) ** 2)
    return np.maximum(1 + slope * smallness / np.maximum(mean(spreads), 1e-300), 0)


def weigh_subjects(pooled: Pooled, subjects: Subjects, bounds: Ints) -> SubjectTests:
    """All that the subjects' statistic needs beside the labels. `bounds` are those of the strata."""
    sizes = subjects.sizes
    weights = pooled.weights(sizes)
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
