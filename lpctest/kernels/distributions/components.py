"""One class's term of LPC, for one column, as a mixture of components.

The rows outside the column's largest tie are called non-zero. The number of them that fall in a class is
hypergeometric: that is the lumpy part of the distribution, and it is exact. Given that count, the term has a known mean
and variance, and is taken to be a shifted square.
"""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Array, Floats, Ints
from lpctest.kernels.distributions.column_spectrum import column_diagonal
from lpctest.kernels.jit import inner_kernel
from lpctest.kernels.ranks.one_column import largest_level

_MINOR_AXES = 0.85  # the share of the minor axes' variance that a single square's tail does not feel
LISTED_COMPONENT = np.dtype([(name, float) for name in ("log_chance", "shift", "centre", "scale", "skewness", "bound")])


class NonZeroRows(NamedTuple):
    """The non-zero rows' vectors, measured from the largest tie, in units that give G trace one."""

    n: int
    m: int  # the non-zero rows
    mean_square: float  # ‖μ‖², for their mean μ
    trace: float  # of Γ, their centred Gram matrix
    off_diagonal: float  # ‖Γ̃‖²
    leading: float  # Γ's largest eigenvalue
    minor_share: float  # of ‖Γ‖², in the other eigenvalues
    # Sums of products over the non-zero rows of: the part along μ, Γ's centred diagonal, and the centred position.
    along_along: float
    along_diagonal: float
    diagonal_diagonal: float
    along_position: float
    diagonal_position: float
    skewness: float  # of the positions
    kurtosis: float  # their excess
    allowance: float  # for continuity, as ties put sums on a lattice; in standard deviations of one position


class Component(NamedTuple):
    """shift + (centre + scale·Z)², where Z is standard, with this skewness and this bound on its tails."""

    shift: float
    centre: float
    scale: float
    skewness: float
    bound: float
    allowance: float


@inner_kernel
def describe_nonzero(positions: Floats, sizes: Floats) -> NonZeroRows:
    """For a column of at least two levels."""
    mode, levels, n = largest_level(sizes), len(sizes) - 1, sizes.sum()
    m, work = n - sizes[mode], np.zeros((4, levels))
    places, counts, along, diagonal = work[0], work[1], work[2], work[3]
    mean = mean_square = total = 0.0
    for t in range(levels):
        places[t], counts[t] = positions[t + (t >= mode)] - positions[mode], sizes[t + (t >= mode)]
        mean += counts[t] * places[t] / m
    for first, end, step in ((mode, levels, 1), (mode - 1, -1, -1)):  # outwards, on each side of the tie
        beyond = reached = projection = 0.0
        for t in range(first, end, step):
            beyond += counts[t]
        for t in range(first, end, step):
            gap, reached = abs(places[t]) - reached, abs(places[t])
            projection += gap * beyond / m
            mean_square += gap * (beyond / m) ** 2
            total += gap * beyond * (n - beyond) / n
            along[t], beyond = projection, beyond - counts[t]
    if levels == 1:
        return NonZeroRows(
            int(n), int(m), mean_square / total, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        )
    trace, squares = column_diagonal(places, counts, diagonal)
    trace /= total
    aa = ad = dd = ap = dp = second = third = fourth = running = leading = lattice = 0.0
    for t in range(levels):
        a, d, p, count = (along[t] - mean_square) / total, (diagonal[t] - 1 / m) * trace, places[t] - mean, counts[t]
        aa, ad, dd = aa + count * a * a, ad + count * a * d, dd + count * d * d
        ap, dp = ap + count * a * p, dp + count * d * p
        second, third, fourth = second + count * p * p, third + count * p * p * p, fourth + count * (p * p) ** 2
        running += count * p
        if t + 1 < levels:
            leading += (places[t + 1] - places[t]) * running**2
            lattice = max(lattice, (places[t + 1] - places[t]) * ((count + counts[t + 1]) / m) ** 2)
    leading, squares = leading / second / total, squares * trace**2  # Rayleigh's quotient of the positions
    off_diagonal = max(squares - m / (m - 2) * dd - trace**2 / (m - 1), 0.0) if m > 3 else 0.0
    variance = second / m
    return NonZeroRows(
        int(n), int(m), mean_square / total, trace, off_diagonal, leading, max(1 - leading**2 / squares, 0.0),
        aa, ad, dd, ap, dp, third / m / variance**1.5, fourth / m / variance**2 - 3, lattice / 4 / math.sqrt(variance),
    )  # fmt: skip


