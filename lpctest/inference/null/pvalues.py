"""P-values with their logarithms and methods, and how a count of hits becomes one."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Array, Floats


class Method(IntEnum):
    """How a p-value was found. Users see the name in lower case."""

    NONE = 0
    ASYMPTOTIC = 1
    EXACT = 2
    PERMUTATION = 3
    SPARSE = 4
    TAIL = 5


_NAMES = np.array([method.name.lower() if method else np.nan for method in Method], object)


class PValues(NamedTuple):
    """P-values, their logarithms, which outlast underflow, and how each was found."""

    values: Floats  # which keep ratios such as 1/20 exact
    logs: Floats  # which outlive underflow
    methods: Array

    def put(self, where: Any, found: "PValues") -> None:
        self.values[where], self.logs[where], self.methods[where] = found

    @property
    def method_names(self) -> Array:
        """NaN stands for no p-value."""
        return _NAMES[self.methods]


def unknown_pvalues(count: int) -> PValues:
    """Room for so many, all NaN."""
    return PValues(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, np.int8))


def from_values(values: Any, method: Method) -> PValues:
    """P-values that were all found by one method."""
    return PValues(values, np.log(values), np.full(np.shape(values), method, np.int8))


def from_logs(logs: Any, method: Method) -> PValues:
    """The same, from their logarithms."""
    return PValues(np.exp(logs), logs, np.full(np.shape(logs), method, np.int8))


def from_hits(hits: Any, draws: Any, enough: float = np.inf) -> PValues:
    """Random relabellings have the observed one added, unless they stopped at `enough` hits (Besag and Clifford)."""
    added = hits < enough
    return from_values((hits + added) / (draws + added), Method.PERMUTATION)


def with_law(counted: PValues, hits: Any, draws: Any, law: PValues, trusted_below: int) -> PValues:
    """The law takes over from fewer than `trusted_below` hits, within the two standard errors that those allow."""
    least = np.maximum(hits - 2 * np.sqrt(hits), 0) / (draws + 1)
    most = (hits + 2 * np.sqrt(hits) + 1) / (draws + 1)
    with np.errstate(divide="ignore"):
        logs = np.clip(law.logs, np.log(least), np.log(most))
    takes_over = np.where(hits > 0, hits < trusted_below, (law.logs < counted.logs) | (draws == 0))
    by_law = PValues(np.exp(logs), logs, law.methods)
    return PValues._make(np.where(takes_over, *choices) for choices in zip(by_law, counted, strict=True))
