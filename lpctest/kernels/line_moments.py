"""The moments and spectra of many lines in one call."""

from typing import NamedTuple

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import kernel
from lpctest.kernels.line import LineTests
from lpctest.kernels.spectrum import line_diagonal, line_tridiagonal


class LineFacts(NamedTuple):
    """One entry for each line."""

    rows: Floats
    trace: Floats  # of G, before scaling
    squares: Floats  # ‖G‖²
    spread: Floats  # the sum of squares of G's centred diagonal
    largest_entry: Floats
    largest_tie: Floats
    second_tie: Floats
    tie_cubes: Floats  # Σ(m³ − m) over the ties


@kernel
def _outer_diagonal(positions: Floats, sizes: Floats, diagonal: Floats) -> tuple[float, float]:
    """`line_diagonal` for the correlation ratio, whose G is the outer product of the centred values."""
    n, mean, trace = sizes.sum(), 0.0, 0.0
    for t in range(len(sizes)):
        mean += sizes[t] * positions[t] / n
    for t in range(len(sizes)):
        trace += sizes[t] * (positions[t] - mean) ** 2
    for t in range(len(sizes)):
        diagonal[t] = (positions[t] - mean) ** 2 / trace
    return trace, 1.0


@kernel
def describe_lines(tests: LineTests, lines: Ints, squared: bool, diagonals: Floats, facts: LineFacts) -> None:
    """Write G's diagonal at each level of these lines, and their facts."""
    for line in lines:
        levels = slice(tests.starts[line], tests.starts[line + 1])
        positions, sizes, diagonal = tests.positions[levels], tests.counts[levels], diagonals[levels]
        if squared:
            facts.trace[line], facts.squares[line] = _outer_diagonal(positions, sizes, diagonal)
        else:
            facts.trace[line], facts.squares[line] = line_diagonal(positions, sizes, diagonal)
        n = sizes.sum()
        spread = entry = largest = second = cubes = 0.0
        for t in range(len(sizes)):
            spread, entry = spread + sizes[t] * (diagonal[t] - 1 / n) ** 2, max(entry, diagonal[t])
            largest, second = max(largest, sizes[t]), max(second, min(largest, sizes[t]))
            cubes += sizes[t] ** 3 - sizes[t]
        facts.rows[line], facts.spread[line], facts.largest_entry[line] = n, spread, entry
        facts.largest_tie[line], facts.second_tie[line], facts.tie_cubes[line] = largest, second, cubes


@kernel
def reduce_lines(
    tests: LineTests,
    lines: Ints,
    shifts_at_levels: Floats,
    facts: LineFacts,
    bins: int,
    tridiagonals: Floats,
    cubes: Floats,
) -> None:
    """Write each line's tridiagonal form of G̃, and the sum of its shifts' cubes."""
    for number, line in enumerate(lines):
        levels = slice(tests.starts[line], tests.starts[line + 1])
        sizes, shifts, total = tests.counts[levels], shifts_at_levels[levels], 0.0
        line_tridiagonal(tests.positions[levels], sizes, shifts, facts.trace[line], bins, tridiagonals[number])
        for t in range(len(sizes)):
            total += sizes[t] * shifts[t] ** 3
        cubes[number] = total
