"""The labels' side of an interval under a design. All the columns of a screen share it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lpctest.arrays import Floats
from lpctest.design.exchange import is_constant_within
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.terms import Terms
from lpctest.design.units import Units
from lpctest.geometry.partial import observed_contrasts
from lpctest.geometry.products import Within, sum_by
from lpctest.limits.memory import require_memory

_VANISHED = 1e-9  # of a unit's contrasts, what the fit leaves of them by rounding alone
_COPIES = 6  # of the vectors, that the work holds at a time


def _crosses(terms: Terms, units: Units) -> bool:
    """Whether the terms' groups neither hold whole units nor lie within them."""
    return not (is_constant_within(terms.groups, units.codes) or is_constant_within(units.codes, terms.groups))


def count_vectors(hypothesis: Hypothesis, units: Units) -> int:
    """How many a `Layout` would write out over the rows."""
    terms = hypothesis.projection
    return hypothesis.df + (terms.rank if _crosses(terms, units) else len(terms.basis))


def _without_crossing(terms: Terms, units: Units) -> Terms:
    """The same projection, with any groups that cross the units written out as vectors."""
    if not _crosses(terms, units):
        return terms
    mean = Terms.of_blocks(np.zeros_like(terms.groups))
    vectors = replace(terms, blocks=mean.blocks, block_sizes=mean.block_sizes).beyond_blocks()
    return replace(mean, basis=np.vstack(list(vectors)))


class Layout:
    """The full fit has the groups' means and some vectors: the other terms, and then the contrasts Q.

    A unit's contrasts are Q on its rows, and zero on the others. Arrays have their rows or units on the last axis.
    """

    def __init__(self, hypothesis: Hypothesis, units: Units) -> None:
        n, count = len(units.codes), count_vectors(hypothesis, units)
        require_memory(8 * _COPIES * count * n, f"An interval beside {count:,} terms", "Use fewer terms or classes.")
        self.units, self.hypothesis = units, hypothesis
        self.terms = _without_crossing(hypothesis.projection, units)
        self.freedom = n - hypothesis.projection.rank  # that the terms leave
        self.contrasts = observed_contrasts(hypothesis)
        self.vectors = np.vstack([self.terms.basis, self.contrasts])
        self.per_group = 1 / self.terms.group_sizes[self.terms.groups]
        squares = np.sum(self.contrasts**2, axis=0)
        self.shares = self.by_unit(squares) / len(self.contrasts)
        # The mean and the vectors, as each row's unit sees them through its contrasts.
        self.seen_mean, self.seen_vectors = self._through_units(np.ones((1, n)))[0], self._through_units(self.vectors)
        lost = self.by_unit(self.seen_mean * self.per_group + np.sum(self.seen_vectors * self.vectors, axis=0))
        self.leverages = np.minimum(lost / np.maximum(self.by_unit(squares), 1e-300), 1)
        self.factors = self._factors()

    def by_unit(self, values: Floats) -> Floats:
        return values if self.units.are_rows else sum_by(self.units.codes, values)

    def at_rows(self, values: Floats) -> Floats:
        return values if self.units.are_rows else values[..., self.units.codes]

    def group_means(self, values: Floats) -> Floats:
        """At each row."""
        means = sum_by(self.terms.groups, values) / self.terms.group_sizes
        return means if means.shape[-1] == 1 else np.take(means, self.terms.groups, axis=-1)

    def _through_units(self, vectors: Floats) -> Floats:
        """QᵤQᵤᵀv on the rows of each unit u."""
        if self.units.are_rows:
            return np.asarray(np.sum(self.contrasts**2, axis=0) * vectors)
        return np.asarray(sum(own * self.at_rows(self.by_unit(own * vectors)) for own in self.contrasts))

    def _factors(self) -> Floats:
        """They turn each unit's squared score into the noise that it adds to the statistic.

        The fit takes a unit's own noise away twice, and gives back that of the units that it is fitted with.
        """
        by_row, kept = self.at_rows(self.leverages), 1 - self.leverages
        fitted = self.group_means(by_row) + np.einsum("v,vi->i", np.sum(self.vectors * by_row, axis=1), self.vectors)
        of_neighbours = self.by_unit(fitted) / self.by_unit(np.ones(len(fitted)))
        factors = (kept > _VANISHED) * np.clip(1 - of_neighbours, _VANISHED, 1) / np.maximum(kept, _VANISHED) ** 2
        return np.asarray(factors / (np.sum(factors * kept * self.shares) or 1.0))

    @cached_property
    def holds_whole_blocks(self) -> bool:
        """Whether the terms remove all that a unit's rows share."""
        return not self.units.are_rows and is_constant_within(self.units.codes, self.hypothesis.projection.blocks)

    @cached_property
    def chance_balance(self) -> float:
        """At most 1: how much of the label's spread chance would have left beside the terms, over what is left.

        The estimate is unbiased for classes that fall by chance. Those that are more even look stronger by as much.
        """
        labels, n = self.hypothesis.labels, len(self.per_group)
        if self.holds_whole_blocks:
            return 1.0
        rows = self.by_unit(np.ones(n))
        # Only pairs from different units show what chance gives: those in a matched set differ in class by design.
        shared = np.sum(self.by_unit(self.contrasts) ** 2) / len(self.contrasts)
        in_own_units = (np.sum(rows * self.shares) - shared) / n  # of the contrasts' squared differences over all pairs
        if labels.scores is not None:
            return float(1 - in_own_units)
        lost = np.sum(rows * self.by_unit(self.per_group)) + np.sum(self.by_unit(self.terms.basis) ** 2)
        left = np.sum(sum_by(labels.codes, self.contrasts) ** 2)
        return float(min((n - lost) * (1 - 1 / len(labels.sizes)) / left, 1 - in_own_units))

    @cached_property
    def questions(self) -> list[Within]:
        """For the geometry: with all the rows, within the groups, and within any units of several rows."""
        ones = np.ones((1, len(self.per_group)))
        everything = Within(np.vstack([ones, self.vectors]), np.zeros_like(self.terms.groups))
        within_groups = Within(ones[: len(self.terms.group_sizes) - 1], self.terms.groups)
        if self.units.are_rows:
            return [everything, within_groups]
        return [everything, within_groups, Within(np.vstack([ones, self.contrasts]), self.units.codes)]
