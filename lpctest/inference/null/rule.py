"""The one rule that decides how a p-value is found, for one test or for millions.

Under "auto" it takes the first of these that serves:

1. The smooth law, where it fits.
2. A list of every relabelling, or of every table of a single column, where they are few.
3. Random relabellings, as far as they reach.
4. Past their reach, the sparse law for the LPC of one column, and a cautious tail law for anything else.

A single test draws `n_resamples` relabellings. The tests of a screen share a budget, so fewer of them are permuted.
`design_rule.py` takes the same steps for a screen under a design.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lpctest import limits
from lpctest.arrays import Flags, Floats, Ints
from lpctest.geometry.base import Geometry, Moments
from lpctest.inference.null.budget import ENOUGH_HITS, FEWEST_DRAWS, Undecided, fair_draws
from lpctest.inference.null.line_batch import LineBatch
from lpctest.inference.null.permutation import exact_pvalues, null_statistics, null_until_hits, sequential_hits
from lpctest.inference.null.pvalues import PValues, from_hits, from_hits_or_law, from_logs, from_values, unknown_pvalues
from lpctest.inference.null.relabellings import Relabellings, draw_seed, plan_relabellings
from lpctest.inference.null.smooth_law import NullLaw, f_law_fits, law_fits, null_law, permutation_mean, smallest_share
from lpctest.inference.null.tail_law import tempered_log_tail_of, tempered_log_tail_of_draws
from lpctest.kernels.measures import Measure
from lpctest.messages import Message, Setting
from lpctest.runtime import costs
from lpctest.sample import Labels
from lpctest.sample.arguments import check_choice, check_count
from lpctest.sample.design import Design, read_design

METHODS = ("auto", "asymptotic", "permutation")

# A single test whose law cannot get well below the permutations' floor draws this many times more, time allowing.
_MORE_DRAWS = 10
# One of many tests that has few hits draws this many for each of them, so that its p-value can survive adjustment.
_FEW_HITS, _DRAWS_PER_COMPARISON = 10, 100
# In a screen:
_MOST_LISTED, _MOST_LISTED_LABELS = 20_000, 2**21  # past these, random relabellings that stop early are the cheaper
_CHEAPER_THAN_THE_LAW, _CHEAPER_THAN_DRAWS = 600, 20_000  # steps to list the tables
FIRST_DRAWS = 1000  # before a law is consulted
_STEPS_BESIDE_THE_LAW = 2e7  # for relabelling whole columns that the sparse law could serve
_FEW_LEVELS, _FEW_STORED, _ORDINARY = 16, 200, 0.1  # beyond these the sparse law is as close as permutations


class Verdict(NamedTuple):
    """A single test's p-value, and how it was found."""

    pvalue: float
    log_pvalue: float
    method: str
    n_resamples: int
    null: NullLaw | tuple[Floats, Floats] | None  # a law, or a histogram's densities and edges


def _verdict(pvalue: PValues, method: str, count: int, null: Any) -> Verdict:
    return Verdict(np.asarray(pvalue.values).item(), np.asarray(pvalue.logs).item(), method, count, null)


def _histogram(statistics: Floats, chances: Floats | None = None) -> tuple[Floats, Floats]:
    seen = statistics if chances is None else statistics[chances >= min(1e-4, chances.max())]
    return np.histogram(statistics, 60, (seen.min() - 1e-9, seen.max() + 1e-9), density=True, weights=chances)


class _Permuted(NamedTuple):
    null: Floats
    hits: int
    exact: bool
    enough: float = math.inf  # the hits at which the draws stop

    def verdict(self) -> Verdict:
        count = len(self.null)
        pvalue = from_values(self.hits / count) if self.exact else from_hits(self.hits, count, self.enough)
        return _verdict(pvalue, "exact" if self.exact else "permutation", count, _histogram(self.null))


