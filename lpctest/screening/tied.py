"""P-values for columns that each have a null law of their own, because of their ties, gaps or values."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lpctest.arrays import Codes, Flags, Floats, Ints
from lpctest.geometry.base import Moments, diagonal_shifts, is_two_valued, tridiagonal_eigenvalues, u_centred_squares
from lpctest.geometry.line import line_spectrum
from lpctest.inference.null_law import f_law_fits, law_fits, matched_law, permutation_mean, permutation_variance
from lpctest.inference.permutation import ENOUGH_HITS, pvalue_of_hits
from lpctest.inference.relabellings import count_arrangements, plan_relabellings
from lpctest.kernels.columns import RANKS, SQUARES, describe_columns, reduce_columns
from lpctest.kernels.line import count_extreme_draws, count_extreme_labellings, leave_out_mode
from lpctest.runtime.threads import stop_if_cancelled
from lpctest.sample import Labels
from lpctest.screening.plan import Plan
from lpctest.screening.untied import BINS, STEPS

_LIGHT_TIES = 1e-4  # Σ(m³ − m)/n³, which is about the share by which ties move the eigenvalues
_MOST_ENUMERATED_CELLS = 2**21
_STEPS_PER_CALL = 20_000_000


@dataclass(frozen=True)
class Scanned:
    """A block of columns after `scan_columns`."""

    kind: int
    first_column: int
    statistics: Floats
    sizes: Ints
    levels: Floats
    level_starts: Ints


def own_pvalues(block: Scanned, columns: Ints, plan: Plan, shared_sizes: Ints | None) -> tuple[Floats, Floats]:
    """P-values; or NaN and a deviate, for a column that can take the smooth law of untied ones with `shared_sizes`."""
    diagonals, facts = np.zeros(block.level_starts[-1]), np.empty((6, len(columns)))
    describe_columns(block.levels, block.level_starts, columns, block.kind == SQUARES, diagonals, facts)
    traces, squares, spread, largest, second, tie_cubes = facts
    sizes, statistics = block.sizes[columns], block.statistics[columns]
    rows = sizes.sum(axis=1)
    n = np.maximum(rows, 4.0)  # smaller columns are enumerated, whatever the method
    off_diagonal = u_centred_squares(squares, spread, 1, n)
    moments = Moments(n, off_diagonal, spread, 1 + n * spread, is_two_valued(n, largest, second), n)
    variance = permutation_variance(moments, sizes)
    smooth: Flags = np.full(len(columns), plan.method == "asymptotic")
    if plan.method == "auto":
        smooth = (f_law_fits if block.kind == SQUARES else law_fits)(moments, sizes)
    smooth &= (rows > 3) & (off_diagonal > 0) & (variance > 0)
    pvalues, deviates = np.full((2, len(columns)), np.nan)
    for number in np.flatnonzero(~smooth):
        pvalues[number] = _permuted_pvalue(block, int(columns[number]), traces[number], plan)
    if block.kind == SQUARES:
        from scipy.special import betaincc

        classes = np.count_nonzero(sizes[smooth], axis=1)
        pvalues[smooth] = betaincc((classes - 1) / 2, (n[smooth] - classes) / 2, statistics[smooth])
        return pvalues, deviates
    if block.kind == RANKS and shared_sizes is not None:
        light = smooth & (tie_cubes < _LIGHT_TIES * n**3) & (rows == shared_sizes.sum())
        deviates[light] = (statistics[light] - permutation_mean(sizes[light])) / np.sqrt(variance[light])
        smooth &= ~light
    if smooth.any():
        shifts = diagonal_shifts(
            diagonals, np.repeat(np.maximum(block.sizes.sum(axis=1), 4), np.diff(block.level_starts))
        )
        tridiagonals, cubes = np.zeros((smooth.sum(), 2, STEPS)), np.empty(smooth.sum())
        reduce_columns(
            block.levels, block.level_starts, columns[smooth], shifts, traces[smooth], BINS, tridiagonals, cubes
        )
        spectra = line_spectrum(tridiagonal_eigenvalues(tridiagonals), off_diagonal[smooth], cubes)
        pvalues[smooth] = np.exp(matched_law(spectra, sizes[smooth], variance[smooth]).logsf(statistics[smooth]))
    return pvalues, deviates


@lru_cache(maxsize=8)
def _all_labellings(sizes: tuple[int, ...], most: int) -> Codes:
    labels = Labels(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), sizes)
    relabellings = plan_relabellings(labels, {}, most, 0)
    return relabellings.take(range(relabellings.count))


def _permuted_pvalue(block: Scanned, column: int, trace: float, plan: Plan) -> float:
    """By relabelling only the rows outside the largest tie."""
    sizes, squared = block.sizes[column], block.kind == SQUARES
    first, last = block.level_starts[column : column + 2]
    positions, offset = leave_out_mode(block.levels[0, first:last], block.levels[1, first:last], squared)
    threshold = offset + trace * (block.statistics[column] - 1e-11)
    n = int(sizes.sum())
    if n * (count := count_arrangements(sizes)) <= _MOST_ENUMERATED_CELLS and count <= plan.most_enumerated:
        labellings = _all_labellings(tuple(sizes.tolist()), count)
        return count_extreme_labellings(positions, sizes, squared, threshold, labellings) / count
    hits = drawn = 0
    while drawn < plan.n_resamples:
        stop_if_cancelled()
        draws = min(plan.n_resamples - drawn, 1 + _STEPS_PER_CALL // (len(positions) + len(sizes)))
        seed = plan.seed ^ (block.first_column + column)
        new_hits, made = count_extreme_draws(
            positions, sizes, squared, threshold, seed, drawn, draws, ENOUGH_HITS - hits
        )
        hits, drawn = hits + new_hits, drawn + made
        if hits == ENOUGH_HITS:
            return hits / drawn
    return float(pvalue_of_hits(hits, drawn, exact=False))
