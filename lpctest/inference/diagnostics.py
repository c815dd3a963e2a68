"""Warnings for what can keep a design's p-value from being significant."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lpctest.adjustment import share_of_groups
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.study import Sample
from lpctest.geometry.base import Geometry
from lpctest.inference.design_checks import check_design
from lpctest.inference.multiplicity import adjusted, discovery_levels
from lpctest.inference.null.constants import LEVEL, PERMUTATIONS_PER_TEST
from lpctest.inference.null.pvalues import PValues
from lpctest.inference.null.rule import Rule
from lpctest.messages import Argument, Keyword, Message, Setting, warn

# Notice strata that differ so much that the pooled statistic cannot see the label.

_DROWNING_SHARE = 0.2  # two equal Gaussian strata have this LPC at 1.4 standard deviations apart


def drowns(share: Any, n_rows: Any, n_strata: int) -> Any:
    """`share` is the LPC with the strata for labels, of which (strata − 1)/(rows − 1) is chance."""
    return (1 - share) * (n_rows - 1) < (1 - _DROWNING_SHARE) * (n_rows - n_strata)


def is_drowned(hypothesis: Hypothesis, geometry: Geometry) -> bool:
    """Whether strata that are not adjusted for carry much of the geometry."""
    strata = hypothesis.design.strata
    if strata is None or hypothesis.terms is not None:
        return False
    count = len(strata.classes)
    return bool(drowns(share_of_groups(geometry, strata.codes, count), len(strata.codes), count))


def point_out_drowning(where: str) -> None:
    warn(
        Message(
            f"The strata differ so much {where} that they can drown the label, because ",
            Argument("strata"),
            " only restricts the permutations. Pass them as ",
            Keyword("blocks"),
            " to remove their differences too.",
        )
    )


# Notice when nothing was found because nothing could be: the smallest possible p-value does not survive.

# A false discovery rate lets many tests at the smallest p-value carry each other. So many are within a real hope:
_HOPED_FOR = 10
_HOPED_FOR_SHARE = 0.01


def _design_remedy(hypothesis: Hypothesis) -> str:
    if hypothesis.varies:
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


def describe_floor(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], rule: Rule, adjust: str | None, noun: str
) -> Message | None:
    """For a family of tests, each a `noun`, which have these hypotheses among them."""
    count = int(np.count_nonzero(~np.isnan(pvalues.values)))
    if not count or np.nanmin(pvalues.values) <= discovery_levels(count, adjust)[0]:
        return None
    by_design = _held_by_design(pvalues, hypotheses, adjust, noun, count)
    return by_design or _held_by_permutations(pvalues, rule, adjust, noun, count)


def point_out_floor(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], rule: Rule, adjust: str | None, noun: str
) -> None:
    if message := describe_floor(pvalues, hypotheses, rule, adjust, noun):
        warn(message)


def run_diagnostics(sample: Sample, geometry: Geometry, pvalue: PValues, rule: Rule) -> None:
    """Give whichever of these warnings a single test calls for."""
    hypothesis = sample.hypothesis
    if is_drowned(hypothesis, geometry.unadjusted):
        point_out_drowning("in x")
    check_design(lambda: sample.points, hypothesis)
    if hypothesis.design.names:
        point_out_floor(pvalue, [hypothesis], rule, None, "test")
