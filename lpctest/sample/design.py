"""Read a study's design: what to adjust for, and which units can exchange their labels."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpctest.arrays import Codes, Flags, Floats, Ints
from lpctest.kernels.contrasts import Contrasts
from lpctest.sample.covariates import may_be_codes
from lpctest.sample.labels import Labels
from lpctest.sample.neighbours import neighbourhoods
from lpctest.sample.terms import Terms, read_terms

# `Labels` for strata, clusters and blocks, and `Covariates`, by the argument's name.
DesignColumns = dict[str, Any]


class NotComparable(ValueError):
    """The design leaves no way to compare these classes."""


def _cells(kinds: Codes, strata: Codes) -> tuple[Ints, Ints]:
    """The units of each kind in each stratum where it occurs, and the size of that stratum."""
    width = np.int64(kinds.max()) + 1
    present, counts = np.unique(strata * width + kinds, return_counts=True)
    return counts, np.bincount(strata)[present // width]


@dataclass(frozen=True, eq=False)
class Design:
    """Units (rows or clusters) that exchange their kinds within strata.

    A unit's kind is its class or, under covariates, its label's residual.
    """

    columns: DesignColumns
    labels: Labels
    unit_kinds: Codes  # sorted by stratum
    bounds: Ints  # where each stratum starts, then the end
    unit_of_row: Ints | None  # None if the units are the rows, in order
    n_kinds: int
    smallest_share: float  # the least chance that a unit has of a class that it can get
    mixed_share: float = 1.0  # of the units, those in a stratum with more than one class
    terms: Terms | None = None  # None if there is nothing to adjust for
    residual_kinds: Contrasts | None = None

    @property
    def is_free(self) -> bool:
        """Whether any rows can exchange labels. One block, or a constant covariate, is no restriction."""
        return self.terms is None and not {"strata", "clusters"} & set(self.columns)

    @property
    def has_blocks_alone(self) -> bool:
        return self.terms is not None and self.residual_kinds is None and not {"strata", "clusters"} & set(self.columns)

    @property
    def observed(self) -> Codes:
        """The relabelling that the data has."""
        return self.unit_kinds if self.unit_of_row is None else self.unit_kinds[self.unit_of_row]

    @cached_property
    def projection(self) -> Terms:
        """The terms or, with none, the mean."""
        return self.terms or Terms.of_blocks(np.zeros(len(self.labels.codes), np.int32))

    @cached_property
    def contrasts(self) -> Contrasts:
        if self.residual_kinds is not None:
            return self.residual_kinds
        terms = self.projection
        scores = terms.class_scores(self.labels)
        by_row = np.array([terms.residuals(score) - score for score in scores[:, self.labels.codes]])
        return Contrasts(scores, by_row, "clusters" not in self.columns, terms.groups, terms.group_sizes, terms.basis)

    @cached_property
    def log_relabellings(self) -> float:
        """The log of the number of distinct relabellings, whose inverse no p-value can be below."""
        lengths = np.diff(self.bounds)
        counts = _cells(self.unit_kinds, np.repeat(np.arange(len(lengths), dtype=np.int32), lengths))[0]
        return math.fsum(map(math.lgamma, lengths + 1)) - math.fsum(map(math.lgamma, counts + 1))

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        blocks, covariates = self.columns.get("blocks"), self.columns.get("covariates")
        names = [] if blocks is None else [f"{blocks.name} ({len(blocks.classes):,} levels)"]
        for name, column in zip(covariates.names, covariates.columns, strict=True) if covariates else ():
            if isinstance(column, Labels):
                names.append(f"{name} ({len(column.classes):,} levels)")
            else:
                names.append(f"{name} (as a number)" if may_be_codes(column) else name)
        return tuple(names)


def keep_rows(columns: DesignColumns, rows: Flags) -> DesignColumns:
    return columns if rows.all() else {name: column.keep(rows) for name, column in columns.items()}


def _by_cluster(codes: Codes, clusters: Labels) -> tuple[Codes, Ints]:
    """One code for each cluster, and the rows that have another."""
    own = np.empty(len(clusters.classes), np.int32)
    own[clusters.codes] = codes
    return own, np.flatnonzero(own[clusters.codes] != codes)


def _per_cluster(column: Labels, clusters: Labels, what: str, remedy: str) -> Codes:
    codes, clashes = _by_cluster(column.codes, clusters)
    if len(clashes):
        cluster = clusters.codes[clashes[0]]
        both = f"{column.classes[column.codes[clashes[0]]]!r} and {column.classes[codes[cluster]]!r}"
        raise ValueError(f"Cluster {clusters.classes[cluster]!r} has more than one {what}: {both}. {remedy}")
    return codes


def _units(labels: Labels, strata: Labels | None, clusters: Labels | None) -> tuple[Codes, Codes]:
    """Each unit's class and stratum."""
    if clusters is None:
        return labels.codes, np.zeros_like(labels.codes) if strata is None else strata.codes
    codes = np.zeros(len(clusters.classes), np.int32)
    if strata is not None:  # first, since numbers reused in each stratum would also seem to change their label
        remedy = (
            "Each cluster must lie in one stratum. If subjects are numbered afresh in each, make the numbers "
            "unique by joining the two columns: list(zip(strata, clusters)) in Python, or one column such as "
            "site_subject in a file."
        )
        codes = _per_cluster(strata, clusters, "stratum", remedy)
    remedy = (
        "Clusters are permuted whole. If labels vary within a subject, pass the subjects as blocks instead. If "
        "subjects are numbered afresh in each class or site, make the numbers unique by joining the two columns."
    )
    return _per_cluster(labels, clusters, "label", remedy), codes


