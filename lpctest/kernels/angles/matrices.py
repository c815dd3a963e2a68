"""Work on a symmetric matrix over the distinct rows, padded with zero weights to a multiple of 16.

`chunks` holds one as square chunks from the diagonal up, in order down its columns. A whole matrix is one such chunk.
"""

from lpctest.arrays import Floats
from lpctest.kernels.jit import inner_kernel, kernel, signed
from lpctest.kernels.simd.lanes import LANES, Lanes, broadcast, fma, load, sqrt, store, total
from lpctest.kernels.simd.products import rows_times_panel


@kernel
def multiply(chunks: Floats, vector: Floats, of_roots: bool, first: int, last: int, out: Floats) -> None:
    """Add what a range of the columns of chunks gives to a product with the matrix, or with its square roots."""
    side = chunks.shape[1]
    at = first * (first + 1) // 2 * side * side
    for left in range(first * side, last * side, side):
        for top in range(0, left + 1, side):
            for i in range(top, top + side):
                sums, own = broadcast(0.0), vector[i]
                for j in range(left, left + side, LANES):
                    entries = sqrt(load(chunks, at)) if of_roots else load(chunks, at)
                    sums, at = fma(entries, load(vector, j), sums), at + LANES
                    if top < left:
                        store(out, j, fma(entries, own, load(out, j)))
                out[i] += total(sums)


@kernel
def recentre(chunks: Floats, factor: float, offsets: Floats, weights: Floats, squares: Floats, fourths: Floats) -> None:
    """Replace M[i, j] by factor·M[i, j] + offsets[i] + offsets[j], and add up each row's 2nd and 4th powers."""
    side, at = chunks.shape[1], 0
    for left in range(0, len(weights), side):
        for top in range(0, left + 1, side):
            for i in range(top, top + side):
                row_squares = row_fourths = broadcast(0.0)
                for j in range(left, left + side, LANES):
                    entries = fma(load(chunks, at), factor, load(offsets, j) + offsets[i])
                    store(chunks, at, entries)
                    square, at = entries * entries, at + LANES
                    row_squares = fma(square, load(weights, j), row_squares)
                    row_fourths = fma(square * square, load(weights, j), row_fourths)
                    if top < left:
                        store(squares, j, fma(square, weights[i], load(squares, j)))
                        store(fourths, j, fma(square * square, weights[i], load(fourths, j)))
                squares[i] += total(row_squares)
                fourths[i] += total(row_fourths)


@inner_kernel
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
