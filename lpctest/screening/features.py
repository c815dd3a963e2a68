"""Rank many numeric features against one label."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import Floats, Seed
from lpctest.inference.multiplicity import check_adjustment
from lpctest.sample import Labels, check_aligned, read_labels
from lpctest.sample.labels import check_classes, encode_groups
from lpctest.sample.numbers import read_numbers
from lpctest.screening.columns import KINDS, score_columns
from lpctest.screening.plan import MOST_RESAMPLES, PVALUE, STATISTIC, Plan, make_plan, score_table
from lpctest.screening.vectors import score_groups

if TYPE_CHECKING:
    import pandas as pd


def score_features(x: Any, y: Any, groups: Any, plan: Plan) -> tuple[Floats, Any, Labels | None]:
    """The scores, their names, and each column's group."""
    check_aligned(x=x, y=y)
    table = read_numbers(x)
    labels = read_labels(y, "y", table.shape[0], plan.nan_policy)
    check_classes(labels)
    if groups is not None:
        grouping = encode_groups(groups, table)
        members = np.split(np.argsort(grouping.codes, kind="stable"), np.cumsum(grouping.sizes)[:-1])
        return score_groups(table, labels, members, plan), list(grouping.classes), grouping
    if plan.measure.name in KINDS:
        return score_columns(table, labels, plan), table.names, None
    return score_groups(table, labels, list(np.arange(table.shape[1])[:, None]), plan), table.names, None


def screen(
    x: Any,
    y: Any,
    *,
    measure: str = "lpc",
    groups: Any = None,
    method: str | None = "auto",
    adjust: str | None = "fdr_bh",
    n_resamples: int = MOST_RESAMPLES,
    sigma2: float = 1.0,
    nan_policy: str = "raise",
    rng: Seed = None,
) -> "pd.DataFrame":
    """Score and test each column of x, or each group of columns, against the labels y.

    Parameters
    ----------
    x
        Numbers of shape (n, p): an array, a DataFrame, a SciPy sparse matrix, a memory map or a Dask array.
    y
        n labels of any kind.
    measure
        "lpc", "gini", "kernel_gini" or "correlation_ratio".
    groups
        A group name for each column. Each group is scored as one vector.
    method
        As in `independence_test`, but permutations stop once the p-value is known to about 16%.
        None skips the p-values, and leaves NaN in their columns.
    adjust
        A method of statsmodels' `multipletests`, or None.
    n_resamples
        The most permutations that one feature gets. Only very strong features use them all.
    sigma2
        The kernel's width, for "kernel_gini".
    nan_policy
        "raise" refuses missing values. With "omit", each feature loses only the rows that it lacks.
    rng
        A seed or a `numpy.random.Generator`, for the permutations.

    Returns
    -------
    pandas.DataFrame
        `statistic`, `pvalue`, `adjusted_pvalue`, `rank` and `n_samples`, in input order and indexed by name.
        Rank 1 has the largest statistic, and equal statistics rank in input order. Constant features come after
        all others. Features with no rows come last of all, have no p-value, and are left out of the adjustment.

    Examples
    --------
    >>> import lpctest, pandas as pd
    >>> x = pd.DataFrame({"flat": [7] * 6, "rising": [1, 2, 3, 4, 5, 6]})
    >>> lpctest.screen(x, list("aaabbb")).round(3)
            statistic  pvalue  adjusted_pvalue  rank  n_samples
    flat        0.000     1.0              1.0     2          6
    rising      0.543     0.1              0.2     1          6
    """
    plan = make_plan(measure, sigma2, method, n_resamples, nan_policy, rng)
    check_adjustment(adjust)
    scores, names, _ = score_features(x, y, groups, plan)
    return score_table(scores, names, adjust)


def lpc_classif(x: Any, y: Any) -> tuple[Floats, Floats]:
    """Each column's LPC and p-value: a score function for scikit-learn's `SelectKBest`, `SelectFdr` and their like.

    It is `screen` with its defaults and `rng=0`, so that a fit can be repeated.

    Examples
    --------
    >>> import lpctest
    >>> scores, pvalues = lpctest.lpc_classif([[1, 7], [2, 7], [3, 7], [4, 7], [5, 7], [6, 7]], list("aaabbb"))
    >>> pvalues
    array([0.1, 1. ])
    """
    scores = score_features(x, y, None, make_plan("lpc", 1.0, "auto", MOST_RESAMPLES, "raise", 0))[0]
    return scores[STATISTIC], scores[PVALUE]
