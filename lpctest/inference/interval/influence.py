"""How much each row moves the estimate: the influence function, whose variance is σ̃²/Δ² of Theorem 4(1)."""

import numpy as np

from lpctest.arrays import Floats
from lpctest.geometry.base import Observation, inside_angles, multiplicities
from lpctest.sample import Labels


def influence_values(observation: Observation, labels: Labels) -> Floats:
    """The centred influence function of Theorem 4(1) (Eq. 31), with the sign of f₃ corrected, at each row."""
    codes, sizes, n = labels.codes, labels.sizes.astype(np.float64), len(labels.codes)
    inside, sums = inside_angles(observation.ties, codes), observation.row_sums
    with_classmates, at_row = sums.with_classmates + inside, sums.at_row_per_size + inside / sizes[codes]
    tied_share = multiplicities(observation.ties) / n
    denominator = np.pi / 3 * (1 - np.mean(tied_share**2))
    if denominator == 0:
        return np.zeros(n)
    f3 = with_classmates / (n * sizes[codes])
    f1 = (np.bincount(codes, f3) / sizes)[codes]
    values = (f1 - 2 * f3 - at_row / n - (1 - observation.statistic) * np.pi * tied_share**2) / denominator
    return np.asarray(values - values.mean())
