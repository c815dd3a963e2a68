"""The kernel h₂ of Eq. 34, whose eigenvalues are the weights of the null law.

Under independence h₂ factors into a part for x and a part for the labels. On a sample, and over Δ, it is

    h₂(i, j) = n·G(i, j) · (1[yᵢ = yⱼ]/pₖ − 1),

where G is the centred matrix of mean angles that a `Geometry` stands for, and pₖ the share of row i's class. The
labels' factor has the eigenvalue 1, K − 1 times over, whatever the shares. So h₂ is never formed.
"""

from typing import Any

import numpy as np

from lpctest.arrays import Ints
from lpctest.geometry.spectrum import Spectrum


def label_rank(sizes: Ints) -> Any:
    """K − 1, for class sizes along the last axis."""
    return np.count_nonzero(sizes, axis=-1) - 1


def h2_spectrum(spectrum: Spectrum, sizes: Ints) -> Spectrum:
    """The λᵢ/Δ of Theorem 4(2), from the spectrum of G: each of its eigenvalues, K − 1 times."""
    return Spectrum(spectrum.values, spectrum.counts * np.asarray(label_rank(sizes))[..., None])
