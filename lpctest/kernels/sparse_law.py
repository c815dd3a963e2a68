"""The tail of LPC for one column, however sparse it is and however rare its classes are.

The rows outside the column's largest tie are called stored. The number of them that fall in a class is
hypergeometric: that is the lumpy part of the law, and it is exact. Given that count, the class's term of the
statistic has a known mean and variance, and is taken to be a shifted square. docs/mathematics.md has the derivation.
"""

import math
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import kernel, signed
from lpctest.kernels.line import largest_level
from lpctest.kernels.spectrum import line_diagonal

_FEWEST_BINS, _MOST_BINS, _BIN_WIDTH = 24, 96, 0.4  # the width is in units of one term's mean
_DEEPEST_CONVOLUTION = 1e-12  # below this the bins are too coarse, and Chernoff's bound takes over
_MISPLACEMENT = 0.05  # in units of a term's mean, how far independence may move the atom that was observed
_NEGLIGIBLE = 7.0  # what is e to this power smaller than the answer is left out
_MINOR_AXES = 0.85  # the share of the minor axes' variance that a single square's tail does not feel
_FAR_OUT = -7.0
_MOST_LUMPS, _MOST_FAR_LUMPS = 150, 48  # on each side of the likeliest, to convolve and to bound
_FEW_TERMS = 20  # up to which sharing masses between bins adds too little variance to matter
_GOLDEN, _NORMAL_PEAK = (math.sqrt(5) - 1) / 2, 1 / math.sqrt(2 * math.pi)


class Stored(NamedTuple):
    """The stored rows' vectors, measured from the largest tie, in units that give G trace one."""

    n: int
    m: int  # the stored rows
    mean_square: float  # ‖μ‖², for their mean μ
    trace: float  # of Γ, their centred Gram matrix
    off_diagonal: float  # ‖Γ̃‖²
    leading: float  # Γ's largest eigenvalue
    minor_share: float  # of ‖Γ‖², in the other eigenvalues
    # Sums of products over the stored rows of: the part along μ, Γ's centred diagonal, and the centred position.
    along_along: float
    along_diagonal: float
    diagonal_diagonal: float
    along_position: float
    diagonal_position: float
    skewness: float  # of the positions
    kurtosis: float  # their excess
    allowance: float  # for continuity, as ties put sums on a lattice; in standard deviations of one position


class Lump(NamedTuple):
    """shift + (centre + scale·Z)², where Z is standard, with this skewness and this bound on its tails."""

    shift: float
    centre: float
    scale: float
    skewness: float
    bound: float
    allowance: float


