"""Tests under clusters, by the subjects' statistic T. See "Subjects" in docs/mathematics.md."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.design.contrasts import Contrasts
from lpctest.design.hypothesis import Hypothesis
from lpctest.inference.null.batches.panels import PanelBatch, PanelStore
from lpctest.kernels.permutations.panels import Panels
from lpctest.kernels.permutations.subjects import SubjectTests

_ROUNDING = 1e-11  # of T, whose tables have entries of about one
_OTHER_PASSES = 10  # what the weights and the variances cost, in passes of one feature over the subjects


class SubjectBatch(PanelBatch):
    """Tests that relabel subjects, by the statistic T of docs/mathematics.md."""

    def __init__(
        self,
        hypothesis: Hypothesis,
        tests: SubjectTests,
        is_matrix: bool,
        seed: int | np.random.Generator,
        store: PanelStore | None = None,
    ) -> None:
        super().__init__(hypothesis, seed, store)
        self.tests, self.is_matrix = tests, is_matrix

    @cached_property
    def observed(self) -> Floats:
        """T for the data's own labels."""
        panels = Panels(self.contrasts.of(self.hypothesis.exchange.labels[None]))
        return self.statistics(np.arange(len(self.tests.tables)), panels)[:, 0]

    @cached_property
    def thresholds(self) -> Floats:
        return np.asarray(self.observed - _ROUNDING * (1 + np.abs(self.observed)))

    @property
    def contrasts(self) -> Contrasts:
        assert self.hypothesis.subjects is not None
        return self.hypothesis.subjects.scores

    @property
    def steps(self) -> Ints:
        return self.n_units * (self.tests.tables.shape[1] + 2 * self.tests.directions.shape[1] + _OTHER_PASSES)

    def statistics(self, tests: Ints, panels: Panels) -> Floats:
        return panels.subject_statistics(self.tests, self.is_matrix, self.hypothesis.exchange.bounds, tests)

    def take(self, tests: Ints) -> "SubjectBatch":
        kept = SubjectTests._make(field[tests] for field in self.tests)
        return SubjectBatch(self.hypothesis, kept, self.is_matrix, self.seed)

    def joined(self, others: Sequence["SubjectBatch"]) -> "SubjectBatch":
        fields = zip(*(part.tests for part in (self, *others)), strict=True)
        return SubjectBatch(self.hypothesis, SubjectTests._make(map(np.concatenate, fields)), self.is_matrix, self.seed)
