"""Find the features that mark each class."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest import limits
from lpctest.arrays import Floats, Seed
from lpctest.design import DesignArguments
from lpctest.estimators.measures import LPC
from lpctest.inference.diagnostics import describe_floor
from lpctest.inference.interval import point_out_few_units
from lpctest.inference.interval.confidence_limits import limit_columns
from lpctest.inference.multiplicity import check_adjustment
from lpctest.inference.null.rule import Rule
from lpctest.inference.results import with_attributes
from lpctest.kernels.ranks.classes import THE_REST
from lpctest.limits import require_memory
from lpctest.messages import Message, warn
from lpctest.runtime.lazy import settled
from lpctest.sample.labels import Labels, find_class
from lpctest.sample.metrics import read_metric
from lpctest.sample.numbers import Table
from lpctest.screening.checks import check_screen
from lpctest.screening.driver import SIDE_COLUMNS
from lpctest.screening.features import read_features, score_each_column
from lpctest.screening.plain import score_plainly
from lpctest.screening.plan import DEFAULT_RESAMPLES, Comparison, Plan, make_plan
from lpctest.screening.scanning import ClassSplits
from lpctest.screening.scores import Scores, feature_index, ranking, table_columns, untested_scores
from lpctest.screening.under_design import score_under_design

if TYPE_CHECKING:
    import pandas as pd

_BYTES_PER_TEST = 300  # its row of the table, and the copies on the way there
_BYTES_PER_ROW_OF_A_DESIGN = 50  # each class has its own


def _two_sides(labels: Labels, code: int, against: int) -> Labels:
    others = labels.codes >= 0 if against == THE_REST else labels.codes == against
    names = labels.classes[code], f"all but {labels.classes[code]}" if against == THE_REST else labels.classes[against]
    return Labels(np.select([labels.codes == code, others], [0, 1], -1).astype(np.int32), names)


def _check_comparable(sides: list[Comparison], classes: list[Any]) -> None:
    lost = [repr(label) for label, side in zip(classes, sides, strict=True) if side.hypothesis is None]
    if len(lost) == len(sides):
        sides[0].checked_hypothesis()
    if lost:
        warn(
            f"The design cannot compare {', '.join(lost)} with the other side: on those rows it determines the label. "
            "Such a class gets no p-values. To compare it, use coarser blocks or strata, or fewer covariates."
        )


def _check_size(n_classes: int, shape: tuple[int, int], plan: Plan, has_design: bool) -> None:
    subject = f"{n_classes:,} classes by {shape[1]:,} columns"
    remedy = "Merge some classes, or screen fewer columns at a time."
    if plan.method:
        limits.CLASS_TESTS.check(n_classes * shape[1], f"{subject} make", remedy)
    needed = _BYTES_PER_TEST * shape[1] + _BYTES_PER_ROW_OF_A_DESIGN * shape[0] * has_design
    require_memory(n_classes * needed, f"A table of {subject}", remedy)


class _Sides:
    """Each class with what it is compared against. They are kept only under a design, which makes them costly."""

    def __init__(self, whole: Comparison, codes: list[int], against: int) -> None:
        self.whole, self.codes, self.against = whole, codes, against
        self._kept = list(self._new()) if whole.design.names else None

    def _new(self) -> Iterator[Comparison]:
        return (Comparison(_two_sides(self.whole.labels, code, self.against), self.whole.design) for code in self.codes)

    def __iter__(self) -> Iterator[Comparison]:
        return iter(self._kept or self._new())


def _score_classes(table: Table, each: _Sides, plan: Plan) -> tuple[list[Scores], Floats]:
    """Each class's scores, and the tests' markers. The AUCs come from the ranks, whatever the measure."""
    whole, by_ranks = each.whole, replace(plan, measure=LPC, method=None)
    splits = ClassSplits(whole.labels, each.against)
    if not whole.design.names and plan.measure.is_scanned:
        return score_plainly(table, splits, plan)
    sides = list(each)
    if not whole.design.names:
        _, markers = score_plainly(table, splits, by_ranks)
    else:
        _check_comparable(sides, [whole.labels.classes[code] for code in each.codes])
        scores, markers = score_under_design(table, sides, plan if plan.measure.is_ranked else by_ranks, splits)
        if plan.measure.is_ranked:
            return scores, markers
    table = settled(table)
    untested = untested_scores(table.shape[1], 0)
    return [score_each_column(table, side, plan) if side.hypothesis else untested for side in sides], markers


def _point_out_floor(scores: list[Scores], sides: _Sides, classes: list[Any], rule: Rule, adjust: str | None) -> None:
    """One warning, for the first class that has cause."""
    for label, family, side in zip(classes, scores, sides, strict=True):
        if message := describe_floor(family.pvalues, side.hypotheses(), rule, adjust, "feature"):
            return warn(Message(f"For class {label!r}, and any like it: ", message))


def screen_classes(
    x: Any,
    y: Any,
    *,
    reference: Any = None,
    measure: str = "lpc",
    method: str | None = "auto",
    adjust: str | None = "fdr_bh",
    n_resamples: int = DEFAULT_RESAMPLES,
    sigma2: float = 1.0,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    strata: Any = None,
    clusters: Any = None,
    blocks: Any = None,
    covariates: Any = None,
    aligned: bool = False,
    confidence_level: float | None = None,
    proportions: bool = False,
) -> "pd.DataFrame":
    """Score and test each column of x for each class against all the others, as for marker genes.

    Each class gets what `screen` would give for it alone, and every column is sorted only once.

    Parameters
    ----------
    x, y
        As in `screen`.
    reference
        A class, such as the control. Each other class is compared with its rows alone.
    measure, method, adjust, n_resamples, sigma2, nan_policy, rng, layer, strata, clusters, blocks, covariates
        As in `screen`.
    aligned, confidence_level, proportions
        As in `screen`.

    Returns
    -------
    pandas.DataFrame
        Indexed by (`class`, `feature`), in the order of the classes and then of the input. It has the columns of
        `screen`, adjusted and ranked within each class, with `auc` before `method`.
        The AUC is the chance that a value of the class is
        above one of the others, with ties counting half. Above 0.5, the feature is higher in the class.
        It is taken within any blocks. A class that the design cannot compare has NaN, with a warning.
        Then come `mean` and `mean_others`, the feature's mean in the class and on the other side, and `nonzero` and
        `nonzero_others`, the shares of their rows where it is not 0. No design changes these four.
        Any interval comes last.

    See Also
    --------
    screen : All the classes at once.
    plot_classes : The table as a figure.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eqs. 19–21.

    Examples
    --------
    >>> import lpctest, pandas as pd
    >>> x = pd.DataFrame({"gene": [5, 7, 6, 0, 0, 1, 0, 2, 0], "type": list("aaabbbccc")})
    >>> lpctest.screen_classes(x, "type")[["statistic", "pvalue", "auc"]].round(3)  # doctest: +NORMALIZE_WHITESPACE
                   statistic  pvalue    auc
    class feature
    a     gene         0.550   0.012  1.000
    b     gene         0.182   0.238  0.222
    c     gene         0.114   0.357  0.278
    """
    import pandas as pd

    plan = make_plan(measure, sigma2, method, n_resamples, nan_policy, rng, aligned, confidence_level)
    check_adjustment(adjust)
    design, distance = (
        DesignArguments(strata, clusters, blocks, covariates),
        read_metric(None, "euclidean", proportions),
    )
    table, whole = read_features(x, y, layer, plan, design, distance)
    labels = whole.labels
    against = THE_REST if reference is None else find_class(labels, reference, "reference")
    codes = [code for code in range(len(labels.classes)) if code != against]
    _check_size(len(codes), table.shape, plan, bool(whole.design.names))
    sides = _Sides(whole, codes, against)
    scores, markers = _score_classes(table, sides, plan)
    check_screen(table, whole, plan, scores, sides=sides)
    if plan.method:
        classes = [labels.classes[code] for code in codes]
        _point_out_floor(scores, sides, classes, plan.rule(), adjust)
    if plan.confidence_level:
        point_out_few_units(count for side in sides for count in side.unit_counts())
    aucs, *of_sides = markers.reshape(table.shape[1], len(codes), -1).T.reshape(markers.shape[1], -1)
    parts = [table_columns(family, ranking(family, whole.design.restricts), adjust) for family in scores]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} | {"auc": aucs}
    columns["method"] = np.concatenate([family.pvalues.method_names for family in scores])
    columns |= dict(zip(SIDE_COLUMNS, of_sides, strict=True))
    columns |= limit_columns(np.concatenate([family.limits for family in scores]))
    features = range(table.shape[1]) if table.names is None else table.names
    index = feature_index(labels.only(labels.codes != against), "class", [features] * len(codes))
    return with_attributes(pd.DataFrame(columns, index), distance, () if whole.is_plain else whole.hypotheses())
