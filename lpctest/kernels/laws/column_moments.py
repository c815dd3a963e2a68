"""The moments of many columns in one call."""

from typing import NamedTuple

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.laws.spectrum import column_diagonal
from lpctest.kernels.ranks.one_column import ColumnTests


class ColumnFacts(NamedTuple):
    """One entry for each column."""

    rows: Floats
    trace: Floats  # of G, before scaling
    squares: Floats  # ‖G‖²
    spread: Floats  # the sum of squares of G's centred diagonal
    largest_entry: Floats
    largest_tie: Floats
    second_tie: Floats
    tie_cubes: Floats  # Σ(m³ − m) over the ties


@inner_kernel
def _outer_diagonal(positions: Floats, sizes: Floats, diagonal: Floats) -> tuple[float, float]:
    """`column_diagonal` for the correlation ratio, whose G is the outer product of the centred values."""
    n, mean, trace = sizes.sum(), 0.0, 0.0
    for t in range(len(sizes)):
        mean += sizes[t] * positions[t] / n
    for t in range(len(sizes)):
        trace += sizes[t] * (positions[t] - mean) ** 2
    for t in range(len(sizes)):
        diagonal[t] = (positions[t] - mean) ** 2 / trace
    return trace, 1.0


@kernel
def describe_columns(tests: ColumnTests, columns: Ints, squared: bool, diagonals: Floats, facts: ColumnFacts) -> None:
    """Write G's diagonal at each level of these columns, and their facts."""
    for column in columns:
        levels = slice(tests.starts[column], tests.starts[column + 1])
        positions, sizes, diagonal = tests.positions[levels], tests.counts[levels], diagonals[levels]
        if squared:
            facts.trace[column], facts.squares[column] = _outer_diagonal(positions, sizes, diagonal)
        else:
            facts.trace[column], facts.squares[column] = column_diagonal(positions, sizes, diagonal)
        n = sizes.sum()
        spread = entry = largest = second = cubes = 0.0
        for t in range(len(sizes)):
            spread, entry = spread + sizes[t] * (diagonal[t] - 1 / n) ** 2, max(entry, diagonal[t])
            largest, second = max(largest, sizes[t]), max(second, min(largest, sizes[t]))
            cubes += sizes[t] ** 3 - sizes[t]
        facts.rows[column], facts.spread[column], facts.largest_entry[column] = n, spread, entry
        facts.largest_tie[column], facts.second_tie[column], facts.tie_cubes[column] = largest, second, cubes
