"""The asymptotic null distribution (Theorem 4(2), Eq. 24), and when it fits. Class sizes run along the last axis.

Its weights are the eigenvalues of the kernel h₂ of Eq. 34. Under independence h₂ factors into a part for x and a part
for the labels. On a sample, and over Δ, it is

    h₂(i, j) = n·G(i, j) · (1[yᵢ = yⱼ]/pₖ − 1),

where G is the centred matrix of mean angles that a `Geometry` stands for, and pₖ the share of row i's class. The
labels' factor has the eigenvalue 1, K − 1 times over, whatever the shares. So h₂ is never formed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.base import Geometry, Moments
from lpctest.geometry.spectrum import Spectrum
from lpctest.inference.null import constants
from lpctest.inference.null.weighted_chi2 import FINE, log_upper_tail
from lpctest.kernels.distributions.column_spectrum import u_centred_squares
from lpctest.kernels.distributions.descent import Precision
from lpctest.messages import Message, Setting

ROUNDING = 1e-10  # statistics that vary less than this are all alike


@dataclass(frozen=True)
class NullDistribution:
    """mean + Σ weights·(χ²(df) − df), for one statistic or along the first axis for many."""

    mean: Any
    weights: Floats
    df: Floats

    @property
    def deviation(self) -> Any:
        return np.sqrt(2 * np.sum(self.weights**2 * self.df, axis=-1))

    def logsf(self, statistics: Any, precision: Precision = FINE) -> Floats:
        """The log of the chance of so large a statistic."""
        shifted = statistics - self.mean + np.sum(self.weights * self.df, axis=-1)
        return log_upper_tail(self.weights, self.df, np.atleast_1d(shifted), precision)


def label_rank(sizes: Ints) -> Any:
    """K − 1, for class sizes along the last axis."""
    return np.count_nonzero(sizes, axis=-1) - 1


def h2_spectrum(spectrum: Spectrum, sizes: Ints) -> Spectrum:
    """The λᵢ/Δ of Theorem 4(2), from the spectrum of G: each of its eigenvalues, K − 1 times."""
    return Spectrum(spectrum.values, spectrum.counts * np.asarray(label_rank(sizes))[..., None])


def permutation_mean(sizes: Ints) -> Any:
    """The exact mean of the statistic over all permutations: (K − 1)/(n − 1)."""
    return label_rank(sizes) / (np.sum(sizes, axis=-1) - 1)


def permutation_variance(moments: Moments, sizes: Ints) -> Any:
    """The exact variance of the statistic over all permutations, for n ≥ 4."""
    n, df = np.asarray(moments.n, float), label_rank(sizes)
    imbalance = np.sum(
        (sizes > 0) * np.maximum(sizes, 1) * (1 / np.maximum(sizes, 1) - ((df + 1) / n)[..., None]) ** 2, axis=-1
    )
    pairs = 2 * moments.off_diagonal * u_centred_squares(df, imbalance, df, n) / (n * (n - 3))
    variance = pairs + (n / (n - 2)) ** 2 * moments.diagonal * imbalance / (n - 1)
    return np.where(variance > 1e-24 / n**2, variance, 0.0)


def corrected_distribution(spectrum: Spectrum, sizes: Ints, variance: Any) -> NullDistribution:
    """The weighted chi-square with this spectrum's shape, and the exact permutation mean and variance."""
    h2, scale = h2_spectrum(spectrum, sizes), np.sqrt(variance / (2 * label_rank(sizes) * spectrum.power_sum(2)))
    return NullDistribution(permutation_mean(sizes), h2.values * scale[..., None], h2.counts)


def theorem_4_distribution(spectrum: Spectrum, sizes: Ints) -> NullDistribution:
    """Theorem 4(2) as printed: n·LPC is Σ (λᵢ/Δ)·χ²₁ (Eq. 24)."""
    h2, n = h2_spectrum(spectrum, sizes), int(sizes.sum())
    return NullDistribution((len(sizes) - 1) / n, h2.values / n, h2.counts)


