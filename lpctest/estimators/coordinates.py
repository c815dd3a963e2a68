"""The rows in the leading axes of G. Past a thousand rows, the axes come from that many random landmarks."""

from typing import NamedTuple

import numpy as np

from lpctest.arrays import Floats
from lpctest.geometry.exact import pair_angles
from lpctest.geometry.vertex_matrix import angles_with_first_points, new_source
from lpctest.sample.points import Points

_LANDMARKS, _VERTICES = 1024, 64


class Ordination(NamedTuple):
    coordinates: Floats  # by [row, axis]; an axis's mean square is its share
    shares: Floats  # of G's trace


def _leading_axes(angles: Floats) -> tuple[Floats, Floats]:
    """Shares, and vectors of length one."""
    from scipy.linalg import eigh

    means = angles.mean(axis=1)
    gram = (means + means[:, None] - means.mean() - angles) / means.sum()
    shares, vectors = eigh(gram, subset_by_index=[len(gram) - 2, len(gram) - 1])
    return np.where(shares > 1e-9, shares, 0)[::-1], vectors[:, ::-1]


def _from_landmarks(points: Points) -> tuple[Floats, Floats]:
    order, (ties, firsts) = np.random.default_rng(0).permutation(len(points)), points.distinct()
    rows = firsts[ties]
    source = new_source(points, rows[order], rows[order[-_VERTICES:]])
    among = next(chunks := angles_with_first_points(source, _LANDMARKS))
    shares, vectors = _leading_axes(among) if among.any() else (np.zeros(2), np.zeros((_LANDMARKS, 2)))
    # A landmark's zero angle with itself would set it apart from the other rows.
    own = among + np.diag(among.mean(axis=1) * (np.bincount(ties)[ties[order[:_LANDMARKS]]] == 1))
    places = np.empty((len(points), 2))
    places[order] = -np.vstack([own @ vectors, *(chunk @ vectors for chunk in chunks)])[: len(points)]
    places -= places.mean(axis=0)
    return shares, places / np.maximum(np.linalg.norm(places, axis=0), 1e-300)


def ordinate(points: Points) -> Ordination:
    if points.is_constant:
        return Ordination(np.zeros((len(points), 2)), np.zeros(2))
    shares, vectors = _leading_axes(pair_angles(points)) if len(points) <= _LANDMARKS else _from_landmarks(points)
    signs = np.where(np.sum(vectors**3, axis=0) < 0, -1, 1)
    return Ordination(vectors * signs * np.sqrt(shares * len(points)), shares)
