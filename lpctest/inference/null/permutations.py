"""Numbered permutations of a design's units, and the engine for tests that all share them."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.design.exchangeability import Exchangeability
from lpctest.inference.null.pvalues import NEVER, Counts, Method, PValues, from_values
from lpctest.kernels.permutations.random import enumerate_labels, shuffle_labels
from lpctest.limits import require_memory
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job

MOST_STATISTICS = 2**20  # held at a time, over all the tests


@dataclass(frozen=True, eq=False)
class Permutations:
    """All the distinct permutations of the labels, or a seeded list of random ones. Each follows from its number."""

    exchangeability: Exchangeability
    count: int
    seed: int | None  # None for all of them

    @classmethod
    def every(cls, exchangeability: Exchangeability) -> "Permutations":
        return cls(exchangeability, math.prod(exchangeability.arrangements.tolist()), None)

    def take(self, numbers: range) -> Codes:
        """Each unit's label, in a row for each of the numbered permutations."""
        units = self.exchangeability
        labels = np.empty((len(numbers), len(units.labels)), np.int32)
        if self.seed is None:
            enumerate_labels(units.labels, units.bounds, units.arrangements, units.n_labels, numbers.start, labels)
        else:
            shuffle_labels(units.labels, units.bounds, self.seed, numbers.start, labels)
        return labels if units.places is None else labels.take(units.places, axis=1)


def draw_seed(rng: np.random.Generator) -> int:
    """The one number from which every permutation of a call follows."""
    return int(rng.integers(2**63))


@dataclass(frozen=True, eq=False)
class Statistic:
    """A function of the permuted labels, for one test or many."""

    # Takes the chosen tests, the permutations and their numbers. Returns statistics by [test, permutation].
    function: Callable[[Ints, Permutations, range], Floats]
    thresholds: Floats  # each test's observed statistic, less rounding
    seconds: float  # for one permutation of one test. This and the next only size the chunks of work.
    at_once: tuple[float, float]  # the fewest and the most permutations that are worth one call
    is_common: bool = False  # whether the tests have one null distribution, so that the function returns one row


def _chunks(statistic: Statistic, numbers: range, n_rows: int, needed: int) -> list[range]:
    """They grow, so that little is wasted by a test that stops early. At least `needed` permutations will be made.

    Their sizes are powers of two. These fill the processor's vectors, and recur from one set of columns to the next.
    """
    fewest, most = statistic.at_once
    most = min(most, MOST_STATISTICS / n_rows, max(fewest, costs.WORST_CHUNK / (n_rows * statistic.seconds)))
    size, largest = (2 ** int(math.log2(max(own, 1))) for own in (min(max(fewest, needed / 3), most), most))
    chunks, start = [], numbers.start
    while start < numbers.stop:
        while 4 * size <= start and size < largest:
            size *= 2
        chunks.append(range(start, min(start + size, numbers.stop)))
        start += size
    return chunks


def _unfinished(chosen: Ints, counts: Counts, enough: int) -> Ints:
    return chosen[counts.exceedances[chosen] < enough]


def _evaluate(
    wanted: Callable[[], Ints], statistic: Statistic, permutations: Permutations, numbers: range
) -> tuple[Ints, Floats]:
    """A chunk asks which tests are wanted when it starts, so it may do more than is needed, but never less."""
    chosen = wanted()
    return chosen, statistic.function(chosen, permutations, numbers) if len(chosen) else np.empty((0, len(numbers)))


def _evaluated(
    statistic: Statistic,
    permutations: Permutations,
    wanted: Callable[[], Ints],
    first: int = 0,
    enough: int = NEVER,
    title: str | None = None,
) -> Generator[tuple[Ints, Floats], None, None]:
    """Chunk by chunk, from the permutation numbered `first`: the tests that were wanted, and their statistics."""
    numbers, n_rows = range(first, permutations.count), 1 if statistic.is_common else len(wanted())
    chunks = _chunks(statistic, numbers, n_rows, min(enough, len(numbers)))
    function, seconds = partial(_evaluate, wanted), len(numbers) * n_rows * statistic.seconds
    return Job(function, (statistic, permutations), chunks, seconds, title).results()


def null_statistics(statistic: Statistic, permutations: Permutations, chosen: Ints) -> Floats:
    """By [chosen test, permutation]."""
    return np.hstack([null for _, null in _evaluated(statistic, permutations, chosen.copy)])


class SharedPermutations:
    """The engine for tests of one hypothesis. All of them try the same permutations, in the same order."""

    def __init__(
        self,
        exchangeability: Exchangeability,
        n_tests: int,
        make_statistic: Callable[[], Statistic],
        seed: int | np.random.Generator,
        keep: bool = False,
    ) -> None:
        """`keep` is for a call of its own, as opposed to a part of a screen. It also shows the progress."""
        self.exchangeability, self._make_statistic, self._seed, self._keep = exchangeability, make_statistic, seed, keep
        self.log_permutations = np.full(n_tests, exchangeability.log_permutations)
        self.kept: list[Floats] = []  # every test's permuted statistics, chunk by chunk

    @cached_property
    def statistic(self) -> Statistic:
        """It can take a pass over x, which an asymptotic p-value does not need."""
        return self._make_statistic()

    @cached_property
    def seed(self) -> int:
        """A generator is left alone unless permutations are drawn."""
        return draw_seed(self._seed) if isinstance(self._seed, np.random.Generator) else self._seed

    def enumerate(self, chosen: Ints) -> PValues:
        permutations, counts = Permutations.every(self.exchangeability), Counts.zeros(len(self.log_permutations))
        self._count(permutations, chosen, counts, NEVER)
        return from_values(counts.exceedances[chosen] / permutations.count, Method.EXACT)

    def permute(self, chosen: Ints, counts: Counts, enough: int, most: int) -> None:
        if len(chosen := _unfinished(chosen, counts, enough)) and counts.permutations[chosen[0]] < most:
            self._count(Permutations(self.exchangeability, most, self.seed), chosen, counts, enough)

    def _count(self, permutations: Permutations, chosen: Ints, counts: Counts, enough: int) -> None:
        """The chosen tests have all had equally many permutations so far."""
        statistic, first, n_tests = self.statistic, counts.permutations[chosen[0]], len(self.log_permutations)
        wanted, title = partial(_unfinished, chosen, counts, enough), None
        if self._keep:
            needed = 3 * 8 * n_tests * permutations.count  # they are held in pieces, then joined, then counted
            require_memory(needed, f"Keeping {permutations.count:,} permutations", "Ask for fewer.")
            wanted, title = partial(np.arange, n_tests), "permutations"
        with closing(_evaluated(statistic, permutations, wanted, int(first), enough, title)) as results:
            for evaluated, null in results:
                if self._keep:
                    self.kept.append(null)
                if statistic.is_common:
                    counts.add_common(chosen, null[0], statistic.thresholds[chosen])
                else:
                    own_rows = null if len(evaluated) == len(chosen) else null[np.searchsorted(evaluated, chosen)]
                    counts.add(chosen, own_rows, statistic.thresholds[chosen], enough)
                if not len(chosen := _unfinished(chosen, counts, enough)):
                    break