def check_asymptotic_exists(moments: Moments, sizes: Ints) -> None:
    """Refuse rows that are too few, or a subsample that is too nearly constant, to say anything of the distribution."""
    remedy = Message(" Use ", Setting("method", "permutation"), ".")
    if moments.n < 4:
        raise ValueError(
            Message(f"The asymptotic distribution needs at least 4 rows, and there are {moments.n}.", remedy)
        )
    if moments.rows_seen < moments.n and permutation_variance(moments, sizes) == 0:
        raise ValueError(Message("x is too nearly constant for the asymptotic distribution with projections.", remedy))


def null_distribution(geometry: Geometry, sizes: Ints, correction: bool) -> NullDistribution | None:
    """The corrected distribution, or that of Theorem 4(2) as printed. None if the statistic cannot vary."""
    moments = geometry.moments
    variance = permutation_variance(moments, sizes)
    if variance == 0:
        return None
    if correction:
        return corrected_distribution(geometry.spectrum(u_centred=moments.off_diagonal > 0), sizes, variance)
    return theorem_4_distribution(geometry.spectrum(u_centred=False), sizes)


def three_moments(null: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, deviation and skewness of each row of permuted statistics. The deviation is at least `ROUNDING`."""
    mean, deviation = null.mean(axis=1), np.maximum(null.std(axis=1), ROUNDING)
    return mean, deviation, np.mean(((null - mean[:, None]) / deviation[:, None]) ** 3, axis=1)


def smallest_share(sizes: Ints) -> Any:
    """Of the rows, in a class that has any; at most a half."""
    n = np.sum(sizes, axis=-1)
    return np.minimum(np.min(np.where(sizes > 0, sizes, n[..., None]), axis=-1) / n, 0.5)


def label_kurtosis(sizes: Ints) -> Any:
    """The kurtosis of the smallest class's indicator: 1 for two equal classes, about n/size for a rare one."""
    share = smallest_share(sizes)
    return 1 / (share * (1 - share)) - 3


def label_skewness(sizes: Ints) -> Any:
    """The squared skewness of a class's indicator, averaged over all but the largest, which the others determine."""
    shares = sizes / np.sum(sizes, axis=-1, keepdims=True)
    skews = (1 - 2 * shares) ** 2 * (sizes > 0) / np.maximum(shares * (1 - shares), 1e-300)
    of_largest = np.take_along_axis(skews, np.argmax(sizes, axis=-1)[..., None], axis=-1)[..., 0]
    mean = (np.sum(skews, axis=-1) - of_largest) / np.maximum(label_rank(sizes), 1)
    return np.maximum(mean, (label_kurtosis(sizes) - 1) / constants.MOST_DILUTION)


def chi2_fits(moments: Moments, sizes: Ints) -> Any:
    """Whether an asymptotic distribution is near enough to the permutation distribution."""
    n, rarity = moments.n, label_kurtosis(sizes)
    # Sums of few informative rows are lumpy, a rare class makes them skewed, and two values put them on a lattice.
    enough = n / (moments.kurtosis * (rarity + 3)) >= constants.FEWEST_INFORMATIVE_ROWS_IN_A_CLASS
    symmetric = (moments.kurtosis - 1) * label_skewness(sizes) / n <= constants.LARGEST_SQUARED_SKEWNESS
    fine = np.logical_not(moments.two_valued) | (
        n / ((moments.kurtosis + 3) * (rarity + 3)) >= constants.SMALLEST_COUNT_VARIANCE
    )
    representative = (moments.rows_seen == n) | (
        moments.rows_seen >= constants.ROWS_SEEN_PER_KURTOSIS * moments.kurtosis
    )
    return (n >= constants.FEWEST_ROWS) & (moments.off_diagonal > 0) & enough & symmetric & fine & representative


def f_fits(moments: Moments, sizes: Ints) -> Any:
    """Whether ANOVA's F distribution, which is exact for normal data, fits the correlation ratio of one column."""
    n = moments.n
    # Heavy tails and rare classes together fatten its tail. Normal data shows this much kurtosis by chance.
    excess = moments.kurtosis - 3 - 4 * np.sqrt(24 / n)
    return chi2_fits(moments, sizes) | (
        (excess <= 0) & np.logical_not(moments.two_valued) & (n >= constants.FEWEST_ROWS_FOR_F)
    )