def _permute(geometry: Geometry, relabellings: Relabellings, stops_early: bool = False) -> _Permuted:
    design = relabellings.design
    observed = geometry.statistics(design.observed[None], design.n_kinds)[0]  # rounded as the others are
    threshold = observed - geometry.tolerance
    if stops_early and not relabellings.exact:
        null = null_until_hits(geometry, relabellings, threshold, ENOUGH_HITS)
        return _Permuted(null, int(np.sum(null >= threshold)), False, ENOUGH_HITS)
    null = null_statistics(geometry, relabellings, threshold)
    return _Permuted(null, int(np.sum(null >= threshold)), relabellings.exact)


def _as_lines(geometry: Geometry, sizes: Ints, statistics: Floats) -> LineBatch | None:
    levels = geometry.rank_levels
    return None if levels is None else LineBatch.of_one_line(*levels, sizes, statistics, Measure.LPC)


def _log_tails(geometry: Geometry, sizes: Ints, statistics: Floats) -> Floats:
    lines = _as_lines(geometry, sizes, statistics)
    if lines is None:
        return tempered_log_tail_of(geometry, sizes, statistics)
    return lines.sparse_log_tails(np.arange(len(statistics)))


def continued_tail(
    geometry: Geometry, sizes: Ints, design: Design, null: Floats, statistic: float
) -> tuple[float, str]:
    """The log p-value of a statistic beyond all of `null`, and its law's name."""
    if design.is_free and geometry.moments.rows_seen == geometry.moments.n:
        log_tail = _log_tails(geometry, sizes, np.array([statistic]))[0]
        return max(log_tail, -design.log_relabellings), "tail" if geometry.rank_levels is None else "sparse"
    log_tail = tempered_log_tail_of_draws(null, design.smallest_share, np.array([statistic]))[0]
    if smallest_share(sizes) ** 2 * len(null) < 10:  # the draws have hardly seen two given rows share that class
        as_if_free = statistic - null.mean() + permutation_mean(sizes)
        log_tail = max(log_tail, _log_tails(geometry, sizes, np.array([as_if_free]))[0])
    return max(log_tail, -design.log_relabellings), "tail"


