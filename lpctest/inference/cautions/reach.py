"""Notice when nothing was found because nothing could be: the smallest possible p-value does not survive."""

from collections.abc import Iterable

import numpy as np

from lpctest.design.hypothesis import Hypothesis
from lpctest.inference.multiplicity import adjusted, discovery_levels
from lpctest.inference.null.constants import LEVEL, PERMUTATIONS_PER_TEST
from lpctest.inference.null.pvalues import PValues
from lpctest.inference.null.rule import Rule
from lpctest.messages import Message, Setting, warn

# A false discovery rate lets many tests at the smallest p-value carry each other. So many are within a real hope:
_HOPED_FOR = 10
_HOPED_FOR_SHARE = 0.01


def _design_remedy(hypothesis: Hypothesis) -> str:
    if hypothesis.subjects:
        return "Only more subjects can lower it, not more rows of each. Or test fewer things, chosen beforehand."
    more = "rows in each class" if hypothesis.is_free else "blocks or strata, or more rows in each,"
    return f"Only more {more} can lower it. Or test fewer things, chosen beforehand."


def _held_by_design(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], adjust: str | None, noun: str, count: int
) -> Message | None:
    levels, best = discovery_levels(count, adjust), None
    for hypothesis in hypotheses:
        best = min(best or hypothesis, hypothesis, key=lambda own: own.least_pvalue)
        if best.least_pvalue <= levels[0]:  # the design is no obstacle, so the others need not be worked out
            return None
    if best is None:
        return None
    needed = int(np.searchsorted(levels, best.least_pvalue * (1 - 1e-9))) + 1
    if needed <= max(1, min(_HOPED_FOR, _HOPED_FOR_SHARE * count)) or np.nanmin(adjusted(pvalues, adjust)) <= LEVEL:
        return None
    if count == 1 or adjust is None:
        outcome = f"no {noun} could be significant at {LEVEL}"
    elif needed > count:
        outcome = f"none of the {count:,} {noun}s could be significant at {LEVEL} once adjusted"
    else:
        outcome = f"{needed:,} of the {count:,} {noun}s would have to reach it for any to be significant once adjusted"
    least = f"The smallest p-value that this design can give is {best.least_pvalue:.2g}"
    return Message(f"{least}, so {outcome}. {_design_remedy(best)}")


def _held_by_permutations(pvalues: PValues, rule: Rule, adjust: str | None, noun: str, count: int) -> Message | None:
    """The floor of a permutation p-value is plain to see, but what an adjustment makes of it is not."""
    if rule.method != "permutation" or adjust is None or count == 1:
        return None
    is_at_floor = pvalues.values == 1 / (1 + rule.most)
    if not is_at_floor.any() or not (held := np.count_nonzero(is_at_floor & (adjusted(pvalues, adjust) > LEVEL))):
        return None
    return Message(
        f"{held:,} of {count:,} {noun}s have the smallest p-value that {rule.most:,} "
        f"permutations can give, and it is above {LEVEL} once adjusted. Use ",
        Setting("method", "auto"),
        ", or ",
        Setting("n_resamples", PERMUTATIONS_PER_TEST * count),
        ".",
    )


def describe_unreachable(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], rule: Rule, adjust: str | None, noun: str
) -> Message | None:
    """For a family of tests, each a `noun`, which have these hypotheses among them."""
    count = int(np.count_nonzero(~np.isnan(pvalues.values)))
    if not count or np.nanmin(pvalues.values) <= discovery_levels(count, adjust)[0]:
        return None
    by_design = _held_by_design(pvalues, hypotheses, adjust, noun, count)
    return by_design or _held_by_permutations(pvalues, rule, adjust, noun, count)


def point_out_unreachable(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], rule: Rule, adjust: str | None, noun: str
) -> None:
    if message := describe_unreachable(pvalues, hypotheses, rule, adjust, noun):
        warn(message)
