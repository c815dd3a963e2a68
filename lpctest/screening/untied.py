"""Columns without ties share one null law, so their p-values are looked up, not computed one by one."""

from functools import cached_property

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.line import SortedColumn
from lpctest.inference.null.pvalues import PValues, from_logs
from lpctest.inference.null.rule import Rule
from lpctest.inference.null.smooth_law import NullLaw, matched_law, permutation_variance
from lpctest.sample import Labels

LIGHT_TIES = 1e-4  # Σ(m³ − m)/n³, which is about the share by which ties move the eigenvalues
_STREAM = 2**62  # of random relabellings, apart from those of the tied columns
_STEPS, _BINS = 16, 512  # of the spectrum
_NODES_PER_UNIT = 20
_STENCIL = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL))


def _interpolated_pvalues(law: NullLaw, deviates: Floats) -> PValues:
    """Interpolate log p on a fixed grid of asinh(deviate), so that no column's p-value depends on another's."""
    places = np.arcsinh(deviates) * _NODES_PER_UNIT
    cells = np.floor(places).astype(np.int64)
    lowest = cells.min()
    nodes = np.arange(lowest + _STENCIL[0], cells.max() + _STENCIL[-1] + 1)
    log_tails = law.logsf(law.mean + law.deviation * np.sinh(nodes / _NODES_PER_UNIT))
    windows = np.lib.stride_tricks.sliding_window_view(log_tails, len(_STENCIL))
    result, offsets, cells = np.zeros(len(places)), places - cells, cells - lowest
    for coefficients in np.sum(_LAGRANGE[:, None] * windows, axis=-1):
        result = result * offsets + coefficients[cells]
    return from_logs(np.minimum(result, 0.0))


class UntiedNull:
    """The null law of LPC for distinct values in classes of these sizes."""

    def __init__(self, sizes: Ints, rule: Rule) -> None:
        self.sizes, self.rule = sizes, rule

    @cached_property
    def smooth(self) -> bool:
        return bool(self.rule.takes_smooth_law(self._line().moments, self.sizes))

    def _line(self) -> SortedColumn:
        n = self.sizes.sum()
        return SortedColumn(np.arange(1 - n, n, 2.0), np.arange(n, dtype=np.int32))

    def pvalues(self, statistics: Floats, deviates: Floats, seed: int) -> PValues:
        """A deviate that is not NaN is a standardised statistic, from a column whose few ties leave the shape alone."""
        sizes, line = self.sizes, self._line()
        if not self.smooth:
            labels = Labels(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), tuple(range(len(sizes))))
            return self.rule.screen_geometry(line, labels, statistics, seed ^ _STREAM)
        law = matched_law(line.spectrum(True, _STEPS, _BINS), sizes, permutation_variance(line.moments, sizes))
        return _interpolated_pvalues(
            law, np.where(np.isnan(deviates), (statistics - law.mean) / law.deviation, deviates)
        )
