"""The statistics that `SharedPermutations` can permute: of any geometry, ranked columns, subjects and sign flips."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lpctest.adjustment import observed_statistic
from lpctest.adjustment.flips import Flips
from lpctest.arrays import IN_CACHE, ROUNDED_ZERO, Floats, Ints
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.terms import Contrasts
from lpctest.geometry.base import Geometry
from lpctest.geometry.matrix import FEWEST_FOR_BLAS
from lpctest.geometry.products import FEWEST_AT_ONCE, blocks_of, forms
from lpctest.inference.null.permutations import Permutations, Statistic
from lpctest.kernels.permutations.panels import Panels, StepLists, SubjectTests
from lpctest.runtime import costs

_MOST_LABELS = 2**25  # in a chunk: 128 MB
_MOST_KEPT_BYTES = 2**27
_ROUNDING = 1e-11  # of the subjects' statistic, whose tables have entries of about one
_NO_LENGTH = 1e-6  # left of a flipped contrast that the terms account for


def _of_geometry(
    geometry: Geometry, near: float | None, chosen: Ints, permutations: Permutations, numbers: range
) -> Floats:
    return geometry.statistics(permutations.take(numbers), permutations.exchangeability.n_labels, near)[None]


def geometry_statistic(geometry: Geometry, hypothesis: Hypothesis, observed: Floats | None = None) -> Statistic:
    """The LPC of the data's own labels or, given several `observed` values, of tests that have this one geometry."""
    is_common, n_units = observed is not None, len(hypothesis.exchangeability.labels)
    if observed is None:
        observed = np.array([observed_statistic(geometry, hypothesis)])
    thresholds = observed - geometry.tolerance
    seconds = geometry.seconds_per_labelling(hypothesis.exchangeability.n_labels) + costs.SHUFFLED_ROW * n_units
    # Where each call repeats a pass over x, its permutations should cost about as much as that, or more.
    per_pass = geometry.seconds_per_call / seconds
    most = min(max(2 * FEWEST_FOR_BLAS, 2 * costs.CHUNK / seconds, 4 * per_pass), _MOST_LABELS / n_units)
    # A single test's statistics need be exact only near its threshold.
    function = partial(_of_geometry, geometry, None if is_common else thresholds[0])
    return Statistic(function, thresholds, seconds, (max(FEWEST_FOR_BLAS, per_pass), most), is_common)


class PanelStore:
    """The first permutations' contrasts, which every chunk of a screen's columns would otherwise draw again."""

    def __init__(self, most_bytes: int = _MOST_KEPT_BYTES) -> None:
        self._kept: dict[tuple[Any, ...], Panels] = {}
        self._room = most_bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return PanelStore, ()

    def panels(self, contrasts: Contrasts, permutations: Permutations, numbers: range) -> Panels:
        key = permutations.exchangeability, permutations.seed, numbers
        if (found := self._kept.get(key)) is None:
            found = Panels(contrasts.of(permutations.take(numbers)))
            if self._room > 0:
                self._kept[key] = found
                self._room -= found.nbytes
        return found


Scorer = Callable[[Panels, Ints], Floats]  # of the chosen tests, by [test, permutation]


def _from_panels(
    score: Scorer, store: PanelStore, contrasts: Contrasts, chosen: Ints, permutations: Permutations, numbers: range
) -> Floats:
    return score(store.panels(contrasts, permutations, numbers), chosen)


def _panel_statistic(
    score: Scorer, store: PanelStore | None, contrasts: Contrasts, thresholds: Floats, steps: float
) -> Statistic:
    """A function of the permuted contrasts, which takes so many steps for one test and contrast."""
    function = partial(_from_panels, score, store or PanelStore(0), contrasts)
    seconds = len(contrasts.by_row) * steps * costs.SHARED_STEP
    most = max(IN_CACHE / contrasts.by_row.size, FEWEST_AT_ONCE)  # every test then passes over them in the cache
    return Statistic(function, thresholds, seconds, (FEWEST_FOR_BLAS / 2, most))


def _areas(lists: StepLists, panels: Panels, chosen: Ints) -> Floats:
    return panels.areas(lists, chosen)


def _of_subjects(tests: SubjectTests, is_matrix: bool, bounds: Ints, panels: Panels, chosen: Ints) -> Floats:
    return panels.subject_statistics(tests, is_matrix, bounds, chosen)


def area_statistic(lists: StepLists, thresholds: Floats, hypothesis: Hypothesis, store: PanelStore | None) -> Statistic:
    """The areas of `RankedColumns`, which are proportional to the columns' partial LPCs."""
    steps = 1 + lists.starts[-1] / len(thresholds)
    return _panel_statistic(partial(_areas, lists), store, hypothesis.contrasts, thresholds, steps)


def subject_statistic(
    tests: SubjectTests, is_matrix: bool, hypothesis: Hypothesis, store: PanelStore | None = None
) -> Statistic:
    """The statistic T of "Subjects" in docs/mathematics.md."""
    assert hypothesis.subjects
    exchangeability, scores = hypothesis.exchangeability, hypothesis.subjects.scores
    score = partial(_of_subjects, tests, is_matrix, exchangeability.bounds)
    observed = score(Panels(scores.of(exchangeability.labels[None])), np.arange(len(tests.tables)))[:, 0]
    steps = len(exchangeability.labels) * (tests.tables.shape[1] + 2 * tests.directions.shape[1] + costs.SUBJECT_PASSES)
    return _panel_statistic(score, store, scores, observed - _ROUNDING * (1 + np.abs(observed)), steps)


def flipped_statistics(flips: Flips, signs: Floats) -> Floats:
    """For each row of signs."""
    scores, lengths = (
        forms(blocks_of(matrix), np.ascontiguousarray(signs.T)) for matrix in (flips.scores, flips.lengths)
    )
    return np.asarray(scores / np.where(lengths > _NO_LENGTH, lengths, np.inf))


def _of_flips(flips: Flips, chosen: Ints, permutations: Permutations, numbers: range) -> Floats:
    return flipped_statistics(flips, 1 - 2 * permutations.take(numbers).astype(np.float64))[None]


def flip_statistic(flips: Flips) -> Statistic:
    """A term's score, where a permutation gives each unit a sign. See "Terms of a formula" in docs/mathematics.md."""
    n_units = len(flips.scores)
    thresholds = flipped_statistics(flips, np.ones((1, n_units))) - ROUNDED_ZERO
    seconds = 2 * costs.gram_labelling(n_units, n_units, 2)[0] + 2 * n_units * costs.SHUFFLED_ROW
    at_once = FEWEST_FOR_BLAS, max(FEWEST_FOR_BLAS, 2 * costs.CHUNK / seconds)
    return Statistic(partial(_of_flips, flips), thresholds, seconds, at_once)
