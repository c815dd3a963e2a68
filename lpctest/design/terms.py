"""The terms that a design adjusts for, and the contrasts of the label that they leave."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from lpctest import limits
from lpctest.arrays import Codes, Flags, Floats, Ints
from lpctest.design.exchangeability import is_constant_within
from lpctest.kernels.permutations.panels import fill_scores, refitted
from lpctest.limits import require_memory
from lpctest.sample.covariates import Covariates
from lpctest.sample.labels import Labels

# The terms to adjust for, as a projection P: the means of one grouping, and an orthonormal basis of all the rest.
#
# Its products go through `einsum`. Equal rows then keep equal residuals, which BLAS does not promise.

_REDUNDANT = 1e-6  # of a covariate's length; a copy in other units and single precision leaves 1e-7
_DETERMINED = 1e-10  # of a contrast's squared length
_VECTORS_AT_A_TIME = 64  # which stay small however many levels there are
_FEWER_TERMS = "Merge some levels, adjust for fewer terms, or pass a number that stands for them."


def _less_means(vectors: Floats, groups: Codes, sizes: Floats) -> Floats:
    """Along the last axis."""
    sums = [np.bincount(groups, vector) for vector in np.atleast_2d(vectors)]
    means = np.reshape(sums, (*vectors.shape[:-1], len(sizes))) / sizes
    return np.asarray(vectors - (means if len(sizes) == 1 else means[..., groups]))


class Curves(NamedTuple):
    """What is allowed for beyond the covariates' straight lines. A bend is one degree of freedom of that."""

    n_bends: int = 0  # they are the last vectors of the basis
    names: tuple[str, ...] = ()  # of the covariates that have some
    refused: tuple[str, ...] = ()  # and of those that there was no room for
    finer: tuple[tuple[str, Floats], ...] = ()  # the bends that twice the knots would add to a covariate


@dataclass(frozen=True, eq=False)
class Terms:
    """The grouping is the term with the most levels, because its means cost the same however many there are."""

    blocks: Codes  # within which the labels move
    block_sizes: Floats
    groups: Codes
    group_sizes: Floats
    basis: Floats  # by [vector, row]; each sums to zero in every group
    curves: Curves = Curves()

    @classmethod
    def of_blocks(cls, blocks: Codes, groups: Codes | None = None) -> "Terms":
        groups = blocks if groups is None else groups
        block_sizes, group_sizes = (np.bincount(codes).astype(np.float64) for codes in (blocks, groups))
        return cls(blocks, block_sizes, groups, group_sizes, np.empty((0, len(blocks))))

    @property
    def rank(self) -> int:
        return len(self.group_sizes) + len(self.basis)

    @property
    def has_covariates(self) -> bool:
        """Whether there is more to it than the blocks."""
        return self.rank > len(self.block_sizes)

    @property
    def bends(self) -> Floats:
        return self.basis[len(self.basis) - self.curves.n_bends :]

    @cached_property
    def straight(self) -> "Terms":
        """Without the bends, as the statistic has them."""
        return replace(self, basis=self.basis[: -self.curves.n_bends], curves=Curves()) if len(self.bends) else self

    def keep(self, rows: Flags) -> "Terms":
        """The same terms, fitted to some of the rows."""
        if rows.all():
            return self
        blocks, groups = (np.unique(own[rows], return_inverse=True)[1] for own in (self.blocks, self.groups))
        means = Terms.of_blocks(blocks.astype(np.int32), groups.astype(np.int32))
        return reduce(Terms.with_vector, self.basis[:, rows], means)

    def is_constant_in_blocks(self, values: Floats) -> bool:
        """Or in the groups, so that no function of the values adds to the terms."""
        return is_constant_within(values, self.blocks) or is_constant_within(values, self.groups)

    def residuals(self, vector: Floats) -> Floats:
        """(I − P) times a vector, or times each of several."""
        for _ in range(2):  # once leaves rounding errors as large as what is left of a nearly redundant vector
            vector = _less_means(vector, self.groups, self.group_sizes)
            vector = vector - np.einsum("...v,vi->...i", np.einsum("vi,...i->...v", self.basis, vector), self.basis)
        return vector

    def with_vector(self, vector: Floats) -> "Terms":
        vector = vector - np.median(vector)
        vector = vector / (np.abs(vector).max() or 1.0)
        left = self.residuals(vector)
        length = np.sqrt(np.sum(left**2))
        if length <= _REDUNDANT * np.sqrt(np.sum(vector**2)):
            return self
        return replace(self, basis=np.vstack([self.basis, left / length]))

    def beyond_blocks(self) -> Iterator[Floats]:
        """Tables of vectors that sum to zero in every block, and whose outer products add up to P less the blocks'."""
        if len(self.group_sizes) == len(self.block_sizes):
            yield self.basis
            return
        for first in range(0, self.rank, _VECTORS_AT_A_TIME):
            vectors = map(self.unit_vector, range(first, min(first + _VECTORS_AT_A_TIME, self.rank)))
            yield _less_means(np.array(list(vectors)), self.blocks, self.block_sizes)

    def unit_vector(self, number: int) -> Floats:
        """One of an orthonormal basis of all the terms: the groups first."""
        if number < len(self.group_sizes):
            return np.asarray((self.groups == number) / np.sqrt(self.group_sizes[number]))
        return np.asarray(self.basis[number - len(self.group_sizes)])

    def class_scores(self, labels: Labels) -> Floats:
        """Scores by [contrast, class] whose residuals are orthonormal, and span what P leaves of the labels."""
        count = len(labels.sizes if labels.scores is None else labels.scores)
        remedy = "Merge some classes, or test a part of them at a time."
        limits.CLASSES_UNDER_DESIGN.check(count, "Under a design, the label has", remedy)
        # Each contrast is written out over the rows, in a few copies.
        require_memory(32 * count * len(self.groups), f"A design with {count:,} classes", remedy)
        if labels.scores is None:
            return orthonormal_mixtures(self._left_of_classes(labels)) / np.sqrt(labels.sizes)
        scores = np.array([_standardised(score, labels.sizes) for score in labels.scores])
        left = self.residuals(scores[:, labels.codes])
        return np.asarray(np.einsum("cs,sk->ck", orthonormal_mixtures(np.einsum("si,ti->st", left, left)), scores))

    def _left_of_classes(self, labels: Labels) -> Floats:
        """The products of the residuals of the classes' indicators, each of length one, without writing them out."""
        n_classes = len(labels.sizes)
        cells = np.bincount(
            self.groups * np.int64(n_classes) + labels.codes, minlength=len(self.group_sizes) * n_classes
        )
        by_group = cells.reshape(-1, n_classes) / np.sqrt(self.group_sizes)[:, None]
        overlaps = np.vstack([by_group, *(np.bincount(labels.codes, vector) for vector in self.basis)])
        overlaps /= np.sqrt(labels.sizes)
        return np.asarray(np.eye(n_classes) - np.einsum("vk,vl->kl", overlaps, overlaps))


