"""Read a matrix of distances, and notice one that was passed as data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.limits import require_memory
from lpctest.messages import Message, Setting, warn
from lpctest.sample.numbers import Table, is_a, is_sparse, read_numbers

_ROUNDING = 1e-6  # of a typical distance: what six printed digits leave
_LAST_PLACES = 32  # that a long sum of products may lose, in its own type
_MOST_ROUNDING = 0.02  # of a typical distance, whatever the type
_FEWEST_ROWS = 4  # with fewer, data can look like distances by chance
_MATRICES_HELD = 7  # to embed them: the distances, their squares, and LAPACK's input, output and workspace
MADE_IN = "made_in"  # a key of a data frame's `attrs`, for a coarser type that its numbers may have been made in


def is_distance_matrix(x: Any) -> bool:
    """scikit-bio's."""
    return type(x).__module__.startswith("skbio.") and hasattr(x, "ids")


def check_room(n_rows: int) -> None:
    require_memory(8 * _MATRICES_HELD * n_rows**2, f"Embedding {n_rows:,} rows", "Use fewer rows.")


def _epsilon_of(distances: Any) -> float:
    """The spacing near one of the coarsest floating-point type that these numbers have."""
    types = getattr(distances, "dtypes", [getattr(getattr(distances, "data", None), "dtype", None)])
    names = {str(kind).lower() for kind in [*(types if np.iterable(types) else []), getattr(distances, "dtype", None)]}
    names.add(getattr(distances, "attrs", {}).get(MADE_IN, ""))
    return float(np.finfo(next((name for name in ("float16", "float32") if name in names), "float64")).eps)


def _slacks(typical: float, epsilon: float) -> tuple[float, float]:
    """How far rounding can move a distance; and one that should be zero, whose error a square root magnifies.

    Distances such as 1 − cosine come from numbers near one, however small they are themselves.
    """
    errors = _LAST_PLACES * epsilon, math.sqrt(_LAST_PLACES * epsilon)
    slack, at_zero = (max(_ROUNDING * typical, min(own * max(typical, 1), _MOST_ROUNDING * typical)) for own in errors)
    return slack, at_zero


def _count_rows(distances: Any) -> int:
    """Of a square or condensed matrix, without copying it."""
    shape = getattr(distances, "shape", None)
    if shape is None and isinstance(distances, list | tuple) and distances:
        shape = (len(distances), *np.shape(distances[0]))
    if not shape:
        return 0
    return int(min(shape[:2])) if len(shape) > 1 else (1 + math.isqrt(1 + 8 * int(shape[0]))) // 2


def _square(condensed: Floats) -> Floats:
    from scipy.spatial.distance import squareform

    n = _count_rows(condensed)
    if n * (n - 1) // 2 != len(condensed):
        raise ValueError(
            f"A condensed matrix has n(n − 1)/2 entries, and {len(condensed):,} is no such number. Pass the result of "
            "scipy.spatial.distance.pdist, or the square matrix."
        )
    return np.asarray(squareform(condensed))


def _names(distances: Any) -> tuple[Any, Any]:
    """The matrix with its columns in the order of its rows, and the rows' names, if it has any."""
    if is_a(distances, "pandas", "DataFrame"):
        rows, columns = distances.index.map(str), distances.columns.map(str)
        if rows.is_unique and columns.is_unique and set(rows) == set(columns):
            distances = distances.iloc[:, columns.get_indexer(rows)]
        return distances, distances.index
    if is_distance_matrix(distances):
        import pandas as pd

        is_numbered = list(distances.ids) == list(map(str, range(len(distances.ids))))  # as it is without IDs
        return distances.data, None if is_numbered else pd.Index(distances.ids)
    return distances, None


def mirrored(matrix: Floats) -> Floats:
    """A triangle's other half holds only gaps, or only zeros. Its diagonal may hold gaps too."""
    above = ~np.tri(len(matrix), dtype=bool)
    for lower in (matrix, matrix.T):
        if len(other := lower[above]) and (np.isnan(other).all() or not other.any()):
            whole = np.where(above, lower.T, lower)
            np.fill_diagonal(whole, np.nan_to_num(np.diag(whole)))
            return whole
    return matrix


