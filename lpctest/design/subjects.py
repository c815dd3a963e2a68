"""The subjects of a design with clusters: their classes, the rows that stand for them, and their terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpctest.arrays import ROUNDED_ZERO, Codes, Flags, Floats, Ints
from lpctest.design.exchangeability import cross_codes, in_mixed_groups, one_for_each_group
from lpctest.design.terms import Contrasts, Terms
from lpctest.sample.labels import Labels

MOSTLY_BETWEEN = 0.5  # of a term's variance, for it to count as a property of the subjects
_MOST_GROUPS = 256  # written out as terms; the means of more are only removed from x
_FEWEST_IN_A_VISIT = 5  # subjects; a block of fewer often has one class by chance


class Cells(NamedTuple):
    """Sets of rows that have the same subject and the same terms."""

    of_row: Codes
    rows: Ints  # one of each
    sizes: Ints


@dataclass(frozen=True, eq=False)
class Subjects:
    """They are numbered in the order of their `Exchangeability`."""

    of_row: Codes  # −1 for a row that does not count towards its subject
    scores: Contrasts  # of their labels, before any weights or terms
    directions: Floats  # by [term, subject]: what is adjusted for between them, beside the strata
    within: Floats  # orthonormal, by [term, row]: what is taken from the rows before they are pooled
    blocks: Codes  # of each row

    def sums(self, vectors: Floats) -> Floats:
        """By [vector, subject], of vectors by [vector, row]."""
        return np.array([np.bincount(self.of_row + 1, vector)[1:] for vector in vectors])

    @cached_property
    def sizes(self) -> Floats:
        return np.bincount(self.of_row + 1)[1:].astype(np.float64)

    @cached_property
    def cells(self) -> Cells:
        keys = cross_codes(self.of_row + 1, self.blocks)
        for term in self.within:
            keys = cross_codes(keys, np.unique(term, return_inverse=True)[1].astype(np.int32))
        return Cells(keys, *np.unique(keys, return_index=True, return_counts=True)[1:])


def strata_of_subjects(strata: Labels | None, clusters: Labels) -> Codes:
    """Refuses a subject that lies in several."""
    if strata is None:
        return np.zeros(len(clusters.classes), np.int32)
    codes, clashes = one_for_each_group(strata.codes, clusters.codes)
    if len(clashes):
        cluster = clusters.codes[clashes[0]]
        raise ValueError(
            f"Cluster {clusters.classes[cluster]!r} has more than one stratum: "
            f"{strata.classes[strata.codes[clashes[0]]]!r} and {strata.classes[codes[cluster]]!r}. Each cluster must "
            "lie in one stratum. If subjects are numbered afresh in each, make the numbers unique by joining the two "
            "columns: list(zip(strata, clusters)) in Python, or one column such as site_subject in a file."
        )
    return codes


def blocks_of_subjects(terms: Terms, clusters: Labels) -> Codes:
    """Subjects that are seen in several blocks, such as visits, cannot be held within one. All then share a block."""
    blocks, clashes = one_for_each_group(terms.blocks, clusters.codes)
    return np.zeros_like(blocks) if len(clashes) else blocks


def comparable_rows(labels: Labels, terms: Terms, clusters: Labels) -> Flags:
    """All but those of visits that only one class made. A subject that has no others keeps its own."""
    groups, counted = terms.groups, in_mixed_groups(labels.codes, terms.groups)
    one_of_each = np.unique(cross_codes(groups, clusters.codes), return_index=True)[1]
    counted |= (np.bincount(groups[one_of_each]) < _FEWEST_IN_A_VISIT)[groups]
    return np.asarray(counted | (np.bincount(clusters.codes, counted) == 0)[clusters.codes])


def split_terms(terms: Terms, clusters: Labels, strata: Codes, counted: Flags) -> tuple[Terms, Floats]:
    """Into mixtures that differ mostly between subjects, and mixtures that vary mostly within them.

    The first have an entry for each subject, and include the strata. The second are orthonormal vectors by
    [term, row], without any that add up to zero in every subject, as the visits of a balanced study do.
    """
    terms, subjects = terms.keep(counted), clusters.codes[counted]
    roots, n_groups = np.sqrt(np.bincount(subjects)), len(terms.group_sizes)
    numbers = range(0 if n_groups <= _MOST_GROUPS else n_groups, terms.rank)
    sums = [np.bincount(subjects, terms.unit_vector(number)) for number in numbers]
    pooled = np.reshape(sums, (-1, len(roots))) / roots
    shares, mixtures = np.linalg.eigh(np.einsum("vs,ws->vw", pooled, pooled))
    between = Terms.of_blocks(strata)
    for mixture in mixtures.T[shares > MOSTLY_BETWEEN]:
        direction = np.einsum("v,vs->s", mixture, pooled) / roots
        if np.ptp(direction) > ROUNDED_ZERO * np.abs(direction).max():  # else it is the mean, with rounding
            between = between.with_vector(direction)
    mixtures = mixtures[:, (shares > ROUNDED_ZERO) & (shares <= MOSTLY_BETWEEN)]
    within = np.zeros((mixtures.shape[1], len(counted)))
    if len(within):
        within[:, counted] = np.einsum("vm,vi->mi", mixtures, [terms.unit_vector(number) for number in numbers])
    return between, within
