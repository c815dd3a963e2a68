"""The eigenvalues of G: the leading ones from its products with a few vectors, and the rest from its power sums."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.arrays import Array, Floats
from lpctest.kernels.distributions.column_spectrum import EXHAUSTED, Levels, reduce_columns
from lpctest.kernels.permutations.random import fixed_fractions
from lpctest.runtime.threads import serial_blas, stop_if_cancelled


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues and how often each counts, along the last axis."""

    values: Floats
    counts: Floats

    def power_sum(self, power: int) -> Any:
        return np.sum(self.counts * self.values**power, axis=-1)


def reduced_matrix(product: Callable[[Floats], Floats], start: Floats, size: int) -> Floats:
    """The lower half of a small matrix with nearly the same leading eigenvalues as a large one.

    It is the large one, on the span of the start and its first images. SciPy's `eigsh` would go on until each
    eigenvalue had settled, which takes several times as many products.
    """
    basis, reduced, vector = np.zeros((size, len(start))), np.zeros((size, size)), start
    for step in range(size):
        stop_if_cancelled()
        if (length := np.linalg.norm(vector)) <= EXHAUSTED:
            break
        basis[step] = vector / length
        vector = product(basis[step])
        for _ in range(2):  # once leaves rounding errors that the next products would amplify
            overlaps = basis @ vector
            vector -= overlaps @ basis
            reduced[step] += overlaps
    return reduced


def complete_spectrum(leading: Array, squares: Any, cubes: Any, spread: float = 0.0) -> Spectrum:
    """Add one repeated eigenvalue that stands for all the others: it has their sums of squares and of cubes.

    Given their standard deviation, weighted by their squares, add two that lie this far to either side of it.
    """
    rest_squares = squares - np.sum(leading**2, axis=-1)
    matters = rest_squares > 1e-12 * squares
    rest_squares = np.where(matters, rest_squares, 1.0)[..., None]
    value = (cubes - np.sum(leading**3, axis=-1))[..., None] / rest_squares
    if spread:
        value, rest_squares = value + np.array([-spread, spread]), rest_squares / 2
    size = np.clip(np.abs(value), 1e-3 * np.sqrt(rest_squares), np.sqrt(rest_squares))
    return Spectrum(
        np.concatenate([leading, np.where(matters[..., None], np.copysign(size, value), 0.0)], axis=-1),
        np.concatenate([np.ones_like(leading), rest_squares / size**2], axis=-1),
    )


def column_spectrum(leading: Array, squares: Any, shift_cubes: Any) -> Spectrum:
    """G's own eigenvalues fall like 1/j², so all but the leading ones are close to minus the shifts."""
    return complete_spectrum(leading, squares, np.sum(leading**3, axis=-1) - shift_cubes)


@serial_blas()
def column_spectra(levels: Levels, traces: Floats, squares: Floats, n_leading: int, most_bins: int) -> Spectrum:
    """By [column, eigenvalue]. `traces` are those of G before scaling, and `squares` those of the eigenvalues."""
    n_leading, rows = min(n_leading, np.diff(levels.starts).max()), np.add.reduceat(levels.sizes, levels.starts[:-1])
    bins = np.empty((4, most_bins + 1))
    basis = np.empty((n_leading + 1, most_bins + 1))
    start = fixed_fractions(most_bins + 1) - 0.5
    reduced = np.zeros((len(rows), n_leading, n_leading))
    reduce_columns(levels, rows, traces, start, bins, basis, reduced)
    shift_cubes = np.add.reduceat(levels.sizes * levels.shifts**2 * levels.shifts, levels.starts[:-1])
    return column_spectrum(np.linalg.eigvalsh(reduced), squares, shift_cubes)
