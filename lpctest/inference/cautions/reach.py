"""Notice when nothing was found because nothing could be: the smallest possible p-value does not survive."""

from collections.abc import Iterable

import numpy as np

from lpctest.design.hypothesis import Hypothesis
from lpctest.inference.multiplicity import LEVEL, adjusted, discovery_levels
from lpctest.inference.null.effort import Request
from lpctest.inference.null.pvalues import PValues
from lpctest.inference.null.tuning import DRAWS_PER_TEST
from lpctest.messages import Message, Setting, warn

# A false discovery rate lets many tests at the smallest p-value carry each other. So many are within a real hope:
_HOPED_FOR = 10
_HOPED_FOR_SHARE = 0.01


def _design_remedy(hypothesis: Hypothesis) -> str:
    if hypothesis.subjects:
        return "Only more subjects can lower it, not more rows of each. Or test fewer things, chosen beforehand."
    more = "rows in each class" if hypothesis.is_free else "blocks or strata, or more rows in each,"
    return f"Only more {more} can lower it. Or test fewer things, chosen beforehand."


def describe_unreachable(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], request: Request, adjust: str | None, noun: str
) -> Message | None:
    """For a family of tests, each a `noun`, which have these hypotheses among them."""
    count = int(np.count_nonzero(~np.isnan(pvalues.values)))
    levels = discovery_levels(count, adjust)
    if not count or np.nanmin(pvalues.values) <= levels[0]:
        return None
    # Someone who asks for few permutations knows their floor, but may not see what an adjustment makes of it.
    is_hidden = not request.uses_laws and adjust is not None and count > 1
    by_draws, best = is_hidden / (1 + request.n_resamples), None
    for hypothesis in hypotheses:
        best = min(best or hypothesis, hypothesis, key=lambda own: own.least_pvalue)
        if best.least_pvalue <= levels[0]:  # the design is no obstacle, so the others need not be worked out
            break
    if best is None:
        return None
    by_design = best.least_pvalue
    least = max(by_design, by_draws)
    needed = int(np.searchsorted(levels, least * (1 - 1e-9))) + 1
    if needed <= max(1, min(_HOPED_FOR, _HOPED_FOR_SHARE * count)) or np.nanmin(adjusted(pvalues, adjust)) <= LEVEL:
        return None
    if count == 1 or adjust is None:
        outcome = f"so no {noun} could be significant at {LEVEL}"
    elif needed > count:
        outcome = f"so none of the {count:,} {noun}s could be significant at {LEVEL} once adjusted"
    else:
        outcome = (
            f"so {needed:,} of the {count:,} {noun}s would have to reach it for any to be significant once adjusted"
        )
    if by_design >= by_draws:
        return Message(
            f"The smallest p-value that this design can give is {least:.2g}, {outcome}. {_design_remedy(best)}"
        )
    return Message(
        f"The smallest p-value that {request.n_resamples:,} permutations can give is {least:.2g}, {outcome}. Use ",
        Setting("method", "auto"),
        ", or ",
        Setting("n_resamples", DRAWS_PER_TEST * count),
        ".",
    )


def point_out_unreachable(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], request: Request, adjust: str | None, noun: str
) -> None:
    if message := describe_unreachable(pvalues, hypotheses, request, adjust, noun):
        warn(message)
