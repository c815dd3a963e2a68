"""What may be exchanged: the labels of units, which are rows or subjects, within strata."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints


def cross_codes(one: Codes, other: Codes) -> Codes:
    """A code for each pair of codes that occurs, in their order."""
    return np.unique(one * (np.int64(other.max()) + 1) + other, return_inverse=True)[1].astype(np.int32)


def rows_by(codes: Codes) -> list[Ints]:
    """The rows that have each code, in their order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def membership(groups: Array, members: Array | None = None, weights: Floats | None = None) -> Any:
    """A sparse matrix that counts each member's rows in each group. A row whose group is −1 does not count.

    Each row is its own member, and counts once, unless they are given.
    """
    from scipy.sparse import csr_array

    rows, members = np.flatnonzero(groups >= 0), np.arange(len(groups)) if members is None else members
    counts = np.ones(len(rows)) if weights is None else weights[rows]
    return csr_array((counts, (groups[rows], members[rows])), shape=(groups.max() + 1, members.max() + 1))


def one_for_each_group(values: Array, groups: Codes) -> tuple[Array, Ints]:
    """One of each group's values, and the rows that have another."""
    own = np.empty(groups.max() + 1, values.dtype)
    own[groups] = values
    return own, np.flatnonzero(own[groups] != values)


def is_constant_within(values: Array, groups: Codes) -> bool:
    """Whether all the rows of each group have one value."""
    return not len(one_for_each_group(values, groups)[1])


def count_cells(labels: Codes, strata: Codes) -> tuple[Ints, Ints]:
    """The units with each label in each stratum where it occurs, and the size of that stratum."""
    width = np.int64(labels.max()) + 1
    present, counts = np.unique(strata * width + labels, return_counts=True)
    return counts, np.bincount(strata)[present // width]


@dataclass(frozen=True, eq=False)
class Exchange:
    """A unit's label numbers its class or, under covariates, the residual of its class."""

    labels: Codes  # sorted by stratum
    bounds: Ints  # where each stratum starts, then the end
    places: Ints | None  # of each unit in that order; None if it is their own
    n_labels: int
    smallest_share: float  # the least chance that a unit has of a class that it can get
    mixed_share: float = 1.0  # of the units, those in a stratum with more than one class

    @classmethod
    def of_signs(cls, count: int) -> "Exchange":
        """So many units that each draw 0 or 1 on their own, as the first of a stratum of two. All start at 0."""
        places = 2 * np.arange(count + 1)
        return cls(np.tile(np.arange(2, dtype=np.int32), count), places, places[:-1], 2, 0.5)

    @property
    def observed(self) -> Codes:
        """The relabelling that the data has."""
        return self.labels if self.places is None else self.labels[self.places]

    @property
    def strata(self) -> Codes:
        return np.repeat(np.arange(len(self.bounds) - 1, dtype=np.int32), np.diff(self.bounds))

    @cached_property
    def log_relabellings(self) -> float:
        """The log of the number of distinct relabellings, whose inverse no p-value can be below."""
        counts = np.bincount(self.labels) if len(self.bounds) == 2 else count_cells(self.labels, self.strata)[0]
        return math.fsum(map(math.lgamma, np.diff(self.bounds) + 1)) - math.fsum(map(math.lgamma, counts + 1))

    @cached_property
    def arrangements(self) -> Ints:
        """The number of distinct permutations of each stratum. Ask only where they are few."""
        by_stratum = [np.bincount(labels) for labels in np.split(self.labels, self.bounds[1:-1])]
        return np.array([math.prod(map(math.comb, np.cumsum(sizes), sizes)) for sizes in by_stratum], np.int64)

    @property
    def log_renamings(self) -> float:
        """The log of the number of relabellings that only rename the classes, and so tie with the observed one."""
        by_label = self.strata[np.argsort(self.labels, kind="stable")]
        profiles = Counter(strata.tobytes() for strata in np.split(by_label, np.cumsum(np.bincount(self.labels))[:-1]))
        return math.fsum(math.lgamma(count + 1) for count in profiles.values())
