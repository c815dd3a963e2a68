"""P-values with their logarithms and methods, and the counts of permutations that they can come from."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Array, Floats, Ints

NEVER = 2**62  # exceedances, for permutations that do not stop early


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

    def take(self, where: Any) -> "PValues":
        return PValues(self.values[where], self.logs[where], self.methods[where])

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


class Counts(NamedTuple):
    """For each test: its permutations so far, and the exceedances, which are those as extreme as the data."""

    permutations: Ints
    exceedances: Ints

    @classmethod
    def zeros(cls, n_tests: int) -> "Counts":
        return cls(*np.zeros((2, n_tests), np.int64))

    def add(self, chosen: Ints, null: Floats, thresholds: Floats, enough: int) -> None:
        """Count each chosen test's row of permuted statistics, up to the one that gives it enough exceedances."""
        is_exceedance, wanted = null >= thresholds[:, None], enough - self.exceedances[chosen]
        found, used = np.count_nonzero(is_exceedance, axis=1), np.full(len(chosen), null.shape[1])
        if (stops := found >= wanted).any():
            # In the list of all the rows' exceedances, a row's own come after those of the rows before it.
            last = np.flatnonzero(is_exceedance)[(np.cumsum(found) - found + wanted - 1)[stops]]
            used[stops] = last % null.shape[1] + 1
        self.permutations[chosen] += used
        self.exceedances[chosen] += np.minimum(found, wanted)

    def add_common(self, chosen: Ints, null: Floats, thresholds: Floats) -> None:
        """The same for tests that have one row in common. They count all of it."""
        self.permutations[chosen] += len(null)
        self.exceedances[chosen] += len(null) - np.searchsorted(np.sort(null), thresholds)

    def pvalues(self, chosen: Ints, enough: int) -> PValues:
        """The observed labels count as one more permutation, unless the test stopped early (Besag and Clifford)."""
        observed = self.exceedances[chosen] < enough
        shares = (self.exceedances[chosen] + observed) / (self.permutations[chosen] + observed)
        return from_values(shares, Method.PERMUTATION)
