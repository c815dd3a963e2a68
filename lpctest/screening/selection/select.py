"""Select features that add to each other."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.runtime.lazy import is_lazy
from lpctest.sample.arguments import check_count
from lpctest.screening.features import read_features, score_each_column
from lpctest.screening.plan import Plan, make_plan
from lpctest.screening.scores import Scores, ranking
from lpctest.screening.selection.redundancy import choose_features

if TYPE_CHECKING:
    import pandas as pd


def how_many(k: Any, n_rows: int, n_features: int) -> int:
    """The default is the paper's ⌊n / log n⌋."""
    if isinstance(k, str) and k == "all":
        return n_features
    return min(n_features, int(n_rows / math.log(n_rows)) if k is None else check_count("k", k))


def select_columns(x: Any, y: Any, k: Any, plan: Plan, layer: str | None) -> tuple[Ints, Floats, Scores, Any]:
    """The chosen columns and their weights; then every column's scores and name."""
    table, comparison = read_features(x, y, layer, plan)
    count, table = (
        how_many(k, int(comparison.rows.sum()), table.shape[1]),
        table if is_lazy(table) else table.in_memory(),
    )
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
