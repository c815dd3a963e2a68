"""The confidence interval: each row's influence, a model of the estimate's error, and the limits that follow."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lpctest import limits
from lpctest.arrays import Floats
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.units import UnitCount, Units, is_plain
from lpctest.geometry.base import Geometry, Observation, inside_angles, multiplicities
from lpctest.inference.interval.confidence_limits import IntervalModel, unseen_share
from lpctest.inference.interval.independent_rows import measure_errors
from lpctest.inference.interval.layout import Layout, count_vectors, response_of
from lpctest.inference.interval.under_design import errors_under_design
from lpctest.messages import about_term, counted, warn
from lpctest.sample.labels import Labels

# How much each row moves the estimate: the influence function, whose variance is σ̃²/Δ² of Theorem 4(1).


def influence_values(observation: Observation, labels: Labels) -> Floats:
    """The centred influence function of Theorem 4(1) (Eq. 31), with the sign of f₃ corrected, at each row."""
    codes, sizes, n = labels.codes, labels.sizes.astype(np.float64), len(labels.codes)
    inside, sums = inside_angles(observation.ties, codes), observation.row_sums
    with_classmates, at_row = sums.with_classmates + inside, sums.at_row_per_size + inside / sizes[codes]
    tied_share = multiplicities(observation.ties) / n
    denominator = np.pi / 3 * (1 - np.mean(tied_share**2))
    if denominator == 0:
        return np.zeros(n)
    f3 = with_classmates / (n * sizes[codes])
    f1 = (np.bincount(codes, f3) / sizes)[codes]
    values = (f1 - 2 * f3 - at_row / n - (1 - observation.statistic) * np.pi * tied_share**2) / denominator
    return np.asarray(values - values.mean())


# Fit the interval's model to a sample, under whatever design it has.

FEWEST_ROWS = 4  # for U-centring; with fewer, the interval is all of [0, 1]
_MOST_PRODUCTS_UNASKED = 2e9  # vectors squared times rows, which take about a second


def is_cheap(hypothesis: Hypothesis, units: Units) -> bool:
    """Whether a test can fit the model on the chance that an interval will be wanted."""
    if is_plain(hypothesis, units):
        return True
    if hypothesis.df >= limits.CLASSES_UNDER_DESIGN.most:  # which a test within strata alone may have
        return False
    return count_vectors(hypothesis.straight, units) ** 2 * len(units.codes) <= _MOST_PRODUCTS_UNASKED


def layout_of(hypothesis: Hypothesis, units: Units) -> Layout | None:
    """None if the design leaves nothing to measure chance by."""
    n = len(units.codes)
    if n < FEWEST_ROWS or n <= hypothesis.projection.rank + hypothesis.df:
        return None
    layout = Layout(hypothesis, units)
    # Where the contrasts take up every unit, curves only blur that.
    straight = layout if units.are_rows or hypothesis.straight is hypothesis else Layout(hypothesis.straight, units)
    return layout if layout.factors.any() and straight.factors.any() else None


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


# Say when an interval rests on too few independent units. docs/calibration.md has the measurements.

_FEWEST_IN_A_CLASS = 10
_FEWEST_IN_ALL = 20
_LEAST_WORTH = 4  # ten units of the usual, geometric sizes are worth more


def _cause_and_remedy(count: UnitCount) -> tuple[str, str] | None:
    name, total, fewest, worth, rarest = count
    if fewest < min(total, _FEWEST_IN_A_CLASS):
        which = f"Class {rarest}" if rarest else "A class"  # a stored result may lack its name
        cause = f"{which} has only {counted(fewest, name)}. With fewer than {_FEWEST_IN_A_CLASS}"
        return cause, "merge or leave out the small classes"
    if total < _FEWEST_IN_ALL:
        cause = f"The comparison has only {counted(total, name)}. With fewer than {_FEWEST_IN_ALL} independent units"
        return cause, "gather more"
    if worth < _LEAST_WORTH:
        cause = f"A class has only as much as {counted(round(worth), name)} of equal size would give, since a few hold"
        return f"{cause} most of its rows. With so little", "keep only some rows of the largest"
    return None


def point_out_no_estimate(term: str | None = None) -> None:
    warn(
        f"{about_term(term)}There is no estimate, because too few units are left beside the "
        "design to show the statistic's bias. Gather more, or adjust for fewer terms. A p-value is not affected."
    )


def point_out_few_units(counts: Iterable[UnitCount], term: str | None = None) -> None:
    """One warning, for the comparison that has the fewest. `term` names the row of a formula's table that is meant."""
    for count in sorted(counts, key=lambda own: own.fewest):
        if found := _cause_and_remedy(count):
            return warn(
                f"{about_term(term)}{found[0]}, the interval can miss several times as often as it should. Treat it "
                f"as a rough guide, or {found[1]}. A p-value is not affected."
            )
