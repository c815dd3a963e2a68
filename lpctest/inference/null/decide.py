"""The one function that decides how a p-value is found, for one test or for millions.

A `Batch` says what its tests can do, and an `Effort` how hard to try. Nothing here knows one kind of test from another.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.inference.null.batches.base import Batch
from lpctest.inference.null.effort import Effort
from lpctest.inference.null.pvalues import Method, PValues, from_hits, from_logs, unknown_pvalues, with_law
from lpctest.inference.null.tally import Tally


@dataclass(frozen=True, eq=False)
class Progress:
    """What is known so far of each test of a batch."""

    batch: Batch
    pvalues: PValues
    tally: Tally
    log_laws: Floats  # by the far law; 0 where it was not asked
    is_open: Flags  # whether more relabellings could improve the p-value

    def settle(self, tests: Ints, pvalues: PValues) -> None:
        self.pvalues.put(tests, pvalues)
        self.is_open[tests] = False

    def take(self, tests: Ints) -> "Progress":
        """A copy that holds only what these tests need."""
        pvalues, tally = (type(whole)._make(field[tests] for field in whole) for whole in (self.pvalues, self.tally))
        return Progress(self.batch.take(tests), pvalues, tally, self.log_laws[tests], self.is_open[tests])  # type: ignore[arg-type]

    @classmethod
    def joined(cls, parts: Sequence["Progress"]) -> "Progress":
        """For parts whose batches can be joined."""
        return cls(
            parts[0].batch.joined([part.batch for part in parts[1:]]),
            PValues._make(map(np.concatenate, zip(*(part.pvalues for part in parts), strict=True))),
            Tally._make(map(np.concatenate, zip(*(part.tally for part in parts), strict=True))),
            np.concatenate([part.log_laws for part in parts]),
            np.concatenate([part.is_open for part in parts]),
        )


def decide(batch: Batch, effort: Effort, wanted: Flags | bool = True) -> Progress:
    """Find the p-value of each wanted test, by the first method that serves. method="permutation" skips every law."""
    count = len(batch)
    tally = Tally(hits=np.zeros(count, np.int64), draws=np.zeros(count, np.int64))
    progress = Progress(batch, unknown_pvalues(count), tally, np.zeros(count), np.full(count, wanted))

    # 1. "asymptotic": the limit law, where it fits.
    if len(tests := np.flatnonzero(progress.is_open & takes_limit_law(batch, effort.request.method))):
        progress.settle(tests, from_logs(batch.log_limit_law(tests), Method.ASYMPTOTIC))
    if not progress.is_open.any():
        return progress

    # 2. "exact": a list of every relabelling, or of every table of a column, where they are few.
    _list(progress, effort, progress.is_open, effort.most_listed(batch), effort.sure(batch))

    # 3. "permutation": the first random relabellings. They settle every p-value that is not small.
    if not effort.skips_first_draws(batch):
        batch.draw(np.where(progress.is_open, effort.first_draws, 0), effort.enough_hits(batch), tally)

    # 4. "sparse" or "tail": the far law, where those brought too few hits.
    if len(tests := np.flatnonzero(progress.is_open & (tally.hits < _law_is_trusted_below(batch, effort)))):
        progress.log_laws[tests] = np.maximum(batch.log_far_law(tests), -batch.log_relabellings[tests])

    # 5. More relabellings, or the list, where they could say more than the law. A screen's budget repeats this step.
    go_further(progress, effort, effort.allowed(batch))
    return progress


def go_further(progress: Progress, effort: Effort, allowed: Ints) -> None:
    """Give each open test up to its allowed number of draws, and then its p-value."""
    batch, (hits, draws) = progress.batch, progress.tally
    enough, to_settle = effort.enough_hits(batch), effort.hits_to_settle(batch)
    _list(progress, effort, progress.is_open & (hits < to_settle), allowed, allowed)
    going = progress.is_open & (hits < to_settle) & is_worth_drawing(progress, allowed)
    batch.draw(np.where(going, allowed, 0), enough, progress.tally)

    tests = np.flatnonzero(progress.is_open)
    pvalues = from_hits(hits[tests], draws[tests], enough)
    if trusted_below := _law_is_trusted_below(batch, effort):
        law = from_logs(progress.log_laws[tests], batch.far_law.method)
        pvalues = with_law(pvalues, hits[tests], draws[tests], law, trusted_below)
    progress.pvalues.put(tests, pvalues)

    could_improve = is_worth_drawing(progress, effort.most_draws) & (draws < effort.most_draws)
    if effort.has_close_law(batch):
        could_improve = batch.doubt(progress.log_laws) > 0
    progress.is_open[:] &= could_improve & (hits < to_settle)


def takes_limit_law(batch: Batch, method: str) -> Flags | bool:
    """Under "auto" the law has to fit. Under "asymptotic" it need only exist."""
    if method == "auto":
        return batch.limit_law_fits
    return method == "asymptotic" and batch.has_limit_law


def is_worth_drawing(progress: Progress, draws: Ints | int) -> Flags:
    """Whether so many relabellings could improve on the far law."""
    return np.asarray(progress.log_laws >= np.log(progress.batch.far_law.hits_worth_drawing / (draws + 1)))


def _law_is_trusted_below(batch: Batch, effort: Effort) -> int:
    """So many hits. A law that is only a bound gives way to the first; one that is close, to enough of them."""
    if effort.has_close_law(batch):
        return effort.hits_to_settle(batch)
    return int(effort.request.uses_laws)


def _list(progress: Progress, effort: Effort, wanted: Flags, most_relabellings: Ints, draws: Ints | int) -> None:
    """Settle the wanted tests that have so few relabellings, or whose tables cost no more than so many draws."""
    batch = progress.batch
    is_few = batch.log_relabellings < np.log(most_relabellings + 0.5)
    if effort.request.uses_laws:
        is_few |= batch.draws_to_list <= draws
    if len(tests := np.flatnonzero(wanted & is_few)):
        progress.settle(tests, batch.listed(tests, int(most_relabellings.max())))
