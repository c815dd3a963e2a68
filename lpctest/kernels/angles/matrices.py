"""Work on a symmetric matrix over the distinct rows, padded with zero weights to a multiple of 16."""

import numpy as np

from lpctest.arrays import Floats
from lpctest.kernels.angles.tiles import TileSums
from lpctest.kernels.jit import kernel, signed
from lpctest.kernels.simd.lanes import LANES, Lanes, broadcast, fma, load, store, total
from lpctest.kernels.simd.products import rows_times_panel


@kernel
def place_tiles(tiles: TileSums, packed: Floats, by_class: Floats) -> None:
    """File the output of the cubic pass: tiles under their panels, and class sums under their points."""
    for t in range(len(tiles.row_panels)):
        rows, lanes = tiles.row_panels[t], tiles.lane_panels[t]
        for row in range(LANES):
            store(
                packed,
                ((lanes * (lanes + 1) // 2 + rows) * LANES + row) * LANES,
                load(tiles.by_pair, (t * LANES + row) * LANES),
            )
        for label in range(len(by_class)):
            for lane in range(LANES):
                by_class[label, rows * LANES + lane] += tiles.by_row[t, label, lane]
                if rows != lanes:
                    by_class[label, lanes * LANES + lane] += tiles.by_lane[t, label, lane]


@kernel
def unpack_tiles(packed: Floats, matrix: Floats, first: int, last: int) -> None:
    """Write a range of panels of the full symmetric matrix."""
    for panel in range(first, last):
        for other in range(len(matrix) // LANES):
            low, high = min(panel, other), max(panel, other)
            tile = high * (high + 1) // 2 + low
            for row in range(LANES):
                for lane in range(LANES):
                    i, j = panel * LANES + row, other * LANES + lane
                    matrix[i, j] = packed[tile, row, lane] if i <= j else packed[tile, lane, row]


@kernel
def _row_times(matrix: Floats, row: int, vector: Floats) -> float:
    sums = broadcast(0.0)
    for j in range(0, len(matrix), LANES):
        sums = fma(load(matrix, row * len(matrix) + j), load(vector, j), sums)
    return total(sums)


@kernel
def multiply(matrix: Floats, vector: Floats, out: Floats) -> None:
    """A matrix-vector product whose digits do not depend on BLAS."""
    for row in range(len(matrix)):
        out[row] = _row_times(matrix, row, vector)


@kernel
def sums_with_classmates(matrix: Floats, counts: Floats) -> Floats:
    """counts @ matrix, only where the count is not zero."""
    sums = np.empty(counts.shape)
    for label in range(len(counts)):
        for row in range(len(matrix)):
            sums[label, row] = _row_times(matrix, row, counts[label]) if counts[label, row] else 0.0
    return sums


@kernel
def recentre(matrix: Floats, factor: float, offsets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Replace M[i, j] by factor·M[i, j] + offsets[i] + offsets[j]. Returns each row's sums of 2nd and 4th powers."""
    size = len(matrix)
    row_squares, row_fourths = np.empty((2, size))
    for i in range(size):
        squares = fourths = broadcast(0.0)
        for j in range(0, size, LANES):
            entries = fma(load(matrix, i * size + j), factor, load(offsets, j) + offsets[i])
            store(matrix, i * size + j, entries)
            weighted = entries * entries * load(weights, j)
            squares, fourths = squares + weighted, fma(weighted, entries * entries, fourths)
        row_squares[i], row_fourths[i] = total(squares), total(fourths)
    return row_squares, row_fourths


@kernel
def four_rows_times(
    matrix: Floats, row: int, panel: Floats, first: int, last: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """matrix[row : row + 4, first : last] @ panel[first : last], held in registers."""
    return rows_times_panel(matrix, row * len(matrix) + first, len(matrix), 1, panel, first * LANES, last - first)


@kernel
def cube_trace(matrix: Floats, weights: Floats, panel: Floats, number: int) -> float:
    """One panel's part of tr((M·diag(weights))³): the triples of panels whose middle one it is."""
    size, start = len(matrix), number * LANES
    for j in range(start + LANES):
        store(panel, j * LANES, load(matrix, j * size + start) * weights[j])
    result = broadcast(0.0)
    for row in range(start, size, 4):
        earlier = four_rows_times(matrix, row, panel, signed(0), start)
        same = four_rows_times(matrix, row, panel, start, start + LANES)
        earlier_orders, same_orders = (3.0, 1.0) if row < start + LANES else (6.0, 3.0)
        for k in range(4):
            paths = earlier[k] * earlier_orders + same[k] * same_orders
            result = fma(paths * weights[row + k], load(matrix, (row + k) * size + start), result)
    return total(result * load(weights, start))


@kernel
def add_column_distances(positions: Floats, matrix: Floats, first: int, last: int) -> None:
    """To a range of rows, add |positions[r, i] − positions[r, j]| over the columns r."""
    for i in range(first, last):
        for column in range(len(positions)):
            here = positions[column, i]
            for j in range(positions.shape[1]):
                matrix[i, j] += abs(positions[column, j] - here)