def _standardised(score: Floats, sizes: Ints) -> Floats:
    """A score for each class, centred and of length one over the rows. Equal scores give zeros."""
    score = score / 2 - np.sort(score)[len(score) // 2] / 2
    score = score / (np.abs(score).max() or 1.0)
    score = score - np.average(score, weights=sizes)
    return np.asarray(score / (np.sqrt(np.sum(sizes * score**2)) or 1.0))


def orthonormal_mixtures(products: Floats, least: float = _DETERMINED) -> Floats:
    """By [mixture, vector], for vectors with these products. A mixture of less than this squared length is dropped."""
    shares, directions = np.linalg.eigh(products)
    kept = shares > least
    return np.ascontiguousarray((directions[:, kept] / np.sqrt(shares[kept])).T)


def _n_levels(column: Labels) -> int:
    return len(column.classes)


def read_terms(blocks: Labels | None, covariates: Covariates | None, n_rows: int) -> Terms:
    """Without blocks, the covariate with the most categories serves as them, which is cheaper and more exact."""
    columns = covariates.columns if covariates else ()
    categories = [column.in_order_of_appearance() for column in columns if isinstance(column, Labels)]
    blocks = blocks or max(categories, key=_n_levels, default=Labels(np.zeros(n_rows, np.int32), (0,)))
    grouping = max([blocks, *categories], key=_n_levels)
    if grouping is not blocks:
        limits.COVARIATE_LEVELS.check(_n_levels(grouping), "Beside the blocks, a covariate has", _FEWER_TERMS)
    others = [column for column in dict.fromkeys([blocks, *categories]) if column is not grouping]
    count = sum(_n_levels(column) - 1 for column in others) + len(columns) - len(categories)
    limits.DENSE_TERMS.check(count, "Beside the one with the most levels, the blocks and covariates make", _FEWER_TERMS)
    require_memory(24 * count * n_rows, f"Adjusting for {count:,} terms", _FEWER_TERMS)  # the basis, and a fit's copies
    terms = Terms.of_blocks(blocks.codes, grouping.codes)
    for column in others:
        for code in range(1, _n_levels(column)):
            terms = terms.with_vector((column.codes == code).astype(np.float64))
    for numbers in columns:
        if not isinstance(numbers, Labels):
            terms = terms.with_vector(numbers)
    return terms


# The labels' side of LPC: an orthonormal basis Q of what the design leaves of the class indicators.
#
# Contrasts are by [contrast, row, permutation].


def class_contrasts(n_classes: int, labellings: Codes) -> Floats:
    """Q with no design: each class against all the later ones, as in Helmert's contrasts."""
    labels, contrasts = np.ascontiguousarray(labellings.T), np.empty((n_classes - 1, *labellings.shape[::-1]))
    remaining = np.full(len(labellings), len(labels))
    for label, contrast in enumerate(contrasts):
        is_member = labels == label
        sizes = is_member.sum(axis=0, dtype=np.int32)
        shares = sizes / np.maximum(remaining, 1)
        np.subtract(is_member, shares * (labels >= label) if label else shares, out=contrast)
        squares, remaining = sizes * (1 - shares), remaining - sizes
        contrast *= 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    return contrasts


@dataclass(frozen=True, eq=False)
class Contrasts:
    """How to get Q from a permutation, which gives each row a label. Its scores start as `by_label` plus `by_row`."""

    by_label: Floats  # by [contrast, label]
    by_row: Floats  # by [contrast, row]
    to_refit: Terms | None = None  # to remove after each permutation; None if those scores are always Q

    def of(self, labellings: Codes) -> Floats:
        """For labels by [permutation, row]."""
        scores, terms = np.empty((*self.by_row.shape, len(labellings))), self.to_refit
        fill_scores(self.by_label, self.by_row, labellings, scores)
        return refitted(scores, terms.groups, terms.group_sizes, terms.basis) if terms else scores
