"""Which units are exchangeable under the null hypothesis."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpctest.arrays import Array, Codes, Flags, Floats, Ints

# What may be exchanged: the labels of units, which are rows or subjects, within strata.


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


def in_mixed_groups(labels: Codes, groups: Codes) -> Flags:
    """Whether each row's group has more than one label. A group with one says nothing of their differences."""
    return np.isin(groups, groups[one_for_each_group(labels, groups)[1]])


def count_cells(labels: Codes, strata: Codes) -> tuple[Ints, Ints]:
    """The units with each label in each stratum where it occurs, and the size of that stratum."""
    width = np.int64(labels.max()) + 1
    present, counts = np.unique(strata * width + labels, return_counts=True)
    return counts, np.bincount(strata)[present // width]


@dataclass(frozen=True, eq=False)
class Exchangeability:
    """A unit's label numbers its class or, under covariates, the residual of its class."""

    labels: Codes  # sorted by stratum
    bounds: Ints  # where each stratum starts, then the end
    places: Ints | None  # of each unit in that order; None if it is their own
    n_labels: int
    smallest_share: float  # the least chance that a unit has of a class that it can get
    mixed_share: float = 1.0  # of the units, those in a stratum with more than one class

    @classmethod
    def of_signs(cls, count: int) -> "Exchangeability":
        """So many units that each draw 0 or 1 on their own, as the first of a stratum of two. All start at 0."""
        places = 2 * np.arange(count + 1)
        return cls(np.tile(np.arange(2, dtype=np.int32), count), places, places[:-1], 2, 0.5)

    @property
    def observed(self) -> Codes:
        """The permutation that the data has."""
        return self.labels if self.places is None else self.labels[self.places]

    @property
    def strata(self) -> Codes:
        return np.repeat(np.arange(len(self.bounds) - 1, dtype=np.int32), np.diff(self.bounds))

    @cached_property
    def log_permutations(self) -> float:
        """The log of the number of distinct permutations, whose inverse no p-value can be below."""
        counts = np.bincount(self.labels) if len(self.bounds) == 2 else count_cells(self.labels, self.strata)[0]
        return math.fsum(map(math.lgamma, np.diff(self.bounds) + 1)) - math.fsum(map(math.lgamma, counts + 1))

    @cached_property
    def arrangements(self) -> Ints:
        """The number of distinct permutations of each stratum. Ask only where they are few."""
        by_stratum = [np.bincount(labels) for labels in np.split(self.labels, self.bounds[1:-1])]
        return np.array([math.prod(map(math.comb, np.cumsum(sizes), sizes)) for sizes in by_stratum], np.int64)

    @property
    def log_renamings(self) -> float:
        """The log of the number of permutations that only rename the classes, and so tie with the observed one."""
        by_label = self.strata[np.argsort(self.labels, kind="stable")]
        profiles = Counter(strata.tobytes() for strata in np.split(by_label, np.cumsum(np.bincount(self.labels))[:-1]))
        return math.fsum(math.lgamma(count + 1) for count in profiles.values())


# Split strata into sets of units whose covariates predict much the same label.
#
# Residuals of a label are not alike across its whole range of odds: their spread changes, and so may that of x.
# Exchanging them only between neighbours keeps that in the null distribution.

# A set keeps its own share of a real effect, so small sets would cost power.
_FEWEST_UNITS, _UNITS_PER_ROOT = 10, 1.0


Bounds = Callable[[Ints], tuple[int, int]]  # for some units in order, the first and the last place to cut them


def _halves(units: Ints, fitted: Floats, fewest: int, bounds: Bounds | None) -> list[Ints] | None:
    """Cut across the widest direction, near the middle and never between equal units."""
    centred = fitted - fitted.mean(axis=0)
    direction = np.linalg.eigh(np.einsum("ik,il->kl", centred, centred))[1][:, -1]
    direction *= np.sign(direction[np.abs(direction).argmax()])  # so that rounding cannot change a seed's permutations
    places = np.einsum("ik,k->i", centred, direction)
    order = np.argsort(places, kind="stable")
    cuts, gaps = np.arange(1, len(order)), np.diff(places[order])
    first, last = bounds(units[order]) if bounds else (0, len(order))
    allowed = (cuts >= max(fewest, first)) & (cuts <= min(len(order) - fewest, last)) & (gaps > 1e-9)
    if not allowed.any():
        return None
    return np.split(units[order], [cuts[np.lexsort((-gaps, np.abs(2 * cuts - len(order)), ~allowed))[0]]])


def neighbourhoods(strata: Codes, fitted: Floats, fewest: int = 0, bounds: Bounds | None = None) -> Codes:
    """`fitted` is by [unit, contrast], on the scale of contrasts whose entries are about one."""
    fewest = fewest or max(_FEWEST_UNITS, int(_UNITS_PER_ROOT * math.sqrt(len(strata))))
    codes, sizes = strata.copy(), np.bincount(strata)
    waiting, count = [np.flatnonzero(strata == code) for code in np.flatnonzero(sizes >= 2 * fewest)], len(sizes)
    while waiting:
        units = waiting.pop()
        if len(units) >= 2 * fewest and (halves := _halves(units, fitted[units], fewest, bounds)):
            codes[halves[1]], count = count, count + 1
            waiting += halves
    return codes
