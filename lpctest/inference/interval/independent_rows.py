"""The errors of the plain LPC, from independent rows. Class sizes run along the last axis, and some may be 0."""

from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.geometry.base import Geometry, Observation, multiplicities, twins_of
from lpctest.inference.interval.confidence_limits import SampleErrors, shape_of
from lpctest.inference.interval.error_model import CHI2_SKEWNESS, ErrorModel
from lpctest.sample.labels import Labels

# An estimate of LPC whose terms are unbiased, and its exact jackknife. docs/mathematics.md has the formulas.
#
# Arrays are by [test, class], by [test, 1], or have an entry for each cell.

_CONSTANT = 1e-15  # a denominator that only rounding keeps from zero


class Cells(NamedTuple):
    """A cell is one row, or several equal rows of one class. They come test by test, and then class by class."""

    lengths: Ints  # how many each class of each test has
    counts: Floats  # of its rows
    twins: Floats  # the rows of its class that equal it
    tied: Floats  # those of any class
    with_classmates: Floats  # as in `RowSums`, for one of its rows
    at_row_per_others: Floats

    def by_class(self, values: Floats | Flags) -> Floats:
        lengths, sums = self.lengths[self.lengths > 0], np.zeros(self.lengths.shape)
        sums[self.lengths > 0] = np.add.reduceat(values, np.cumsum(lengths) - lengths)
        return sums

    def at_cells(self, values: Floats) -> Floats:
        return np.repeat(values + np.zeros(self.lengths.shape), self.lengths.ravel())

    def take(self, chosen: Ints) -> "Cells":
        """For rising numbers."""
        lengths = np.diff(np.searchsorted(chosen, np.cumsum(self.lengths)), prepend=0).reshape(self.lengths.shape)
        return Cells(lengths, *(field[chosen] for field in self[1:]))


class Jackknife(NamedTuple):
    """Each field is a number, or an array with one for each of many tests."""

    estimate: Any  # its numerator and denominator are unbiased
    inside_angle: Any  # over Δ: the mean angle of a same-class pair at a vertex of its own class,
    outside_angle: Any  # and at a vertex of another
    tied_share: Any  # of the triples within a class, those that are one point
    within: Any  # the variance within the classes,
    df: Any  # its degrees of freedom,
    between: Any  # and the variance between them


def _total(values: Any) -> Floats:
    """Over the classes."""
    return np.asarray(np.einsum("tk->t", values)[:, None])


def _inside_term(size: Floats, tied_triples: Any, tied_pairs: Any) -> Floats:
    return np.pi / 3 * (size * (size - 1) - np.where(size > 2, tied_triples / np.maximum(size - 2, 1), tied_pairs))


def _outside_term(size: Floats, angles: Floats, n: Floats, outside_angle: Floats) -> Floats:
    """A class of one has no pair, so it borrows the other classes' mean angle."""
    return np.where(size > 1, angles / np.maximum(size - 1, 1), size * (n - 1) * outside_angle)


def _denominator(tied_triples: Floats, n: Floats) -> Floats:
    return np.pi / 3 * (1 - tied_triples / (n * (n - 1) * (n - 2)))


def _estimate_as_line(tied_triples: Floats, n: Floats) -> tuple[Floats, Floats]:
    """The estimate from n rows is the first of these, less the second times the terms. It is 0 if they are constant."""
    denominator = _denominator(tied_triples, n)
    varies = denominator > _CONSTANT
    return varies.astype(np.float64), varies / (n * (n - 1) * np.maximum(denominator, _CONSTANT))


def _split_variance(cells: Cells, sizes: Floats, without: Floats) -> tuple[Floats, Floats, Floats]:
    """The jackknife's variance within the classes, its degrees of freedom, and the variance between them."""
    n, sums = _total(sizes), cells.by_class(cells.counts * without)
    means = sums / np.maximum(sizes, 1)
    squares = cells.by_class(cells.counts * (without - cells.at_cells(means)) ** 2)
    within, between = _total(squares), _total(sizes * (means - _total(sums) / n) ** 2)
    # Satterthwaite's degrees of freedom: few, if a small class carries the variance.
    df = np.divide(within**2, _total(squares**2 / np.maximum(sizes - 1, 1)), out=n.copy(), where=within > 1e-24)
    return within * (n - 1) / n, df, between * (n - 1) / n


