"""Which classes differ."""

import math
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest import limits
from lpctest.arrays import Seed
from lpctest.design import DesignArguments
from lpctest.design.hypothesis import Hypothesis, NotComparable
from lpctest.design.study import read_sample
from lpctest.design.units import independent_units
from lpctest.geometry import read_sampling
from lpctest.inference.design_checks import check_design
from lpctest.inference.diagnostics import is_drowned, point_out_drowning, point_out_floor
from lpctest.inference.independence import run_test
from lpctest.inference.interval import fit_interval_model, point_out_few_units
from lpctest.inference.interval.confidence_limits import limit_columns, limits_of, read_level, unknown_limits
from lpctest.inference.multiplicity import adjusted, check_adjustment
from lpctest.inference.null.pvalues import unknown_pvalues
from lpctest.inference.null.rule import check_method, read_rule
from lpctest.inference.results import with_attributes
from lpctest.messages import Keyword, Message, listing, text_of, warn
from lpctest.sample.arguments import check_flag, make_generator
from lpctest.sample.labels import class_column, find_class
from lpctest.sample.metrics import read_metric

if TYPE_CHECKING:
    import pandas as pd


def _point_out_incomparable(pairs: list[str]) -> None:
    warn(
        f"The design cannot compare {listing(pairs, 6)}: on the rows of such a pair it determines the label. They "
        "get no p-value. To compare them, use coarser blocks or strata, or fewer covariates."
    )


def pairwise_test(
    x: Any,
    y: Any,
    *,
    adjust: str | None = "holm",
    method: str = "auto",
    correction: bool = True,
    n_resamples: int = 9999,
    strata: Any = None,
    clusters: Any = None,
    n_projections: int | None = None,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    blocks: Any = None,
    covariates: Any = None,
    reference: Any = None,
    approximate: bool = False,
    n_vertices: int | None = None,
    confidence_level: float | None = None,
    metric: str = "euclidean",
    proportions: bool = False,
) -> "pd.DataFrame":
    """Run `independence_test` on the rows of each pair of classes.

    Under "auto" a pair can reach significance however many pairs there are, if its rows allow that.

    Parameters
    ----------
    x, y
        As in `independence_test`.
    adjust
        A method of statsmodels' `multipletests`, or None.
    method, correction, n_resamples, strata, clusters, n_projections, nan_policy, rng, layer, blocks, covariates
        As in `independence_test`.
    approximate, n_vertices
        The same. Each pair takes its own route.
    reference
        A class, such as the control. Each other class is compared with it alone, and it is `class_a`.
    confidence_level
        Such as 0.95, to add each pair's interval. The intervals are not adjusted for the number of pairs.
    metric, proportions
        As in `independence_test`. The rows get their coordinates once, for all the pairs.

    Returns
    -------
    pandas.DataFrame
        One row for each pair: `class_a`, `class_b`, `statistic`, `pvalue`, `adjusted_pvalue`, `log_pvalue` and
        `method`, as in `IndependenceResult`. With a `confidence_level`, then `estimate`, `low` and `high`, as
        `confidence_interval` gives them for the pair's rows.
        A pair that the design cannot compare has NaN, with a warning, and is left out of the adjustment.

    See Also
    --------
    screen_classes : Which columns mark each class.
    plot_pairwise : The table as a figure.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 15 and Theorem 4(2).

    Examples
    --------
    >>> import lpctest
    >>> lpctest.pairwise_test(range(15), list("abababababccccc")).round(3)
      class_a class_b  statistic  pvalue  adjusted_pvalue  log_pvalue method
    0       a       b      0.030   1.000            1.000       0.000  exact
    1       a       c      0.515   0.008            0.024      -4.836  exact
    2       b       c      0.515   0.008            0.024      -4.836  exact
    """
    import pandas as pd

    rule, generator = read_rule(method, n_resamples), make_generator(rng)
    check_flag("correction", correction)
    check_adjustment(adjust)
    level = read_level(confidence_level)
    sampling = read_sampling(n_projections, n_vertices, approximate)
    design, distance = DesignArguments(strata, clusters, blocks, covariates), read_metric(x, metric, proportions)
    sample = read_sample(x, y, nan_policy, layer=layer, design=design, metric=distance)
    check_method(method, sample.hypothesis)
    codes, classes = sample.labels.codes, sample.labels.classes
    if reference is None:
        remedy = Message("Compare each with one class, by ", Keyword("reference"), ", or merge some classes.")
        limits.PAIRS.check(math.comb(len(classes), 2), f"{len(classes):,} classes make", remedy)
        pairs = list(combinations(range(len(classes)), 2))
    else:
        first = find_class(sample.labels, reference, "reference")
        pairs = [(first, other) for other in range(len(classes)) if other != first]
    rule = rule.for_family(len(pairs))
    statistics, pvalues = np.full(len(pairs), np.nan), unknown_pvalues(len(pairs))
    pair_limits, unit_counts = unknown_limits(len(pairs), level), []
    incomparable, refused, drowned = [], list[str](), False
    finest: list[Hypothesis] = []  # the one that can give the smallest p-value
    for number, (a, b) in enumerate(pairs):
        try:
            pair = sample.keep((codes == a) | (codes == b))
            geometry, observation, _, outcome = run_test(pair, rule, correction, sampling, generator)
        except NotComparable:
            incomparable.append(f"{classes[a]!r} with {classes[b]!r}")
            continue
        except ValueError as error:
            raise ValueError(Message(f"Comparing {classes[a]!r} with {classes[b]!r}: ", text_of(error))) from None
        statistics[number] = observation.statistic
        pvalues.put([number], outcome.pvalue)
        if level:
            units = independent_units(pair.hypothesis)
            pair_limits[number] = limits_of(fit_interval_model(geometry, observation, pair.hypothesis, units), level)
            unit_counts.append(units.count(pair.hypothesis))
        refused += pair.hypothesis.projection.curves.refused
        drowned = drowned or is_drowned(pair.hypothesis, geometry)
        finest = [min([*finest, pair.hypothesis], key=lambda hypothesis: hypothesis.least_pvalue)]
        del geometry  # to make room for the next
    if incomparable:
        _point_out_incomparable(incomparable)
    if drowned:
        point_out_drowning("in x")
    check_design(lambda: sample.points, sample.hypothesis, refused=refused)
    point_out_floor(pvalues, finest, rule, adjust, "pair")
    point_out_few_units(unit_counts)
    names = class_column(sample.labels)
    table = pd.DataFrame(
        {
            "class_a": names.iloc[[a for a, _ in pairs]].reset_index(drop=True),
            "class_b": names.iloc[[b for _, b in pairs]].reset_index(drop=True),
            "statistic": statistics,
            "pvalue": pvalues.values,
            "adjusted_pvalue": adjusted(pvalues, adjust),
            "log_pvalue": pvalues.logs,
            "method": pvalues.method_names,
        }
        | limit_columns(pair_limits)
    )
    return with_attributes(table, distance, sample.hypothesis)