def _check_estimable(labels: Labels, terms: Terms, columns: DesignColumns) -> Floats:
    """Returns the classes' scores."""
    scores, what = terms.class_scores(labels), " and ".join(sorted({"blocks", "covariates"} & set(columns)))
    if not len(scores):
        raise NotComparable(
            f"The {what} determine the label in full, so its effect cannot be told from theirs. Adjust for fewer or "
            "coarser terms or, for repeated measures of subjects that each have one label, pass those as clusters."
        )
    if terms.has_covariates and len(labels.codes) <= terms.rank + len(scores):
        raise NotComparable(
            f"The {what} and the classes use up all {len(labels.codes):,} rows, and leave none to measure chance by. "
            "Adjust for fewer terms."
        )
    return scores


def _residual_kinds(labels: Labels, terms: Terms, scores: Floats, units: Ints) -> tuple[Codes, Contrasts, Floats]:
    """Each unit's kind, the contrasts of those kinds, and the fitted values by [unit, contrast].

    A cluster takes the mean of its rows' residuals with it. What varies inside it stays where it is.
    """
    by_row, sizes, root = scores[:, labels.codes], np.bincount(units), math.sqrt(len(units))
    residuals = np.array([terms.residuals(score) for score in by_row])
    means, fitted = (
        np.array([np.bincount(units, own) / sizes for own in part]) for part in (residuals, by_row - residuals)
    )
    _, firsts, numbers = np.unique(np.round(means.T * root, 9), axis=0, return_index=True, return_inverse=True)
    by_kind, kinds = np.ascontiguousarray(means[:, firsts]), numbers.ravel().astype(np.int32)
    staying = np.ascontiguousarray(residuals - by_kind[:, kinds[units]])
    return kinds, Contrasts(by_kind, staying, False, terms.groups, terms.group_sizes, terms.basis), fitted.T * root


def read_design(labels: Labels, columns: DesignColumns) -> Design:
    """Refuses a design that contradicts the labels, or leaves nothing to permute."""
    # A seed then gives the same relabellings however the levels are named or sorted, in a file or in Python.
    columns = {name: own.in_order_of_appearance() if isinstance(own, Labels) else own for name, own in columns.items()}
    n, n_kinds, clusters = len(labels.codes), len(labels.classes), columns.get("clusters")
    design = Design(columns, labels, labels.codes, np.array([0, n]), None, n_kinds, float(labels.sizes.min() / n))
    if not columns:
        return design
    units = np.arange(n) if clusters is None else clusters.codes.astype(np.int64)
    kinds, strata = _units(labels, columns.get("strata"), clusters)
    terms, moves_residuals = read_terms(columns.get("blocks"), columns.get("covariates"), n), False
    if terms.rank > 1:
        design, scores = replace(design, terms=terms), _check_estimable(labels, terms, columns)
        # Subjects that are seen in several blocks, such as visits, cannot be held within one.
        blocks, clashes = (terms.blocks, np.empty(0)) if clusters is None else _by_cluster(terms.blocks, clusters)
        if not len(clashes):
            strata = np.unique(strata * np.int64(n) + blocks, return_inverse=True)[1].astype(np.int32)
        moves_residuals = terms.has_covariates or len(clashes) > 0
    if design.is_free:
        return design
    counts, totals = _cells(kinds, strata)
    if np.array_equal(counts, totals):
        raise NotComparable(
            "The design leaves nothing to permute: every stratum holds a single class, so the labels cannot be told "
            "from the strata. Use coarser strata or, for repeated measures of one label, pass them as clusters."
        )
    if moves_residuals:
        kinds, contrasts, fitted = _residual_kinds(labels, terms, scores, units)
        design, strata = replace(design, residual_kinds=contrasts), neighbourhoods(strata, fitted)
    order, bounds = np.argsort(strata, kind="stable"), np.concatenate([[0], np.cumsum(np.bincount(strata))])
    return replace(
        design,
        unit_kinds=kinds[order],
        bounds=bounds,
        unit_of_row=np.argsort(order)[units],
        n_kinds=int(kinds.max()) + 1,
        smallest_share=float(np.min(counts / totals)),
        mixed_share=float(counts[counts < totals].sum() / len(kinds)),
    )
