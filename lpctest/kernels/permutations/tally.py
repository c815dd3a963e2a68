"""Count the relabellings that are as extreme as the data."""

from typing import NamedTuple

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import kernel


class Tally(NamedTuple):
    """For each test: the relabellings that it has tried, and its hits among them."""

    hits: Ints
    draws: Ints


@kernel
def count_hits(
    null: Floats, numbers: Ints, end: int, tests: Ints, thresholds: Floats, limits: Ints, enough: int, tally: Tally
) -> None:
    """Move each test on to draw `end`, to its limit or to the draw that gives it enough hits, whichever is first.

    `null` holds the statistics of the draws with these `numbers`, in a row for each test or in one row for all.
    """
    for place, test in enumerate(tests):
        statistics = null[min(place, len(null) - 1)]
        first, last, hits = tally.draws[test], min(end, limits[test]), tally.hits[test]
        if hits >= enough or last <= first:
            continue
        for at, number in enumerate(numbers):
            hits += (statistics[at] >= thresholds[test]) & (first <= number < last)
            if hits == enough:
                last = number + 1
                break
        tally.hits[test], tally.draws[test] = hits, last
