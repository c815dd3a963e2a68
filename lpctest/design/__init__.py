"""What is tested: the contrasts, the terms that are adjusted for, and what is exchangeable."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Flags, Floats
from lpctest.design.exchangeability import is_constant_within
from lpctest.sample.covariates import Covariates, may_be_codes
from lpctest.sample.labels import Labels


class DesignArguments(NamedTuple):
    """A design as the user passed it, not yet checked. Each is values, names of columns, or None."""

    strata: Any = None
    clusters: Any = None
    blocks: Any = None
    covariates: Any = None


NO_DESIGN = DesignArguments()


@dataclass(frozen=True, eq=False)
class Design:
    """The columns that say how the rows were gathered. Each is named after its argument."""

    strata: Labels | None = None
    clusters: Labels | None = None
    blocks: Labels | None = None
    covariates: Covariates | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """Of the arguments that were given."""
        return tuple(field.name for field in fields(self) if getattr(self, field.name) is not None)

    @property
    def adjusts(self) -> bool:
        """Whether something is to be removed from x."""
        return self.blocks is not None or self.covariates is not None

    @property
    def adjusting_columns(self) -> list[Floats | Labels]:
        """The blocks, and each covariate."""
        return [*([self.blocks] if self.blocks else []), *(self.covariates.columns if self.covariates else ())]

    @property
    def restricts(self) -> bool:
        """Whether something limits the permutations, but stays in the statistic."""
        return self.strata is not None or self.clusters is not None

    @property
    def gaps(self) -> Flags:
        """The rows that lack any of the columns. With no column, it is one False."""
        return np.asarray(np.any([getattr(self, name).gaps for name in self.names], axis=0))

    def _changed(self, change: Callable[[Any], Any]) -> "Design":
        return Design(**{name: change(getattr(self, name)) for name in self.names})

    def keep(self, rows: Flags) -> "Design":
        return self if rows.all() else self._changed(lambda column: column.keep(rows))

    def is_within_subjects(self, labels: Labels) -> bool:
        """Whether any subject has more than one of these labels."""
        return self.clusters is not None and not is_constant_within(labels.codes, self.clusters.codes)

    def for_label(self, labels: Labels) -> "Design":
        """A label that varies within subjects has them for its blocks. Any other blocks become a covariate."""
        if not self.is_within_subjects(labels):
            return self
        if self.blocks is None:
            return Design(blocks=self.clusters, covariates=self.covariates)
        given = self.covariates or Covariates((), ())
        covariates = replace(given, names=(*given.names, self.blocks.name), columns=(*given.columns, self.blocks))
        return Design(blocks=self.clusters, covariates=covariates)

    def in_order_of_appearance(self) -> "Design":
        """A seed then gives the same permutations however the levels are named or sorted, in a file or in Python."""
        return self._changed(lambda column: column.in_order_of_appearance() if isinstance(column, Labels) else column)

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        blocks, covariates = self.blocks, self.covariates
        names = [] if blocks is None else [f"{blocks.name} ({len(blocks.classes):,} levels)"]
        for name, column in zip(covariates.names, covariates.columns, strict=True) if covariates else ():
            if isinstance(column, Labels):
                names.append(f"{name} ({len(column.classes):,} levels)")
            else:
                names.append(f"{name} (as a number)" if may_be_codes(column) else name)
        return tuple(names)
