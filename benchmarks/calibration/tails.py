"""The tail approximations, against the true permutation tail."""

import itertools
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy import special, stats

import lpctest
from benchmarks.calibration.common import fixed_labels, noise, run_cells, some_permutations
from benchmarks.pages import fill, markdown_table
from lpctest.design import DesignArguments
from lpctest.design.study import read_sample
from lpctest.geometry import exact_geometry
from lpctest.geometry.base import Ranks
from lpctest.inference.null.geometry_tests import SharedTests, geometry_test
from lpctest.inference.null.permutations import null_statistics
from lpctest.inference.null.sorted_columns import ColumnFormulas
from lpctest.kernels.ranks.one_column import leave_out_mode, score_of_labels

Rows = list[dict[str, Any]]
_BANDS = {
    "1 to 0.1": -1,
    "to 1e-2": -2,
    "to 1e-3": -3,
    "to 1e-4": -4,
    "to 1e-6": -6,
    "to 1e-12": -12,
    "beyond": -np.inf,
}
_SIZES = [
    (8, 692),
    (31, 669),
    (240, 460),
    (7, 340, 353),
    (8, 92, 600),
    (70,) * 10,
    (8, 13, 19, 31, 43, 54, 68, 95, 129, 240),
    (20, 20),
    (10, 30),
    (10,) * 4,
    (4,) * 6 + (76,),
]
_VALUES = {
    "continuous": lambda rng, count: 1 + rng.random(count),
    "counts": lambda rng, count: 1 + rng.poisson(0.4, count),
    "wide counts": lambda rng, count: 1 + rng.negative_binomial(1, 0.25, count),
    "binary": lambda rng, count: np.ones(count),
    "signed": lambda rng, count: rng.normal(size=count),
}
_MOST_TABLES, _STEPS, _FEWEST_HITS = 3e6, 1e8, 100


def _rows(cell: dict[str, Any], log_truths: np.ndarray, log_approximations: np.ndarray) -> Rows:
    """The least, middle and greatest log10 of approximation over truth, in each band of the true p-value."""
    truths, errors = log_truths / np.log(10), (log_approximations - log_truths) / np.log(10)
    bands = np.array(list(_BANDS))[np.searchsorted(-np.array(list(_BANDS.values())), -truths)]
    return [
        cell | {"band": band} | dict(zip(("least", "middle", "most"), np.quantile(own, [0, 0.5, 1]), strict=True))
        for band in _BANDS
        if len(own := errors[bands == band])
    ]


