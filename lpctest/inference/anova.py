"""A test of each term of a formula."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpctest.adjustment import observe_residuals
from lpctest.adjustment.residuals import Residuals
from lpctest.arrays import Floats, Seed
from lpctest.design import DesignArguments
from lpctest.design.formula import Term
from lpctest.design.hypothesis import BETWEEN_SUBJECTS, WITHIN_SUBJECTS
from lpctest.design.model import Model, read_model
from lpctest.design.questions import (
    adjusting_terms,
    design_of,
    fixed_levels_within,
    question_of,
)
from lpctest.design.terms import read_terms
from lpctest.design.units import MANY_BLOCKS, independent_units
from lpctest.geometry import Sampling, read_sampling
from lpctest.inference.design_checks import check_design
from lpctest.inference.independence import rule_for_route
from lpctest.inference.interval import fit_interval_model, point_out_few_units, point_out_no_estimate
from lpctest.inference.interval.confidence_limits import (
    limit_columns,
    limits_of,
    read_level,
    unknown_limits,
)
from lpctest.inference.null.constants import FEWEST_COLUMN_PERMUTATIONS, LEVEL
from lpctest.inference.null.geometry_tests import geometry_test
from lpctest.inference.null.rule import Rule, find_pvalues, quick_rule, read_rule
from lpctest.inference.results import with_attributes
from lpctest.limits import CLASSES_UNDER_DESIGN
from lpctest.messages import warn
from lpctest.sample.arguments import check_flag, make_generator
from lpctest.sample.labels import NotComparable
from lpctest.sample.metrics import read_metric

if TYPE_CHECKING:
    import pandas as pd


class _Row(NamedTuple):
    """Of the table. The defaults are those of a term that cannot be tested."""

    df: int
    statistic: float = np.nan
    pvalue: float = np.nan
    log_pvalue: float = np.nan
    method: Any = np.nan


class _Tested(NamedTuple):
    """A term's row, and what goes in the columns that only some tables have."""

    row: _Row
    curves: tuple[str, ...] = ()
    limits: Floats | float = np.nan


class _Settings(NamedTuple):
    """What every term's test shares."""

    rule: Rule
    sampling: Sampling
    rng: np.random.Generator
    level: float | None  # of any intervals


def _degrees_of_freedom(model: Model, term: Term, others: list[Term]) -> tuple[int, int]:
    """The term's, and those that are left beside it to measure chance by."""
    design, labels, n = design_of(term, others, model.design).for_label(term.labels), term.labels, len(model.points)
    terms = read_terms(design.blocks, design.covariates, n)
    is_plain = terms.rank == 1 and labels.scores is None
    df = len(labels.classes) - 1 if is_plain else len(terms.class_scores(labels))
    names_the_subjects = (
        design.clusters and labels.scores is None and len(labels.classes) == len(design.clusters.classes)
    )
    return df, 0 if names_the_subjects else n - terms.rank - df


def _point_out_untested(term: Term, df: int) -> None:
    if df:
        cause = "it and the terms that it is adjusted for leave nothing to measure chance by. Use fewer terms or levels"
    else:
        cause = "it is constant, or the other terms and the design determine it. Leave it out, or one of them"
    warn(f"{term.name!r} was not tested, because {cause}.")


def _point_out_floor(model: Model, term: Term, least_pvalue: float) -> None:
    if least_pvalue > LEVEL:
        units = "rows" if model.design.clusters is None else "subjects"
        warn(
            f"The smallest p-value that this design can give {term.name!r} is {least_pvalue:.2g}, so it "
            f"could not be significant at {LEVEL}. Only more {units} can lower it."
        )