@kernel
def describe_stored(positions: Floats, sizes: Floats) -> Stored:
    """For a line of at least two levels."""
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
        return Stored(int(n), int(m), mean_square / total, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    trace, squares = line_diagonal(places, counts, diagonal)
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
    return Stored(
        int(n), int(m), mean_square / total, trace, off_diagonal, leading, max(1 - leading**2 / squares, 0.0),
        aa, ad, dd, ap, dp, third / m / variance**1.5, fourth / m / variance**2 - 3, lattice / 4 / math.sqrt(variance),
    )  # fmt: skip


@kernel
def _lump(stored: Stored, size: int, j: int, n_terms: int) -> Lump:
    """The term of a class of `size` rows, of which j are stored."""
    m, weight = float(stored.m), stored.n / (size * float(stored.n - size))
    excess = j - size * m / stored.n
    mean = excess * excess * stored.mean_square
    if j == 0 or j == m or stored.trace == 0:
        return Lump(weight * mean, 0.0, 0.0, 0.0, 0.0, 0.0)
    draws = j * (m - j) / (m - 1)  # the variance of a sum of j, over that of one
    share, tilt = draws / m, (m - 2 * j) / max(m - 2, 1.0)
    linear = 4 * excess * (excess * stored.along_along + tilt * stored.along_diagonal)
    pairs = 2 * stored.off_diagonal * (j - 1) * (m - j - 1) / max((m - 2) * (m - 3), 1.0)
    felt = 1 - _MINOR_AXES * stored.minor_share / n_terms
    variance = share * (linear + tilt * tilt * stored.diagonal_diagonal + pairs * felt)
    per_draw = 1 / draws
    per_root = math.sqrt(per_draw)
    skewness = stored.skewness * tilt * per_root
    kurtosis = max(stored.kurtosis * (1 - 6 * share) * per_draw - 6 / (m + 1), -2.0)
    square = share * stored.leading
    scale = math.sqrt(square)
    slope = math.sqrt(max(variance / square - square * max(2 + kurtosis - skewness**2, 0.0), 0.0))
    direction = 2 * excess * stored.along_position + tilt * stored.diagonal_position
    centre, root = (math.copysign(slope, direction) - scale * skewness) / 2, math.sqrt(weight)
    shift = weight * (mean + share * stored.trace - square - centre * centre)
    return Lump(shift, root * centre, root * scale, skewness, max(-kurtosis, 0.0) / 12, stored.allowance * per_root)


@kernel
def _log_chance(log_factorials: Floats, stored: Stored, size: int, j: int) -> float:
    """log P(j of the stored rows fall in a class of `size` rows)."""
    n, m, f = stored.n, stored.m, log_factorials
    return f[m] - f[j] - f[m - j] + f[n - m] - f[size - j] - f[n - m - size + j] - f[n] + f[size] + f[n - size]


@kernel
def _normal_score(z: float, skewness: float, bound: float) -> float:
    """The normal deviate whose upper tail is that of Z at z. Its square is Bernstein's exponent, cut off by `bound`."""
    z = (z + skewness / 6) / math.sqrt(1 + 3 * bound)
    room = 1 + skewness * z / 3 - bound * z * z
    return z / math.sqrt(room) if room > 0 else math.copysign(np.inf, z)


@kernel
def _score_to_z(score: float, skewness: float, bound: float) -> float:
    """The inverse of `_normal_score`."""
    lean, squeeze = skewness * score / 6, 1 + bound * score * score
    return score * (lean + math.sqrt(lean * lean + squeeze)) / squeeze * math.sqrt(1 + 3 * bound) - skewness / 6


@kernel
def _add_tail(log_unit: float, total: float, log_chance: float, score: float) -> tuple[float, float]:
    """Add exp(log_chance)·P(normal > score) to total·exp(log_unit), which may be past underflow."""
    if score > 0:
        log_chance -= score * score / 2
    if log_chance < log_unit - 2 * _NEGLIGIBLE or log_chance == -np.inf:
        return log_unit, total
    # Börjesson and Sundberg's form of Mills's ratio, good to 0.3%.
    factor = _NORMAL_PEAK / (0.661 * abs(score) + 0.339 * math.sqrt(score * score + 5.51))
    if score <= 0:
        factor = 1.0 if score < -5 else 1 - factor * math.exp(-score * score / 2)
    if log_chance > log_unit:
        return log_chance, total * math.exp(log_unit - log_chance) + factor
    return log_unit, total + factor * math.exp(log_chance - log_unit)


@kernel
def _two_class_tail(log_factorials: Floats, stored: Stored, size: int, threshold: float) -> float:
    lowest, highest = max(0, size + stored.m - stored.n), min(size, stored.m)
    likeliest = (size + 1) * (stored.m + 1) // (stored.n + 2)
    log_unit, total = -np.inf, 0.0
    for first, end, step in ((likeliest, highest + 1, 1), (likeliest - 1, lowest - 1, -1)):
        for j in range(first, end, step):
            log_chance = _log_chance(log_factorials, stored, size, j)
            if log_chance < log_unit - _NEGLIGIBLE - 2:
                break
            lump = _lump(stored, size, j, 1)
            if lump.shift >= threshold:
                log_unit, total = _add_tail(log_unit, total, log_chance, -np.inf)
            elif lump.scale > 0:
                reach = math.sqrt(threshold - lump.shift)
                for side in (1.0, -1.0):
                    z = max(reach - lump.allowance * lump.scale, 0.0) - side * lump.centre
                    score = _normal_score(z / lump.scale, side * lump.skewness, lump.bound)
                    log_unit, total = _add_tail(log_unit, total, log_chance, score)
    return log_unit + math.log(total)


@kernel
def _list_lumps(
    log_factorials: Floats, stored: Stored, sizes: Ints, depth: float, most: int, lumps: Floats, ends: Ints
) -> None:
    """Write the lumps of each class but the largest, down to a chance of exp(−depth): log chance, then a `Lump`.

    The last class holds the stored rows that the others leave. What they add there, by G's diagonal, is linear in
    the others' counts, and so goes into their terms. That overstates the variance, as the counts have a fixed sum,
    so unless the last class has most of the rows the linear parts are scaled to their true variance instead.
    """
    n, m, n_terms = stored.n, stored.m, len(sizes) - 1
    wanted = independent = 0.0
    for label in range(len(sizes)):
        imbalance = sizes[label] * (1 / sizes[label] - len(sizes) / n) ** 2
        wanted += imbalance
        independent += imbalance * (1 - sizes[label] / n) * (label < n_terms)
    stretch = math.sqrt(wanted / independent) if independent > 1e-12 / n else 0.0
    dominance = min(max((sizes[-1] / n - 0.5) / 0.25, 0.0), 1.0)
    diagonal_step, count = stored.mean_square * (1 - 2 * m / n) + stored.trace / m, 0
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
                log_chance = _log_chance(log_factorials, stored, size, own) + math.log(stride - overshoot)
                lump = _lump(stored, size, own, n_terms)
                lumps[count, 0], lumps[count, 1] = log_chance, lump.shift + slope * (own - expected)
                lumps[count, 2], lumps[count, 3] = lump.centre, lump.scale
                lumps[count, 4], lumps[count, 5] = lump.skewness, lump.bound
                count, j = count + 1, j + step
                if log_chance < -depth:
                    break
        ends[term] = count


@kernel
def _deposit(masses: Floats, place: float, mass: float, lean: float) -> None:
    """Share a mass between two bins, so that the mean is kept, or E exp(2·lean·bin). The last bin is open."""
    place = min(max(place, 0.0), len(masses) - 1.0)
    below = min(int(place), len(masses) - 2)
    upper = mass * (place - below) * (1 - lean * (below + 1 - place))
    masses[np.uint64(below)] += mass - upper
    masses[np.uint64(below + 1)] += upper


@kernel
def _bin_term(
    lumps: Floats, origin: float, width: float, depth: float, n_terms: int, lean: float, masses: Floats
) -> None:
    """Put one term's law on bins."""
    masses[:], per_width = 0.0, 1 / width
    finest = 0.25 + 0.02 * len(lumps) + 0.04 * n_terms  # other lumps and other terms smooth over the nodes' gaps
    for number in range(len(lumps)):
        log_chance, shift, centre, scale = lumps[number, 0], lumps[number, 1], lumps[number, 2], lumps[number, 3]
        bins_spanned = scale * (2 * abs(centre) + 4 * scale) * per_width
        if bins_spanned < 1 + 0.2 * n_terms:  # three Gauss-Hermite nodes
            mass = math.exp(log_chance) / 6
            _deposit(masses, (shift + centre * centre - origin) * per_width, 4 * mass, lean)
            _deposit(masses, (shift + (centre + math.sqrt(3) * scale) ** 2 - origin) * per_width, mass, lean)
            _deposit(masses, (shift + (centre - math.sqrt(3) * scale) ** 2 - origin) * per_width, mass, lean)
            continue
        spacing = min(max(2 / bins_spanned, finest), 1.5)
        nodes = int(math.sqrt(2 * max(depth + log_chance, 2.0)) / spacing + 1)
        score = (number * _GOLDEN % 1 - 0.5 - nodes) * spacing  # staggered, so that the lumps fill each other's gaps
        mass = math.exp(log_chance - score * score / 2) * spacing * _NORMAL_PEAK
        growth, decay = math.exp(-spacing * (score + spacing / 2)), math.exp(-spacing * spacing)
        skewness, bound = lumps[number, 4], lumps[number, 5]
        for _ in range(2 * nodes + 1):
            z = _score_to_z(score, skewness, bound)
            _deposit(masses, (shift + (centre + scale * z) ** 2 - origin) * per_width, mass, lean)
            score, mass, growth = score + spacing, mass * growth, growth * decay
    masses /= masses.sum()


@kernel
def _convolved_tail(lumps: Floats, ends: Ints, threshold: float, n: int, depth: float) -> float:
    origins = np.full(len(ends), np.inf)
    for term in range(len(ends)):
        for number in range(ends[term - 1] if term else 0, ends[term]):
            lowest = lumps[number, 1] + max(abs(lumps[number, 2]) - 3 * lumps[number, 3], 0.0) ** 2
            origins[term] = min(origins[term], lowest)
    span = threshold - _MISPLACEMENT / n - origins.sum()
    if span <= 0:
        return 1.0
    many = max(1 - _FEW_TERMS / len(ends), 0.0)
    bins = int(min(max(n * span / _BIN_WIDTH, _FEWEST_BINS, _MOST_BINS / len(ends) * 2), _MOST_BINS * (1 + 2 * many)))
    width, work = span / (bins + 0.5), np.zeros((3, bins + 2))
    # With many terms, what is kept is the moment generating function at a chi-square's saddlepoint.
    lean = many * min(max(n - len(ends) / threshold, 0.0) * width / 4, 0.5)
    masses, tails, updated = work[0], work[1], work[2]
    for term in range(len(ends)):  # tails[b] is the chance that the terms so far pass bin b
        _bin_term(
            lumps[ends[term - 1] if term else 0 : ends[term]], origins[term], width, depth, len(ends), lean, masses
        )
        beyond = 0.0
        for b in range(bins, -1, -1):
            beyond += masses[b + 1]
            updated[b] = beyond
        for b in range(bins + 1):
            mass, shifted = masses[b], updated[b:]
            if mass > 0:
                for rest in range(bins + 1 - b):
                    shifted[rest] += mass * tails[rest]
        tails, updated = updated, tails
    return tails[bins]


@kernel
def _chernoff_exponent(lumps: Floats, ends: Ints, threshold: float, rate: float) -> tuple[float, float]:
    """log E exp(rate·(statistic − threshold)), with each term cut off at the threshold, and its derivative."""
    exponent, derivative = -rate * threshold, -threshold
    for term in range(len(ends)):
        log_unit, total, moment = -np.inf, 0.0, 0.0
        for number in range(ends[term - 1] if term else 0, ends[term]):
            log_chance, shift, centre, scale = lumps[number, 0], lumps[number, 1], lumps[number, 2], lumps[number, 3]
            narrowing = 1 - 2 * rate * scale * scale
            if narrowing > 0 and (threshold - shift) * narrowing**2 > centre * centre + scale * scale * narrowing:
                widening = 1 / narrowing
                swell, height = math.sqrt(widening), log_chance + rate * (shift + centre * centre * widening)
                mean = shift + (centre * widening) ** 2 + scale * scale * widening
            else:  # the tilted lump lies past the cut
                short = max(math.sqrt(max(threshold - shift, 0.0)) - abs(centre), 0.0)
                swell, height, mean = (
                    1.0,
                    log_chance + rate * threshold - (short and (short / scale) ** 2 / 2),
                    threshold,
                )
            if height > log_unit:
                rescale = math.exp(log_unit - height)
                log_unit, total, moment = height, total * rescale + swell, moment * rescale + swell * mean
            elif height > log_unit - _NEGLIGIBLE:
                swell *= math.exp(height - log_unit)
                total, moment = total + swell, moment + swell * mean
        exponent, derivative = exponent + log_unit + math.log(total), derivative + moment / total
    return exponent, derivative


@kernel
def _chernoff_bound(lumps: Floats, ends: Ints, threshold: float, n: int) -> float:
    """The least bound over the rates, by cutting the convex exponent with its tangents."""
    low, high = 0.0, float(n)  # a normal tail falls more slowly than this
    at_low, low_slope = 0.0, -threshold
    at_high, high_slope = _chernoff_exponent(lumps, ends, threshold, high)
    for _ in range(30):
        if high_slope <= 0:
            break
        rate = (at_high - at_low + low_slope * low - high_slope * high) / (low_slope - high_slope)
        best = min(at_low, at_high)
        if best - (at_low + low_slope * (rate - low)) < 0.3 - 2e-3 * best:
            break
        rate = min(max(rate, 0.9 * low + 0.1 * high), 0.1 * low + 0.9 * high)
        exponent, slope = _chernoff_exponent(lumps, ends, threshold, rate)
        if slope < 0:
            low, at_low, low_slope = rate, exponent, slope
        else:
            high, at_high, high_slope = rate, exponent, slope
    return min(at_low, at_high)


@kernel
def _many_class_tail(log_factorials: Floats, stored: Stored, class_sizes: Ints, threshold: float) -> float:
    n_terms, deepest = len(class_sizes) - 1, -math.log(_DEEPEST_CONVOLUTION)
    lumps, ends = np.empty((2 * (_MOST_LUMPS + 1) * n_terms, 6)), np.empty(n_terms, np.int64)
    ratio = max(stored.n * threshold / n_terms, 1.0)
    normal_depth = 0.85 * n_terms * (ratio - 1 - math.log(ratio))  # about the most that −log p can be
    if normal_depth > deepest:
        _list_lumps(
            log_factorials, stored, class_sizes, normal_depth + _NEGLIGIBLE, signed(_MOST_FAR_LUMPS), lumps, ends
        )
        bound = max(_chernoff_bound(lumps, ends, threshold, stored.n), -normal_depth)
        if bound < -deepest:
            return bound
    depth = _NEGLIGIBLE + min(normal_depth, deepest)
    _list_lumps(log_factorials, stored, class_sizes, depth, signed(_MOST_LUMPS), lumps, ends)
    return math.log(max(_convolved_tail(lumps, ends, threshold, stored.n, depth), _DEEPEST_CONVOLUTION))


@kernel
def sparse_log_tail(log_factorials: Floats, stored: Stored, class_sizes: Ints, threshold: float) -> float:
    """log P(LPC ≥ threshold), for class sizes that are positive and rising."""
    if threshold <= 0:
        return 0.0
    if len(class_sizes) == 2:
        return min(_two_class_tail(log_factorials, stored, class_sizes[0], threshold), 0.0)
    result, largest, second = (
        _many_class_tail(log_factorials, stored, class_sizes, threshold),
        class_sizes[-1],
        class_sizes[-2],
    )
    # Far out, small classes run out of rows, and a dominant one has to carry a term of its own.
    nearing = threshold > 0.2 * (1 - largest / stored.n)
    if result < _FAR_OUT and nearing and largest > max(1.5 * second, 0.2 * stored.n):
        swapped = class_sizes.copy()
        swapped[-1], swapped[-2] = second, largest
        result = min(max(result, _many_class_tail(log_factorials, stored, swapped, threshold)), _FAR_OUT)
    return min(result, 0.0)
