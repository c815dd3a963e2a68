"""The p-value of a single test, with what its result shows of the null distribution."""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats
from lpctest.inference.null.batches.geometry import GeometryBatch
from lpctest.inference.null.batches.subjects import SubjectBatch
from lpctest.inference.null.decide import decide
from lpctest.inference.null.effort import Effort
from lpctest.inference.null.laws.smooth import NullLaw
from lpctest.inference.null.pvalues import Method, PValues

_BARS = 60  # of a histogram
_LEAST_SHOWN = 1e-4  # the chance of a table that still widens it


class Verdict(NamedTuple):
    """A single test's p-value, and what its figure needs."""

    pvalue: PValues  # with one entry
    n_resamples: int
    null: NullLaw | tuple[Floats, Floats] | None  # a law, or a histogram's densities and edges
    subjects_statistic: float | None = None  # if that is what the null distribution is of


def _histogram(statistics: Floats, chances: Floats | None = None) -> tuple[Floats, Floats]:
    seen = statistics if chances is None else statistics[chances >= min(_LEAST_SHOWN, chances.max())]
    return np.histogram(statistics, _BARS, (seen.min() - 1e-9, seen.max() + 1e-9), density=True, weights=chances)


def find_verdict(batch: GeometryBatch | SubjectBatch, effort: Effort) -> Verdict:
    """For a batch of one."""
    batch.kept = kept = list[Floats]()
    progress = decide(batch, effort)
    null = np.hstack(kept)[0] if kept else np.empty(0)
    if progress.pvalues.methods[0] != Method.EXACT:
        null = null[: progress.tally.draws[0]]
    if isinstance(batch, SubjectBatch):
        return Verdict(progress.pvalues, len(null), _histogram(null), float(batch.observed[0]))
    if batch.tables:
        return Verdict(progress.pvalues, 0, _histogram(*batch.tables))
    if len(null):
        return Verdict(progress.pvalues, len(null), _histogram(null))
    if batch.hypothesis.is_free:
        return Verdict(progress.pvalues, 0, batch.smooth_law)
    return Verdict(progress.pvalues, 0, _histogram(batch.pilot(np.arange(1), batch.pilot_draws)[0]))
