"""Coordinates for the rows: from their distances, or in the leading axes of G."""

from typing import Any, NamedTuple

import numpy as np

from lpctest.arrays import Floats
from lpctest.geometry.exact import pair_angles
from lpctest.geometry.vertex_matrix import angles_with_first_points, new_source
from lpctest.limits import require_memory
from lpctest.messages import warn
from lpctest.sample.distances import count_rows, epsilon_of, read_distances
from lpctest.sample.points import Points, unit_scale

# Coordinates from distances, by classical scaling. Angles need only distances, so the LPC carries over.

_WORTH_TELLING = 1e-6  # a share of the eigenvalues that rounding does not explain
_MATRICES_HELD = 7  # at once: the distances, their squares, and LAPACK's input, output and workspace
_WIDE_RANGE = 30  # the largest distance over the median, past which centring at the mean costs digits


def _coordinates(gram: Floats) -> tuple[Floats, float]:
    """Those of the positive eigenvalues, largest first; and the negative ones' share of all their sizes."""
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > max(len(values) * 4e-16 * values[-1], 0))[::-1]
    signs = np.sign(vectors[np.abs(vectors[:, kept]).argmax(axis=0), kept])
    return vectors[:, kept] * np.sqrt(values[kept]) * signs, float(-values[values < 0].sum() / np.abs(values).sum())


def _around_the_mean(matrix: Floats, counts: Floats) -> tuple[Floats, float]:
    squares, shares, roots = matrix**2, counts / counts.sum(), np.sqrt(counts)[:, None]
    means = squares @ shares
    coordinates, dropped = _coordinates((means + means[:, None] - shares @ means - squares) / 2 * roots * roots.T)
    return coordinates / roots, dropped


def _around_a_central_row(matrix: Floats) -> tuple[Floats, float]:
    """From the cosines at that row, so that a far row's rounding stays its own."""
    lengths = matrix[np.median(matrix, axis=1).argmin()]
    divisors = np.where(lengths > 0, lengths, np.inf)
    directions, dropped = _coordinates(
        (lengths**2 + lengths[:, None] ** 2 - matrix**2) / 2 / divisors / divisors[:, None]
    )
    return directions * lengths[:, None], dropped


def embed(distances: Any) -> Any:
    """Coordinates that have these distances, to pass as x.

    For Euclidean distances they have the LPC of the original rows. Others, such as Bray-Curtis or UniFrac, fit no
    coordinates exactly: the negative eigenvalues are dropped, and a warning gives their share. A test stays valid,
    because the embedding never sees the labels.

    Parameters
    ----------
    distances
        A square matrix, a condensed one as from SciPy's `pdist`, a DataFrame, or scikit-bio's `DistanceMatrix`.

    Returns
    -------
    numpy.ndarray or pandas.DataFrame
        Of shape (n, d). Rows at distance zero come out exactly equal. Where the rows have names or IDs it is a
        DataFrame with those as its index, so that labels in another order are noticed.

    See Also
    --------
    independence_test : Takes the result.
    plot_ordination : Draws it.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 11.

    Examples
    --------
    >>> import lpctest
    >>> x = [1, 2, 3, 4, 5, 6]
    >>> round(lpctest.lpc(lpctest.embed([[abs(a - b) for a in x] for b in x]), list("aaabbb")), 4)
    0.5429
    """
    return embed_rounded(distances, epsilon_of(distances))


def check_room(n_rows: int) -> None:
    require_memory(8 * _MATRICES_HELD * n_rows**2, f"Embedding {n_rows:,} rows", "Use fewer rows.")


def embed_rounded(distances: Any, epsilon: float) -> Any:
    """`embed`, for distances that were made in a type with this spacing near one."""
    from scipy.sparse.csgraph import connected_components

    check_room(count_rows(distances))
    matrix, names = read_distances(distances, epsilon)
    groups = connected_components(matrix == 0, directed=False)[1]
    _, firsts, counts = np.unique(groups, return_index=True, return_counts=True)
    scale, coordinates = unit_scale(matrix.max()), np.zeros((1, 1))
    if len(firsts) > 1:
        matrix = matrix[np.ix_(firsts, firsts)] * scale
        coordinates, dropped = _around_the_mean(matrix, counts.astype(np.float64))
        if dropped <= _WORTH_TELLING and matrix.max() > _WIDE_RANGE * np.median(matrix):
            coordinates, dropped = _around_a_central_row(matrix)
        if dropped > max(_WORTH_TELLING, np.sqrt(len(matrix)) * epsilon):
            warn(
                f"The distances are not Euclidean. Their negative eigenvalues, {100 * dropped:.2g}% of all the "
                "eigenvalues by size, were dropped. Tests stay valid, and describe the nearest Euclidean distances."
            )
    coordinates = coordinates[groups] / scale
    if names is None:
        return coordinates
    import pandas as pd

    return pd.DataFrame(coordinates, names)


# The rows in the two leading axes of G. Past a thousand rows, the axes come from that many random landmarks.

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
