"""Every angle of a few rows (Eq. 11), in NumPy, so that a small study does not wait for the cubic kernel to compile.

A vertex that coincides with one point of a pair counts π/2, which makes every triangle sum to π.
"""

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.squares import CentredRows
from lpctest.kernels.angles.squares import LARGEST, SMALLEST
from lpctest.runtime.jobs import spans
from lpctest.runtime.threads import serial_blas, stop_if_cancelled

_MOST_CONDITION = 1024  # by which the law of cosines may magnify rounding: an angle then errs by at most 3e-12
_VALUES_AT_ONCE = 2**14  # which stay in the cache


def _from_distances(squares: Floats, one: Ints, other: Ints) -> Floats:
    """By [pair, vertex], from the law of cosines. NaN marks a triangle that is too flat or too thin for it."""
    sides = np.where((squares > SMALLEST) & (squares < LARGEST), squares, np.nan)
    inverses, angles = 1 / np.sqrt(2 * sides), np.empty((len(one), len(squares)))
    for part in spans(len(one), _VALUES_AT_ONCE / len(squares)):
        i, j = one[part], other[part]
        both, factors = sides[i] + sides[j], inverses[i] * inverses[j]
        cosines = (both - sides[i, j, None]) * factors
        # The condition number is both·factors over the sine.
        cosines[(both * factors / _MOST_CONDITION) ** 2 + cosines**2 >= 1] = np.nan
        np.arccos(cosines, out=angles[part])
    return angles


def _directions(table: Floats, vertex: int) -> Floats:
    """The unit vectors from a vertex to the other rows."""
    with np.errstate(over="ignore", invalid="ignore"):
        rays = (table - table[:, vertex, None]).sum(axis=0)
        if (overflows := np.isinf(rays).any(axis=1)).any():
            rays[overflows] = (table[:, overflows] / 2 - table[:, vertex, None] / 2).sum(axis=0)
        rays /= np.abs(rays).max(axis=1, keepdims=True)
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))


def _between(one: Floats, other: Floats) -> Floats:
    """The angles between unit vectors, by a formula that is well conditioned at any angle."""
    return np.asarray(2 * np.arctan2(np.linalg.norm(one - other, axis=1), np.linalg.norm(one + other, axis=1)))


@serial_blas()
def every_angle(table: Floats, rows: Ints) -> Floats:
    """By [row, row, vertex], for distinct rows of a table by [part, row, column]."""
    n, (one, other) = len(rows), np.triu_indices(len(rows), 1)
    angles = _from_distances(CentredRows(table, rows).squares(), one, other)
    angles[np.arange(len(one)), [one, other]] = np.pi / 2
    is_missing = np.isnan(angles)
    for vertex in np.flatnonzero(is_missing.any(axis=0)).tolist():
        stop_if_cancelled()
        directions, missing = _directions(table[:, rows], vertex), np.flatnonzero(is_missing[:, vertex])
        for part in spans(len(missing), _VALUES_AT_ONCE / table.shape[2]):
            pairs = missing[part]
            angles[pairs, vertex] = _between(directions[one[pairs]], directions[other[pairs]])
    cube = np.zeros((n, n, n))
    cube[one, other] = cube[other, one] = angles
    return cube
