"""Fit the interval's model to a sample, under whatever design it has."""

import math
from dataclasses import replace

import numpy as np

from lpctest import limits
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.units import Units, is_plain
from lpctest.geometry.base import Geometry, Observation
from lpctest.inference.interval.independent_rows import measure_errors
from lpctest.inference.interval.influence import influence_values
from lpctest.inference.interval.layout import Layout, count_vectors
from lpctest.inference.interval.limits import IntervalModel, unseen_share
from lpctest.inference.interval.responses import response_of
from lpctest.inference.interval.under_design import errors_under_design

FEWEST_ROWS = 4  # for U-centring; with fewer, the interval is all of [0, 1]
_MOST_PRODUCTS_UNASKED = 2e9  # vectors squared times rows, which take about a second


def is_cheap(hypothesis: Hypothesis, units: Units) -> bool:
    """Whether a test can fit the model on the chance that an interval will be wanted."""
    if is_plain(hypothesis, units):
        return True
    if hypothesis.df >= limits.CLASSES_UNDER_DESIGN.most:  # which a test within strata alone may have
        return False
    return count_vectors(hypothesis, units) ** 2 * len(units.codes) <= _MOST_PRODUCTS_UNASKED


def layout_of(hypothesis: Hypothesis, units: Units) -> Layout | None:
    """None if the design leaves nothing to measure chance by."""
    n = len(units.codes)
    if n < FEWEST_ROWS or n <= hypothesis.projection.rank + hypothesis.df:
        return None
    layout = Layout(hypothesis, units)
    return layout if layout.factors.any() else None


def _of_independent_rows(geometry: Geometry, observation: Observation, hypothesis: Hypothesis) -> IntervalModel:
    labels, n = hypothesis.labels, len(hypothesis.labels.codes)
    error = math.hypot(math.sqrt(np.mean(influence_values(observation, labels) ** 2) / n), observation.projection_error)
    plain = IntervalModel(observation.statistic, error, observation.projection_error, observation.projection_df)
    if n < FEWEST_ROWS:
        return plain
    if observation.ties.max() == 0:
        return replace(plain, fallback_high=unseen_share(labels.sizes.min()))
    return measure_errors(geometry, observation, labels).add_to(plain)


def fit_interval_model(
    geometry: Geometry, observation: Observation, hypothesis: Hypothesis, units: Units
) -> IntervalModel:
    """All that an interval needs, at any level, in a few plain numbers."""
    if is_plain(hypothesis, units):
        return _of_independent_rows(geometry, observation, hypothesis).as_numbers()
    plain = IntervalModel(observation.statistic, math.inf, observation.projection_error, observation.projection_df)
    if (layout := layout_of(hypothesis, units)) is None:
        return plain
    errors, varies = errors_under_design(response_of(geometry.unadjusted), layout)
    if not varies.item():
        return replace(plain, standard_error=0.0, fallback_high=unseen_share(units.count(hypothesis).fewest))
    error = math.hypot(math.sqrt(errors.variance.item()), observation.projection_error)
    return errors.add_to(replace(plain, standard_error=error)).as_numbers()
