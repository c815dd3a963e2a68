"""Warnings for assumptions of a design that can fail unseen."""

from lpctest.design.study import Sample
from lpctest.geometry.base import Geometry
from lpctest.inference.cautions.covariates import point_out_covariates
from lpctest.inference.cautions.reach import point_out_unreachable
from lpctest.inference.cautions.strata import is_drowned, point_out_drowning
from lpctest.inference.null.pvalues import PValues
from lpctest.inference.null.rule import Rule


def point_out_doubts(sample: Sample, geometry: Geometry, pvalue: PValues, rule: Rule) -> None:
    """All of them, for a single test."""
    hypothesis = sample.hypothesis
    if is_drowned(hypothesis, geometry.unadjusted):
        point_out_drowning("in x")
    point_out_covariates(sample.points, hypothesis)
    if hypothesis.design.names:
        point_out_unreachable(pvalue, [hypothesis], rule, None, "test")
