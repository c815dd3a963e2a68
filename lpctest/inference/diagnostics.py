"""Warnings for what can make a design's p-value mislead, or keep it from being significant."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from lpctest.adjustment import observed_contrasts, share_of_groups
from lpctest.adjustment.residuals import column_residuals
from lpctest.arrays import Codes, Floats, Ints
from lpctest.design.exchangeability import cross_codes, is_constant_within
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.study import Sample
from lpctest.design.terms import Terms
from lpctest.geometry.base import Geometry, Moments
from lpctest.inference.multiplicity import adjusted, discovery_levels
from lpctest.inference.null.asymptotic import permutation_mean, permutation_variance
from lpctest.inference.null.constants import LEVEL, PERMUTATIONS_PER_TEST
from lpctest.inference.null.pvalues import PValues
from lpctest.inference.null.rule import Rule
from lpctest.kernels.distributions.column_spectrum import u_centred_squares
from lpctest.messages import Argument, Keyword, Message, Setting, warn
from lpctest.sample.labels import Labels
from lpctest.sample.points import Points

# Notice a covariate whose effect on x a linear fit did not remove: a curve, or a change in spread.
#
# The residuals, and their sizes, are tested against bands of the covariate. docs/calibration.md measures how well.

MOST_COLUMNS = 64  # that are looked at, evenly spaced
_MOST_ROWS = 1000  # an effect that these cannot show is too faint to matter
_MOST_WORK = 5e7  # columns times rows times the square of the terms: about a third of a second
_MOST_CONTRASTS = 32  # of the label, that are fitted
_FEWEST_ROWS_TO_CHECK = 20
_BANDS = 5
_COVARIATES_LEVEL = 0.01  # for all the covariates together
_CURVED_LABEL = 1e-4  # a p-value; the slight curve of a logistic model seldom reaches it
_CLIPPED = 0.05  # of the residuals at each end, so that no outlier decides
_SMALL_BLOCK = 5  # rows; the residuals of a smaller block mirror each other


def _independent_rows(hypothesis: Hypothesis) -> Ints:
    """One from each subject or small block."""
    terms, rows = hypothesis.projection, np.arange(len(hypothesis.labels.codes))
    if hypothesis.subjects:
        rows = np.unique(hypothesis.subjects.of_row, return_index=True)[1]
    elif len(rows) < _SMALL_BLOCK * len(terms.block_sizes):
        rows = np.unique(terms.blocks, return_index=True)[1]
    return np.sort(rows)[:: -(-len(rows) // _MOST_ROWS)]


def _bands(column: Floats | Labels, rows: Ints) -> Codes:
    """A category is a band of its own. Equal numbers share one."""
    if isinstance(column, Labels):
        codes = column.codes[rows]
    else:
        edges = np.quantile(column[rows], np.arange(1, _BANDS) / _BANDS)
        codes = np.searchsorted(edges, column[rows], "left") + np.searchsorted(edges, column[rows], "right")
        codes = codes if len(np.unique(column[rows])) < len(rows) else codes // 2
    return np.unique(codes, return_inverse=True)[1].astype(np.int32)


def _standardised(scores: Floats, cells: Codes) -> Floats:
    """Each column that varies, less its means in the cells, and of length one."""
    centred = np.array([own - (np.bincount(cells, own) / np.bincount(cells))[cells] for own in scores])
    lengths = np.linalg.norm(centred, axis=1)
    varies = lengths > 1e-6 * np.linalg.norm(scores, axis=1)
    return np.asarray(centred[varies] / lengths[varies, None])


def _pvalue(scores: Floats, bands: Codes) -> float:
    """Of the correlation ratio, by a chi-square with its exact mean and variance over the permutations."""
    from scipy.special import chdtrc

    sizes, n = np.bincount(bands), len(bands)
    if not len(scores) or len(sizes) < 2:
        return 1.0
    scores = scores / np.sqrt(len(scores))
    statistic = sum(np.sum(np.bincount(bands, own) ** 2 / sizes) for own in scores)
    diagonal = np.sum((np.sum(scores**2, axis=0) - 1 / n) ** 2)
    off_diagonal = u_centred_squares(np.sum(np.einsum("ci,di->cd", scores, scores) ** 2), diagonal, 1, n)
    mean = permutation_mean(sizes)
    variance = permutation_variance(Moments(n, off_diagonal, diagonal, 1.0, False, n), sizes)
    return float(chdtrc(2 * mean**2 / variance, 2 * mean * statistic / variance)) if variance else 1.0


def _cells(classes: Codes, blocks: Codes) -> Codes:
    """Classes and blocks may differ in spread, and that is not the covariate's doing. Small blocks cannot show it."""
    everyone = np.zeros_like(blocks)
    for cells in (cross_codes(blocks, classes), cross_codes(everyone, classes)):
        if len(cells) >= _SMALL_BLOCK * (cells.max() + 1):
            return cells
    return everyone


