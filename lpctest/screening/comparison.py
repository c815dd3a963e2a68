"""Labels to screen against, with their design on the rows that have them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from lpctest.arrays import Flags
from lpctest.design.columns import Design
from lpctest.design.hypothesis import Hypothesis, NotComparable, read_hypothesis
from lpctest.design.units import UnitCount, Units, independent_units
from lpctest.inference.interval.fitting import layout_of
from lpctest.inference.interval.layout import Layout
from lpctest.sample import Labels


@dataclass(frozen=True, eq=False)
class Comparison:
    """Labels and a design, on the rows that have both."""

    labels: Labels  # for every row of x; −1 marks one to omit
    design: Design

    @cached_property
    def rows(self) -> Flags:
        return ~self.labels.gaps

    @property
    def is_plain(self) -> bool:
        """Whether it has neither a design nor a trend."""
        return not self.design.names and self.labels.scores is None

    def checked_hypothesis(self) -> Hypothesis:
        """Raises if these rows leave nothing to compare."""
        labels = self.labels if self.rows.all() else self.labels.keep(self.rows)
        return read_hypothesis(labels, self.design.keep(self.rows))

    @cached_property
    def hypothesis(self) -> Hypothesis | None:
        """None if these rows leave nothing to compare."""
        try:
            return self.checked_hypothesis() if len(self.labels.sizes) > 1 else None
        except NotComparable:
            return None

    @cached_property
    def units(self) -> Units | None:
        return independent_units(self.hypothesis) if self.hypothesis else None

    @cached_property
    def layout(self) -> Layout | None:
        """For intervals under its design."""
        return layout_of(self.hypothesis, self.units) if self.hypothesis and self.units else None

    def unit_counts(self) -> Iterator[UnitCount]:
        """Its one count, if it has anything to compare."""
        if self.hypothesis and self.units:
            yield self.units.count(self.hypothesis)

    def within(self, rows: Flags) -> "Comparison":
        """The same comparison on those of its rows that are among these."""
        return self if rows[self.rows].all() else Comparison(self.labels.only(rows), self.design)

    def hypotheses(self) -> Iterator[Hypothesis]:
        """Its one hypothesis, if it has any. It is worked out only when it is asked for."""
        if self.hypothesis:
            yield self.hypothesis
