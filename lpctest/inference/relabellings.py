"""The relabellings that a study design allows."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpctest.arrays import Codes, Ints
from lpctest.kernels.random import enumerate_labels, shuffle_labels
from lpctest.sample import Labels

_UNCOUNTED = 2**40


@dataclass(frozen=True, eq=False)
class Relabellings:
    """Numbered relabellings of units (rows or clusters) within strata: all of them, or a seeded random list."""

    unit_labels: Codes  # sorted by stratum
    bounds: Ints  # where each stratum starts, then the end
    unit_of_row: Ints | None
    n_classes: int
    count: int
    arrangements: Ints | None  # of each stratum, when the list is complete
    seed: int

    @property
    def exact(self) -> bool:
        return self.arrangements is not None

    @cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        """The units of each class in each stratum where it occurs, and the size of that stratum."""
        lengths = np.diff(self.bounds)
        cells = np.repeat(np.arange(len(lengths)), lengths) * self.n_classes + self.unit_labels
        present, counts = np.unique(cells, return_counts=True)
        return counts, lengths[present // self.n_classes]

    @property
    def log_total(self) -> float:
        """The log of the number of distinct relabellings, whose inverse no p-value can be below."""
        return math.fsum(map(math.lgamma, np.diff(self.bounds) + 1)) - math.fsum(map(math.lgamma, self._cells[0] + 1))

    @property
    def smallest_share(self) -> float:
        """The least chance that a unit has of a label that it can get."""
        return float(np.min(np.divide(*self._cells)))

    def take(self, numbers: range) -> Codes:
        labels = np.empty((len(numbers), len(self.unit_labels)), np.int32)
        if self.arrangements is None:
            shuffle_labels(self.unit_labels, self.bounds, self.seed, numbers.start, labels)
        else:
            enumerate_labels(self.unit_labels, self.bounds, self.arrangements, self.n_classes, numbers.start, labels)
        return labels if self.unit_of_row is None else labels.take(self.unit_of_row, axis=1)


def count_arrangements(sizes: Ints) -> int:
    """The multinomial coefficient, or a huge number as soon as it is known to be one."""
    *smaller, placed = sorted(sizes.tolist())
    count = 1
    for size in smaller:
        for taken in range(1, size + 1):
            placed += 1
            count = count * placed // taken
            if count > _UNCOUNTED:
                return _UNCOUNTED
    return count


def _per_cluster(column: Labels, clusters: Labels, what: str, remedy: str) -> Codes:
    codes = np.empty(len(clusters.classes), np.int32)
    codes[clusters.codes] = column.codes
    if len(clashes := np.flatnonzero(codes[clusters.codes] != column.codes)):
        cluster = clusters.codes[clashes[0]]
        both = f"{column.classes[column.codes[clashes[0]]]!r} and {column.classes[codes[cluster]]!r}"
        raise ValueError(f"Cluster {clusters.classes[cluster]!r} has more than one {what}: {both}. {remedy}")
    return codes


def _arrangements_by_stratum(labels: Codes, bounds: Ints, most: int) -> Ints | None:
    counts, total = [], 1
    for stratum in np.split(labels, bounds[1:-1]):
        counts.append(count_arrangements(np.bincount(stratum)))
        total *= counts[-1]
        if total > min(max(most, 1), _UNCOUNTED - 1):
            return None
    return np.array(counts)


def plan_relabellings(
    labels: Labels, design: dict[str, Labels], n_resamples: int, seed: int, enumerate_up_to: int | None = None
) -> Relabellings:
    """All the distinct relabellings if there are few enough, by default `n_resamples`; otherwise random ones."""
    units, unit_of_row = labels.codes, None
    strata = design["strata"].codes if "strata" in design else None
    if clusters := design.get("clusters"):
        remedy = "Clusters are permuted whole. If labels vary within a subject, pass the subjects as strata instead."
        units, unit_of_row = _per_cluster(labels, clusters, "label", remedy), clusters.codes.astype(np.int64)
        if strata is not None:
            remedy = "Each cluster must lie in one stratum. If names repeat across strata, make them unique."
            strata = _per_cluster(design["strata"], clusters, "stratum", remedy)
    bounds = np.array([0, len(units)])
    if strata is not None:
        order = np.argsort(strata, kind="stable")
        units, places = units[order], np.argsort(order)
        unit_of_row = places if unit_of_row is None else places[unit_of_row]
        bounds = np.concatenate([[0], np.cumsum(np.bincount(strata))])
    arrangements = _arrangements_by_stratum(units, bounds, n_resamples if enumerate_up_to is None else enumerate_up_to)
    count = n_resamples if arrangements is None else int(np.prod(arrangements))
    if arrangements is not None and count == 1:
        raise ValueError(
            "The design leaves nothing to permute: every stratum holds a single class, so the labels cannot be told "
            "from the strata. Use coarser strata or, for repeated measures of one label, pass them as clusters."
        )
    return Relabellings(units, bounds, unit_of_row, len(labels.classes), count, arrangements, seed)


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
