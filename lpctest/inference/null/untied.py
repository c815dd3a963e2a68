"""Columns without ties all have the ranks 1 to n, and so one null distribution, in which each is looked up."""

from functools import partial

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design.hypothesis import read_hypothesis
from lpctest.geometry.column import SortedColumn
from lpctest.inference.null.asymptotic import NullLaw, matched_law, permutation_variance
from lpctest.inference.null.geometry_tests import FreeFormulas, SharedTests
from lpctest.inference.null.permutations import SharedPermutations
from lpctest.inference.null.statistics import geometry_statistic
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


def untied_ranks(n: int) -> SortedColumn:
    return SortedColumn(np.arange(1 - n, n, 2.0), np.arange(n, dtype=np.int32))


class _UntiedFormulas(FreeFormulas):
    geometry: SortedColumn

    def log_asymptotic(self, chosen: Ints) -> Floats:
        if not (variance := permutation_variance(self.geometry.moments, self.sizes)):
            return np.zeros(len(chosen))
        law = matched_law(self.geometry.spectrum(True, _N_LEADING, _BINS), self.sizes, variance)
        return _interpolated_log_tails(law, (self.statistics[chosen] - law.mean) / law.deviation)

    def n_tables(self) -> float:
        """Without ties, they are as many as the permutations."""
        return np.inf


def untied_tests(sizes: Ints, statistics: Floats, seed: int) -> SharedTests:
    """For these LPCs, in classes of these sizes. They count every permutation, so their rule must not stop early."""
    labels = Labels(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), tuple(range(len(sizes))))
    ranks, hypothesis = untied_ranks(sizes.sum()), read_hypothesis(labels)
    make_statistic = partial(geometry_statistic, ranks, hypothesis, statistics)
    engine = SharedPermutations(hypothesis.exchange, len(statistics), make_statistic, seed)
    return SharedTests(engine, _UntiedFormulas(engine, ranks, hypothesis, statistics))
