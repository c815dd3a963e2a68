"""What a screening finds, and the table that shows it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpctest.arrays import Array, Flags, Floats, Ints
from lpctest.inference.multiplicity import adjusted
from lpctest.inference.null.pvalues import PValues, from_logs, unknown_pvalues
from lpctest.screening.plan import Plan

if TYPE_CHECKING:
    import pandas as pd


class Scores(NamedTuple):
    """An entry for each feature."""

    statistic: Floats
    pvalue: Floats
    log_pvalue: Floats
    n_samples: Ints
    n_classes: Ints  # 0 for a feature that cannot inform

    @property
    def pvalues(self) -> PValues:
        return PValues(self.pvalue, self.log_pvalue)

    def view(self, part: slice) -> "Scores":
        return Scores._make(field[part] for field in self)

    def mark_uninformative(self, where: Flags, plan: Plan) -> None:
        """Score features that are constant or left with one class. Those with no rows get no scores."""
        self.statistic[where], self.n_classes[where] = np.where(self.n_samples[where] > 0, 0.0, np.nan), 0
        self.pvalues.put(where, from_logs(self.statistic[where] + (0 if plan.rule else np.nan)))


def new_scores(statistics: Floats, n_samples: Any, n_classes: Any) -> Scores:
    """Scores whose p-values are still to be found."""
    zeros = np.zeros(len(statistics), np.int64)
    return Scores(statistics.copy(), *unknown_pvalues(len(statistics)), zeros + n_samples, zeros + n_classes)


def join_scores(parts: Sequence[Scores]) -> Scores:
    return Scores._make(map(np.concatenate, zip(*parts, strict=True)))


def _rough_evidence(scores: Scores) -> Floats:
    """The signed deviance of (n − 1)·statistic from its null mean K − 1, as if it were a chi-square."""
    df = np.maximum(scores.n_classes - 1, 1)
    ratios = np.maximum((scores.n_samples - 1) * scores.statistic / df, 1e-300)
    return np.asarray(np.sign(ratios - 1) * df * (ratios - 1 - np.log(ratios)))


def ranking(scores: Scores) -> Ints:
    """1 for the most evidence. Ties keep the input order; constant features come last but for empty ones.

    Statistics compare only at equal numbers of rows and classes. Otherwise the p-values decide, if there are any.
    """
    informs = scores.n_classes > 0
    keys = [-scores.statistic]
    if informs.any() and any(np.ptp(counts[informs]) for counts in (scores.n_samples, scores.n_classes)):
        keys = [np.where(informs, key, 0) for key in (-_rough_evidence(scores), scores.log_pvalue)]
    ranks = np.empty(len(informs), np.int64)
    ranks[np.lexsort((*keys, ~informs, scores.n_samples == 0))] = np.arange(1, len(informs) + 1)
    return ranks


def table_columns(scores: Scores, adjust: str | None) -> dict[str, Array]:
    return {
        "statistic": scores.statistic,
        "pvalue": scores.pvalue,
        "adjusted_pvalue": adjusted(scores.pvalues, adjust),
        "rank": ranking(scores),
        "n_samples": scores.n_samples,
        "log_pvalue": scores.log_pvalue,
    }


def score_table(scores: Scores, names: Any, adjust: str | None) -> "pd.DataFrame":
    import pandas as pd

    index = names.copy() if isinstance(names, pd.Index) else names
    return pd.DataFrame(table_columns(scores, adjust), index=index)
