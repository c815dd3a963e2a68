"""Sizes that are refused before any work starts. docs/large-data.md lists them; `memory.py` has what will not fit."""

from typing import NamedTuple

from lpctest.messages import Argument, Message


class Limit(NamedTuple):
    most: int
    unit: str

    def check(self, count: int, subject: str | Argument, remedy: str) -> None:
        """The message reads: `subject`, then the count and the unit, then the limit and the remedy."""
        if count > self.most:
            raise ValueError(
                Message(subject, f" {count:,} {self.unit}, more than the limit of {self.most:,}. ", remedy)
            )


RESAMPLES = Limit(10**9, "permutations")  # enough to reach a genome-wide threshold of 5e-8
PROJECTIONS = Limit(10**6, "directions")  # their error is then far below that of any sample
PAIRS = Limit(500_000, "pairs")  # those of 1,000 classes, which take hours
CLASS_TESTS = Limit(10**7, "tests")  # 300 cell types by 30,000 genes
CLASSES_UNDER_DESIGN = Limit(1000, "classes")  # each is one more quadratic form, in every permutation
COVARIATE_LEVELS = Limit(10_000, "levels")  # each is one more quadratic form, in every column of a screen
DENSE_TERMS = Limit(2000, "terms")  # a fit takes time in proportion to their square
OMNIBUS_ROWS = Limit(200_000, "rows")  # even sampled vertices visit every pair, which then takes many minutes
SPARSE_CELLS_WRITTEN_OUT = Limit(2**28, "values")  # 2 GB
