"""The relabellings that a study design allows."""

from dataclasses import dataclass

import numpy as np

from lpctest.arrays import Codes, Ints
from lpctest.design.exchange import Exchange
from lpctest.kernels.permutations.random import enumerate_labels, shuffle_labels

_UNCOUNTED = 2**40  # relabellings, far more than could be listed


@dataclass(frozen=True, eq=False)
class Relabellings:
    """Numbered relabellings of a design's units: all of them, or a seeded random list."""

    exchange: Exchange
    count: int
    arrangements: Ints | None  # of each stratum, when the list is complete
    seed: int

    @property
    def exact(self) -> bool:
        return self.arrangements is not None

    def take(self, numbers: range) -> Codes:
        """Each unit's label, in a row for each of the numbered relabellings."""
        exchange, labels = self.exchange, np.empty((len(numbers), len(self.exchange.labels)), np.int32)
        if self.arrangements is None:
            shuffle_labels(exchange.labels, exchange.bounds, self.seed, numbers.start, labels)
        else:
            enumerate_labels(
                exchange.labels, exchange.bounds, self.arrangements, exchange.n_labels, numbers.start, labels
            )
        return labels if exchange.places is None else labels.take(exchange.places, axis=1)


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
    """None if their product is above `most`."""
    counts, total = [], 1
    for stratum in np.split(labels, bounds[1:-1]):
        counts.append(count_arrangements(np.bincount(stratum)))
        total *= counts[-1]
        if total > min(max(most, 1), _UNCOUNTED - 1):
            return None
    return np.array(counts, np.int64)


def plan_relabellings(exchange: Exchange, most: int, seed: int) -> Relabellings:
    """All the distinct relabellings if there are at most so many; otherwise that many random ones."""
    arrangements = _arrangements_by_stratum(exchange.labels, exchange.bounds, most)
    return Relabellings(exchange, most if arrangements is None else int(np.prod(arrangements)), arrangements, seed)


def draw_seed(rng: np.random.Generator) -> int:
    """The one number from which every relabelling of a call follows."""
    return int(rng.integers(2**63))
