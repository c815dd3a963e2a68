"""A test of each term of a formula."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpctest.arrays import Seed
from lpctest.design.formula import Term
from lpctest.design.hypothesis import Hypothesis, NotComparable
from lpctest.design.model import Model, read_model
from lpctest.design.questions import adjusting_terms, design_of, question_of, varies_within_subjects
from lpctest.design.study import Sample
from lpctest.design.terms import read_terms
from lpctest.geometry import adjusted_points, observe_adjusted
from lpctest.geometry.flips import observe_flips
from lpctest.geometry.routes import Sampling, read_sampling
from lpctest.inference.cautions.covariates import leftover_covariates
from lpctest.inference.independence import effort_for
from lpctest.inference.multiplicity import LEVEL
from lpctest.inference.null.batches.flips import FlipBatch
from lpctest.inference.null.batches.geometry import batch_of_one
from lpctest.inference.null.batches.shared import SharedDraws
from lpctest.inference.null.decide import decide
from lpctest.inference.null.effort import Request, read_request
from lpctest.messages import warn
from lpctest.sample.arguments import check_flag, make_generator

if TYPE_CHECKING:
    import pandas as pd


class _Row(NamedTuple):
    """Of the table. The defaults are those of a term that cannot be tested."""

    df: int
    statistic: float = np.nan
    pvalue: float = np.nan
    log_pvalue: float = np.nan
    method: Any = np.nan


def _degrees_of_freedom(model: Model, term: Term, others: list[Term]) -> tuple[int, int]:
    """The term's, and those that are left beside it to measure chance by."""
    design, labels, n = design_of(term, others, model.design), term.labels, len(model.points)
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


def _point_out_doubts(model: Model, term: Term, others: list[Term], hypothesis: Hypothesis, is_permuted: bool) -> None:
    if hypothesis.least_pvalue > LEVEL:
        units = "rows" if model.design.clusters is None else "subjects"
        warn(
            f"The smallest p-value that this design can give {term.name!r} is {hypothesis.least_pvalue:.2g}, so it "
            f"could not be significant at {LEVEL}. Only more {units} can lower it."
        )
    # An interaction that is in the model, and not adjusted for, would look like a curve.
    numbers = {other.name for other in others if other.numbers is not None}
    numbers -= {other.name for other in others for own in model.terms if own.contains(term) and own.contains(other)}
    if is_permuted and numbers and (names := numbers & set(leftover_covariates(model.points, hypothesis))):
        warn(
            f"x still depends on {' and '.join(map(repr, sorted(names)))} after the adjustment, so the p-value of "
            f"{term.name!r} can be far too small. Allow a curve, as in bs(age, df=4), or for an effect on the spread, "
            "use narrow bands of it as a category."
        )


def _test_term(
    model: Model, term: Term, others: list[Term], request: Request, sampling: Sampling, rng: np.random.Generator
) -> _Row:
    df, left = _degrees_of_freedom(model, term, others)
    if not df or not left:
        _point_out_untested(term, df)
        return _Row(df)
    try:
        hypothesis, units = question_of(term, others, model.design)
    except NotComparable:  # the subjects' terms determine it, though the rows' do not
        _point_out_untested(term, 0)
        return _Row(0)
    points = adjusted_points(Sample(model.points, hypothesis.labels, hypothesis))
    geometry, observation, route = observe_adjusted(points, hypothesis, sampling, rng)
    batch: SharedDraws
    if units is None:
        batch = batch_of_one(geometry, hypothesis, observation.statistic, rng)
    else:
        batch = FlipBatch(observe_flips(points, hypothesis, units), rng)
    batch.kept = []  # as a single test, it shows its progress and may go to a cluster
    pvalue = decide(batch, effort_for(request, sampling, route)).pvalues
    _point_out_doubts(model, term, others, batch.hypothesis, units is None)
    return _Row(df, observation.statistic, pvalue.values.item(), pvalue.logs.item(), pvalue.method_names.item())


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
) -> "pd.DataFrame":
    """Test several factors, their interactions and trends, from one formula.

    A main effect is tested as by `independence_test`, and so for any difference. An interaction, or a term that
    varies within subjects, is tested for a shift alone, in a way that allows unequal spreads. Neither needs moments.

    Parameters
    ----------
    x
        The response, as in `independence_test`. For other distances than Euclid's, pass `embed(distances)`.
    formula
        A right-hand side, such as "diet * week + age". Text and categorical columns are factors, and numbers are
        straight lines. `a:b` is an interaction, `a * b` adds both main effects, and `a / b` nests b in a. `C(week)`
        makes a factor, and `bs(age, df=4)` a curve. A name with spaces goes between backticks.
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

    Returns
    -------
    pandas.DataFrame
        Indexed by term: `df`, `statistic` (the partial LPC), `pvalue`, `log_pvalue` and `method`. With `clusters`,
        `varies` says "between subjects" or "within subjects". A term that the others determine has `df` 0 and NaN,
        with a warning. The p-values are not adjusted for the number of terms.

    See Also
    --------
    independence_test : One label, with an interval; its `scores` test a trend.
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
    request, generator = read_request("auto", n_resamples), make_generator(rng)
    sampling = read_sampling(None, None, approximate)
    model = read_model(x, formula, data, layer, nan_policy, blocks=blocks, clusters=clusters)
    rows = [
        _test_term(model, term, adjusting_terms(model.terms, number, sequential), request, sampling, generator)
        for number, term in enumerate(model.terms)
    ]
    table = pd.DataFrame(rows, pd.Index([term.name for term in model.terms], name="term"))
    if model.design.clusters is not None:
        is_within = [varies_within_subjects(term, model.design) for term in model.terms]
        table["varies"] = np.where(is_within, "within subjects", "between subjects")
    return table
