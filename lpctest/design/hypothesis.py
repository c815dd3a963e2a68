"""What a test asks: which contrasts of the label, adjusted for which terms, under which exchanges."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.design import Design
from lpctest.design.curves import with_curves
from lpctest.design.exchangeability import (
    Exchangeability,
    count_cells,
    cross_codes,
    in_mixed_groups,
    neighbourhoods,
    one_for_each_group,
)
from lpctest.design.subjects import Subjects, blocks_of_subjects, comparable_rows, split_terms, strata_of_subjects
from lpctest.design.terms import Contrasts, Terms, read_terms
from lpctest.sample.labels import Labels, NotComparable

WITHIN_SUBJECTS = "within subjects"
BETWEEN_SUBJECTS = "between subjects"


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That x does not depend on the labels, given the design."""

    design: Design
    labels: Labels
    exchangeability: Exchangeability
    terms: Terms | None = None  # None if there is nothing to adjust for
    residual_contrasts: Contrasts | None = None  # where rows exchange the residuals of their labels
    subjects: Subjects | None = None  # where they are the units
    flipped: Codes | None = None  # each row's unit, where the units' signs are flipped and nothing is permuted
    as_given: Design | None = None  # where the label varies within subjects, which `design` then has for its blocks

    @property
    def given(self) -> Design:
        return self.as_given or self.design

    @property
    def varies(self) -> str:
        """How the label lies among any subjects."""
        if self.as_given:
            return WITHIN_SUBJECTS
        return "" if self.design.clusters is None else BETWEEN_SUBJECTS

    @property
    def is_partial(self) -> bool:
        """Whether the statistic comes from contrasts: those that the terms leave, or those of a trend."""
        return self.terms is not None or self.labels.scores is not None

    @property
    def is_free(self) -> bool:
        """Whether it is the plain LPC, and any rows can exchange labels. One block is no restriction."""
        return not self.is_partial and not self.design.restricts

    @property
    def has_blocks_alone(self) -> bool:
        """A trend with no design has one block."""
        return self.is_partial and not self.projection.has_covariates and not self.given.restricts

    @property
    def equivalent_sizes(self) -> Ints:
        """Those of the classes or, for a trend, of two classes that are as lopsided."""
        if self.labels.scores is None:
            return self.labels.sizes
        n = len(self.labels.codes)
        return np.array([smaller := max(round(n * self.exchangeability.smallest_share), 1), n - smaller])

    @cached_property
    def projection(self) -> Terms:
        """The terms or, with none, the mean."""
        return self.terms or Terms.of_blocks(np.zeros(len(self.labels.codes), np.int32))

    @property
    def curves(self) -> tuple[str, ...]:
        """The names of the covariates whose curves the p-value and the interval allow for."""
        return self.terms.curves.names if self.terms else ()

    @cached_property
    def straight(self) -> "Hypothesis":
        """That of the statistic, whose covariates have no curves. It is not for permuting."""
        if self.terms is None or not self.terms.curves.n_bends:
            return self
        return replace(self, terms=self.terms.straight, residual_contrasts=None, subjects=None)

    @cached_property
    def contrasts(self) -> Contrasts:
        """How the rows' labels become the vectors of the statistic."""
        if self.residual_contrasts is not None:
            return self.residual_contrasts
        terms = self.projection
        scores = terms.class_scores(self.labels)
        by_row = scores[:, self.labels.codes]
        return Contrasts(scores, np.ascontiguousarray(terms.residuals(by_row) - by_row))

    @property
    def df(self) -> int:
        """The number of contrasts."""
        return len(self.contrasts.by_label) if self.is_partial else len(self.labels.classes) - 1

    @property
    def observed(self) -> Codes:
        """Each row's label, as `contrasts` takes it."""
        return self.labels.codes if self.residual_contrasts is None else self.exchangeability.observed

    @property
    def n_signs(self) -> int:
        """Of the flipped units, those that count. A subject with one class has no difference to flip."""
        assert self.flipped is not None
        counts = in_mixed_groups(self.labels.codes, self.flipped) if self.as_given else slice(None)
        return len(np.unique(self.flipped[counts]))

    @cached_property
    def least_pvalue(self) -> float:
        """The smallest that any x could give."""
        if self.flipped is not None:
            return 2.0 ** (1 - self.n_signs)  # flipping every sign ties
        exchangeability = self.exchangeability
        has_directions = self.subjects and len(self.subjects.directions)
        if self.residual_contrasts or has_directions or self.labels.scores is not None:
            return math.exp(-exchangeability.log_permutations)
        if self.subjects and np.count_nonzero(np.bincount(exchangeability.labels) > 1) < 2:
            return 1.0  # a class of one subject has no pair that could be alike
        return math.exp(min(exchangeability.log_renamings - exchangeability.log_permutations, 0))


def _check_estimable(labels: Labels, terms: Terms, design: Design) -> None:
    what = " and ".join(Design(blocks=design.blocks, covariates=design.covariates).names)
    n_contrasts = len(terms.class_scores(labels))
    if not n_contrasts and not what:
        raise NotComparable("The classes that are left all have one score, so there is no trend to test.")
    if not n_contrasts:
        raise NotComparable(
            f"The {what} determine the label in full, so its effect cannot be told from theirs. Adjust for fewer or "
            "coarser terms or, for repeated measures of subjects that each have one label, pass those as clusters."
        )
    if terms.has_covariates and len(labels.codes) <= terms.rank + n_contrasts:
        raise NotComparable(
            f"The {what} and the classes use up all {len(labels.codes):,} rows, and leave none to measure chance by. "
            "Adjust for fewer terms."
        )


