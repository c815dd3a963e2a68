"""Columns without ties share one null law, so their p-values are looked up, not computed one by one."""

import numpy as np

from lpctest.arrays import Floats
from lpctest.geometry.line import Line
from lpctest.inference.null_law import NullLaw, law_fits, matched_law, permutation_variance
from lpctest.inference.permutation import sequential_pvalues
from lpctest.sample import Labels
from lpctest.screening.plan import Plan

STEPS, BINS = 16, 128  # of each column's spectrum: enough for p-values within about 1% of `independence_test`'s
_NODES_PER_UNIT = 20
_STENCIL = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL))


def _interpolated_pvalues(law: NullLaw, deviates: Floats) -> Floats:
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
    return np.exp(np.minimum(result, 0.0))


class UntiedNull:
    """The null law of LPC for n distinct values."""

    def __init__(self, labels: Labels, plan: Plan) -> None:
        self.labels, self.plan, sizes = labels, plan, labels.sizes
        n = len(labels.codes)
        self.line = Line(np.arange(1 - n, n, 2.0), np.arange(n, dtype=np.int32))
        self.smooth = (plan.method == "asymptotic" and n > 3) or (
            plan.method == "auto" and law_fits(self.line.moments, sizes)
        )

    def pvalues(self, statistics: Floats, deviates: Floats) -> Floats:
        """A deviate that is not NaN is a standardised statistic, from a column whose few ties leave the shape alone."""
        if not self.smooth:
            return sequential_pvalues(self.line, self.plan.relabellings(self.labels, 2**62), statistics)
        sizes = self.labels.sizes
        law = matched_law(
            self.line.spectrum(True, STEPS, 4 * BINS), sizes, permutation_variance(self.line.moments, sizes)
        )
        return _interpolated_pvalues(
            law, np.where(np.isnan(deviates), (statistics - law.mean) / law.deviation, deviates)
        )
