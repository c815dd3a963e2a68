"""Cautious tails for any geometry, past the reach of permutations. docs/calibration.md measures them."""

import math
from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.base import Geometry
from lpctest.inference.null import tuning
from lpctest.inference.null.laws.smooth import ROUNDING, NullLaw, null_law, permutation_variance, smallest_share
from lpctest.inference.null.laws.tails import QUICK


def tempered_log_tail(law: NullLaw, carrying_rows: Any, share: Any, statistics: Floats) -> Floats:
    """The smooth law, at a statistic shrunk for the worst case: a few rows fall in the rarest class together.

    The smooth law measures that event by Pearson's chi-square, where a binomial count has only its deviance.
    """
    excess, weight = np.maximum(statistics - law.mean, 0), np.max(np.abs(law.weights), axis=-1)
    rows, variance = np.maximum(carrying_rows, 1), share * (1 - share)
    # The deviance's ratio to the chi-square is least where a share 1 − `share` of the rows is in the class.
    gain = np.clip(np.minimum(np.sqrt((1 + excess / weight) * variance / rows), 1 - 2 * share), 1e-4, None)
    deviance = 2 * ((share + gain) * np.log1p(gain / share) + (1 - share - gain) * np.log1p(-gain / (1 - share)))
    tempered = excess * np.minimum(deviance * variance / gain**2, 1)
    # A count's tail starts with a whole atom, and so lacks the factor 1/z of a normal tail.
    atom = np.log1p(np.sqrt(math.pi / 2 * tempered / weight)) * np.minimum(tuning.FEW_CARRYING_ROWS / rows, 1)
    return np.minimum(law.logsf(law.mean + tempered, QUICK) + atom + math.log(tuning.MARGIN), 0)


def tempered_log_tail_of(geometry: Geometry, sizes: Ints, statistics: Floats) -> Floats:
    """For a geometry with no design; 0 if it has no smooth law to temper."""
    moments = geometry.moments
    law = null_law(geometry, sizes, correction=True) if moments.n > 3 and permutation_variance(moments, sizes) else None
    if law is None:
        return np.zeros(len(statistics))
    leading = geometry.spectrum(u_centred=moments.off_diagonal > 0).values.max()
    rows = carrying_rows(leading, geometry.largest_entry, moments.n, moments.kurtosis)
    return tempered_log_tail(law, rows, smallest_share(sizes), statistics)


def carrying_rows(leading_eigenvalue: Any, largest_entry: Any, n: Any, kurtosis: Any) -> Any:
    """The fewest rows that could carry G's leading direction."""
    return np.minimum(leading_eigenvalue / np.maximum(largest_entry, 1e-300), n / kurtosis)


def carrying_rows_of_scores(squares: Floats, fourths: Floats, mixed_share: float) -> Floats:
    """The same for a ranked column under a design, from its scores' powers. Only rows that can change class count."""
    return np.maximum(squares**2 / np.maximum(fourths, 1e-300) * mixed_share / 2, 1)


def tempered_log_tail_of_draws(null: Floats, rows: Floats, share: float, statistics: Floats) -> Floats:
    """From a row of draws for each. No weighted chi-square of their variance is more skewed than one term."""
    mean = null.mean(axis=1)
    squares = (null - mean[:, None]) ** 2
    variance = squares.mean(axis=1)
    varies = np.sqrt(variance) > ROUNDING + 1e-6 * np.abs(mean)
    # One standard error more, since every call has the same draws and would repeat their luck.
    variance += squares.std(axis=1) / math.sqrt(null.shape[1])
    weights = np.sqrt(np.where(varies, variance, 1.0) / 2)[:, None]
    return np.where(
        varies, tempered_log_tail(NullLaw(mean, weights, np.ones_like(weights)), rows, share, statistics), 0.0
    )
