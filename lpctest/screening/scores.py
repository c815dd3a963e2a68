"""What a screening finds, and the table that shows it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import Array, Floats, Ints
from lpctest.inference.multiplicity import adjusted
from lpctest.screening.plan import Plan

if TYPE_CHECKING:
    import pandas as pd

# The rows of an array of scores, which has a column for each feature. N_CLASSES is 0 for one that cannot inform.
STATISTIC, PVALUE, LOG_PVALUE, N_SAMPLES, N_CLASSES = range(5)
PVALUES = slice(PVALUE, LOG_PVALUE + 1)


def uninformative_scores(n_samples: Any, plan: Plan) -> Floats:
    """The scores of features that are constant or left with one class; those with no rows have none."""
    counts = np.asarray(n_samples, float)
    zero = np.where(counts > 0, 0.0, np.nan)
    log_pvalue = zero + (0 if plan.rule else np.nan)
    return np.array([zero, log_pvalue + 1, log_pvalue, counts, np.zeros_like(counts)])


def _rough_evidence(scores: Floats) -> Floats:
    """The signed deviance of (n − 1)·statistic from its null mean K − 1, as if it were a chi-square."""
    df = np.maximum(scores[N_CLASSES] - 1, 1)
    ratios = np.maximum((scores[N_SAMPLES] - 1) * scores[STATISTIC] / df, 1e-300)
    return np.asarray(np.sign(ratios - 1) * df * (ratios - 1 - np.log(ratios)))


def ranking(scores: Floats) -> Ints:
    """1 for the most evidence. Ties keep the input order; constant features come last but for empty ones.

    Statistics compare only at equal numbers of rows and classes. Otherwise the p-values decide, if there are any.
    """
    informs = scores[N_CLASSES] > 0
    keys = [-scores[STATISTIC]]
    if informs.any() and any(np.ptp(scores[row][informs]) for row in (N_SAMPLES, N_CLASSES)):
        keys = [np.where(informs, key, 0) for key in (-_rough_evidence(scores), scores[LOG_PVALUE])]
    ranks = np.empty(len(informs), np.int64)
    ranks[np.lexsort((*keys, ~informs, scores[N_SAMPLES] == 0))] = np.arange(1, len(informs) + 1)
    return ranks


def table_columns(scores: Floats, adjust: str | None) -> dict[str, Array]:
    return {
        "statistic": scores[STATISTIC],
        "pvalue": scores[PVALUE],
        "adjusted_pvalue": adjusted(scores[PVALUES], adjust),
        "rank": ranking(scores),
        "n_samples": scores[N_SAMPLES].astype(np.int64),
        "log_pvalue": scores[LOG_PVALUE],
    }


def score_table(scores: Floats, names: Any, adjust: str | None) -> "pd.DataFrame":
    import pandas as pd

    index = names.copy() if isinstance(names, pd.Index) else names
    return pd.DataFrame(table_columns(scores, adjust), index=index)
