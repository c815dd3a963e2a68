"""Many tests of single columns in one call: by the sparse law, by listing tables, or by random relabellings."""

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.laws.components import describe_stored
from lpctest.kernels.laws.sparse import sparse_log_tail
from lpctest.kernels.laws.tables import Tables, list_tables, tail_of_tables
from lpctest.kernels.ranks.one_column import ColumnTests, count_extreme_draws, leave_out_mode

TOLERANCE = 1e-11  # statistics closer than this are tied


@inner_kernel
def _levels(tests: ColumnTests, test: int) -> tuple[Floats, Floats]:
    first, last = tests.starts[tests.column[test]], tests.starts[tests.column[test] + 1]
    return tests.positions[first:last], tests.counts[first:last]


@inner_kernel
def _rising(sizes: Ints, scratch: Ints) -> Ints:
    """The sizes of the classes that occur, smallest first."""
    count = 0
    for size in sizes:
        if size:
            place, count = count, count + 1
            while place and scratch[place - 1] > size:
                scratch[place], place = scratch[place - 1], place - 1
            scratch[place] = size
    return scratch[:count]


@kernel
def sparse_log_tails(tests: ColumnTests, chosen: Ints, log_factorials: Floats, out: Floats) -> None:
    """The sparse law's log p-values, for at least one chosen test."""
    scratch, stored = np.empty(tests.sizes.shape[1], np.int64), describe_stored(*_levels(tests, chosen[0]))
    for number, test in enumerate(chosen):
        if number and tests.column[test] != tests.column[chosen[number - 1]]:
            stored = describe_stored(*_levels(tests, test))
        sizes = _rising(tests.sizes[test], scratch)
        out[number] = sparse_log_tail(log_factorials, stored, sizes, tests.statistics[test] - TOLERANCE)


@kernel
def exact_tails(
    tests: ColumnTests,
    chosen: Ints,
    squared: bool,
    log_factorials: Floats,
    log_relabellings: Floats,
    tables: Tables,
    values: Floats,
    logs: Floats,
) -> int:
    """Write exact p-values and their logs. The last test's tables stay in `tables`; returns their number."""
    scratch, found = np.empty(tests.sizes.shape[1], np.int64), 0
    for number, test in enumerate(chosen):
        (positions, counts), sizes = _levels(tests, test), _rising(tests.sizes[test], scratch)
        found = list_tables(log_factorials, positions, counts, sizes, squared, tables)
        log_total, threshold = log_relabellings[test], tests.statistics[test] - TOLERANCE
        values[number], logs[number] = tail_of_tables(tables, found, log_total, threshold)
    return found


@kernel
def draw_more(
    tests: ColumnTests, chosen: Ints, squared: bool, seeds: Ints, limits: Ints, enough: int, hits: Ints, draws: Ints
) -> None:
    """Relabel each chosen test until it has `enough` hits or has made its limit of draws."""
    for test in chosen:
        positions, counts = _levels(tests, test)
        rest, offset, trace = leave_out_mode(positions, counts, squared)
        # The scores round as the offset does, which is far the larger where the commonest level is an outlier.
        threshold = offset + trace * tests.statistics[test] - (offset + trace) * TOLERANCE
        wanted = limits[test] - draws[test]
        new_hits, made = count_extreme_draws(
            rest, tests.sizes[test], squared, threshold, seeds[test], draws[test], wanted, enough - hits[test]
        )
        hits[test] += new_hits
        draws[test] += made