@dataclass(frozen=True, eq=False)
class DistanceTable(Table):
    """A square matrix, whose entries are still to be checked."""

    epsilon: float = field(kw_only=True)  # the spacing near one of the type that they were made in

    def _with_rows(self, rows: Ints, cells: Any) -> Table:
        return super()._with_rows(rows, cells[:, rows])

    def checked(self, rows: Flags) -> Floats:
        """A new symmetric matrix, of these rows."""
        numbers = np.flatnonzero(rows)
        matrix = self.cells if rows.all() else self.cells[np.ix_(rows, rows)]
        return _checked(matrix, self.epsilon, lambda row: self.rows_named(numbers[[row]]))


def read_distances(distances: Any) -> DistanceTable:
    """Square, triangular or condensed."""
    check_room(_count_rows(distances))
    epsilon, (distances, names) = _epsilon_of(distances), _names(distances)
    if is_sparse(distances):
        raise TypeError("A sparse matrix leaves distances out, and all are needed. Pass a dense one.")
    try:
        matrix = read_numbers(distances).parts()[0]
    except (TypeError, ValueError) as error:
        raise type(error)(f"The distances must be a square or condensed matrix of numbers. As x: {error}") from None
    matrix = _square(matrix[:, 0]) if np.ndim(distances) == 1 else matrix
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"A distance matrix is square, and this is {matrix.shape[0]:,} × {matrix.shape[1]:,}. Make any column of "
            "IDs the index. If these are measurements, pass them as x, with the metric that you want."
        )
    return DistanceTable(mirrored(matrix), row_names=names, epsilon=epsilon)


def _checked(matrix: Floats, epsilon: float, name_of: Callable[[int], str]) -> Floats:
    def entry(row: int, column: int) -> str:
        return f"from {name_of(row)} to {name_of(column)} is {matrix[row, column]:g}"

    def refuse(faults: Flags, say: Callable[[int, int], str]) -> None:
        if faults.any():
            raise ValueError(f"The distance {say(*np.argwhere(faults)[0])}")

    refuse(
        ~np.isfinite(matrix),
        lambda *at: (
            f"{entry(*at)}, which is missing or infinite. An empty sample, with only zeros, has no Bray-Curtis "
            "distance. Fill it in, or drop that sample."
        ),
    )
    slack, at_zero = _slacks(float(np.median(matrix[matrix > 0])) if (matrix > 0).any() else 0.0, epsilon)
    refuse(matrix < -slack, lambda *at: f"{entry(*at)}, but none can be negative. Correct it.")
    refuse(
        np.diag(np.diag(matrix) > at_zero),
        lambda *at: (
            f"{entry(*at)}, but the diagonal must be 0. If these are similarities, turn them into distances first."
        ),
    )
    uneven = np.abs(matrix - matrix.T) > slack + max(_ROUNDING, epsilon) * matrix
    refuse(
        uneven,
        lambda row, column: f"{entry(row, column)}, but that {entry(column, row)}. The matrix must be symmetric.",
    )
    matrix = np.maximum(matrix / 2 + matrix.T / 2, 0)
    np.fill_diagonal(matrix, 0)
    return matrix


def point_out_distances(table: Table) -> None:
    cells, n = table.cells, table.shape[0]
    if not isinstance(cells, np.ndarray) or cells.shape != (n, n) or n < _FEWEST_ROWS or cells.dtype.kind == "b":
        return
    corner = mirrored(np.asarray(cells[:200, :200], np.float64))
    slack, at_zero = _slacks(np.abs(corner).max(), _epsilon_of(cells))
    is_hollow = np.isfinite(slack) and np.all(np.abs(np.diag(corner)) <= at_zero) and corner.min() >= -slack
    if is_hollow and np.mean(corner > 0) > 0.4 and np.all(np.abs(corner - corner.T) <= slack):
        warn(
            Message(
                f"x looks like a matrix of distances, but is taken for {n:,} columns of data. If it is one, use ",
                Setting("metric", "precomputed"),
                ".",
            )
        )
