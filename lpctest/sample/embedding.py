"""Coordinates from distances, by classical scaling. Angles need only distances, so the LPC carries over."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from lpctest.arrays import Array, Flags, Floats, Ints
from lpctest.messages import Message, Setting, warn
from lpctest.sample.distances import DistanceTable, read_distances
from lpctest.sample.points import Points, unit_scale

_WORTH_TELLING = 1e-6  # a share of the eigenvalues that rounding does not explain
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


def _principal_coordinates(matrix: Floats, epsilon: float | None) -> Floats:
    """`epsilon` is the spacing near one of the type that a user's distances were made in. Ours need no warning."""
    from scipy.sparse.csgraph import connected_components

    groups = connected_components(matrix == 0, directed=False)[1]
    _, firsts, counts = np.unique(groups, return_index=True, return_counts=True)
    if len(firsts) == 1:
        return np.zeros((len(matrix), 1))
    scale = unit_scale(matrix.max())
    matrix = matrix[np.ix_(firsts, firsts)] * scale
    coordinates, dropped = _around_the_mean(matrix, counts.astype(np.float64))
    if dropped <= _WORTH_TELLING and matrix.max() > _WIDE_RANGE * np.median(matrix):
        coordinates, dropped = _around_a_central_row(matrix)
    if epsilon and dropped > max(_WORTH_TELLING, np.sqrt(len(matrix)) * epsilon):
        warn(
            Message(
                f"The distances are not Euclidean. Their negative eigenvalues, {100 * dropped:.2g}% of all the "
                "eigenvalues by size, were dropped, which stretches them. That does no harm to a test of independence. "
                "The test of spread needs the distances themselves, which it takes with ",
                Setting("metric", "precomputed"),
                ".",
            )
        )
    return np.asarray(coordinates[groups] / scale)


@dataclass(frozen=True, eq=False)
class Distances:
    """Some rows of a matrix. The whole is embedded once, and only if coordinates are asked for."""

    matrix: Floats
    rows: Ints
    _embed: Callable[[], Floats]

    @classmethod
    def of(cls, matrix: Floats, epsilon: float | None = None) -> "Distances":
        return cls(matrix, np.arange(len(matrix)), cache(partial(_principal_coordinates, matrix, epsilon)))

    @classmethod
    def given(cls, table: DistanceTable, wanted: Flags) -> "Distances":
        """The coordinates are those of `embed`. Only a row that is not wanted may lack distances."""
        gaps = np.isnan(table.cells)
        rows = wanted | ~(gaps.any(axis=0) | gaps.any(axis=1))
        return cls.of(table.checked(rows), table.epsilon).keep(wanted[rows])

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, rows: Array) -> "Distances":
        return replace(self, rows=self.rows[rows])

    def among(self, rows: Ints) -> Floats:
        return self.matrix[np.ix_(self.rows[rows], self.rows[rows])]

    @cached_property
    def points(self) -> Points:
        return Points(self._embed()[self.rows])


def points_of(x: Points | Distances) -> Points:
    return x if isinstance(x, Points) else x.points


def embed(distances: Any) -> Any:
    """Coordinates that have these distances: the principal coordinates, with every axis kept.

    For Euclidean distances they have the LPC of the original rows. Others, such as Bray-Curtis or UniFrac, fit no
    coordinates exactly: the negative eigenvalues are dropped, and a warning gives their share. That stretches the
    distances, a large class's most, so `spread_test` must not be given these coordinates. To test, pass the distances
    themselves, with `metric="precomputed"`.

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
    independence_test : Takes distances as they are, or finds them by `metric`.
    plot_ordination : Draws them.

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
    table = read_distances(distances)
    coordinates = _principal_coordinates(table.checked(np.ones(table.shape[0], bool)), table.epsilon)
    if table.row_names is None:
        return coordinates
    import pandas as pd

    return pd.DataFrame(coordinates, table.row_names)
