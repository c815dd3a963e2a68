"""Count the relabellings that are as extreme as the data."""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Flags, Floats, Ints


def _patterns_of_hits(null: Floats, thresholds: Floats) -> tuple[Flags, Ints]:
    """Which draws are hits, by [pattern, draw], and each test's pattern."""
    if len(null) == len(thresholds):
        return null >= thresholds[:, None], np.arange(len(null))
    # Tests of one null law have the same hits, unless a draw lies between their thresholds.
    ranks = np.searchsorted(np.sort(null[0]), thresholds)
    _, firsts, patterns = np.unique(ranks, return_index=True, return_inverse=True)
    return null >= thresholds[firsts, None], patterns


class Tally(NamedTuple):
    """For each test: the relabellings that it has tried, and its hits among them."""

    hits: Ints
    draws: Ints

    def add(self, tests: Ints, null: Floats, first: int, thresholds: Floats, limits: Ints, enough: int) -> None:
        """Move each test on through some draws, until its limit or the draw that gives it enough hits.

        `null` holds the statistics of the draws from number `first` on, in a row for each test or in one row for all.
        """
        is_hit, patterns = _patterns_of_hits(null, thresholds)
        wanted, starts = np.maximum(enough - self.hits[tests], 0), self.draws[tests]
        ends = np.where(wanted > 0, np.clip(limits, starts, np.maximum(first + null.shape[1], starts)), starts)
        # The hits of all the patterns stand in one rising list, where a draw's place is its number plus an offset.
        places, offsets = np.flatnonzero(is_hit), patterns * null.shape[1] - first
        before, after = np.searchsorted(places, offsets + np.clip([starts, ends], first, first + null.shape[1]))
        is_full = (wanted > 0) & (after - before >= wanted)
        ends[is_full] = places[(before + wanted - 1)[is_full]] - offsets[is_full] + 1
        self.hits[tests] += np.minimum(after - before, wanted)
        self.draws[tests] = ends