def jackknife_of_cells(cells: Cells, class_sizes: Ints) -> tuple[Jackknife, Floats]:
    """Also the estimate without a row of each cell. Every test must have n ≥ 4, and an x that is not constant."""
    sizes, in_ties = class_sizes.astype(np.float64), np.flatnonzero(cells.tied > 1)
    n, ties = _total(sizes), cells.take(in_ties)
    pairs = ties.by_class(ties.counts * (ties.twins - 1))
    triples = ties.by_class(ties.counts * (ties.twins - 1) * (ties.twins - 2))
    all_triples = _total(ties.by_class(ties.counts * (ties.tied - 1) * (ties.tied - 2)))

    outside, inside = cells.by_class(cells.counts * cells.with_classmates), _inside_term(sizes, triples, pairs)
    outside_angle = _total(outside / np.maximum(sizes - 1, 1)) / _total((sizes > 1) * sizes * (n - sizes))
    inside_angle = _total(inside) / _total(sizes * (sizes - 1))
    terms, denominator = inside + _outside_term(sizes, outside, n, outside_angle), _denominator(all_triples, n)
    estimate = 1 - _total(terms) / (n * (n - 1)) / denominator

    # The terms without a row are a part that its class shares, less a part of its own.
    is_single = 1.0 * (sizes == 1)
    shared = _total(terms) - terms - outside_angle * (_total(is_single) - is_single)
    shared += _inside_term(sizes - 1, triples, pairs) + _outside_term(sizes - 1, outside, n - 1, outside_angle)
    own = cells.at_cells(2 * (sizes > 2) / np.maximum(sizes - 2, 1)) * cells.with_classmates + cells.at_row_per_others
    height, slope = _estimate_as_line(all_triples, n - 1)
    without = cells.at_cells(height - slope * shared) + cells.at_cells(slope) * own
    if len(in_ties):  # such a row takes some of the tied pairs and triples with it
        others, rest = ties.twins - 1, ties.at_cells(sizes - 1)
        untying = _inside_term(rest, -3 * others * (others - 1), -2 * others) - _inside_term(rest, 0.0, 0.0)
        triples_left = ties.at_cells(all_triples) - 3 * (ties.tied - 1) * (ties.tied - 2)
        height, slope = _estimate_as_line(triples_left, ties.at_cells(n - 1))
        without[in_ties] = height - slope * (ties.at_cells(shared) - own[in_ties] + untying)

    angles = inside_angle / denominator, outside_angle / denominator
    fields = estimate, *angles, np.maximum(1 - inside_angle * 3 / np.pi, 0), *_split_variance(cells, sizes, without)
    return Jackknife._make(field[:, 0] for field in fields), without


def cells_of(observation: Observation, labels: Labels) -> Cells:
    """One for each row of a sample."""
    order, sums = np.argsort(labels.codes, kind="stable"), observation.row_sums
    twins, tied = twins_of(observation.ties, labels.codes)[order], multiplicities(observation.ties)[order]
    return Cells(
        labels.sizes[None], np.ones(len(order)), twins, tied, sums.with_classmates[order], sums.at_row_per_others[order]
    )


def jackknife(observation: Observation, labels: Labels) -> Jackknife:
    """Of one sample."""
    return Jackknife._make(
        field[0] for field in jackknife_of_cells(cells_of(observation, labels), labels.sizes[None])[0]
    )


# The errors that follow from the jackknife.

_EVEN = 1e-15  # an imbalance that is only rounding


def _imbalance(sizes: Floats) -> tuple[ErrorModel, Any]:
    """The model of Σp² − 1/K, and its jackknife variance."""
    n, n_classes = sizes.sum(axis=-1), (sizes > 0).sum(axis=-1)
    shares, ceiling = sizes / n[..., None], 1 - 1 / n_classes
    squares = (shares**2).sum(axis=-1)
    excess = ((sizes > 0) * (shares - 1 / n_classes[..., None]) ** 2).sum(axis=-1)
    spread = (shares * (shares - squares[..., None]) ** 2).sum(axis=-1)
    slope = (
        4 / n * np.where(excess > _EVEN, spread / (np.maximum(excess, _EVEN) * (1 - excess / ceiling)), 1 / n_classes)
    )
    null_variance = 2 * (squares - squares**2 - 2 * spread) / n**2
    estimate = excess - (1 - squares) / (n - 1)
    model = ErrorModel(estimate, ceiling, slope, 0.0, null_variance, CHI2_SKEWNESS / np.sqrt(n_classes - 1))
    return model, 4 * spread * n**2 / ((n - 2) ** 2 * (n - 1))


def errors_of(knife: Jackknife, class_sizes: Ints, squares: Any, cubes: Any) -> SampleErrors:
    """From the jackknife, ‖G̃‖² and tr G̃³."""
    sizes = class_sizes.astype(np.float64)
    n, is_paired = sizes.sum(axis=-1), sizes > 1
    imbalance, its_variance = _imbalance(sizes)
    # The class sizes cannot account for more variance than there is between the classes.
    most = np.sqrt(np.maximum(knife.between, 1e-24) / np.maximum(its_variance, 1e-300))
    sensitivity = np.minimum(np.maximum(knife.inside_angle - knife.outside_angle, 0.0), most)
    label_squares = np.maximum((is_paired * sizes / np.maximum(sizes - 1, 1)).sum(axis=-1) - n / (n - 1), 0.0)
    diversity = 1 - (sizes**2).sum(axis=-1) / n**2
    # Classes that are completely apart stop short of 1, unless each is a single point.
    apart = knife.estimate + knife.outside_angle * diversity * n / (n - 1)
    return SampleErrors(
        n=n,
        estimate=knife.estimate,
        variance=knife.within + np.maximum(knife.between - sensitivity**2 * its_variance, 0.0),
        df=knife.df,
        null_variance=2 * squares * label_squares / (n * (n - 3)) * ((n - 1) / n) ** 2 + 1e-30,
        norm=np.sqrt(squares),
        shape=shape_of(squares, cubes),
        label_df=np.maximum(is_paired.sum(axis=-1) - 1, 1),
        diversity=diversity,
        ceiling=1 - (1 - knife.tied_share) * (1 - apart),
        tied_share=knife.tied_share,
        imbalance=imbalance,
        sensitivity=sensitivity,
    )


def measure_errors(geometry: Geometry, observation: Observation, labels: Labels) -> SampleErrors:
    """For n ≥ 4 and x not constant."""
    squares = geometry.moments.off_diagonal
    return errors_of(jackknife(observation, labels), labels.sizes, squares, geometry.trace_cubed if squares else 0.0)
