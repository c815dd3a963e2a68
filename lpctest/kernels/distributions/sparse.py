"""The sparse approximation: the tail of LPC for one column, however sparse it is and however rare its classes are.

It adds up the mixtures of `components.py`. docs/mathematics.md has the derivation.
"""

import math

import numpy as np

from lpctest.arrays import Array, Floats, Ints
from lpctest.kernels.distributions.components import (
    LISTED_COMPONENT,
    NonZeroRows,
    component_of,
    list_components,
    log_chance_of,
    normal_score,
    score_to_z,
)
from lpctest.kernels.jit import inner_kernel, signed

# The tail of a sum of independent terms, each a list of components: by convolution, or by Chernoff's bound.

NEGLIGIBLE = 7.0  # what is e to this power smaller than the answer is left out
NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
_FEWEST_BINS, _MOST_BINS, _BIN_WIDTH = 24, 96, 0.4  # the width is in units of one term's mean
_MISPLACEMENT = 0.05  # in the same units, how far independence may move the atom that was observed
_FEW_TERMS = 20  # up to which sharing masses between bins adds too little variance to matter
_GOLDEN = (math.sqrt(5) - 1) / 2


@inner_kernel
def _deposit(masses: Floats, place: float, mass: float, lean: float) -> None:
    """Share a mass between two bins, so that the mean is kept, or E exp(2·lean·bin). The last bin is open."""
    place = min(max(place, 0.0), len(masses) - 1.0)
    below = min(int(place), len(masses) - 2)
    upper = mass * (place - below) * (1 - lean * (below + 1 - place))
    masses[np.uint64(below)] += mass - upper
    masses[np.uint64(below + 1)] += upper


@inner_kernel
def _bin_term(
    components: Array, origin: float, width: float, depth: float, n_terms: int, lean: float, masses: Floats
) -> None:
    """Put one term's distribution on bins."""
    masses[:], per_width = 0.0, 1 / width
    finest = (
        0.25 + 0.02 * len(components) + 0.04 * n_terms
    )  # other components and other terms smooth over the nodes' gaps
    for number, component in enumerate(components):
        log_chance, shift, centre, scale = component.log_chance, component.shift, component.centre, component.scale
        bins_spanned = scale * (2 * abs(centre) + 4 * scale) * per_width
        if bins_spanned < 1 + 0.2 * n_terms:  # three Gauss-Hermite nodes
            mass = math.exp(log_chance) / 6
            _deposit(masses, (shift + centre * centre - origin) * per_width, 4 * mass, lean)
            _deposit(masses, (shift + (centre + math.sqrt(3) * scale) ** 2 - origin) * per_width, mass, lean)
            _deposit(masses, (shift + (centre - math.sqrt(3) * scale) ** 2 - origin) * per_width, mass, lean)
            continue
        spacing = min(max(2 / bins_spanned, finest), 1.5)
        nodes = int(math.sqrt(2 * max(depth + log_chance, 2.0)) / spacing + 1)
        score = (
            number * _GOLDEN % 1 - 0.5 - nodes
        ) * spacing  # staggered, so that the components fill each other's gaps
        mass = math.exp(log_chance - score * score / 2) * spacing * NORMAL_PEAK
        growth, decay = math.exp(-spacing * (score + spacing / 2)), math.exp(-spacing * spacing)
        skewness, bound = component.skewness, component.bound
        for _ in range(2 * nodes + 1):
            z = score_to_z(score, skewness, bound)
            _deposit(masses, (shift + (centre + scale * z) ** 2 - origin) * per_width, mass, lean)
            score, mass, growth = score + spacing, mass * growth, growth * decay
    masses /= masses.sum()


