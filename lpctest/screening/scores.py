"""What a screening finds, and the table that shows it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpctest.arrays import Array, Flags, Floats, Ints
from lpctest.inference.interval.confidence_limits import limit_columns, unknown_limits
from lpctest.inference.multiplicity import adjusted
from lpctest.inference.null.pvalues import Method, PValues, from_logs, unknown_pvalues
from lpctest.sample.labels import Labels, as_series
from lpctest.screening.plan import Plan

if TYPE_CHECKING:
    import pandas as pd


class Scores(NamedTuple):
    """An entry for each feature."""

    statistic: Floats
    pvalue: Floats
    log_pvalue: Floats
    method: Array
    n_samples: Ints
    n_classes: Ints  # 0 for a feature that cannot inform
    limits: Floats  # of the intervals, by [feature, column]; there are no columns until they are found

    @property
    def pvalues(self) -> PValues:
        return PValues(self.pvalue, self.log_pvalue, self.method)

    def view(self, part: slice | Ints) -> "Scores":
        """Some of the features. A slice makes no copy."""
        return Scores._make(field[part] for field in self)

    def put(self, where: Any, scores: "Scores") -> None:
        for whole, field in zip(self, scores, strict=True):
            whole[where] = field

    def mark_uninformative(self, where: Flags, plan: Plan) -> None:
        """Score features that are constant. Those that are left with one class, or none, get no scores."""
        has_classes = self.n_classes > 1
        self.statistic[where] = np.where(has_classes[where], 0.0, np.nan)
        self.n_classes[where] = 0
        if plan.method:
            self.pvalues.put(where & has_classes, from_logs(0.0, Method.EXACT))


def new_scores(statistics: Floats, n_samples: Any, n_classes: Any) -> Scores:
    """Scores whose p-values are still to be found."""
    zeros = np.zeros(len(statistics), np.int64)
    pvalues, limits = unknown_pvalues(len(statistics)), unknown_limits(len(statistics), None)
    return Scores(statistics.copy(), *pvalues, zeros + n_samples, zeros + n_classes, limits)


def untested_scores(count: int, n_samples: int) -> Scores:
    """For features whose rows leave nothing to compare."""
    return new_scores(np.full(count, np.nan), n_samples, 0)


def uninformative_scores(count: int, n_samples: int, plan: Plan) -> Scores:
    """For features that are constant."""
    scores = new_scores(np.zeros(count), n_samples, 2 * (n_samples > 0))
    scores.mark_uninformative(np.ones(count, bool), plan)
    return scores


def join_scores(parts: Sequence[Scores]) -> Scores:
    """The parts, end to end."""
    return Scores._make(map(np.concatenate, zip(*parts, strict=True)))


def _rough_evidence(scores: Scores) -> Floats:
    """The signed deviance of (n − 1)·statistic from its null mean K − 1, as if it were a chi-square."""
    df = np.maximum(scores.n_classes - 1, 1)
    ratios = np.maximum((scores.n_samples - 1) * scores.statistic / df, 1e-300)
    return np.asarray(np.sign(ratios - 1) * df * (ratios - 1 - np.log(ratios)))


def ranking(scores: Scores, by_pvalues: bool = False) -> Ints:
    """1 for the most evidence. Ties keep the input order; constant features come last but for untested ones.

    Statistics compare only at equal numbers of rows and classes. Otherwise the p-values decide, if there are any.
    They do so too on request, for a design that the statistic ignores.
    """
    informs = scores.n_classes > 0
    keys = [-scores.statistic]
    is_uneven = informs.any() and any(np.ptp(counts[informs]) for counts in (scores.n_samples, scores.n_classes))
    if by_pvalues or is_uneven:
        keys = [np.where(informs, key, 0) for key in (-_rough_evidence(scores), scores.log_pvalue)]
    ranks = np.empty(len(informs), np.int64)
    ranks[np.lexsort((*keys, ~informs, scores.n_samples == 0, np.isnan(scores.statistic)))] = np.arange(
        1, len(informs) + 1
    )
    return ranks


def table_columns(scores: Scores, ranks: Ints, adjust: str | None) -> dict[str, Array]:
    """Those that every screen starts with."""
    return {
        "statistic": scores.statistic,
        "pvalue": scores.pvalue,
        "adjusted_pvalue": adjusted(scores.pvalues, adjust),
        "rank": ranks,
        "n_samples": scores.n_samples,
        "log_pvalue": scores.log_pvalue,
    }


def feature_index(levels: Labels, title: str, features: list[Any]) -> "pd.MultiIndex":
    """Of each level's features. Its levels are in the rows' own order, which keeps it sorted for pandas."""
    import pandas as pd

    first, *others = (pd.Index(own).to_flat_index() for own in features)
    numbers, names = first.append(others).factorize(use_na_sentinel=False)
    of_rows = np.repeat(np.arange(len(features)), list(map(len, features)))
    return pd.MultiIndex([pd.Index(as_series(levels.classes)), names], [of_rows, numbers], names=[title, "feature"])


def score_table(scores: Scores, ranks: Ints, names: Any, adjust: str | None) -> "pd.DataFrame":
    """The table that a screen returns, with the adjusted p-values."""
    import pandas as pd

    index = names.copy() if isinstance(names, pd.Index) else names
    columns = table_columns(scores, ranks, adjust) | {"method": scores.pvalues.method_names}
    return pd.DataFrame(columns | limit_columns(scores.limits), index=index)