def _point_out_nesting(term: Term, inner: Term) -> None:
    columns = [name for own in inner.expressions for name in own.variables]
    whole, levels = ":".join(columns), ":".join(name for name in columns if name not in term.variables)
    both = f"(1 | {whole}) if they are numbered afresh in each, or else " if levels != whole else ""
    warn(
        f"{levels!r} is nested in {term.name!r} as a fixed factor, so {term.name!r} is tested against the rows, and "
        f"its p-value speaks of these very levels of {levels!r} alone. If they are a sample, as tanks or subjects are, "
        f"it can be far too small. Make them a random factor: {both}(1 | {levels})."
    )


def _test_term(model: Model, term: Term, others: list[Term], settings: _Settings) -> _Tested:
    rule, sampling, rng, level = settings
    df, left = _degrees_of_freedom(model, term, others)
    if not df or not left:
        _point_out_untested(term, df)
        return _Tested(_Row(df))
    try:
        hypothesis = question_of(term, others, model.design)
    except NotComparable:  # the subjects' terms determine it, though the rows' do not
        _point_out_untested(term, 0)
        return _Tested(_Row(0))
    residuals = Residuals.of(model.points, hypothesis.terms)
    geometry, observation, route = observe_residuals(residuals, hypothesis, sampling, rng)
    if term is not model.random:  # whose adjustments have each been checked for the fixed terms
        check_design(lambda: model.points, hypothesis, term.name)
    if inner := fixed_levels_within(term, model.terms, model.design):
        _point_out_nesting(term, inner)
    test = geometry_test(geometry, hypothesis, observation.statistic, rng, residuals=residuals.curved)
    _point_out_floor(model, term, hypothesis.least_pvalue)
    pvalue, _ = find_pvalues(test, rule_for_route(rule, sampling, route))
    row = _Row(df, observation.statistic, pvalue.values.item(), pvalue.logs.item(), pvalue.method_names.item())
    if not level:
        return _Tested(row, hypothesis.curves)
    # The cells that labels move in are no units.
    units = independent_units(replace(hypothesis, design=replace(hypothesis.design, strata=None)))
    limits = limits_of(fit_interval_model(geometry, observation, hypothesis, units), level)
    if np.isnan(limits).any():
        point_out_no_estimate(term.name)
    else:
        point_out_few_units([units.count(hypothesis)], term.name)
    return _Tested(row, hypothesis.curves, limits)


def _test_random_factor(model: Model, random: Term, settings: _Settings) -> _Tested:
    """Its levels against their rows."""
    if (count := len(random.categories.classes)) > CLASSES_UNDER_DESIGN.most:
        warn(f"{random.name!r} itself was not tested, because it has {count:,} levels. The other terms allow for it.")
        return _Tested(_Row(count - 1))
    of_rows = replace(model, design=replace(model.design, clusters=None), terms=[])
    if count > MANY_BLOCKS:  # each level adds to the time of every permutation
        settings = settings._replace(
            rule=quick_rule("permutation", min(settings.rule.most, FEWEST_COLUMN_PERMUTATIONS))
        )
    return _test_term(of_rows, random, model.terms, settings)


