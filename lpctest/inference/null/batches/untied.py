"""Columns without ties share one null law, so their p-values are looked up, not computed one by one."""

from functools import cached_property

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design.hypothesis import read_hypothesis
from lpctest.geometry.column import SortedColumn
from lpctest.inference.null import tuning
from lpctest.inference.null.batches.geometry import GeometryBatch
from lpctest.inference.null.laws.smooth import NullLaw, matched_law, permutation_variance
from lpctest.inference.null.pvalues import Method, PValues, from_values
from lpctest.inference.null.relabellings import plan_relabellings
from lpctest.sample import Labels

_N_LEADING, _BINS = 16, 512  # of the spectrum
_NODES_PER_UNIT = 20  # which leave log p an error under 1e-6
_STENCIL = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL))


def _interpolated_log_tails(law: NullLaw, deviates: Floats) -> Floats:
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
    return np.minimum(result, 0.0)


class UntiedBatch(GeometryBatch):
    """The LPCs of columns of distinct values, in classes of these sizes."""

    geometry: SortedColumn

    def __init__(self, sizes: Ints, statistics: Floats, seed: int) -> None:
        n = sizes.sum()
        column = SortedColumn(np.arange(1 - n, n, 2.0), np.arange(n, dtype=np.int32))
        labels = Labels(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), tuple(range(len(sizes))))
        super().__init__(column, read_hypothesis(labels), statistics, seed)
        self.sharing = min(len(statistics), tuning.MOST_SHARING)

    @cached_property
    def thresholds(self) -> Floats:
        return self.statistics - self.geometry.tolerance

    def log_limit_law(self, tests: Ints) -> Floats:
        sizes = self.hypothesis.labels.sizes
        variance = permutation_variance(self.geometry.moments, sizes)
        if not variance:
            return np.zeros(len(tests))
        law = matched_law(self.geometry.spectrum(True, _N_LEADING, _BINS), sizes, variance)
        return _interpolated_log_tails(law, (self.statistics[tests] - law.mean) / law.deviation)

    def listed(self, tests: Ints, most_relabellings: int) -> PValues:
        """One sorted list serves any number of columns."""
        relabellings = plan_relabellings(self.hypothesis.exchange, most_relabellings, self.seed)
        if not relabellings.exact:
            return super().listed(tests, most_relabellings)
        null = np.sort(self.null_statistics(relabellings, tests[:1])[0])
        return from_values((len(null) - np.searchsorted(null, self.thresholds[tests])) / len(null), Method.EXACT)