@inner_kernel
def component_of(nonzero: NonZeroRows, size: int, j: int, n_terms: int) -> Component:
    """The term of a class of `size` rows, of which j are non-zero."""
    m, weight = float(nonzero.m), nonzero.n / (size * float(nonzero.n - size))
    excess = j - size * m / nonzero.n
    mean = excess * excess * nonzero.mean_square
    if j == 0 or j == m or nonzero.trace == 0:
        return Component(weight * mean, 0.0, 0.0, 0.0, 0.0, 0.0)
    sum_variance = j * (m - j) / (m - 1)  # the variance of a sum of j, over that of one
    share, tilt = sum_variance / m, (m - 2 * j) / max(m - 2, 1.0)
    linear = 4 * excess * (excess * nonzero.along_along + tilt * nonzero.along_diagonal)
    pairs = 2 * nonzero.off_diagonal * (j - 1) * (m - j - 1) / max((m - 2) * (m - 3), 1.0)
    felt = 1 - _MINOR_AXES * nonzero.minor_share / n_terms
    variance = share * (linear + tilt * tilt * nonzero.diagonal_diagonal + pairs * felt)
    per_variance = 1 / sum_variance
    per_root = math.sqrt(per_variance)
    skewness = nonzero.skewness * tilt * per_root
    kurtosis = max(nonzero.kurtosis * (1 - 6 * share) * per_variance - 6 / (m + 1), -2.0)
    square = share * nonzero.leading
    scale = math.sqrt(square)
    slope = math.sqrt(max(variance / square - square * max(2 + kurtosis - skewness**2, 0.0), 0.0))
    direction = 2 * excess * nonzero.along_position + tilt * nonzero.diagonal_position
    centre, root = (math.copysign(slope, direction) - scale * skewness) / 2, math.sqrt(weight)
    shift = weight * (mean + share * nonzero.trace - square - centre * centre)
    return Component(
        shift, root * centre, root * scale, skewness, max(-kurtosis, 0.0) / 12, nonzero.allowance * per_root
    )


@inner_kernel
def log_chance_of(log_factorials: Floats, nonzero: NonZeroRows, size: int, j: int) -> float:
    """log P(j of the non-zero rows fall in a class of `size` rows)."""
    n, m, f = nonzero.n, nonzero.m, log_factorials
    return f[m] - f[j] - f[m - j] + f[n - m] - f[size - j] - f[n - m - size + j] - f[n] + f[size] + f[n - size]


@inner_kernel
def normal_score(z: float, skewness: float, bound: float) -> float:
    """The normal deviate whose upper tail is that of Z at z. Its square is Bernstein's exponent, cut off by `bound`."""
    z = (z + skewness / 6) / math.sqrt(1 + 3 * bound)
    room = 1 + skewness * z / 3 - bound * z * z
    return z / math.sqrt(room) if room > 0 else math.copysign(np.inf, z)


@inner_kernel
def score_to_z(score: float, skewness: float, bound: float) -> float:
    """The inverse of `normal_score`."""
    lean, squeeze = skewness * score / 6, 1 + bound * score * score
    return score * (lean + math.sqrt(lean * lean + squeeze)) / squeeze * math.sqrt(1 + 3 * bound) - skewness / 6


@inner_kernel
def list_components(
    log_factorials: Floats, nonzero: NonZeroRows, sizes: Ints, depth: float, most: int, components: Array, ends: Ints
) -> None:
    """Write the components of each class but the largest, down to a chance of exp(−depth), and where they end.

    The last class holds the non-zero rows that the others leave. What they add there, by G's diagonal, is linear in
    the others' counts, and so goes into their terms. That overstates the variance, as the counts have a fixed sum,
    so unless the last class has most of the rows the linear parts are scaled to their true variance instead.
    """
    n, m, n_terms = nonzero.n, nonzero.m, len(sizes) - 1
    wanted = independent = 0.0
    for label in range(len(sizes)):
        imbalance = sizes[label] * (1 / sizes[label] - len(sizes) / n) ** 2
        wanted += imbalance
        independent += imbalance * (1 - sizes[label] / n) * (label < n_terms)
    stretch = math.sqrt(wanted / independent) if independent > 1e-12 / n else 0.0
    dominance = min(max((sizes[-1] / n - 0.5) / 0.25, 0.0), 1.0)
    diagonal_step, count = nonzero.mean_square * (1 - 2 * m / n) + nonzero.trace / m, 0
    for term in range(n_terms):
        size = sizes[term]
        linear = dominance * (1 / size - 1 / sizes[-1]) + (1 - dominance) * stretch * (1 / size - len(sizes) / n)
        slope = diagonal_step * (linear - 1 / size + 1 / (n - size))  # less what the term has already
        expected = size * m / n
        deviation = math.sqrt(expected * (1 - size / n) * (1 - m / n))
        lowest, highest = max(0, size + m - n), min(size, m)
        reach = min(2 * math.sqrt(2 * depth) * deviation + depth, float(highest - lowest))
        stride = max(int(deviation / max(1.5, 16 / n_terms)), int(reach / most + 1))
        likeliest = (size + 1) * (m + 1) // (n + 2)
        for j, last, step in ((likeliest, highest, stride), (likeliest - stride, lowest, -stride)):
            for _ in range(most + 1):
                overshoot = max((j - last) * step // stride, 0)
                if overshoot >= stride:
                    break
                own = last if overshoot else j
                log_chance = log_chance_of(log_factorials, nonzero, size, own) + math.log(stride - overshoot)
                component = component_of(nonzero, size, own, n_terms)
                listed = components[count]
                listed.log_chance, listed.shift = log_chance, component.shift + slope * (own - expected)
                listed.centre, listed.scale = component.centre, component.scale
                listed.skewness, listed.bound = component.skewness, component.bound
                count, j = count + 1, j + step
                if log_chance < -depth:
                    break
        ends[term] = count