@numba.njit
def _scores(positions: np.ndarray, sizes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    pool, tallies, scores = np.repeat(np.arange(len(sizes)), sizes).astype(np.int32), np.empty((2, len(sizes))), []
    for _ in range(count):
        for i in range(len(positions)):
            j = i + int(rng.random() * (len(pool) - i))
            pool[i], pool[j] = pool[j], pool[i]
        scores.append(score_of_labels(positions, pool, sizes, False, tallies[0], tallies[1]))
    return np.array(scores)


def _sparse_rows(rng: np.random.Generator, counts: np.ndarray, classes: np.ndarray, data: str) -> Rows:
    n, stored = classes.sum(), int(counts.sum() - counts.max())
    positions = 2 * np.cumsum(counts) - counts - n
    column = ColumnFormulas.of_one_column(Ranks(positions, counts, None), classes, np.zeros(1))
    if column.n_tables()[0] <= _MOST_TABLES:
        null, log_chances = column.distribution_of_tables()
        deepest = -np.inf
    else:
        rest, offset, trace = leave_out_mode(positions, counts, False)
        null = (_scores(rest, classes, int(min(_STEPS / len(rest), 3e6)), rng) - offset) / trace
        log_chances, deepest = np.full(len(null), -np.log(len(null))), np.log(_FEWEST_HITS / len(null))
    order = np.argsort(-null)
    null, log_tails = null[order], np.logaddexp.accumulate(log_chances[order])
    log_tails = np.minimum(log_tails[np.searchsorted(-null, 1e-11 - null, "right") - 1], 0)
    depths = -np.geomspace(0.1, -max(log_tails[0], deepest), 80)
    chosen = np.unique(np.minimum(np.searchsorted(log_tails, depths), len(null) - 1))
    tests = ColumnFormulas.of_one_column(Ranks(positions, counts, None), classes, null[chosen])
    cell = {
        "approximation": "sparse",
        "data": data,
        "n": n,
        "classes": len(classes),
        "smallest": classes.min(),
        "stored": stored,
    }
    return _rows(cell, log_tails[chosen], tests.log_tail(np.arange(len(chosen))))


def sparse_cell(rng: np.random.Generator, sizes: tuple[int, ...], stored: int, values: str) -> Rows:
    column = np.append(_VALUES[values](rng, stored), np.zeros(sum(sizes) - stored))
    return _sparse_rows(rng, np.unique(column, return_counts=True)[1] * 1.0, np.array(sizes), values)


def random_cell(rng: np.random.Generator, n: int, number: int) -> Rows:
    """Ties and classes of any shares, however lopsided, with few enough tables to list."""
    while True:
        parts = rng.choice([2, 3, 4, 6, 10, 16]), rng.choice([2, 2, 3, 4, 6])
        counts, sizes = (1 + rng.multinomial(n - k, rng.dirichlet([rng.choice([0.1, 1, 10])] * k)) for k in parts)
        if (
            100
            < ColumnFormulas.of_one_column(
                Ranks(np.cumsum(counts * 1.0), counts * 1.0, None), sizes, np.zeros(1)
            ).n_tables()[0]
            < 3e5
        ):
            return _sparse_rows(rng, counts * 1.0, sizes, "random")


def _vectors(rng: np.random.Generator, data: str, n: int, p: int) -> np.ndarray:
    if data == "clusters":
        return rng.normal(size=(n, p)) + 4 * rng.normal(size=(12, p))[rng.geometric(0.35, n) % 12]
    if data == "repeated rows":
        x = rng.normal(size=(n, p))
        x[:3] = x[3:6]
        return x
    if data == "98% zeros":
        return (rng.random((n, p)) < 0.02) * (1.0 + rng.poisson(1, (n, p)))
    return noise(data, n, p, rng)


def _reported(x: np.ndarray, y: np.ndarray, rng: np.random.Generator, **design: Any) -> float:
    """The default test's log p-value, with so few permutations that the approximation meets known truths."""
    result = lpctest.independence_test(x, y, n_resamples=999, rng=rng, **design)
    return result.log_pvalue if result.method == "tail" else np.nan


def _log_tail(test: SharedTests, statistic: float) -> float:
    """The log p-value that the tail approximation would give this statistic."""
    test.engine.statistic.thresholds[:] = statistic
    test.formulas.statistics = np.array([statistic])
    return max(test.formulas.log_tail(np.arange(1))[0], -test.engine.log_permutations[0])


def vector_cell(rng: np.random.Generator, data: str, n: int, p: int, shares: tuple[float, ...], design: str) -> Rows:
    """The approximation at the most extreme of many permutations, whose true p-values are their ranks."""
    x, y, options = _vectors(rng, data, n, p), fixed_labels(shares, n), {}
    if design == "strata":
        options["strata"] = rng.permutation(n) % 4
    elif design == "pairs":
        options["strata"] = np.arange(n) % (n // 2)
    elif design == "clusters":  # of unequal sizes, each within a class
        options["clusters"] = np.cumsum((rng.random(n) < 0.5) | (np.diff(y, prepend=-1) > 0))
    for groups in options.values():
        x = x + 0.5 * rng.normal(size=(groups.max() + 1, p))[groups] * ("zeros" not in data)
    sample = read_sample(x, y, design=DesignArguments(**options))
    test = geometry_test(exact_geometry(sample.points), sample.hypothesis, 0.0, 0)
    permutations = some_permutations(sample.hypothesis, 2_000_000, rng)
    null = null_statistics(test.engine.statistic, permutations, np.arange(1))[0]
    top = np.argsort(-null)[np.unique(np.geomspace(10, 2000, 16).astype(int))]
    truths = np.log([np.mean(null >= null[number] - 1e-11) for number in top])
    approximations = np.array([_log_tail(test, null[number]) for number in top])
    cell = {
        "approximation": "tail, design" if options else "tail",
        "data": data,
        "n": n,
        "classes": len(shares),
        "p": p,
    }
    return _rows(cell | {"smallest": int(sample.labels.sizes.min())}, truths, approximations)


def two_point_cell(rng: np.random.Generator, n: int, size: int, stored: int, n_strata: int) -> Rows:
    """Two distinct rows in three columns, and strata that are alike: sums of hypergeometric counts, at any depth."""
    counts = np.arange(min(size, stored) + 1)
    log_chances = one = stats.hypergeom(n, stored, size).logpmf(counts)
    for _ in range(n_strata - 1):
        pairs, sums = np.add.outer(log_chances, one), np.add.outer(np.arange(len(log_chances)), counts)
        log_chances = np.array([special.logsumexp(pairs[sums == total]) for total in range(sums.max() + 1)])
    distances = np.abs(np.arange(len(log_chances)) - n_strata * size * stored / n)
    options = {"strata": np.repeat(np.arange(n_strata), n)} if n_strata > 1 else {}
    truths, approximations = [], []
    for total in np.unique(np.linspace(distances.argmin() + 1, len(log_chances) - 1, 16).astype(int)):
        shared = (total + np.arange(n_strata)) // n_strata
        column = np.concatenate([(size - j <= np.arange(n)) & (np.arange(n) < size - j + stored) for j in shared])
        truths.append(special.logsumexp(log_chances[distances >= distances[total] - 1e-9]))
        approximations.append(
            _reported(np.outer(column, [1, 2, 3]), np.tile(np.arange(n) < size, n_strata), rng, **options)
        )
    cell = {
        "approximation": "tail, design" if options else "tail",
        "data": "two points",
        "n": n * n_strata,
        "classes": 2,
        "p": 3,
    }
    used = np.array(approximations) < 0
    return _rows(cell | {"smallest": size * n_strata}, np.array(truths)[used], np.array(approximations)[used])


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    columns = [
        (sizes, stored, values)
        for sizes in _SIZES
        for stored in ((5, 10, 20, 60, 200, 450, 700) if sum(sizes) == 700 else (5, 10, 20, sum(sizes)))
        for values in _VALUES
        if stored < sum(sizes) or values not in ("binary", "signed")
    ]
    kinds = ("Gaussian", "Cauchy", "90% zeros", "98% zeros", "clusters", "repeated rows")
    designs = [(30, (0.5, 0.5)), (60, (0.1, 0.9)), (60, (0.2,) * 5), (200, (0.02, 0.98)), (200, (0.03, 0.3, 0.67))]
    vectors = [(data, n, p, shares, "") for data, p, (n, shares) in itertools.product(kinds, (3, 300), designs)]
    designs = [((0.5, 0.5), "pairs"), ((0.1, 0.9), "strata"), ((0.2, 0.3, 0.5), "strata"), ((0.3, 0.7), "clusters")]
    vectors += [(data, 80, p, *design) for data, p, design in itertools.product(kinds[:5], (1, 30), designs)]
    points = [(n, size, stored, 1) for n in (90, 700, 5000) for size in (8, 40) for stored in (5, 20, 45)]
    points += [(2, 1, 1, 40), (2, 1, 1, 200), (50, 25, 10, 4), (200, 8, 10, 3), (700, 8, 5, 2), (2000, 10, 20, 2)]
    lopsided = list(itertools.product((16, 40, 200, 20_000), range(50)))
    parts = {sparse_cell: columns, random_cell: lopsided, vector_cell: vectors, two_point_cell: points}
    return {"tails": pd.concat([run_cells(cell, cells, cell.__name__) for cell, cells in parts.items()])}


def _ratio(decades: float) -> str:
    return f"{10**decades:.2g}" if abs(decades) < 2 else f"1e{decades:.0f}"


def report(results: dict[str, pd.DataFrame]) -> None:
    cells = results["tails"]
    sparse = cells[cells.approximation == "sparse"]
    parts = {
        "Sparse, under 20 non-zero values": sparse[sparse.stored < 20],
        "Sparse, 20 to 199": sparse[sparse.stored.between(20, 199)],
        "Sparse, 200 or more": sparse[sparse.stored >= 200],
        "Tail": cells[cells.approximation == "tail"],
        "Tail, with a design": cells[cells.approximation == "tail, design"],
    }

    def summary(part: pd.DataFrame) -> str:
        figures = part.least.min(), part.middle.median(), part.most.max()
        return "{} / **{}** / {}".format(*map(_ratio, figures)) if len(part) else ""

    rows = [[band, *(summary(part[part.band == band]) for part in parts.values())] for band in _BANDS]
    fill("calibration.md", "tails", markdown_table(["True p-value", *parts], rows))
