"""A symmetric matrix in half the memory, which is how the cubic pass reads its squared distances."""

from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import inner_kernel, shared_formula, unsigned
from lpctest.kernels.simd.lanes import LANES
from lpctest.kernels.simd.packing import aligned_empty

STRIP_WIDTH = 128  # columns, whose square then stays in the cache


@shared_formula
def _offsets(place: Any) -> tuple[Any, Any]:
    """What a place adds to an entry's flat index: as the lower of the two places, and as the higher."""
    strip = place // STRIP_WIDTH
    return place * STRIP_WIDTH, (strip * strip + strip) // 2 * STRIP_WIDTH * STRIP_WIDTH + place % STRIP_WIDTH


class Triangle:
    """Strips of columns, end to end. Each runs from the first row to the foot of its square on the diagonal."""

    def __init__(self, size: int) -> None:
        self._size, self.flat = size, aligned_empty(self.bytes_for(size) // 8)

    @staticmethod
    def bytes_for(size: int) -> int:
        strips = -(-size // STRIP_WIDTH)
        return 8 * STRIP_WIDTH**2 * strips * (strips + 1) // 2

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, block: tuple[slice, slice]) -> Floats:
        """A view of some rows of one strip."""
        rows, columns = block
        strip = self.flat[_offsets(columns.start)[1] :].reshape(-1, STRIP_WIDTH)
        return strip[rows, : columns.stop - columns.start]

    def take(self, rows: Ints, columns: Ints) -> Floats:
        """A copy of the entries of any rows and columns."""
        (as_lower, as_higher), found = _offsets(columns), np.empty((len(rows), len(columns)))
        for start in range(0, len(rows), STRIP_WIDTH):
            own = rows[start : start + STRIP_WIDTH, None]
            lower, higher = _offsets(own)
            found[start : start + STRIP_WIDTH] = self.flat[
                np.where(own < columns, lower + as_higher, higher + as_lower)
            ]
        return found


@inner_kernel
def gather_panel(triangle: Floats, own: Ints, others: Ints, offsets: Ints, out: Floats) -> None:
    """Write the entries of 16 places by [other, lane], from a flat triangle. `offsets` is room for 32 numbers."""
    first = last = own[0]
    for lane in range(LANES):
        offsets[lane], offsets[LANES + lane] = _offsets(own[lane])
        first, last = own[lane] if own[lane] < first else first, own[lane] if own[lane] > last else last
    for number in range(len(others)):
        other, at = others[number], number * LANES
        as_lower, as_higher = _offsets(other)
        if first < other < last:
            for lane in range(LANES):
                entry = offsets[lane] + as_higher if own[lane] < other else offsets[LANES + lane] + as_lower
                out[unsigned(at + lane)] = triangle[unsigned(entry)]
        else:  # as is usual where the places are in order
            role, start = (0, as_higher) if last <= other else (LANES, as_lower)
            for lane in range(LANES):
                out[unsigned(at + lane)] = triangle[unsigned(offsets[unsigned(role + lane)] + start)]
