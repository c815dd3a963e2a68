"""Notice strata that differ so much that the pooled statistic cannot see the label."""

from typing import Any

from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.base import Geometry
from lpctest.geometry.partial import share_of_groups
from lpctest.messages import Argument, Keyword, Message, warn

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
