"""Permutations, random and enumerated. Each depends only on its seed and number, so any thread can draw it."""

from typing import Any

import numpy as np

from lpctest.arrays import Codes, Floats, Ints, Keys
from lpctest.kernels.jit import inner_kernel, kernel, shared_formula

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


@shared_formula
def mix(word: Any) -> Any:
    """SplitMix64's scrambler."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inner_kernel
def open_stream(seed: int, number: int) -> np.uint64:
    """The starting state of one of a seed's streams."""
    return mix(mix(np.uint64(seed)) + np.uint64(number) * GOLDEN)


def fixed_fractions(count: int) -> Floats:
    """Numbers between 0 and 1 that are as good as random, and the same in every call."""
    return np.asarray(mix(np.arange(count, dtype=np.uint64) * GOLDEN) / 2.0**64)


@kernel
def hash_rows(values: Floats, seed: int, out: Keys) -> None:
    """Equal rows get equal hashes."""
    for row in range(len(values)):
        word = np.uint64(0)
        for column in range(values.shape[1]):
            bits = np.float64(values[row, column] + 0.0).view(np.uint64)  # -0.0 becomes 0.0
            word += mix(bits + np.uint64(seed * values.shape[1] + column + 1) * GOLDEN)
        out[row] = word


@inner_kernel
def swap_in_random(items: Codes, position: int, end: int, state: np.uint64) -> np.uint64:
    """One Fisher-Yates step: move a random item of [position, end) to `position`. Returns the next state."""
    state += GOLDEN
    word, choices = mix(state), np.uint64(end - position)
    high = (word >> _HALF) * choices + (((word & np.uint64(0xFFFFFFFF)) * choices) >> _HALF)
    here = np.uint64(position)
    there = here + (high >> _HALF)
    items[here], items[there] = items[there], items[here]
    return state


@kernel
def shuffle_labels(labels: Codes, bounds: Ints, seed: int, first: int, out: Codes) -> None:
    """Fill each row of `out` with `labels` shuffled between consecutive bounds."""
    for number in range(len(out)):
        row, state = out[number], open_stream(seed, first + number)
        for position in range(len(labels)):
            row[position] = labels[position]
        for stratum in range(len(bounds) - 1):
            end = bounds[stratum + 1]
            for position in range(bounds[stratum], end - 1):
                state = swap_in_random(row, position, end, state)


@kernel
def enumerate_labels(labels: Codes, bounds: Ints, arrangements: Ints, n_classes: int, first: int, out: Codes) -> None:
    """Fill `out` with consecutive distinct permutations. `arrangements` counts those of each stratum."""
    left = np.zeros(n_classes, np.int64)
    for number in range(len(out)):
        rest = first + number
        for stratum in range(len(bounds) - 1):
            start, end, count = bounds[stratum], bounds[stratum + 1], arrangements[stratum]
            index, rest = rest % count, rest // count
            for position in range(start, end):
                left[labels[position]] += 1
            for position in range(start, end):
                for label in range(n_classes):
                    beginning_so = count * left[label] // (end - position)
                    if index < beginning_so:
                        out[number, position], count = label, beginning_so
                        left[label] -= 1
                        break
                    index -= beginning_so
