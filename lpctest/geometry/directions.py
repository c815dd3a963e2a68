"""Directions for random projections: each uniform on the sphere, and together better spread than chance."""

import numpy as np

from lpctest.arrays import Floats

_FEWEST_FRAMES = 8  # independent frames give the projection error its degrees of freedom


def _orthonormal(rows: Floats) -> Floats:
    """As by Gram and Schmidt's method."""
    basis, triangle = np.linalg.qr(rows.T)
    return np.asarray((basis * np.sign(np.diagonal(triangle))).T)


def _fan(count: int, rng: np.random.Generator) -> Floats:
    angles = np.pi * (np.arange(count) + rng.random()) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def draw_frames(n_directions: int, n_columns: int, rng: np.random.Generator) -> list[Floats]:
    """Independent frames of directions: evenly spread in the plane, orthogonal in more dimensions."""
    n_frames = min(n_directions, _FEWEST_FRAMES)
    if n_columns > 2:
        n_frames = max(n_frames, -(-n_directions // n_columns))
    sizes = [(n_directions + number) // n_frames for number in range(n_frames)]
    return [
        _fan(size, rng) if n_columns == 2 else _orthonormal(rng.standard_normal((size, n_columns))) for size in sizes
    ]
