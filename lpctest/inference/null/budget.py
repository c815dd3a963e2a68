"""One budget of relabellings for a whole screen, so that its time does not grow with the strong columns.

Every open test makes a bid. Then one level is found for all of them, the highest that the budget can pay for.
Costs are estimates, never timings, so the answers do not depend on the machine.
"""

from collections.abc import Callable, Sequence

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.inference.null import tuning
from lpctest.inference.null.decide import Progress, go_further, is_worth_drawing
from lpctest.inference.null.effort import Effort

# Takes a level. Returns the draws that each test is then allowed, and the seconds that they add in all.
Bid = Callable[[float], tuple[Ints, float]]
_LOG_LEVELS = (-30.0, 30.0)  # wider than any bid
_HALVINGS = 16  # of that range, which find the level to 0.1%


def _expected_draws(log_pvalues: Floats, hits: int) -> Floats:
    return np.asarray(hits * np.exp(np.minimum(-log_pvalues, 100)))


def _bid_beside_close_law(progress: Progress, effort: Effort, worth: Floats, budget: float) -> Bid:
    """A few hits would say less than the law, so a test gets its list, all the draws that it needs, or nothing."""
    batch = progress.batch
    expected = _expected_draws(progress.log_laws, effort.enough_hits(batch))
    to_draw = np.where(expected <= effort.request.n_resamples, expected, np.inf)
    is_listed = batch.draws_to_list < tuning.EXACT_WORTH * to_draw
    seconds = np.where(is_listed, batch.draws_to_list, to_draw) * batch.seconds_per_draw
    draws = np.where(is_listed, np.ceil(batch.draws_to_list), np.minimum(tuning.PATIENCE * to_draw, effort.most_draws))
    worth = worth * batch.doubt(progress.log_laws) * np.where(is_listed, tuning.EXACT_WORTH, 1)
    prices = np.where(seconds <= budget / 2, seconds / worth, np.inf)

    def bid(level: float) -> tuple[Ints, float]:
        is_served = prices <= level
        return np.where(is_served, draws, 0).astype(np.int64), float(seconds[is_served].sum())

    return bid


def _bid_for_draws(progress: Progress, effort: Effort, worth: Floats) -> Bid:
    """Every draw helps, so tests of equal worth are allowed equally many."""
    batch, (hits, draws) = progress.batch, progress.tally
    to_settle = np.where(hits > 0, effort.enough_hits(batch) * draws / np.maximum(hits, 1), np.inf)
    to_list = _expected_draws(-batch.log_relabellings, 1)

    def bid(level: float) -> tuple[Ints, float]:
        allowed = np.minimum(level * worth, effort.most_draws).astype(np.int64)
        more = np.maximum(np.minimum(allowed, to_settle) - draws, 0) * is_worth_drawing(progress, allowed)
        more = np.where(to_list <= allowed, to_list, more)
        return allowed, float(np.sum(more * batch.seconds_per_draw) + more.max() * batch.shared_seconds_per_draw)

    return bid


def _seconds(parts: Sequence[Progress], effort: Effort) -> float:
    """The whole budget."""
    request = effort.request
    if request.uses_laws:
        laws, count = {part.batch.far_law for part in parts}, request.n_tests
        return max(law.seconds + law.seconds_per_test * count + law.seconds_for_few / count for law in laws)
    per_draw = np.concatenate([part.batch.seconds_per_draw for part in parts]).mean()
    per_draw += np.mean([part.batch.shared_seconds_per_draw / len(part.batch) for part in parts])
    return float(tuning.FULL_SHARES * request.n_resamples * per_draw)


def _worth(progress: Progress, log_thresholds: Floats) -> Floats:
    """More for a test that could change a discovery: one near its threshold, or held above it by too few draws."""
    distance = progress.pvalues.logs - log_thresholds
    is_held = (progress.tally.hits == 0) & (progress.tally.draws > 0) & (distance > 0)
    return np.where((np.abs(distance) < np.log(tuning.NEAR)) | is_held, tuning.NEAR_WORTH, 1.0)


def spend_budget(parts: Sequence[Progress], log_thresholds: Sequence[Floats], effort: Effort) -> None:
    """Improve a screen's open tests. Each comes with the p-value at which its adjustment now makes a discovery."""
    budget, bids = _seconds(parts, effort), []
    for part, thresholds in zip(parts, log_thresholds, strict=True):
        worth = _worth(part, thresholds)
        is_close = effort.has_close_law(part.batch)
        bids.append(
            _bid_beside_close_law(part, effort, worth, budget) if is_close else _bid_for_draws(part, effort, worth)
        )
    low, high = _LOG_LEVELS
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_affordable = sum(bid(np.exp(middle))[1] for bid in bids) <= budget
        low, high = (middle, high) if is_affordable else (low, middle)
    for part, bid in zip(parts, bids, strict=True):
        go_further(part, effort, bid(np.exp(low))[0])
