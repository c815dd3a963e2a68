"""A scikit-learn feature selector. This module needs the `sklearn` extra."""

from typing import Any

import numpy as np

from lpctest.arrays import Flags, Seed
from lpctest.messages import require
from lpctest.sample.arguments import check_flag
from lpctest.sample.columns import check_aligned, is_annotated, read_table
from lpctest.sample.numbers import is_sparse
from lpctest.sample.storage import check_structure
from lpctest.screening.features import read_features, read_groups, score_features
from lpctest.screening.plan import DEFAULT_RESAMPLES, make_plan
from lpctest.screening.scores import ranking
from lpctest.screening.selection import how_many, select_columns
from lpctest.stored import Stored

require("sklearn", "sklearn", "LPCSelector")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


def _for_scikit_learn(x: Any) -> Any:
    """It knows no AnnData, and trusts a sparse matrix's indices."""
    if is_annotated(x):
        return read_table(x, None, {})[0].in_memory().by_column().cells
    if is_sparse(x):
        check_structure(x)
    return x


class LPCSelector(Stored, SelectorMixin, BaseEstimator):
    """Keep the features, or groups of features, that `screen` ranks highest.

    Inside a pipeline it selects from the training rows alone, which keeps cross-validation honest.

    Parameters
    ----------
    k
        How many features or groups to keep, or "all". The default is the paper's ⌊n / log n⌋.
    groups
        A group name for each column. Groups are kept or dropped whole.
    measure
        As in `screen`.
    method
        As in `screen`. The default skips the p-values, which the ranking does not use.
    random_state
        A seed, for any permutations.
    redundancy
        True keeps the features of `select`, which add to each other. They then rank first, in the order chosen.
    nan_policy
        "omit" allows gaps in X, as in `screen`.

    Attributes
    ----------
    scores_, pvalues_, ranking_
        For each column, its own or its group's statistic, p-value and rank. `pvalues_` is None without a method.
    k_
        How many features or groups were kept.

    See Also
    --------
    screen : The scores as a table.
    lpc_classif : A score function for other selectors.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Section 3.

    Examples
    --------
    >>> import lpctest
    >>> x = [[7, 1], [7, 2], [7, 3], [7, 4], [7, 5], [7, 6]]
    >>> lpctest.LPCSelector(k=1).fit(x, list("aaabbb")).get_support()
    array([False,  True])
    """

    redundancy, nan_policy = False, "raise"  # for selectors that were stored without them

    def __init__(
        self,
        k: int | str | None = None,
        *,
        groups: Any = None,
        measure: str = "lpc",
        method: str | None = None,
        random_state: Seed = None,
        redundancy: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.k, self.groups, self.measure, self.method, self.random_state = k, groups, measure, method, random_state
        self.redundancy, self.nan_policy = redundancy, nan_policy

    def fit(self, X: Any, y: Any) -> "LPCSelector":
        """Score the columns of X against the labels y."""
        plan = make_plan(self.measure, 1.0, self.method, DEFAULT_RESAMPLES, self.nan_policy, self.random_state)
        check_flag("redundancy", self.redundancy)
        if self.redundancy and (self.groups is not None or self.measure != "lpc"):
            raise ValueError("redundancy=True compares single columns by their ranks. Leave out groups and measure.")
        names = X.var_names if is_annotated(X) else None
        if names is not None:
            y = read_table(X, None, {"y": y})[1]["y"]
        X = _for_scikit_learn(X)
        check_aligned(x=X, y=y)
        finite = "allow-nan" if self.nan_policy == "omit" else True
        checked, labels = validate_data(
            self, X, y, accept_sparse=["csc", "csr"], ensure_min_samples=2, ensure_all_finite=finite
        )
        if names is not None:
            self.feature_names_in_ = np.array(names, object)
        # scikit-learn's copy rounds large integers beside floats, and turns a missing label into text.
        numbers, labels = X if hasattr(X, "columns") else checked, y if isinstance(y, list) else labels
        if self.redundancy:
            chosen, _, scores, _ = select_columns(numbers, labels, self.k, plan, None)
            keys, grouping, self.k_ = ranking(scores), None, len(chosen)
            keys[chosen] = np.arange(-len(chosen), 0)
            ranks = np.argsort(np.argsort(keys)) + 1
        else:
            table, comparison = read_features(numbers, labels, None, plan)
            scores, _ = score_features(table, comparison, grouping := read_groups(numbers, table, self.groups), plan)
            ranks, self.k_ = ranking(scores), how_many(self.k, checked.shape[0], len(scores.statistic))
        of_column = slice(None) if grouping is None else grouping.codes
        self.scores_, self.ranking_ = scores.statistic[of_column], ranks[of_column]
        self.pvalues_ = scores.pvalue[of_column] if self.method else None
        return self

    def transform(self, X: Any) -> Any:
        """The kept columns of X, or of an AnnData's X."""
        if not (is_annotated(X) and hasattr(self, "feature_names_in_")):
            return super().transform(_for_scikit_learn(X))
        if not np.array_equal(X.var_names, self.feature_names_in_):
            raise ValueError(
                "The var_names of X are not those that the selector was fitted on, in that order. "
                "Pass X[:, selector.feature_names_in_]."
            )
        return _for_scikit_learn(X)[:, self.get_support(indices=True)]

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self)
        return np.asarray(self.ranking_ <= self.k_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
