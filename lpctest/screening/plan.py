"""What a screen is asked to do, and the labels and design that it compares by."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpctest.arrays import Flags, Seed
from lpctest.design import Design
from lpctest.design.hypothesis import Hypothesis, read_hypothesis
from lpctest.design.units import UnitCount, Units, independent_units
from lpctest.estimators.measures import Measure, check_sigma2, read_measure
from lpctest.inference.interval import layout_of
from lpctest.inference.interval.confidence_limits import read_level
from lpctest.inference.interval.layout import Layout
from lpctest.inference.null.constants import COLUMN_LABELS, FEWEST_COLUMN_PERMUTATIONS, LEVEL, USUAL_PERMUTATIONS
from lpctest.inference.null.permutations import draw_seed
from lpctest.inference.null.rule import METHODS, Rule, quick_rule, read_rule
from lpctest.messages import Argument, Message
from lpctest.sample.arguments import check_choice, check_flag, make_generator
from lpctest.sample.labels import Labels, NotComparable

DEFAULT_RESAMPLES = 1_999_999  # a ceiling, below which `Plan.rule` chooses


@dataclass(frozen=True, eq=False)
class Plan:
    """A screen's checked arguments."""

    measure: Measure
    sigma2: float
    method: str | None  # None skips the p-values
    n_resamples: int
    nan_policy: str
    seed: int
    aligned: bool  # whether single columns are ranked after their blocks are removed, rather than within them
    confidence_level: float | None  # None skips the intervals
    family_size: int = 1  # the tests that are adjusted together

    def for_family(self, n_tests: int) -> "Plan":
        return replace(self, family_size=max(self.family_size, n_tests))

    def rule(self, most: int = USUAL_PERMUTATIONS) -> Rule:
        """For each feature. It gets at most so many permutations, unless the user has set `n_resamples`."""
        assert self.method
        if self.n_resamples != DEFAULT_RESAMPLES:
            most = self.n_resamples
        elif self.method == "permutation":
            # No tail approximation will take over. So a few features go deep, and many deep enough to be adjusted.
            most = max(USUAL_PERMUTATIONS, DEFAULT_RESAMPLES // self.family_size, round(self.family_size / LEVEL))
        return quick_rule(self.method, min(most, self.n_resamples))

    def column_rule(self, n_units: int, factor: int = 1) -> Rule:
        """For a single column of so many rows or subjects, with `factor` times the usual permutations."""
        return self.rule(factor * max(COLUMN_LABELS // n_units, FEWEST_COLUMN_PERMUTATIONS + 1) - 1)


def make_plan(
    measure: str,
    sigma2: float,
    method: str | None,
    n_resamples: int,
    nan_policy: str,
    rng: Seed,
    aligned: bool = False,
    confidence_level: float | None = None,
) -> Plan:
    """Check a screen's arguments."""
    check_choice("method", method, (*METHODS, None))
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    check_flag("aligned", aligned)
    most, seed = read_rule(method or "auto", n_resamples).most, draw_seed(make_generator(rng))
    chosen, level = read_measure(measure), read_level(confidence_level)
    if level and not chosen.is_ranked:
        raise ValueError(
            Message(f"Only LPC has an interval, not {measure}. Leave out ", Argument("confidence_level"), ".")
        )
    return Plan(chosen, check_sigma2(sigma2), method, most, nan_policy, seed, aligned, level)


# Labels to screen against, with their design on the rows that have them.


@dataclass(frozen=True, eq=False)
class Comparison:
    """Labels and a design, on the rows that have both."""

    labels: Labels  # for every row of x; −1 marks one to omit
    design: Design

    @cached_property
    def rows(self) -> Flags:
        return ~self.labels.gaps

    @property
    def is_plain(self) -> bool:
        """Whether it has neither a design nor a trend."""
        return not self.design.names and self.labels.scores is None

    def checked_hypothesis(self) -> Hypothesis:
        """Raises if these rows leave nothing to compare."""
        labels = self.labels if self.rows.all() else self.labels.keep(self.rows)
        return read_hypothesis(labels, self.design.keep(self.rows))

    @cached_property
    def hypothesis(self) -> Hypothesis | None:
        """None if these rows leave nothing to compare."""
        try:
            return self.checked_hypothesis() if len(self.labels.sizes) > 1 else None
        except NotComparable:
            return None

    @cached_property
    def units(self) -> Units | None:
        return independent_units(self.hypothesis) if self.hypothesis else None

    @cached_property
    def layout(self) -> Layout | None:
        """For intervals under its design."""
        return layout_of(self.hypothesis, self.units) if self.hypothesis and self.units else None

    def unit_counts(self) -> Iterator[UnitCount]:
        """Its one count, if it has anything to compare."""
        if self.hypothesis and self.units:
            yield self.units.count(self.hypothesis)

    def within(self, rows: Flags) -> "Comparison":
        """The same comparison on those of its rows that are among these."""
        return self if rows[self.rows].all() else Comparison(self.labels.only(rows), self.design)

    def is_ranked_as(self, other: "Comparison | None") -> bool:
        """Whether another comparison under this design has the same rows and blocks."""
        if other is None or not (self.hypothesis and other.hypothesis):
            return False
        return self.hypothesis.varies == other.hypothesis.varies and np.array_equal(self.rows, other.rows)

    def is_fitted_as(self, other: "Comparison | None") -> bool:
        """Whether it also has the same curves, and so the same residuals."""
        if not (other and self.hypothesis and other.hypothesis and self.is_ranked_as(other)):
            return False
        return np.array_equal(self.hypothesis.projection.bends, other.hypothesis.projection.bends)

    def hypotheses(self) -> Iterator[Hypothesis]:
        """Its one hypothesis, if it has any. It is worked out only when it is asked for."""
        if self.hypothesis:
            yield self.hypothesis
