"""P-values with their logarithms, and how a count of hits becomes one."""

from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats


class PValues(NamedTuple):
    values: Floats  # which keep ratios such as 1/20 exact
    logs: Floats  # which outlive underflow

    def put(self, where: Any, found: "PValues") -> None:
        self.values[where], self.logs[where] = found


def unknown_pvalues(count: int) -> PValues:
    return PValues(np.full(count, np.nan), np.full(count, np.nan))


def from_values(values: Any) -> PValues:
    return PValues(values, np.log(values))


def from_logs(logs: Any) -> PValues:
    return PValues(np.exp(logs), logs)


def from_hits(hits: Any, draws: Any, enough: float = np.inf) -> PValues:
    """Random relabellings have the observed one added, unless they stopped at `enough` hits (Besag and Clifford)."""
    added = hits < enough
    return from_values((hits + added) / (draws + added))


def from_hits_or_law(hits: Any, draws: Any, enough: float, log_law: Any, law_is_close: bool) -> PValues:
    """Where there are too few hits a law takes over, within what those hits allow.

    A law that is only a bound takes over where there are none. One that is close does so short of `enough`.
    """
    counted = from_hits(hits, draws, enough)
    least, most = (np.maximum(hits - 2 * np.sqrt(hits), 0), hits + 2 * np.sqrt(hits) + 1) / np.asarray(draws + 1.0)
    with np.errstate(divide="ignore"):
        by_law = from_logs(np.clip(log_law, np.log(least), np.log(most)))
    takes_over = np.where(hits > 0, law_is_close & (hits < enough), log_law < counted.logs)
    return PValues(*np.where(takes_over, by_law, counted))
