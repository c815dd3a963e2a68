"""Squared distances between rows, from their products by BLAS."""

import numpy as np

from lpctest.arrays import Floats, Ints, frozen
from lpctest.geometry.symmetric import Pairs, upper_pairs
from lpctest.kernels.angles.squares import products_to_squares
from lpctest.kernels.angles.triangle import Triangle
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, spans
from lpctest.sample.points import unit_scale

_ROWS_FOR_THE_CENTRE = 9
_ROWS_AT_ONCE = 256  # of a block of products, at which BLAS is quickest
_VALUES_AT_ONCE = 2**17  # which stay in the cache while they are centred


def _centre_and_scale(table: Floats, rows: Ints) -> tuple[Floats, float]:
    """A robust centre, and a power of two that brings a typical distance near one. Poor ones only cost time."""
    distinct = rows[np.sort(np.unique(rows, return_index=True)[1])]
    some = table[:, distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), _ROWS_FOR_THE_CENTRE)).astype(int)]]
    centre = np.sort(some[0].T, axis=1)[:, some.shape[1] // 2].copy()
    steps = np.sort(np.abs(np.diff(some / 4, axis=1).sum(axis=0)).max(axis=1))
    return centre, unit_scale(steps[(len(steps) - 1) // 2]) if len(steps) else 1.0


class CentredRows:
    """Some rows of a table by [part, row, column], centred and scaled. Equal rows must have one number."""

    def __init__(self, table: Floats, rows: Ints, scale: float | None = None) -> None:
        self._table, self._rows = frozen(table), np.ascontiguousarray(rows, np.int64)
        self._centre, usual_scale = _centre_and_scale(table, rows)
        self.scale = scale or usual_scale
        self._values, self.norms = np.empty((len(rows), table.shape[2])), np.empty(len(rows))  # squared
        parts = spans(len(rows), _VALUES_AT_ONCE / table.shape[2])
        Job(self._fill, (), parts, costs.CENTRED_VALUE * self._values.size).run()

    def __len__(self) -> int:
        return len(self._rows)

    def _fill(self, part: slice) -> None:
        values = self._table[0].take(self._rows[part], axis=0, out=self._values[part], mode="clip")
        with np.errstate(over="ignore"):  # such a row's distances come from differences
            values -= self._centre
            if len(self._table) == 2:
                values += self._table[1, self._rows[part]]
            values *= self.scale
            self.norms[part] = np.einsum("ij,ij->i", values, values)

    def squares(self, one: slice = slice(None), other: slice = slice(None)) -> Floats:
        """The squared distances between two stretches of these rows, in the units of `scale`."""
        with np.errstate(over="ignore", invalid="ignore"):
            found = self._values[one] @ self._values[other].T
        sides = self._rows[one], self.norms[one], self._rows[other], self.norms[other]
        products_to_squares(found, *sides, self._table, self.scale)
        return found

    def _write_squares(self, triangle: Triangle, pairs: Pairs) -> None:
        triangle[pairs][:] = self.squares(*pairs)

    def all_squares(self) -> Triangle:
        triangle, seconds = Triangle(len(self)), len(self) ** 2 / 2 * costs.squared_distance(self._values.shape[1])
        Job(self._write_squares, (triangle,), upper_pairs(len(self), _ROWS_AT_ONCE)[::-1], seconds).run()
        return triangle