def lpc_anova(
    x: Any,
    formula: str,
    data: Any = None,
    *,
    sequential: bool = False,
    blocks: Any = None,
    clusters: Any = None,
    n_resamples: int = 9999,
    approximate: bool = False,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    confidence_level: float | None = None,
    metric: str = "euclidean",
    proportions: bool = False,
) -> "pd.DataFrame":
    """Test several factors, their interactions and trends, from one formula.

    A main effect is tested as by `independence_test`, and so for any difference. An interaction, or a term that
    varies within subjects, is tested for a shift alone, in a way that allows unequal spreads. Neither needs moments.

    Parameters
    ----------
    x
        The response, as in `independence_test`.
    formula
        A right-hand side, such as "diet * week + age". Text, booleans and categorical columns are factors. A number
        is tested as a straight line, and allowed a smooth curve in the other terms' p-values. `a:b` is an interaction,
        `a * b` adds both main effects, and `a / b` nests a fixed b in a. `C(week)` makes a factor, and `bs(age, df=4)`
        a curve. `(1 | tank)` is a random factor: it acts as `clusters`, and adds a row that tests the tanks against
        their rows. A name with spaces goes between backticks.
    data
        A data frame or a dictionary, with the columns that the formula names. By default they are x's own, or those
        of its `.obs`.
    sequential
        Adjust each term for those before it, with main effects first. By default each is adjusted for every term
        that does not contain it, so their order does not matter.
    blocks
        Each row's batch, site or matched set, or the name of such a column. Every term is adjusted for them.
    clusters
        Each row's subject, for repeated measures. A term that is constant within subjects is judged against the
        differences between them. Any other is tested within them, whatever the correlation of their rows.
    n_resamples, approximate, nan_policy, rng, layer
        As in `independence_test`. A row with a gap is left out of every term's test.
    confidence_level
        Such as 0.95, to add an interval for each term's partial LPC. That of an interaction also takes in what unequal
        spreads leave of the main effects, so it can lie above 0 where the p-value is large. Decide by the p-value.
    metric, proportions
        As in `independence_test`.

    Returns
    -------
    pandas.DataFrame
        Indexed by term: `df`, `statistic` (the partial LPC), `pvalue`, `log_pvalue` and `method`. With `clusters`,
        `varies` says "between subjects", "within subjects" or "random factor". A term that the others determine has
        `df` 0 and NaN, with a warning. The p-values are not adjusted for the number of terms.
        With a `confidence_level`, `estimate`, `low` and `high` follow, as in `ConfidenceInterval`. Where a term is
        adjusted for numbers, a last column `curves` names those whose curves its p-value and interval allow for.

    See Also
    --------
    independence_test : One label; its `scores` test a trend.
    pairwise_test : Which classes of a factor differ.

    References
    ----------
    Hemerik, Goeman and Finos, *Robust Testing in Generalized Linear Models by Sign Flipping Score Contributions*
    (2020), for the test of an interaction.

    Examples
    --------
    >>> import lpctest, numpy as np
    >>> data = {"diet": np.repeat(["a", "b"], 30), "week": np.tile([1, 2, 3], 20)}
    >>> x = np.random.default_rng(0).standard_cauchy((60, 4)) + 4 * (data["diet"] == "b")[:, None]
    >>> table = lpctest.lpc_anova(x, "diet * C(week)", data, rng=0)
    >>> table.df.tolist(), (table.pvalue < 0.05).tolist()
    ([1, 2, 2], [True, False, False])
    """
    import pandas as pd

    check_flag("sequential", sequential)
    level, rule = read_level(confidence_level), read_rule("auto", n_resamples)
    settings = _Settings(rule, read_sampling(None, None, approximate), make_generator(rng), level)
    design, distance = DesignArguments(clusters=clusters, blocks=blocks), read_metric(x, metric, proportions)
    model = read_model(x, formula, data, layer, nan_policy, design, distance)
    tested = [
        _test_term(model, term, adjusting_terms(model.terms, number, sequential), settings)
        for number, term in enumerate(model.terms)
    ]
    names = [term.name for term in model.terms]
    varies = [
        WITHIN_SUBJECTS if model.design.is_within_subjects(own.labels) else BETWEEN_SUBJECTS for own in model.terms
    ]
    if model.random:
        tested.append(_test_random_factor(model, model.random, settings))
        names, varies = [*names, model.random.name], [*varies, "random factor"]
    table = pd.DataFrame([own.row for own in tested], pd.Index(names, name="term"))
    if model.design.clusters is not None:
        table["varies"] = varies
    limits = unknown_limits(len(tested), level)
    for number, own in enumerate(tested):
        limits[number] = own.limits
    table = table.assign(**limit_columns(limits))
    curves = [", ".join(own.curves) for own in tested]
    return with_attributes(table.assign(curves=curves) if any(curves) else table, distance)
