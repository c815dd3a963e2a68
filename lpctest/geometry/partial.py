"""The partial LPC: ⟨G, QQᵀ⟩ / ⟨G, I − P⟩, where G is the geometry of robust residuals.

P projects onto the blocks and covariates, and Q is an orthonormal basis of what they leave of the class indicators.
"""

from functools import cached_property

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.base import Geometry, ShapedAs
from lpctest.geometry.products import FEWEST_AT_ONCE, relabelled_forms
from lpctest.limits.memory import require_memory
from lpctest.runtime import costs
from lpctest.runtime.threads import serial_blas, thread_count

_NOTHING_LEFT = 1e-9


def observed_contrasts(hypothesis: Hypothesis) -> Floats:
    """Q for the data's own labels, by [contrast, row]."""
    return hypothesis.contrasts.of(hypothesis.observed[None])[:, :, 0]


def share_of_groups(geometry: Geometry, codes: Codes, n_groups: int) -> float:
    """The LPC with blocks or strata for labels."""
    return float(geometry.statistics(codes[None], n_groups)[0]) if n_groups > 1 else 0.0


class PartialGeometry(ShapedAs):
    """Its labellings give each row one of the labels of its `Contrasts`, where others give a class."""

    def __init__(self, whole: Geometry, hypothesis: Hypothesis) -> None:
        self.whole, self.contrasts, self._terms = whole, hypothesis.contrasts, hypothesis.projection
        needed = 2 * FEWEST_AT_ONCE * self.contrasts.by_row.nbytes * thread_count()
        require_memory(needed, f"Permuting {hypothesis.df:,} contrasts", "Use fewer classes, rows or threads.")
        self._observed = hypothesis.observed[None]
        self._factor = self._one_over_the_rest()
        self.tolerance = whole.tolerance * max(self._factor, 1.0)

    @serial_blas()
    def _one_over_the_rest(self) -> float:
        """That is ⟨G, I − P⟩."""
        explained = share_of_groups(self.whole, self._terms.groups, len(self._terms.group_sizes))
        if len(self._terms.basis):
            explained += float(self.whole.products.quadratic_forms(self._terms.basis.T[None]).sum())
        return 1 / (1 - explained) if 1 - explained > _NOTHING_LEFT else 0.0

    @property
    def unadjusted(self) -> Geometry:
        return self.whole

    _shape = unadjusted

    def _statistics(self, labellings: Codes, near: float | None) -> Floats:
        near = near / self._factor if near is not None and self._factor else None
        count = len(self.contrasts.by_row)
        return relabelled_forms(self.whole.products, self.contrasts.of, count, labellings, near) * self._factor

    @cached_property
    def _of_observed(self) -> Floats:
        """Kept, because the statistic and the test both ask, and a product can take a pass over x."""
        return self._statistics(self._observed, None)

    def statistics(self, labellings: Codes, n_classes: int, near: float | None = None) -> Floats:
        return self._of_observed if np.array_equal(labellings, self._observed) else self._statistics(labellings, near)

    @property
    def seconds_per_batch(self) -> float:
        return self.whole.seconds_per_batch

    def seconds_per_labelling(self, n_classes: int) -> float:
        count, n = self.contrasts.by_row.shape
        return count * (self.whole.seconds_per_labelling(2) + costs.CONTRAST_ROW * n)
