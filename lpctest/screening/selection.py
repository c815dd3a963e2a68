"""Select features that add to each other."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import ROUNDED_ZERO, Codes, Flags, Floats, Ints, split
from lpctest.geometry.column import rank_column
from lpctest.kernels.ranks.products import rank_products
from lpctest.limits import require_memory
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.lazy import is_lazy
from lpctest.sample.arguments import check_count
from lpctest.sample.labels import Labels
from lpctest.sample.numbers import Table
from lpctest.sample.points import Points
from lpctest.screening.features import read_features, score_each_column
from lpctest.screening.plan import Plan, make_plan
from lpctest.screening.scores import Scores, ranking

if TYPE_CHECKING:
    import pandas as pd

# Choose features that add to each other, by a non-negative fit of the labels' matrix W.
#
# Each feature has a centred matrix of rank distances, G_f, scaled to norm one. A feature enters when it best matches
# what the chosen ones leave of W. Only the products ⟨G_f, W⟩ and ⟨G_f, G_g⟩ are ever computed.

_POOL, _POOL_PER_CHOICE = 1000, 4  # of a screen's best features, which alone are candidates
_BROUGHT_UP_TO_DATE = 32  # candidates at a time


def _without_gaps(column: Points) -> Points:
    """A gap takes a middle value, which says least about the label and about other features."""
    known = np.flatnonzero(~np.isnan(column.values[:, 0]))
    if len(known) == len(column):
        return column
    rows = np.full(len(column), known[np.argsort(column.values[known, 0], kind="stable")[len(known) // 2]])
    rows[known] = known
    return column.keep(rows)


class _Candidates:
    """Their ranks, their products with W, and those with each other that have been needed."""

    def __init__(self, table: Table, columns: Ints, labels: Labels) -> None:
        rows, count = ~labels.gaps, len(columns)
        labels, n = labels.keep(rows), int(rows.sum())
        require_memory(4 * count * n, f"Ranking {count:,} candidates", "Use fewer rows.")
        self.ranks, (self.relevance, self.norms) = np.empty((count, n), np.int32), np.empty((2, count))
        self.products: dict[int, Floats] = {}
        self.orders: dict[int, Codes] = {}

        def rank(numbers: range) -> None:
            points = Points(*table.parts(columns[numbers.start : numbers.stop])).keep(rows)
            for place, number in enumerate(numbers):
                column = rank_column(_without_gaps(points.columns(slice(place, place + 1))))
                self.ranks[number, column.order] = column.positions + (n - 1)
                self.norms[number] = 2 * column.total * column.norm
                statistic = column.statistics(labels.codes[None], len(labels.sizes))[0]
                self.relevance[number] = statistic / column.norm / math.sqrt(len(labels.sizes) - 1)

        chunks = split(count, count if is_lazy(table) else min(64, 2**21 / n))
        Job(rank, (), chunks, costs.PROJECTED_ROW * count * n).run()

    def complete(self, chosen: list[int], candidates: Ints) -> None:
        """Compute whichever of these candidates' products with the chosen ones are missing."""

        def fill(chunk: tuple[int, Ints]) -> None:
            own, others = chunk
            found = np.empty(len(others))
            rank_products(self.ranks, own, self.orders[own], others, found)
            self.products[own][others] = found / (self.norms[own] * self.norms[others])

        for own in set(chosen) - set(self.products):
            self.products[own] = np.full(len(self.ranks), np.nan)
            self.orders[own] = np.argsort(self.ranks[own]).astype(np.int32)
        missing = [(own, candidates[np.isnan(self.products[own][candidates])]) for own in chosen]
        chunks = [(own, others[part.start : part.stop]) for own, others in missing for part in split(len(others), 16)]
        Job(fill, (), chunks, costs.RANK_PRODUCT_ROW * self.ranks.shape[1] * sum(len(own) for _, own in chunks)).run()

    def best(self, fitted: list[int], weights: Floats, is_free: Flags) -> tuple[int, float]:
        """The free candidate that best matches what the fit leaves, and its product with that.

        No product is negative, so a missing one can only lower a score. Most need never be computed.
        """
        used = [own for own, weight in zip(fitted, weights, strict=True) if weight > 0]
        while True:
            known = np.array([self.products[own] for own in used]).reshape(len(used), len(self.ranks))
            bounds = np.where(is_free, self.relevance - np.nansum(weights[weights > 0, None] * known, axis=0), -np.inf)
            order = np.argsort(-np.round(bounds, 12), kind="stable")
            is_known = ~np.isnan(known).any(axis=0)
            if is_known[order[0]]:
                return int(order[0]), float(bounds[order[0]])
            self.complete(used, order[~is_known[order] & (bounds[order] > -np.inf)][:_BROUGHT_UP_TO_DATE])

    def fit(self, chosen: list[int]) -> Floats:
        from scipy.optimize import nnls

        self.complete(chosen, np.array(chosen))
        root = np.linalg.cholesky(
            np.array([self.products[own][chosen] for own in chosen]) + 1e-12 * np.eye(len(chosen))
        )
        return np.asarray(nnls(root.T, np.linalg.solve(root, self.relevance[chosen]))[0])

    def is_copy(self, candidate: int, chosen: list[int]) -> bool:
        """Whether its ranks are those of a chosen feature, or their reverse."""
        self.complete(chosen, np.array([candidate]))
        return any(self.products[own][candidate] > 1 - ROUNDED_ZERO for own in chosen)


