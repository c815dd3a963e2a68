"""How hard to try for a p-value. A single test, a frugal one and a screen differ in nothing else."""

from dataclasses import dataclass, replace

import numpy as np

from lpctest import limits
from lpctest.arrays import Ints
from lpctest.design.hypothesis import Hypothesis
from lpctest.inference.null import tuning
from lpctest.inference.null.batches.base import NEVER_ENOUGH, Batch
from lpctest.messages import Message, Setting
from lpctest.sample.arguments import check_choice, check_count

METHODS = ("auto", "asymptotic", "permutation")


@dataclass(frozen=True)
class Request:
    """What the user asked for, and the number of tests that are adjusted together."""

    method: str
    n_resamples: int
    n_tests: int = 1

    @property
    def uses_laws(self) -> bool:
        return self.method != "permutation"

    def shared_by(self, n_parts: int) -> "Request":
        """The request for each of so many parts, which are adjusted together."""
        return replace(self, n_tests=self.n_tests * n_parts)

    def check(self, hypothesis: Hypothesis) -> None:
        """Refuse a limit law where there is none."""
        if self.method == "asymptotic" and not (hypothesis.is_free or hypothesis.has_blocks_alone):
            ignored = f"The limit law ignores {' and '.join(hypothesis.design.names)}. Use "
            raise ValueError(Message(ignored, Setting("method", "permutation"), " or 'auto'."))


def read_request(method: str, n_resamples: int) -> Request:
    """Check the arguments that every test shares."""
    check_choice("method", method, METHODS)
    return Request(method, check_count("n_resamples", n_resamples, limits.RESAMPLES))


@dataclass(frozen=True)
class Effort:
    """Numbers of relabellings, for each test."""

    request: Request
    first_draws: int  # before the far law is asked
    sure_draws: int  # that it may have, whatever they cost
    sure_draws_beside_close_law: int
    most_draws: int
    seconds: float = 0.0  # for more than the sure ones
    wanted_hits: int | None = None  # that the first draws should bring; None to stop at enough hits, however early
    asks_law_first: bool = False  # if it is cheap

    def has_close_law(self, batch: Batch) -> bool:
        return self.request.uses_laws and batch.far_law.is_close

    def skips_first_draws(self, batch: Batch) -> bool:
        return self.request.uses_laws and self.asks_law_first and batch.far_law_is_cheap

    def enough_hits(self, batch: Batch) -> int:
        """At which the draws stop."""
        if self.wanted_hits is not None:
            return NEVER_ENOUGH
        must_beat_law = self.has_close_law(batch) and self.skips_first_draws(batch)
        return batch.sharing * (tuning.CLOSE_HITS if must_beat_law else tuning.ENOUGH_HITS)

    def hits_to_settle(self, batch: Batch) -> int:
        """With fewer, a test wants more draws."""
        return self.wanted_hits or self.enough_hits(batch)

    def most_listed(self, batch: Batch) -> Ints:
        """The most relabellings that are all tried, rather than drawn from."""
        cheap = np.clip(tuning.MOST_LISTED_LABELS // batch.n_units, tuning.FREE_DRAWS, tuning.MOST_LISTED)
        return np.maximum(np.minimum(cheap, self.request.n_resamples), self.first_draws)

    def sure(self, batch: Batch) -> int:
        """The draws that each of these tests may have, whatever they cost."""
        if self.has_close_law(batch):
            return min(self.sure_draws_beside_close_law * batch.sharing, self.most_draws)
        return min(self.sure_draws, self.most_draws)

    def allowed(self, batch: Batch) -> Ints:
        """The draws that each may have before any budget is shared out."""
        affordable = self.seconds / (batch.seconds_per_draw + batch.shared_seconds_per_draw)
        return np.clip(affordable, self.sure(batch), self.most_draws).astype(np.int64)


def _to_survive_adjustment(request: Request) -> int:
    return max(request.n_resamples, tuning.DRAWS_PER_TEST * request.n_tests * (request.n_tests > 1) - 1)


def single_effort(request: Request) -> Effort:
    """Draw all of `n_resamples`. Under "auto", go deeper where they bring too few hits."""
    asked = request.n_resamples
    sure = _to_survive_adjustment(request) if request.uses_laws else asked
    most = max(sure, tuning.DEEPER * (asked + 1) - 1) if request.uses_laws else asked
    return Effort(request, asked, sure, sure, most, tuning.SECONDS_FOR_A_TEST, tuning.FEW_HITS if sure > asked else 1)


def frugal_effort(request: Request) -> Effort:
    """For `approximate=True`: stop at enough hits, and as soon as a law puts the statistic out of their reach."""
    most = _to_survive_adjustment(request)
    return Effort(request, min(tuning.FIRST_DRAWS, most), most, most, most, asks_law_first=True)


def _depth_of_screen(request: Request) -> int:
    """As deep as a single test goes, so that a law takes over at the same place; or as the adjustment needs."""
    if not request.uses_laws:
        return request.n_resamples
    single = single_effort(replace(request, n_resamples=tuning.DEFAULT_DRAWS))
    return min(request.n_resamples, single.most_draws)


def shared_effort(request: Request) -> Effort:
    """For columns that are screened in batches, and then share one budget."""
    most = _depth_of_screen(request)
    sure = tuning.FREE_DRAWS if request.uses_laws else tuning.DEFAULT_DRAWS
    return Effort(request, min(tuning.FIRST_DRAWS, most), sure, 0, most, asks_law_first=True)


def own_effort(request: Request, n_parts: int) -> Effort:
    """For one of so many parts of a screen that have a geometry each. It is not kept, so it takes its share at once."""
    most = _depth_of_screen(request)
    sure = max(tuning.DEFAULT_DRAWS, tuning.FULL_SHARES * request.n_resamples // n_parts)
    seconds = tuning.SECONDS_FOR_OWN_DRAWS / n_parts
    return Effort(request, min(tuning.FREE_DRAWS, most), sure, tuning.FREE_DRAWS, most, seconds)
