"""Tests of one hypothesis, which all try the same numbered relabellings. A subclass brings only its statistic."""

from abc import abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.design.hypothesis import Hypothesis
from lpctest.inference.null import tuning
from lpctest.inference.null.batches.base import NEVER_ENOUGH, Batch
from lpctest.inference.null.laws.far_tail import tempered_log_tail_of_draws
from lpctest.inference.null.laws.smooth import law_of_draws
from lpctest.inference.null.pvalues import Method, PValues, from_values
from lpctest.inference.null.relabellings import Relabellings, draw_seed, plan_relabellings
from lpctest.inference.null.tally import Tally
from lpctest.limits.memory import require_memory
from lpctest.runtime.jobs import Job, split

MOST_STATISTICS = 2**20  # held at a time, over all the tests
PILOT_SEED = 0  # the same in every call, so that a law is a function of the data alone

# Takes the batch's data, the tests, the relabellings and their numbers.
# Returns the statistics, in a row for each test, or in one row if the tests have one null law.
Evaluator = Callable[[Any, Ints, Relabellings, range], Floats]
Found = tuple[Ints, range, Floats]  # a chunk's tests, numbers and statistics


class _Going(NamedTuple):
    """Which tests still want draws. A chunk asks when it starts, so it may do more than is needed, but never less."""

    tests: Ints
    limits: Ints
    enough: int
    tally: Tally

    def at(self, numbers: range) -> Ints:
        tests, (hits, draws) = self.tests, self.tally
        return tests[(hits[tests] < self.enough) & (draws[tests] < numbers.stop) & (self.limits[tests] > numbers.start)]


def _evaluate(
    evaluator: Evaluator, wanting: Callable[[range], Ints], data: Any, relabellings: Relabellings, numbers: range
) -> Found:
    tests = wanting(numbers)
    return tests, numbers, evaluator(data, tests, relabellings, numbers) if len(tests) else np.empty((0, len(numbers)))


def _all_of(tests: Ints, numbers: range) -> Ints:
    return tests


def _growing(numbers: range, smallest: int, largest: int) -> list[range]:
    """Each chunk is a power of two times the smallest, and at most half of what went before, so little is wasted."""
    chunks, start, size = [], numbers.start, min(smallest, largest)
    while start < numbers.stop:
        while 4 * size <= start and size < largest:
            size = min(2 * size, largest)
        chunks.append(range(start, min(start + size, numbers.stop)))
        start += size
    return chunks