@inner_kernel
def convolved_tail(components: Array, ends: Ints, threshold: float, n: int, depth: float) -> float:
    origins = np.full(len(ends), np.inf)
    for term in range(len(ends)):
        for component in components[ends[term - 1] if term else 0 : ends[term]]:
            lowest = component.shift + max(abs(component.centre) - 3 * component.scale, 0.0) ** 2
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
            components[ends[term - 1] if term else 0 : ends[term]], origins[term], width, depth, len(ends), lean, masses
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


@inner_kernel
def _chernoff_exponent(components: Array, ends: Ints, threshold: float, rate: float) -> tuple[float, float]:
    """log E exp(rate·(statistic − threshold)), with each term cut off at the threshold, and its derivative."""
    exponent, derivative = -rate * threshold, -threshold
    for term in range(len(ends)):
        log_unit, total, moment = -np.inf, 0.0, 0.0
        for component in components[ends[term - 1] if term else 0 : ends[term]]:
            log_chance, shift, centre, scale = component.log_chance, component.shift, component.centre, component.scale
            narrowing = 1 - 2 * rate * scale * scale
            if narrowing > 0 and (threshold - shift) * narrowing**2 > centre * centre + scale * scale * narrowing:
                widening = 1 / narrowing
                swell, height = math.sqrt(widening), log_chance + rate * (shift + centre * centre * widening)
                mean = shift + (centre * widening) ** 2 + scale * scale * widening
            else:  # the tilted component lies past the cut
                short = max(math.sqrt(max(threshold - shift, 0.0)) - abs(centre), 0.0)
                height = log_chance + rate * threshold - (short and (short / scale) ** 2 / 2)
                swell, mean = 1.0, threshold
            if height > log_unit:
                rescale = math.exp(log_unit - height)
                log_unit, total, moment = height, total * rescale + swell, moment * rescale + swell * mean
            elif height > log_unit - NEGLIGIBLE:
                swell *= math.exp(height - log_unit)
                total, moment = total + swell, moment + swell * mean
        exponent, derivative = exponent + log_unit + math.log(total), derivative + moment / total
    return exponent, derivative


@inner_kernel
def chernoff_bound(components: Array, ends: Ints, threshold: float, n: int) -> float:
    """The least bound over the rates, by cutting the convex exponent with its tangents."""
    low, high = 0.0, float(n)  # a normal tail falls more slowly than this
    at_low, low_slope = 0.0, -threshold
    at_high, high_slope = _chernoff_exponent(components, ends, threshold, high)
    for _ in range(30):
        if high_slope <= 0:
            break
        rate = (at_high - at_low + low_slope * low - high_slope * high) / (low_slope - high_slope)
        best = min(at_low, at_high)
        if best - (at_low + low_slope * (rate - low)) < 0.3 - 2e-3 * best:
            break
        rate = min(max(rate, 0.9 * low + 0.1 * high), 0.1 * low + 0.9 * high)
        exponent, slope = _chernoff_exponent(components, ends, threshold, rate)
        if slope < 0:
            low, at_low, low_slope = rate, exponent, slope
        else:
            high, at_high, high_slope = rate, exponent, slope
    return min(at_low, at_high)


# The tail of a column's LPC.

_DEEPEST_CONVOLUTION = 1e-12  # below this the bins are too coarse, and Chernoff's bound takes over
_FAR_OUT = -7.0
_MOST_COMPONENTS, _MOST_FAR_COMPONENTS = 150, 48  # on each side of the likeliest, to convolve and to bound


@inner_kernel
def _add_tail(log_unit: float, total: float, log_chance: float, score: float) -> tuple[float, float]:
    """Add exp(log_chance)·P(normal > score) to total·exp(log_unit), which may be past underflow."""
    if score > 0:
        log_chance -= score * score / 2
    if log_chance < log_unit - 2 * NEGLIGIBLE or log_chance == -np.inf:
        return log_unit, total
    # Börjesson and Sundberg's form of Mills's ratio, good to 0.3%.
    factor = NORMAL_PEAK / (0.661 * abs(score) + 0.339 * math.sqrt(score * score + 5.51))
    if score <= 0:
        factor = 1.0 if score < -5 else 1 - factor * math.exp(-score * score / 2)
    if log_chance > log_unit:
        return log_chance, total * math.exp(log_unit - log_chance) + factor
    return log_unit, total + factor * math.exp(log_chance - log_unit)


