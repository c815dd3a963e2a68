"""The partial LPC: ⟨G, QQᵀ⟩ / ⟨G, I − P⟩, where G is the geometry of robust residuals.

P projects onto the blocks and covariates, and Q is an orthonormal basis of what they leave of the class indicators.
"""

from functools import cached_property

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.base import Geometry, Moments, Spectrum
from lpctest.kernels.permutations.contrasts import Contrasts, fill_contrasts
from lpctest.kernels.simd.lanes import LANES
from lpctest.limits.memory import aligned_zeros, require_memory
from lpctest.runtime import costs
from lpctest.runtime.jobs import split
from lpctest.runtime.threads import thread_count

_NOTHING_LEFT = 1e-9


def as_panels(vectors: Floats) -> Floats:
    """Vectors by [vector, row], laid out by [panel, row, lane] and padded with zeros."""
    padded = np.zeros((-(-len(vectors) // LANES) * LANES, vectors.shape[1]))
    padded[: len(vectors)] = vectors
    return np.ascontiguousarray(padded.reshape(-1, LANES, vectors.shape[1]).swapaxes(1, 2))


def contrast_panels(contrasts: Contrasts, labellings: Codes, room: Floats | None = None) -> Floats:
    """Q for each relabelling, by [group of 16, contrast, row, lane]."""
    groups = -(-len(labellings) // LANES)
    panels = aligned_zeros(groups, *contrasts.by_row.shape, LANES) if room is None else room[:groups]
    fill_contrasts(contrasts, labellings, panels)
    return panels


def observed_contrasts(hypothesis: Hypothesis) -> Floats:
    """Q for the data's own labels, by [contrast, row]."""
    return np.ascontiguousarray(contrast_panels(hypothesis.contrasts, hypothesis.observed[None])[0, :, :, 0])


def share_of_groups(geometry: Geometry, codes: Codes, n_groups: int) -> float:
    """The LPC with blocks or strata for labels."""
    return float(geometry.statistics(codes[None], n_groups)[0]) if n_groups > 1 else 0.0


class PartialGeometry(Geometry):
    """Its labellings give each row one of the labels of its `Contrasts`, where others give a class."""

    def __init__(self, whole: Geometry, contrasts: Contrasts) -> None:
        self.whole, self.contrasts = whole, contrasts
        needed = 2 * LANES * contrasts.by_row.nbytes * thread_count()
        require_memory(needed, f"Permuting {len(contrasts.by_row):,} contrasts", "Use fewer classes, rows or threads.")

    @cached_property
    def _factor(self) -> float:
        """One over ⟨G, I − P⟩."""
        explained = share_of_groups(self.whole, self.contrasts.groups, len(self.contrasts.group_sizes))
        if len(self.contrasts.basis):
            explained += float(self.whole.quadratic_forms(as_panels(self.contrasts.basis)).sum())
        return 1 / (1 - explained) if 1 - explained > _NOTHING_LEFT else 0.0

    @property
    def tolerance(self) -> float:
        return self.whole.tolerance * max(self._factor, 1.0)

    @property
    def moments(self) -> Moments:
        return self.whole.moments

    @property
    def trace_cubed(self) -> float:
        return self.whole.trace_cubed

    @property
    def largest_entry(self) -> float:
        return self.whole.largest_entry

    @property
    def unadjusted(self) -> Geometry:
        return self.whole

    def summed_distances(self, groups: Codes, others: Codes) -> Floats:
        return self.whole.summed_distances(groups, others)

    def spectrum(self, u_centred: bool) -> Spectrum:
        return self.whole.spectrum(u_centred)

    def quadratic_forms(self, panels: Floats) -> Floats:
        return self.whole.quadratic_forms(panels) * self._factor

    def _statistics(self, labellings: Codes, roughly: bool) -> tuple[Floats, float]:
        count, n = self.contrasts.by_row.shape
        groups = min(2 * max(1, self.whole.bytes_per_batch // (16 * LANES * count * n)), -(-len(labellings) // LANES))
        room, found, error = aligned_zeros(groups, count, n, LANES), np.empty(len(labellings)), 0.0
        for part in split(len(labellings), groups * LANES):
            panels = contrast_panels(self.contrasts, labellings[part.start : part.stop], room).reshape(-1, n, LANES)
            forms, error = (
                self.whole.rough_quadratic_forms(panels) if roughly else (self.whole.quadratic_forms(panels), 0.0)
            )
            found[part.start : part.stop] = forms.reshape(-1, count, LANES).sum(axis=1).ravel()[: len(part)]
        return found * self._factor, error * count * self._factor

    def statistics(self, labellings: Codes, n_classes: int) -> Floats:
        return self._statistics(labellings, roughly=False)[0]

    def rough_statistics(self, labellings: Codes, n_classes: int) -> tuple[Floats, float]:
        return self._statistics(labellings, roughly=True)

    @property
    def seconds_per_batch(self) -> float:
        return self.whole.seconds_per_batch

    def seconds_per_labelling(self, n_classes: int) -> float:
        count, n = self.contrasts.by_row.shape
        return count * (self.whole.seconds_per_labelling(2) + costs.CONTRAST_ROW * n)
