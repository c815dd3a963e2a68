"""The omnibus test: several views of x under the same permutations. See "Four views" in docs/mathematics.md.

Its first test combines the views, and the others are each view alone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.inference.null import constants
from lpctest.inference.null.asymptotic import ROUNDING, three_moments
from lpctest.inference.null.geometry_tests import SharedTests
from lpctest.inference.null.permutations import Permutations, SharedPermutations, Statistic, null_statistics
from lpctest.inference.null.pvalues import Method, PValues
from lpctest.inference.null.rule import Formulas, Rule, Tests, find_pvalues
from lpctest.inference.null.tails import PILOT_SEED

_ONLY = np.arange(1)  # the only test of a view
_SLACK = 1e-12  # of the combined statistic or a p-value, for its rounding
_TIED = 1e-5  # of their deviation: statistics this close may differ by single precision alone
_CUBE_ROOT_SKEWNESS = 0.01, 4.0  # the range in which Wilson and Hilferty's approximation holds


def _with_combined(pilot: Floats, by_view: Floats) -> Floats:
    """Put a row on top, with the log of the sum of the views' reciprocal p-values.

    Those are rough: they come from the three moments of the pilot, by Wilson and Hilferty's cube root.
    """
    from scipy.special import log_ndtr

    mean, deviation, skewness = (moment[:, None] for moment in three_moments(pilot))
    skewness = np.clip(skewness, *_CUBE_ROOT_SKEWNESS)
    roots = np.cbrt(1 + skewness / 2 * (by_view - mean) / deviation)
    log_pvalues = log_ndtr((1 - roots) * 6 / skewness - skewness / 6)
    return np.vstack([np.logaddexp.reduce(-log_pvalues, axis=0), by_view])


def _evaluate(
    pilot: Floats, views: Sequence[Statistic], chosen: Ints, permutations: Permutations, numbers: range
) -> Floats:
    by_view = np.vstack([view.function(_ONLY, permutations, numbers) for view in views])
    return _with_combined(pilot, by_view)[chosen]


def _combined_statistic(tests: Sequence[SharedTests]) -> Statistic:
    views, exchangeability = [test.engine.statistic for test in tests], tests[0].engine.exchangeability
    # The pilot starts from sorted labels. It knows nothing of the observed ones, so the test stays exact.
    unlabelled = replace(
        exchangeability, labels=exchangeability.labels[np.lexsort((exchangeability.labels, exchangeability.strata))]
    )
    permutations = Permutations(unlabelled, min(constants.PILOT_PERMUTATIONS), PILOT_SEED)
    pilot = np.vstack([null_statistics(view, permutations, _ONLY) for view in views])
    thresholds = _with_combined(pilot, np.array([view.thresholds for view in views]))[:, 0]
    thresholds[0] *= 1 - _SLACK
    seconds, costliest = float(np.mean([view.seconds for view in views])), views[-1]
    return Statistic(partial(_evaluate, pilot, views), thresholds, seconds, costliest.at_once)


class _BonferroniFormulas(Formulas):
    """Each view has its own. Together they have only Bonferroni's bound."""

    def __init__(self, views: Sequence[SharedTests]) -> None:
        self.views, self.n_rows = [view.formulas for view in views], len(views[0].engine.exchangeability.labels)

    def _with_bound(self, logs: list[Floats]) -> Floats:
        return np.append(min(np.min(logs) + math.log(len(logs)), 0), logs)

    def asymptotic_fits(self) -> bool:
        return self.n_rows >= constants.FEWEST_ROWS_FOR_OMNIBUS and all(view.asymptotic_fits() for view in self.views)

    def log_asymptotic(self, chosen: Ints) -> Floats:
        return self._with_bound([view.log_asymptotic(_ONLY) for view in self.views])[chosen]

    def log_tail(self, chosen: Ints) -> Floats:
        logs = [
            view.log_tail(_ONLY) if 0 in chosen or number in chosen else np.zeros(1)
            for number, view in enumerate(self.views, 1)
        ]
        return self._with_bound(logs)[chosen]


def _adjusted(own: PValues, null: Floats) -> PValues:
    """For each view's own p-value, the chance that any view has one so small (Westfall and Young).

    It is counted in the views' permuted statistics. Beyond their reach, it is Bonferroni's bound.
    """
    n_views, count = null.shape
    factors = np.full(n_views, float(n_views))
    if count:
        below = [np.searchsorted(np.sort(row), row - _TIED * np.std(row) - ROUNDING) for row in null]
        as_extreme = np.sort(count - np.max(below, axis=0))  # as each permutation, in its best view
        observed = own.methods != Method.EXACT  # an enumeration already has the observed labels
        exceedances = np.searchsorted(as_extreme, own.values * (count + observed) * (1 + _SLACK), side="right")
        counted = (exceedances + observed) / (count + observed)
        np.divide(counted, own.values, out=factors, where=np.isin(own.methods, (Method.EXACT, Method.PERMUTATION)))
    factors = np.clip(factors, 1, n_views)
    return PValues(np.minimum(own.values * factors, 1), np.minimum(own.logs + np.log(factors), 0), own.methods)


def find_omnibus_pvalues(
    views: Sequence[SharedTests], rule: Rule, rng: np.random.Generator
) -> tuple[PValues, PValues, PValues, int]:
    """The combined p-value; the views' own; their adjusted ones; and the permutations that the first had."""
    make_statistic = partial(_combined_statistic, views)
    engine = SharedPermutations(views[0].engine.exchangeability, 1 + len(views), make_statistic, rng, keep=True)
    pvalues, counts = find_pvalues(Tests(engine, _BonferroniFormulas(views)), rule)
    combined, own = pvalues.take([0]), pvalues.take(slice(1, None))
    null = np.hstack([np.empty((1 + len(views), 0)), *engine.kept])[1:]
    if combined.methods[0] == Method.EXACT:
        return combined, own, _adjusted(own, null), null.shape[1]
    return combined, own, _adjusted(own, null[:, : counts.permutations.max()]), int(counts.permutations[0])
