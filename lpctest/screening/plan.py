"""What a screening is asked to do."""

from dataclasses import dataclass, replace

from lpctest.arrays import Seed
from lpctest.estimators.measures import Measure, check_sigma2, read_measure
from lpctest.inference.interval.tables import read_level
from lpctest.inference.null.effort import METHODS, Request, read_request
from lpctest.inference.null.relabellings import draw_seed
from lpctest.messages import Argument, Message
from lpctest.sample.arguments import check_choice, check_flag, make_generator

MOST_RESAMPLES = 1_999_999  # a p-value of 5e-7 survives adjustment over 100,000 columns


@dataclass(frozen=True, eq=False)
class Plan:
    """A screen's checked arguments."""

    measure: Measure
    sigma2: float
    request: Request | None  # None skips the p-values
    nan_policy: str
    seed: int
    adjust: str | None  # the budget aims at its threshold
    aligned: bool  # whether single columns are ranked after their blocks are removed, rather than within them
    confidence_level: float | None  # None skips the intervals

    def shared_by(self, n_parts: int) -> "Plan":
        """The plan for each of so many parts of the screen, which divide its budget."""
        return replace(self, request=self.request and self.request.shared_by(n_parts))


def make_plan(
    measure: str,
    sigma2: float,
    method: str | None,
    n_resamples: int,
    nan_policy: str,
    rng: Seed,
    adjust: str | None = "fdr_bh",
    aligned: bool = False,
    confidence_level: float | None = None,
) -> Plan:
    """Check a screen's arguments."""
    check_choice("method", method, (*METHODS, None))
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    check_flag("aligned", aligned)
    request, seed = read_request(method or "auto", n_resamples), draw_seed(make_generator(rng))
    chosen, level = read_measure(measure), read_level(confidence_level)
    if level and not chosen.is_ranked:
        raise ValueError(
            Message(f"Only LPC has an interval, not {measure}. Leave out ", Argument("confidence_level"), ".")
        )
    return Plan(chosen, check_sigma2(sigma2), request if method else None, nan_policy, seed, adjust, aligned, level)
