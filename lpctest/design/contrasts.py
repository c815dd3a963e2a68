"""The labels' side of LPC: an orthonormal basis Q of what the design leaves of the class indicators.

Contrasts are by [contrast, row, relabelling].
"""

from dataclasses import dataclass

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.design.terms import Terms
from lpctest.kernels.permutations.contrasts import fill_scores, refitted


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
    """How to get Q from a relabelling, which gives each row a label. Its scores start as `by_label` plus `by_row`."""

    by_label: Floats  # by [contrast, label]
    by_row: Floats  # by [contrast, row]
    to_refit: Terms | None = None  # to remove after each relabelling; None if those scores are always Q

    def of(self, labellings: Codes) -> Floats:
        """For labels by [relabelling, row]."""
        scores, terms = np.empty((*self.by_row.shape, len(labellings))), self.to_refit
        fill_scores(self.by_label, self.by_row, labellings, scores)
        return refitted(scores, terms.groups, terms.group_sizes, terms.basis) if terms else scores
