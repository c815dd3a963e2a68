"""Notice a covariate whose effect on x a linear fit did not remove: a curve, or a change in spread.

The residuals, and their sizes, are tested against bands of the covariate. docs/calibration.md measures how well.
"""

from dataclasses import replace

import numpy as np

from lpctest.arrays import Codes, Floats, Ints
from lpctest.design.hypothesis import Hypothesis
from lpctest.geometry.base import Moments, u_centred_squares
from lpctest.geometry.partial import observed_contrasts
from lpctest.geometry.residuals import column_residuals
from lpctest.inference.null.laws.smooth import permutation_mean, permutation_variance
from lpctest.messages import Keyword, Message, warn
from lpctest.sample import Labels, Points

MOST_COLUMNS = 64  # that are looked at, evenly spaced
_MOST_ROWS = 1000  # an effect that these cannot show is too faint to matter
_FEWEST_ROWS = 20
_BANDS = 5
_LEVEL = 0.01  # for all the covariates together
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
    """Of the correlation ratio, by a chi-square with its exact mean and variance over the relabellings."""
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


def _cells(hypothesis: Hypothesis, rows: Ints) -> Codes:
    """Classes and blocks may differ in spread, and that is not the covariate's doing."""
    classes, blocks = hypothesis.labels.codes[rows], hypothesis.projection.blocks[rows]
    cells = np.unique(blocks * np.int64(len(hypothesis.labels.sizes)) + classes, return_inverse=True)[1]
    if len(rows) < _SMALL_BLOCK * (cells.max() + 1):
        cells = np.unique(classes, return_inverse=True)[1]
    return cells.astype(np.int32)


def leftover_covariates(points: Points, hypothesis: Hypothesis) -> list[str]:
    """The names of those that the residuals still depend on, once the label's own effect is fitted too."""
    covariates, terms = hypothesis.design.covariates, hypothesis.projection
    if covariates is None or not terms.has_covariates or len(rows := _independent_rows(hypothesis)) < _FEWEST_ROWS:
        return []
    columns = slice(None, None, -(-points.n_columns // MOST_COLUMNS))
    points = Points(points.values[:, columns], None if points.remainders is None else points.remainders[:, columns])
    with_label = replace(terms, basis=np.vstack([terms.basis, observed_contrasts(hypothesis)]))
    residuals = column_residuals(points, with_label)[0][:, rows]
    clipped = np.clip(residuals, *np.quantile(residuals, [_CLIPPED, 1 - _CLIPPED], axis=1, keepdims=True))
    clipped /= np.maximum(np.abs(clipped).max(axis=1, keepdims=True), 1e-300)
    views = [_standardised(scores, _cells(hypothesis, rows)) for scores in (clipped, np.abs(clipped))]
    level = _LEVEL / (len(views) * len(covariates.names))
    return [
        name
        for name, column in zip(covariates.names, covariates.columns, strict=True)
        if min(_pvalue(scores, _bands(column, rows)) for scores in views) < level
    ]


def point_out_leftover(points: Points, hypothesis: Hypothesis) -> None:
    if names := leftover_covariates(points, hypothesis):
        warn(
            Message(
                f"x still depends on {' and '.join(map(repr, names))} after the adjustment, which removes only a "
                "straight-line effect on its centre. If the label depends on it too, p-values can be far too small. "
                "Add its square and cube as covariates or, for an effect on the spread, pass narrow bands of it as ",
                Keyword("blocks"),
                ".",
            )
        )