@dataclass(frozen=True)
class Rule:
    """A `method`, with the most relabellings for one test, and the number of tests that are adjusted together."""

    method: str
    n_resamples: int
    n_tests: int = 1
    is_frugal: bool = False  # whether a single test draws only the relabellings that it needs

    @property
    def uses_laws(self) -> bool:
        return self.method != "permutation"

    def shared_by(self, n_tests: int) -> "Rule":
        """The rule for each of so many parts, which are adjusted together and divide any budget."""
        return replace(self, n_tests=self.n_tests * n_tests)

    def check_design(self, design: Design) -> None:
        if self.method == "asymptotic" and not design.is_free:
            ignored = f"The limit law ignores {' and '.join(design.columns)}. Use "
            raise ValueError(Message(ignored, Setting("method", "permutation"), " or 'auto'."))

    def takes_smooth_law(self, moments: Moments, sizes: Ints, anova: bool = False) -> Any:
        if self.method == "auto":
            return (f_law_fits if anova else law_fits)(moments, sizes)
        # A lone spike leaves nothing off G's diagonal, and so has no limit law.
        return np.logical_and(self.method == "asymptotic", moments.off_diagonal > 0)

    def test(
        self,
        geometry: Geometry,
        labels: Labels,
        design: Design,
        statistic: float,
        correction: bool,
        rng: np.random.Generator,
    ) -> Verdict:
        """The p-value of a single test."""
        sizes = labels.sizes
        smooth = design.is_free and self.takes_smooth_law(geometry.moments, sizes)
        if smooth or self.method == "asymptotic":
            law = null_law(geometry, sizes, correction)
            if smooth or law is None or not correction:
                return _verdict(from_logs(law.logsf(statistic)[0] if law else 0.0), "asymptotic", 0, law)
        relabellings = plan_relabellings(design, self.n_resamples, draw_seed(rng))
        if self.uses_laws and design.is_free and not relabellings.exact:
            lines = _as_lines(geometry, sizes, np.array([statistic]))
            if lines and lines.work.tables[0] <= self.n_resamples:
                pvalue, statistics, log_chances = lines.tables_of(0)
                return _verdict(pvalue, "exact", 0, _histogram(statistics, np.exp(log_chances)))
        if self.is_frugal and self.method == "auto" and not relabellings.exact:
            return self._test_frugally(geometry, labels, statistic, relabellings)
        permuted = _permute(geometry, relabellings)
        if not self.uses_laws or relabellings.exact or permuted.hits >= _FEW_HITS:
            return permuted.verdict()
        return self._go_further(geometry, labels, statistic, relabellings, permuted)

    def _test_frugally(
        self, geometry: Geometry, labels: Labels, statistic: float, relabellings: Relabellings
    ) -> Verdict:
        """Stop at enough hits, and as soon as the cautious law puts the statistic beyond the relabellings' reach."""
        sizes, design = labels.sizes, relabellings.design
        most = max(self.n_resamples, _DRAWS_PER_COMPARISON * self.n_tests)
        if design.is_free and geometry.moments.rows_seen == geometry.moments.n:
            log_tail = max(_log_tails(geometry, sizes, np.array([statistic]))[0], -design.log_relabellings)
            if not in_reach(log_tail, most, False):
                return _verdict(from_logs(log_tail), "tail", 0, null_law(geometry, sizes, correction=True))
        else:
            first = _permute(geometry, replace(relabellings, count=min(most, FIRST_DRAWS)), stops_early=True)
            if first.hits >= _FEW_HITS or len(first.null) == most:
                return first.verdict()
            log_tail = 0.0 if first.hits else continued_tail(geometry, sizes, design, first.null, statistic)[0]
            if not in_reach(log_tail, most, False):
                return _verdict(from_logs(log_tail), "tail", len(first.null), _histogram(first.null))
        return _permute(geometry, replace(relabellings, count=most), stops_early=True).verdict()

    def _go_further(
        self, geometry: Geometry, labels: Labels, statistic: float, relabellings: Relabellings, permuted: _Permuted
    ) -> Verdict:
        """After few hits or none: a law, more relabellings, or both."""
        sizes, design, log_tail, name = labels.sizes, relabellings.design, 0.0, "permutation"
        if not permuted.hits:
            log_tail, name = continued_tail(geometry, sizes, design, permuted.null, statistic)
        count = _DRAWS_PER_COMPARISON * self.n_tests * (self.n_tests > 1)
        deeper = _MORE_DRAWS * (self.n_resamples + 1)
        if not permuted.hits and deeper * geometry.seconds_per_labelling(len(sizes)) < costs.WORTH_MORE_DRAWS:
            count = max(count, deeper)
        if count > self.n_resamples + 1 and log_tail > math.log(2 / count):  # else the law already says more
            permuted = _permute(geometry, plan_relabellings(design, count - 1, relabellings.seed))
        verdict = permuted.verdict()
        if permuted.hits or log_tail >= verdict.log_pvalue:
            return verdict
        return _verdict(from_logs(log_tail), name, verdict.n_resamples, verdict.null)

    def screen_geometry(self, geometry: Geometry, labels: Labels, statistics: Floats, seed: int) -> PValues:
        """The p-values of statistics that have one null law, in a screen."""
        sizes, n = labels.sizes, len(labels.codes)
        if self.takes_smooth_law(geometry.moments, sizes):
            law = null_law(geometry, sizes, correction=True)
            return from_logs(law.logsf(statistics) if law else np.zeros(len(statistics)))
        limit, design = fair_draws(self.n_resamples, self.n_tests), read_design(labels, {})
        relabellings = plan_relabellings(design, limit, seed, min(self.n_resamples, _MOST_LISTED))
        if relabellings.exact:
            return exact_pvalues(geometry, relabellings, statistics)
        # Statistics that share their draws share their errors too, which then have to be smaller.
        enough = ENOUGH_HITS * min(len(statistics), 10)
        if not self.uses_laws:
            return from_hits(*sequential_hits(geometry, relabellings, statistics, enough), enough)
        if (lines := _as_lines(geometry, sizes, statistics[:1])) is not None:
            if len(statistics) == 1 and lines.work.steps_to_list[0] <= _CHEAPER_THAN_DRAWS:
                return lines.exact_pvalues(np.arange(1))
            limit = min(limit, max(FIRST_DRAWS, int(_STEPS_BESIDE_THE_LAW / n / self.n_tests)))
        first = replace(relabellings, count=min(limit, FIRST_DRAWS * enough // ENOUGH_HITS))
        hits, draws = sequential_hits(geometry, first, statistics, enough)
        logs, short = np.zeros(len(statistics)), hits < enough
        if short.any():
            logs[short] = np.maximum(_log_tails(geometry, sizes, statistics[short]), -design.log_relabellings)
        again = short & in_reach(logs, limit, lines is not None)
        if again.any() and limit > first.count:
            longer = replace(relabellings, count=limit)
            hits[again], draws[again] = sequential_hits(geometry, longer, statistics[again], enough)
        return from_hits_or_law(hits, draws, enough, logs, lines is not None)

    def screen_lines(
        self, lines: LineBatch, smooth: Flags, rest: Flags, places: Ints, seed: int
    ) -> tuple[PValues, Undecided | None]:
        """P-values so far, for some of the `smooth_lines` and of the rest; and those that the budget could improve."""
        pvalues = unknown_pvalues(len(smooth))
        if len(chosen := np.flatnonzero(smooth)):
            pvalues.put(chosen, from_logs((lines.anova_log_tails if lines.squared else lines.smooth_log_tails)(chosen)))
        if not rest.any():
            return pvalues, None
        work, by_sparse_law = lines.work, self.uses_laws and lines.measure == Measure.LPC
        listed = work.log_relabellings < np.log(most_listed(self.n_resamples, lines.rows) + 0.5)
        if self.uses_laws:
            listed |= work.steps_to_list <= (_CHEAPER_THAN_THE_LAW if by_sparse_law else _CHEAPER_THAN_DRAWS)
        pvalues.put(rest & listed, lines.exact_pvalues(np.flatnonzero(rest & listed)))
        chosen = np.flatnonzero(rest & ~listed)
        if by_sparse_law:
            logs = lines.sparse_log_tails(chosen)
            pvalues.put(chosen, from_logs(logs))
            small = (work.stored[chosen] <= _FEW_STORED) & (logs < math.log(_ORDINARY))
            doubtful = small | (lines.n_levels[chosen] <= _FEW_LEVELS)
            return pvalues, Undecided.of(lines, chosen[doubtful], places, logs[doubtful], seed)
        logs = np.zeros(len(chosen))
        if self.uses_laws:
            logs = np.maximum(lines.tempered_log_tails(chosen), -work.log_relabellings[chosen])
            pvalues.put(chosen, from_logs(logs))
        reached = in_reach(logs, self.n_resamples, False)
        if (undecided := Undecided.of(lines, chosen[reached], places, logs[reached], seed)) is None:
            return pvalues, None
        pvalues.put(chosen[reached], undecided.drawn(min(self.n_resamples, FEWEST_DRAWS), law_is_close=False))
        return pvalues, undecided.short_of_hits()

    def smooth_lines(self, lines: LineBatch) -> Flags:
        return np.asarray(self.takes_smooth_law(lines.moments, lines.tests.sizes, lines.squared) & (lines.variance > 0))

    def finish_lines(self, undecided: Undecided, log_pvalues: Floats) -> PValues:
        """Spend the screen's budget. `log_pvalues` are all that it has so far, with a column for each family."""
        if self.uses_laws and undecided.lines.measure == Measure.LPC:
            return undecided.refined(log_pvalues, self.n_resamples)
        return undecided.drawn_fairly(self.n_resamples)


def read_rule(method: str, n_resamples: int) -> Rule:
    check_choice("method", method, METHODS)
    return Rule(method, check_count("n_resamples", n_resamples, limits.RESAMPLES))


def most_listed(n_resamples: int, n_rows: Any) -> Any:
    """The most relabellings for which a screen tries them all."""
    return np.minimum(min(n_resamples, _MOST_LISTED), _MOST_LISTED_LABELS // n_rows)


def in_reach(log_tails: Any, draws: int, law_is_close: bool) -> Flags:
    """Whether so many relabellings could improve on a law."""
    return np.asarray(log_tails >= math.log((10 if law_is_close else 1) / (draws + 1)))
