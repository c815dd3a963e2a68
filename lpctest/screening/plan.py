"""What a screening is asked to do."""

from dataclasses import dataclass, replace

from lpctest import limits
from lpctest.arrays import Seed
from lpctest.estimators.measures import check_sigma2, read_measure
from lpctest.inference.null.relabellings import draw_seed
from lpctest.inference.null.rule import METHODS, Rule
from lpctest.kernels.measures import Measure
from lpctest.sample.arguments import check_choice, check_count, make_generator

MOST_RESAMPLES = 1_999_999  # a p-value of 5e-7 survives adjustment over 100,000 columns


@dataclass(frozen=True, eq=False)
class Plan:
    measure: Measure
    sigma2: float
    rule: Rule | None  # None skips the p-values
    nan_policy: str
    seed: int

    def shared_by(self, n_tests: int) -> "Plan":
        """The plan for each of so many parts of the screen, which divide its budget."""
        return replace(self, rule=self.rule and self.rule.shared_by(n_tests))


def make_plan(measure: str, sigma2: float, method: str | None, n_resamples: int, nan_policy: str, rng: Seed) -> Plan:
    check_choice("method", method, (*METHODS, None))
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    count = check_count("n_resamples", n_resamples, limits.RESAMPLES)
    rule = None if method is None else Rule(method, count)
    return Plan(read_measure(measure), check_sigma2(sigma2), rule, nan_policy, draw_seed(make_generator(rng)))
