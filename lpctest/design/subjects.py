"""The subjects of a design with clusters, and the terms that differ between them."""

from dataclasses import dataclass

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.design.contrasts import Contrasts
from lpctest.design.exchange import one_for_each_group
from lpctest.design.terms import Terms
from lpctest.sample.labels import Labels

_MOSTLY_BETWEEN = 0.5  # of a term's variance; one that varies more within subjects is only removed from x
_MOST_GROUPS = 256  # written out as terms; the means of more are only removed from x


@dataclass(frozen=True, eq=False)
class Subjects:
    """They are numbered in the order of their `Exchange`."""

    of_row: Codes
    scores: Contrasts  # of their labels, before any weights or terms
    directions: Floats  # by [term, subject]: what is adjusted for, beside the strata

    @property
    def sizes(self) -> Floats:
        return np.bincount(self.of_row).astype(np.float64)


def _one_for_each(column: Labels, clusters: Labels, what: str, remedy: str) -> Codes:
    codes, clashes = one_for_each_group(column.codes, clusters.codes)
    if len(clashes):
        cluster = clusters.codes[clashes[0]]
        both = f"{column.classes[column.codes[clashes[0]]]!r} and {column.classes[codes[cluster]]!r}"
        raise ValueError(f"Cluster {clusters.classes[cluster]!r} has more than one {what}: {both}. {remedy}")
    return codes


def classes_and_strata(labels: Labels, strata: Labels | None, clusters: Labels) -> tuple[Codes, Codes]:
    """Those of each subject."""
    codes = np.zeros(len(clusters.classes), np.int32)
    if strata is not None:  # first, since numbers reused in each stratum would also seem to change their label
        remedy = (
            "Each cluster must lie in one stratum. If subjects are numbered afresh in each, make the numbers "
            "unique by joining the two columns: list(zip(strata, clusters)) in Python, or one column such as "
            "site_subject in a file."
        )
        codes = _one_for_each(strata, clusters, "stratum", remedy)
    remedy = (
        "Clusters are permuted whole. If labels vary within a subject, pass the subjects as blocks instead. If "
        "subjects are numbered afresh in each class or site, make the numbers unique by joining the two columns."
    )
    return _one_for_each(labels, clusters, "label", remedy), codes


def blocks_of_subjects(terms: Terms, clusters: Labels) -> Codes:
    """Subjects that are seen in several blocks, such as visits, cannot be held within one. All then share a block."""
    blocks, clashes = one_for_each_group(terms.blocks, clusters.codes)
    return np.zeros_like(blocks) if len(clashes) else blocks


def between_subjects(terms: Terms, clusters: Labels, strata: Codes) -> Terms:
    """Terms with an entry for each subject: the strata, and what else is mostly constant within subjects."""
    subjects, roots = clusters.codes, np.sqrt(clusters.sizes)
    sums = [np.bincount(subjects, vector) for vector in terms.basis]
    if len(terms.group_sizes) <= _MOST_GROUPS:
        sums += [np.bincount(subjects, terms.unit_vector(group)) for group in range(len(terms.group_sizes))]
    pooled = np.reshape(sums, (-1, len(roots))) / roots
    shares, mixtures = np.linalg.eigh(np.einsum("vs,ws->vw", pooled, pooled))
    between = Terms.of_blocks(strata)
    for mixture in mixtures.T[shares > _MOSTLY_BETWEEN]:
        direction = np.einsum("v,vs->s", mixture, pooled) / roots
        if np.ptp(direction) > 1e-9 * np.abs(direction).max():  # else it is the mean, with rounding
            between = between.with_vector(direction)
    return between