def _views(points: Points, terms: Terms, rows: Ints, classes: Codes) -> list[Floats]:
    """The residuals of some of the columns, their sizes, and each row's mean size."""
    count = int(np.clip(_MOST_WORK / len(points) / (len(terms.basis) + 2) ** 2, 1, MOST_COLUMNS))
    columns = slice(None, None, -(-points.n_columns // count))
    points = Points(points.values[:, columns], None if points.remainders is None else points.remainders[:, columns])
    residuals = column_residuals(points, terms)[0][:, rows]
    clipped = np.clip(residuals, *np.quantile(residuals, [_CLIPPED, 1 - _CLIPPED], axis=1, keepdims=True))
    clipped /= np.maximum(np.abs(clipped).max(axis=1, keepdims=True), 1e-300)
    cells = _cells(classes, terms.blocks[rows])
    sizes = np.abs(clipped)
    return [_standardised(scores, cells) for scores in (clipped, sizes, sizes.mean(axis=0, keepdims=True))]


def leftover_covariates(points: Points, hypothesis: Hypothesis) -> list[str]:
    """The names of those that the residuals still depend on.

    A real effect of the label would look like one, so it is fitted too. But a label that is itself curved in the
    covariate would then soak up the very curve that makes it look real. There the label is left out.
    """
    covariates, terms = hypothesis.design.covariates, hypothesis.projection
    if (
        covariates is None
        or not terms.has_covariates
        or len(rows := _independent_rows(hypothesis)) < _FEWEST_ROWS_TO_CHECK
    ):
        return []
    contrasts, one_class = observed_contrasts(hypothesis)[:_MOST_CONTRASTS], np.zeros(len(rows), np.int32)
    with_label = replace(terms, basis=np.vstack([terms.basis, contrasts]))
    views, names = _views(points, with_label, rows, hypothesis.labels.codes[rows]), []
    for name, column in zip(covariates.names, covariates.columns, strict=True):
        bands = _bands(column, rows)
        is_curved = _pvalue(_standardised(contrasts[:, rows], one_class), bands) < _CURVED_LABEL
        own = _views(points, terms, rows, one_class) if is_curved else views
        if min(_pvalue(scores, bands) for scores in own) < _COVARIATES_LEVEL / (len(own) * len(covariates.names)):
            names.append(name)
    return names


def _is_an_interaction(hypothesis: Hypothesis) -> bool:
    """Whether the classes cross several of the terms, so that only their interaction is left to test."""
    codes = hypothesis.labels.codes
    values = [own.codes if isinstance(own, Labels) else own for own in hypothesis.design.adjusting_columns]
    n_crossed = sum(bool(np.any(own != own[0])) and is_constant_within(own, codes) for own in values)
    return n_crossed > 1 and hypothesis.projection.has_covariates


def point_out_covariates(points: Points, hypothesis: Hypothesis) -> None:
    """Warn of an interaction that was built by hand, and of covariates that stay in."""
    if _is_an_interaction(hypothesis):
        warn(
            "The classes cross the terms that are adjusted for, so this tests their interaction. If a term changes "
            "the spread of x, or x has many ties, the p-value can be far too small. Use lpc_anova, or the command "
            'anova, with a formula such as "a * b".'
        )
    elif names := leftover_covariates(points, hypothesis):
        warn(
            Message(
                f"x still depends on {' and '.join(map(repr, names))} after the adjustment, which removes only a "
                "straight-line effect on its centre. If the label depends on it too, p-values can be far too small. "
                "Add its square and cube as covariates or, for an effect on the spread, pass narrow bands of it as ",
                Keyword("blocks"),
                ".",
            )
        )


# Notice strata that differ so much that the pooled statistic cannot see the label.

# Notice strata that differ so much that the pooled statistic cannot see the label.

_DROWNING_SHARE = 0.2  # two equal Gaussian strata have this LPC at 1.4 standard deviations apart


def drowns(share: Any, n_rows: Any, n_strata: int) -> Any:
    """`share` is the LPC with the strata for labels, of which (strata − 1)/(rows − 1) is chance."""
    return (1 - share) * (n_rows - 1) < (1 - _DROWNING_SHARE) * (n_rows - n_strata)


def is_drowned(hypothesis: Hypothesis, geometry: Geometry) -> bool:
    """Whether strata that are not adjusted for carry much of the geometry."""
    strata = hypothesis.design.strata
    if strata is None or hypothesis.terms is not None:
        return False
    count = len(strata.classes)
    return bool(drowns(share_of_groups(geometry, strata.codes, count), len(strata.codes), count))


def point_out_drowning(where: str) -> None:
    warn(
        Message(
            f"The strata differ so much {where} that they can drown the label, because ",
            Argument("strata"),
            " only restricts the permutations. Pass them as ",
            Keyword("blocks"),
            " to remove their differences too.",
        )
    )


# Notice when nothing was found because nothing could be: the smallest possible p-value does not survive.

# A false discovery rate lets many tests at the smallest p-value carry each other. So many are within a real hope:
_HOPED_FOR = 10
_HOPED_FOR_SHARE = 0.01


def _design_remedy(hypothesis: Hypothesis) -> str:
    if hypothesis.subjects:
        return "Only more subjects can lower it, not more rows of each. Or test fewer things, chosen beforehand."
    more = "rows in each class" if hypothesis.is_free else "blocks or strata, or more rows in each,"
    return f"Only more {more} can lower it. Or test fewer things, chosen beforehand."


def _held_by_design(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], adjust: str | None, noun: str, count: int
) -> Message | None:
    levels, best = discovery_levels(count, adjust), None
    for hypothesis in hypotheses:
        best = min(best or hypothesis, hypothesis, key=lambda own: own.least_pvalue)
        if best.least_pvalue <= levels[0]:  # the design is no obstacle, so the others need not be worked out
            return None
    if best is None:
        return None
    needed = int(np.searchsorted(levels, best.least_pvalue * (1 - 1e-9))) + 1
    if needed <= max(1, min(_HOPED_FOR, _HOPED_FOR_SHARE * count)) or np.nanmin(adjusted(pvalues, adjust)) <= LEVEL:
        return None
    if count == 1 or adjust is None:
        outcome = f"no {noun} could be significant at {LEVEL}"
    elif needed > count:
        outcome = f"none of the {count:,} {noun}s could be significant at {LEVEL} once adjusted"
    else:
        outcome = f"{needed:,} of the {count:,} {noun}s would have to reach it for any to be significant once adjusted"
    least = f"The smallest p-value that this design can give is {best.least_pvalue:.2g}"
    return Message(f"{least}, so {outcome}. {_design_remedy(best)}")


def _held_by_permutations(pvalues: PValues, rule: Rule, adjust: str | None, noun: str, count: int) -> Message | None:
    """The floor of a permutation p-value is plain to see, but what an adjustment makes of it is not."""
    if rule.method != "permutation" or adjust is None or count == 1:
        return None
    is_at_floor = pvalues.values == 1 / (1 + rule.most)
    if not is_at_floor.any() or not (held := np.count_nonzero(is_at_floor & (adjusted(pvalues, adjust) > LEVEL))):
        return None
    return Message(
        f"{held:,} of {count:,} {noun}s have the smallest p-value that {rule.most:,} "
        f"permutations can give, and it is above {LEVEL} once adjusted. Use ",
        Setting("method", "auto"),
        ", or ",
        Setting("n_resamples", PERMUTATIONS_PER_TEST * count),
        ".",
    )


def describe_floor(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], rule: Rule, adjust: str | None, noun: str
) -> Message | None:
    """For a family of tests, each a `noun`, which have these hypotheses among them."""
    count = int(np.count_nonzero(~np.isnan(pvalues.values)))
    if not count or np.nanmin(pvalues.values) <= discovery_levels(count, adjust)[0]:
        return None
    by_design = _held_by_design(pvalues, hypotheses, adjust, noun, count)
    return by_design or _held_by_permutations(pvalues, rule, adjust, noun, count)


def point_out_floor(
    pvalues: PValues, hypotheses: Iterable[Hypothesis], rule: Rule, adjust: str | None, noun: str
) -> None:
    if message := describe_floor(pvalues, hypotheses, rule, adjust, noun):
        warn(message)


def run_diagnostics(sample: Sample, geometry: Geometry, pvalue: PValues, rule: Rule) -> None:
    """Give whichever of these warnings a single test calls for."""
    hypothesis = sample.hypothesis
    if is_drowned(hypothesis, geometry.unadjusted):
        point_out_drowning("in x")
    point_out_covariates(sample.points, hypothesis)
    if hypothesis.design.names:
        point_out_floor(pvalue, [hypothesis], rule, None, "test")