def _one_fit(candidates: _Candidates, is_free: Flags, earlier: list[int], most: int) -> tuple[list[int], Floats]:
    """Take free candidates until none improves the fit."""
    chosen, weights = list[int](), np.empty(0)
    while len(chosen) < most and is_free.any():
        candidate, gain = candidates.best(chosen, weights, is_free)
        if chosen and gain <= ROUNDED_ZERO:
            break
        is_free[candidate] = False
        if not candidates.is_copy(candidate, earlier):
            chosen.append(candidate)
            weights = candidates.fit(chosen)
    return chosen, weights


def choose_features(table: Table, labels: Labels, by_rank: Ints, n_informative: int, k: int) -> tuple[Ints, Floats]:
    """k columns in the order chosen, and their weights. `by_rank` lists all the columns, best first."""
    pool = by_rank[: min(n_informative, max(_POOL, _POOL_PER_CHOICE * k))]
    chosen, weights = list[int](), np.zeros(k)
    if len(pool):
        candidates, is_free = _Candidates(table, pool, labels), np.ones(len(pool), bool)
        while len(chosen) < k and is_free.any():
            more, own_weights = _one_fit(candidates, is_free, chosen, k - len(chosen))
            if not chosen:  # later fits only fill up
                weights[: len(more)] = own_weights
            chosen += more
    return np.concatenate([pool[chosen], by_rank[~np.isin(by_rank, pool[chosen])]])[:k], weights


# `select`, and the steps that it shares with `LPCSelector`.


def how_many(k: Any, n_rows: int, n_features: int) -> int:
    """The default is the paper's ⌊n / log n⌋."""
    if isinstance(k, str) and k == "all":
        return n_features
    return min(n_features, int(n_rows / math.log(n_rows)) if k is None else check_count("k", k))


def select_columns(x: Any, y: Any, k: Any, plan: Plan, layer: str | None) -> tuple[Ints, Floats, Scores, Any]:
    """The chosen columns and their weights; then every column's scores and name."""
    table, comparison = read_features(x, y, layer, plan)
    count = how_many(k, int(comparison.rows.sum()), table.shape[1])
    table = table if is_lazy(table) else table.in_memory()
    scores = score_each_column(table, comparison, plan)
    # Without the p-values, whose permutations would make the choice random.
    by_rank = np.argsort(ranking(scores._replace(log_pvalue=np.zeros(table.shape[1]))))
    chosen, weights = choose_features(table, comparison.labels, by_rank, int(np.sum(scores.n_classes > 0)), count)
    return chosen, weights, scores, table.names


def select(
    x: Any, y: Any, k: int | None = None, *, nan_policy: str = "raise", layer: str | None = None
) -> "pd.DataFrame":
    """Choose k columns of x that together say the most about the labels y, discounting what they repeat.

    The best k of a `screen` are often k copies of one signal. Here each feature is chosen for what it adds to those
    before it. Only ranks count, and nothing is random.

    Parameters
    ----------
    x, y, layer
        As in `screen`.
    k
        How many to choose. The default is the paper's ⌊n / log n⌋.
    nan_policy
        "raise" refuses missing values. With "omit", rows without a label are left out, and a gap in a feature
        counts as its middle value when features are compared.

    Returns
    -------
    pandas.DataFrame
        In the order chosen, indexed by name: `statistic`, the feature's own LPC, and `weight`, its part in the joint
        fit. A weight of 0 marks a feature that adds nothing to the others. Once none adds anything, the table is
        filled up from a new fit of the remaining features; copies and constants come last.

    See Also
    --------
    screen : Each column on its own, with p-values.
    LPCSelector : The same in a scikit-learn pipeline, with `redundancy=True`.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, which poses the problem.
    The fit follows the idea of HSIC Lasso (Yamada and others, 2014).

    Examples
    --------
    >>> import lpctest, pandas as pd
    >>> x = pd.DataFrame({"cm": [1, 2, 3, 4, 5, 6], "mm": [10, 20, 30, 40, 50, 60], "other": [0, 0, 0, 1, 1, 0]})
    >>> list(lpctest.select(x, list("aaabbb"), 2).index)
    ['cm', 'other']
    """
    import pandas as pd

    chosen, weights, scores, names = select_columns(x, y, k, make_plan("lpc", 1.0, None, 1, nan_policy, 0), layer)
    index = pd.Index(chosen) if names is None else pd.Index(names)[chosen]
    return pd.DataFrame({"statistic": scores.statistic[chosen], "weight": weights}, index)
