"""What a screening is asked to do."""

from dataclasses import dataclass, replace

from lpctest.arrays import Seed
from lpctest.estimators.measures import Measure, check_sigma2, read_measure
from lpctest.inference.interval.tables import read_level
from lpctest.inference.null.constants import COLUMN_LABELS, FEWEST_COLUMN_PERMUTATIONS, LEVEL, USUAL_PERMUTATIONS
from lpctest.inference.null.permutations import draw_seed
from lpctest.inference.null.rule import METHODS, Rule, quick_rule, read_rule
from lpctest.messages import Argument, Message
from lpctest.sample.arguments import check_choice, check_flag, make_generator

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

    def column_rule(self, n_units: int) -> Rule:
        """For a single column of so many rows or subjects."""
        return self.rule(max(COLUMN_LABELS // n_units - 1, FEWEST_COLUMN_PERMUTATIONS))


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