class SharedDraws(Batch):
    """Under a design there is no formula for the null law, so both laws come from a pilot of draws."""

    def __init__(self, hypothesis: Hypothesis, seed: int | np.random.Generator) -> None:
        self.hypothesis = hypothesis
        self._seed = seed
        self.kept: list[Floats] | None = None  # a single test keeps here what its evaluator gives

    @property
    @abstractmethod
    def thresholds(self) -> Floats:
        """The observed statistics, less rounding."""

    @abstractmethod
    def evaluator(self) -> tuple[Evaluator, Any]:
        """With the data to give it, which a cluster is sent once."""

    @abstractmethod
    def chunk_sizes(self, n_tests: int, sure_draws: int) -> tuple[int, int]:
        """The fewest and most relabellings to evaluate at a time, where at least `sure_draws` will be needed."""

    def statistics_of(self, tests: Ints, evaluated: Floats) -> Floats:
        """The tests' statistics, where the evaluator gives only their ingredients."""
        return evaluated

    @property
    def carrying_rows(self) -> Floats | None:
        """Cautiously, how many independent rows each statistic rests on. None if that is not known."""
        return None

    def __len__(self) -> int:
        return len(self.thresholds)

    @cached_property
    def seed(self) -> int:
        """A generator is left alone unless relabellings are drawn."""
        return draw_seed(self._seed) if isinstance(self._seed, np.random.Generator) else self._seed

    @property
    def n_units(self) -> Ints:
        return np.full(len(self), len(self.hypothesis.exchange.labels))

    @property
    def log_relabellings(self) -> Floats:
        return np.full(len(self), self.hypothesis.exchange.log_relabellings)

    def _results(
        self, relabellings: Relabellings, tests: Ints, going: _Going | None = None
    ) -> Generator[Found, None, None]:
        """The statistics of these tests, chunk by chunk: under all the relabellings, or while the tests are going."""
        numbers = range(int(going.tally.draws[tests].min()) if going else 0, relabellings.count)
        stops_early = going is not None and going.enough < NEVER_ENOUGH
        chunks = _growing(numbers, *self.chunk_sizes(len(tests), 0 if stops_early else len(numbers)))
        evaluator, data = self.evaluator()
        function = partial(_evaluate, evaluator, going.at if going else partial(_all_of, tests))
        seconds = len(numbers) * float(self.seconds_per_draw[tests].sum() + self.shared_seconds_per_draw)
        return Job(
            function, (data, relabellings), chunks, seconds, None if self.kept is None else "permutations"
        ).results()

    def null_statistics(self, relabellings: Relabellings, tests: Ints) -> Floats:
        """Under every one of the relabellings, in the rows of an `Evaluator`."""
        return np.hstack([null for _, _, null in self._results(relabellings, tests)])

    def _tally(self, relabellings: Relabellings, going: _Going) -> None:
        if self.kept is not None:  # they are held in pieces, then joined, then counted
            require_memory(
                24 * len(self) * relabellings.count, f"Keeping {relabellings.count:,} permutations", "Ask for fewer."
            )
        with closing(self._results(relabellings, going.tests, going)) as results:
            for tests, chunk, null in results:
                if self.kept is not None:
                    self.kept.append(null)
                if len(tests):
                    null, thresholds = self.statistics_of(tests, null), self.thresholds[tests]
                    going.tally.add(tests, null, chunk.start, thresholds, going.limits[tests], going.enough)
                if not len(going.at(range(chunk.stop, relabellings.count))):
                    break

    def draw(self, limits: Ints, enough: int, tally: Tally) -> None:
        if len(tests := np.flatnonzero((tally.hits < enough) & (tally.draws < limits))):
            relabellings = Relabellings(self.hypothesis.exchange, int(limits[tests].max()), None, self.seed)
            self._tally(relabellings, _Going(tests, limits, enough, tally))

    def listed(self, tests: Ints, most_relabellings: int) -> PValues:
        relabellings = plan_relabellings(self.hypothesis.exchange, most_relabellings, self.seed)
        tally = Tally(hits=np.zeros(len(self), np.int64), draws=np.zeros(len(self), np.int64))
        if self.kept:
            self.kept.clear()
        self._tally(relabellings, _Going(tests, np.full(len(self), relabellings.count), NEVER_ENOUGH, tally))
        return from_values(tally.hits[tests] / relabellings.count, Method.EXACT)

    @property
    def pilot_draws(self) -> int:
        count = tuning.PILOT_LABELS // len(self.hypothesis.exchange.labels)
        return min(max(count, tuning.FEWEST_PILOT_DRAWS), tuning.MOST_PILOT_DRAWS)

    def pilot(self, tests: Ints, count: int) -> Floats:
        """The statistics of so many relabellings, which are the same in every call."""
        return self.null_statistics(Relabellings(self.hypothesis.exchange, count, None, PILOT_SEED), tests)

    def _by_pilot(self, tests: Ints, count: int, log_law: Callable[[Ints, Floats], Floats]) -> Floats:
        """Apply a law to the tests and their pilots' statistics, a few tests at a time."""
        parts = [tests[part.start : part.stop] for part in split(len(tests), MOST_STATISTICS // count)]
        return np.concatenate([log_law(part, self.pilot(part, count)) for part in parts])

    @property
    def has_limit_law(self) -> Flags | bool:
        return self.hypothesis.has_blocks_alone

    @property
    def limit_law_fits(self) -> Flags | bool:
        return False

    def log_limit_law(self, tests: Ints) -> Floats:
        return self._by_pilot(
            tests, tuning.MOST_PILOT_DRAWS, lambda part, null: law_of_draws(null, self.thresholds[part])
        )

    @property
    def far_law(self) -> tuning.FarLaw:
        return tuning.TAIL_LAW

    @property
    def far_law_is_cheap(self) -> bool:
        return False

    def log_far_law(self, tests: Ints) -> Floats:
        return self._by_pilot(tests, self.pilot_draws, self.log_tail_of_pilot)

    def log_tail_of_pilot(self, tests: Ints, null: Floats) -> Floats:
        """The cautious law, unless the pilot has too seldom put a value that matters in the rarest class."""
        share, rows = self.hypothesis.exchange.smallest_share, self.carrying_rows
        if rows is None:
            return tempered_log_tail_of_draws(null, np.ones(len(tests)), share, self.thresholds[tests])
        logs = tempered_log_tail_of_draws(null, rows[tests], share, self.thresholds[tests])
        return np.where(rows[tests] * share * null.shape[1] >= tuning.FEWEST_RARE_VALUES, logs, 0.0)
