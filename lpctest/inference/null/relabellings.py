"""The relabellings that a study design allows."""

from dataclasses import dataclass

import numpy as np

from lpctest.arrays import Codes, Ints
from lpctest.kernels.random import enumerate_labels, shuffle_labels
from lpctest.sample.design import Design

_UNCOUNTED = 2**40


@dataclass(frozen=True, eq=False)
class Relabellings:
    """Numbered relabellings of a design's units: all of them, or a seeded random list."""

    design: Design
    count: int
    arrangements: Ints | None  # of each stratum, when the list is complete
    seed: int

    @property
    def exact(self) -> bool:
        return self.arrangements is not None

    def take(self, numbers: range) -> Codes:
        design, labels = self.design, np.empty((len(numbers), len(self.design.unit_kinds)), np.int32)
        if self.arrangements is None:
            shuffle_labels(design.unit_kinds, design.bounds, self.seed, numbers.start, labels)
        else:
            enumerate_labels(design.unit_kinds, design.bounds, self.arrangements, design.n_kinds, numbers.start, labels)
        return labels if design.unit_of_row is None else labels.take(design.unit_of_row, axis=1)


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


def _arrangements_by_stratum(labels: Codes, bounds: Ints, most: int) -> Ints | None:
    counts, total = [], 1
    for stratum in np.split(labels, bounds[1:-1]):
        counts.append(count_arrangements(np.bincount(stratum)))
        total *= counts[-1]
        if total > min(max(most, 1), _UNCOUNTED - 1):
            return None
    return np.array(counts, np.int64)


def plan_relabellings(design: Design, n_resamples: int, seed: int, enumerate_up_to: int | None = None) -> Relabellings:
    """All the distinct relabellings if there are few enough, by default `n_resamples`; otherwise random ones."""
    most = n_resamples if enumerate_up_to is None else enumerate_up_to
    arrangements = _arrangements_by_stratum(design.unit_kinds, design.bounds, most)
    return Relabellings(design, n_resamples if arrangements is None else int(np.prod(arrangements)), arrangements, seed)


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