@inner_kernel
def _two_class_tail(log_factorials: Floats, nonzero: NonZeroRows, size: int, threshold: float) -> float:
    lowest, highest = max(0, size + nonzero.m - nonzero.n), min(size, nonzero.m)
    likeliest = (size + 1) * (nonzero.m + 1) // (nonzero.n + 2)
    log_unit, total = -np.inf, 0.0
    for first, end, step in ((likeliest, highest + 1, 1), (likeliest - 1, lowest - 1, -1)):
        for j in range(first, end, step):
            log_chance = log_chance_of(log_factorials, nonzero, size, j)
            if log_chance < log_unit - NEGLIGIBLE - 2:
                break
            component = component_of(nonzero, size, j, 1)
            if component.shift >= threshold:
                log_unit, total = _add_tail(log_unit, total, log_chance, -np.inf)
            elif component.scale > 0:
                reach = math.sqrt(threshold - component.shift)
                for side in (1.0, -1.0):
                    z = max(reach - component.allowance * component.scale, 0.0) - side * component.centre
                    score = normal_score(z / component.scale, side * component.skewness, component.bound)
                    log_unit, total = _add_tail(log_unit, total, log_chance, score)
    return log_unit + math.log(total)


@inner_kernel
def _many_class_tail(log_factorials: Floats, nonzero: NonZeroRows, class_sizes: Ints, threshold: float) -> float:
    n_terms, deepest = len(class_sizes) - 1, -math.log(_DEEPEST_CONVOLUTION)
    components, ends = np.empty(2 * (_MOST_COMPONENTS + 1) * n_terms, LISTED_COMPONENT), np.empty(n_terms, np.int64)
    ratio = max(nonzero.n * threshold / n_terms, 1.0)
    normal_depth = 0.85 * n_terms * (ratio - 1 - math.log(ratio))  # about the most that −log p can be
    if normal_depth > deepest:
        list_components(
            log_factorials,
            nonzero,
            class_sizes,
            normal_depth + NEGLIGIBLE,
            signed(_MOST_FAR_COMPONENTS),
            components,
            ends,
        )
        bound = max(chernoff_bound(components, ends, threshold, nonzero.n), -normal_depth)
        if bound < -deepest:
            return bound
    depth = NEGLIGIBLE + min(normal_depth, deepest)
    list_components(log_factorials, nonzero, class_sizes, depth, signed(_MOST_COMPONENTS), components, ends)
    return math.log(max(convolved_tail(components, ends, threshold, nonzero.n, depth), _DEEPEST_CONVOLUTION))


@inner_kernel
def sparse_log_tail(log_factorials: Floats, nonzero: NonZeroRows, class_sizes: Ints, threshold: float) -> float:
    """log P(LPC ≥ threshold), for class sizes that are positive and rising."""
    if threshold <= 0:
        return 0.0
    if len(class_sizes) == 2:
        return min(_two_class_tail(log_factorials, nonzero, class_sizes[0], threshold), 0.0)
    result = _many_class_tail(log_factorials, nonzero, class_sizes, threshold)
    largest = class_sizes[-1]
    second = class_sizes[-2]
    # Far out, small classes run out of rows, and a dominant one has to carry a term of its own.
    nearing = threshold > 0.2 * (1 - largest / nonzero.n)
    if result < _FAR_OUT and nearing and largest > max(1.5 * second, 0.2 * nonzero.n):
        swapped = class_sizes.copy()
        swapped[-1], swapped[-2] = second, largest
        result = min(max(result, _many_class_tail(log_factorials, nonzero, swapped, threshold)), _FAR_OUT)
    return min(result, 0.0)
