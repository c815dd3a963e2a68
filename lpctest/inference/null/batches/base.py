"""What `decide.py` asks of any kind of test."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.inference.null.pvalues import PValues
from lpctest.inference.null.tally import Tally
from lpctest.inference.null.tuning import FarLaw

NEVER_ENOUGH = 2**62  # hits, for draws that do not stop early


class Batch(ABC):
    """Tests of one kind. One test is a batch of one. Arrays have an entry for each, and methods take their numbers."""

    sharing = 1  # how many of the tests would repeat one Monte Carlo error, up to `tuning.MOST_SHARING`

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def has_limit_law(self) -> Flags | bool: ...

    @property
    @abstractmethod
    def limit_law_fits(self) -> Flags | bool:
        """Whether it is near enough to the law of the relabellings."""

    @abstractmethod
    def log_limit_law(self, tests: Ints) -> Floats: ...

    @property
    @abstractmethod
    def far_law(self) -> FarLaw:
        """What kind of law serves where relabellings bring too few hits."""

    @property
    @abstractmethod
    def far_law_is_cheap(self) -> bool:
        """Whether it needs no draws of its own."""

    @abstractmethod
    def log_far_law(self, tests: Ints) -> Floats: ...

    def doubt(self, log_laws: Floats) -> Floats:
        """How much relabellings could improve on a close law, in any unit; 0 for not at all."""
        return np.ones(len(self))

    @property
    @abstractmethod
    def n_units(self) -> Ints:
        """The rows or subjects that are relabelled."""

    @property
    @abstractmethod
    def log_relabellings(self) -> Floats:
        """The log of their number."""

    @property
    def draws_to_list(self) -> Floats:
        """The cost of an exact p-value by some quicker way than trying every relabelling, in draws."""
        return np.full(len(self), np.inf)

    @abstractmethod
    def listed(self, tests: Ints, most_relabellings: int) -> PValues:
        """Exact p-values, by the quicker way if there are more relabellings than this."""

    @property
    @abstractmethod
    def seconds_per_draw(self) -> Floats: ...

    @property
    def shared_seconds_per_draw(self) -> float:
        """What a draw costs once, however many of the tests try it."""
        return 0.0

    @abstractmethod
    def draw(self, limits: Ints, enough: int, tally: Tally) -> None:
        """Add to each test's tally until it has enough hits, or has made its limit of draws in all."""

    def take(self, tests: Ints) -> "Batch":
        """A copy that holds only what these tests need. Only a batch that waits for a budget has one."""
        raise TypeError(f"A {type(self).__name__} takes its share of a budget at once.")

    def joined(self, others: Sequence[Any]) -> "Batch":
        """With the tests of other batches of its kind and hypothesis, for the same."""
        raise TypeError(f"A {type(self).__name__} takes its share of a budget at once.")