def _residual_labels(labels: Labels, terms: Terms, scores: Floats) -> tuple[Codes, Contrasts, Floats]:
    """Number the units' distinct residuals. Returns those numbers, their contrasts, and the fitted values."""
    by_unit, root = scores[:, labels.codes], math.sqrt(len(labels.codes))
    residuals = terms.residuals(by_unit)
    _, firsts, numbers = np.unique(np.round(residuals.T * root, 9), axis=0, return_index=True, return_inverse=True)
    by_label, codes = np.ascontiguousarray(residuals[:, firsts]), numbers.ravel().astype(np.int32)
    rounding = np.ascontiguousarray(residuals - by_label[:, codes])
    contrasts = Contrasts(by_label, rounding, terms)
    return codes, contrasts, (by_unit - residuals).T * root


def _smallest_share(classes: Labels, terms: Terms, counts: Ints, totals: Ints) -> float:
    """For scores, the share of a class whose units would have as much leverage as any has here."""
    if classes.scores is None:
        return float(np.min(counts / totals))
    leverages = sum(terms.residuals(score[classes.codes]) ** 2 for score in terms.class_scores(classes))
    return min(1 / (1 + len(classes.codes) * float(np.max(leverages))), 0.5)


def _exchangeability(classes: Labels, strata: Codes, terms: Terms) -> tuple[Exchangeability, Contrasts | None]:
    """For units with these classes, strata and terms. Under covariates, also the contrasts of their residuals."""
    counts, totals = count_cells(classes.codes, strata)
    if np.array_equal(counts, totals):
        raise NotComparable(
            "The design leaves nothing to permute: every stratum holds a single class, so the labels cannot be told "
            "from the strata. Use coarser strata or, for repeated measures of one label, pass them as clusters."
        )
    labels, contrasts = classes.codes, None
    if terms.has_covariates and len(scores := terms.class_scores(classes)):
        labels, contrasts, fitted = _residual_labels(classes, terms, scores)
        strata = neighbourhoods(strata, fitted)
    order = np.argsort(strata, kind="stable")
    exchangeability = Exchangeability(
        labels[order],
        bounds=np.concatenate([[0], np.cumsum(np.bincount(strata))]),
        places=np.argsort(order),
        n_labels=int(labels.max()) + 1,
        smallest_share=_smallest_share(classes, terms, counts, totals),
        mixed_share=float(counts[counts < totals].sum() / len(labels)),
    )
    return exchangeability, contrasts


def _of_rows(plain: Hypothesis) -> Hypothesis:
    terms, strata = plain.projection, plain.design.strata
    within = terms.blocks if strata is None else cross_codes(strata.codes, terms.blocks)
    exchangeability, contrasts = _exchangeability(plain.labels, within, terms)
    return replace(plain, exchangeability=exchangeability, residual_contrasts=contrasts)


def _of_subjects(plain: Hypothesis, clusters: Labels) -> Hypothesis:
    codes = one_for_each_group(plain.labels.codes, clusters.codes)[0]
    classes = replace(plain.labels, codes=codes)
    strata = cross_codes(
        strata_of_subjects(plain.design.strata, clusters), blocks_of_subjects(plain.projection, clusters)
    )
    counted = comparable_rows(plain.labels, plain.projection, clusters)
    terms, within = split_terms(plain.projection, clusters, strata, counted)
    exchangeability, contrasts = _exchangeability(classes, strata, terms)
    assert exchangeability.places is not None
    by_label = contrasts.by_label if contrasts else Terms.of_blocks(strata).class_scores(classes)
    scores = Contrasts(by_label, np.zeros((len(by_label), len(codes))))
    directions = terms.basis[:, np.argsort(exchangeability.places)]
    of_row = np.where(counted, exchangeability.places[clusters.codes], -1).astype(np.int32)
    subjects = Subjects(of_row, scores, directions, within, plain.projection.blocks)
    return replace(plain, exchangeability=replace(exchangeability, places=None), subjects=subjects)


def adjusted_hypothesis(labels: Labels, design: Design) -> Hypothesis:
    """With the design's terms, but not yet its limits on what is exchanged. Refuses terms that leave no contrast."""
    n, given = len(labels.codes), design.in_order_of_appearance()
    design = given.for_label(labels)
    freely = Exchangeability(labels.codes, np.array([0, n]), None, len(labels.classes), float(labels.sizes.min() / n))
    terms = read_terms(design.blocks, design.covariates, n) if design.adjusts else None
    hypothesis = Hypothesis(design, labels, freely, terms if terms and terms.rank > 1 else None)
    if given.clusters is not None and design is not given:
        if len(given.clusters.classes) == 1:
            raise NotComparable("All the rows are of one subject, so there are no subjects to compare. Gather more.")
        strata_of_subjects(given.strata, given.clusters)  # the subjects then account for the strata
        hypothesis = replace(hypothesis, flipped=given.clusters.codes, as_given=given)
    if hypothesis.is_partial:
        _check_estimable(labels, hypothesis.projection, design)
    return replace(hypothesis, terms=hypothesis.terms and with_curves(hypothesis.terms, design, labels))


def with_exchangeability(adjusted: Hypothesis) -> Hypothesis:
    """Add what the design lets be exchanged. Refuses one that contradicts the labels, or leaves nothing to permute."""
    if adjusted.is_free or adjusted.flipped is not None:
        return adjusted
    clusters = adjusted.design.clusters
    return _of_rows(adjusted) if clusters is None else _of_subjects(adjusted, clusters)


def read_hypothesis(labels: Labels, design: Design | None = None) -> Hypothesis:
    """With the design's terms and its exchanges."""
    return with_exchangeability(adjusted_hypothesis(labels, design or Design()))
