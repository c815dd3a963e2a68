"""What a screening is asked to do, and what it returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import Floats, Seed
from lpctest.estimators.comparison import Measure
from lpctest.inference.independence import METHODS
from lpctest.inference.multiplicity import adjusted
from lpctest.inference.relabellings import Relabellings, draw_seed, plan_relabellings
from lpctest.sample import Labels
from lpctest.sample.arguments import check_choice, check_count, make_generator

if TYPE_CHECKING:
    import pandas as pd

MOST_RESAMPLES = 1_999_999  # a p-value of 5e-7 survives adjustment over 100,000 columns
# The rows of an array of scores, which has a column for each feature.
STATISTIC, PVALUE, N_SAMPLES, VARIES = range(4)


@dataclass(frozen=True, eq=False)
class Plan:
    measure: Measure
    method: str | None
    n_resamples: int
    nan_policy: str
    seed: int

    @property
    def most_enumerated(self) -> int:
        """Past this many relabellings, random ones that stop early are the cheaper."""
        return min(self.n_resamples, 20_000)

    def relabellings(self, labels: Labels, feature: int) -> Relabellings:
        """Each feature has its own stream, so its p-value does not depend on the blocks."""
        return plan_relabellings(labels, {}, self.n_resamples, self.seed ^ feature, self.most_enumerated)


def make_plan(measure: str, sigma2: float, method: str | None, n_resamples: int, nan_policy: str, rng: Seed) -> Plan:
    check_choice("method", method, (*METHODS, None))
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    count = check_count("n_resamples", n_resamples)
    return Plan(Measure(measure, sigma2), method, count, nan_policy, draw_seed(make_generator(rng)))


def uninformative_scores(n_samples: Any, plan: Plan) -> Floats:
    """The scores of features that are constant or left with one class; those with no rows have none."""
    counts = np.asarray(n_samples, float)
    zero = np.where(counts > 0, 0.0, np.nan)
    return np.array([zero, zero + (1 if plan.method else np.nan), counts, np.zeros_like(counts)])


def ranking(scores: Floats) -> Any:
    """1 for the largest statistic. Ties keep the input order; constant features come last but for empty ones."""
    order = np.lexsort((-scores[STATISTIC], -scores[VARIES], scores[N_SAMPLES] == 0))
    return np.argsort(order) + 1


def score_table(scores: Floats, names: Any, adjust: str | None) -> "pd.DataFrame":
    import pandas as pd

    columns = {
        "statistic": scores[STATISTIC],
        "pvalue": scores[PVALUE],
        "adjusted_pvalue": adjusted(scores[PVALUE], adjust),
        "rank": ranking(scores),
        "n_samples": scores[N_SAMPLES].astype(np.int64),
    }
    return pd.DataFrame(columns, index=names.copy() if isinstance(names, pd.Index) else names)
