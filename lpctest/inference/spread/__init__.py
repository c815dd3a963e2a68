"""The test for a difference in spread."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpctest.adjustment import adjusted_geometry
from lpctest.arrays import Floats, Seed
from lpctest.design import Design, DesignArguments
from lpctest.design.exchangeability import in_mixed_groups
from lpctest.design.hypothesis import Hypothesis
from lpctest.design.study import Sample, read_sample
from lpctest.geometry.scores import Scores
from lpctest.inference.design_checks import check_design
from lpctest.inference.diagnostics import point_out_floor
from lpctest.inference.null.constants import LEVEL
from lpctest.inference.null.geometry_tests import Outcome, find_outcome, flip_test, geometry_test
from lpctest.inference.null.rule import Rule, read_rule
from lpctest.inference.results import (
    Summary,
    describe_classes,
    describe_curves,
    describe_method,
    describe_sample,
    format_pvalue,
)
from lpctest.inference.spread.covariates import in_bands, with_categories_as_blocks
from lpctest.inference.spread.scores import FEWEST_UNITS, SpreadLayout, in_parts, read_cells, spread_scores
from lpctest.messages import printable, warn
from lpctest.sample.arguments import check_flag, make_generator
from lpctest.sample.labels import Labels, NotComparable
from lpctest.sample.metrics import read_metric
from lpctest.sample.points import Points

if TYPE_CHECKING:
    import pandas as pd

QUANTILES = 0.05, 0.25, 0.5, 0.75, 0.95  # of each class's distances, for its figure
_ENOUGH_UNITS = 8  # in a class, for the level to hold: see docs/calibration.md
_PAIRS_IF_APPROXIMATE = 4_000_000  # about a second
_SMALLEST_PART = 32  # units, whose pairs give nine tenths of the power of all, even in one column


@dataclass(frozen=True, repr=False)
class SpreadResult(Summary):
    """The outcome of `spread_test`. It holds nothing of the data.

    Attributes
    ----------
    statistic
        Each row has a score for how far it lies from its classmates. This is the share of the scores' variance
        that lies between the classes.
    pvalue, log_pvalue
        The p-value and its natural logarithm.
    spreads
        A Series, indexed by class: the median distance between two of its rows, by the metric.
    method, n_samples, classes, class_sizes, n_resamples, adjusted_for, omitted, metric, proportions, varies, curves
        As in `IndependenceResult`.
    part_size
        With `approximate=True`, the most rows or subjects that were compared with each other; 0 for all.

    See Also
    --------
    spread_test : Makes one.
    plot_spread : Draws one.

    References
    ----------
    Gijbels and Omelka, *Testing for Homogeneity of Multivariate Dispersions Using Dissimilarity Measures* (2013).

    Examples
    --------
    >>> import lpctest
    >>> lpctest.spread_test([*range(10), *range(0, 100, 10)], list(10 * "a" + 10 * "b")).spreads.to_dict()
    {'a': 3.0, 'b': 30.0}
    """

    statistic: float
    pvalue: float
    log_pvalue: float
    method: str
    n_samples: int
    classes: tuple[Any, ...]
    class_sizes: tuple[int, ...]
    n_resamples: int
    adjusted_for: tuple[str, ...]
    part_size: int
    _design: tuple[str, ...]
    _quantiles: tuple[tuple[float, ...], ...]  # for each class
    omitted: tuple[int, ...] = field(default=(), kw_only=True)
    metric: str = field(default="euclidean", kw_only=True)
    proportions: bool = field(default=False, kw_only=True)
    varies: str = field(default="", kw_only=True)
    curves: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def _medians(self) -> list[float]:
        return [own[QUANTILES.index(0.5)] for own in self._quantiles]

    @property
    def spreads(self) -> "pd.Series":
        import pandas as pd

        return pd.Series(self._medians, pd.Index(self.classes, name="class", tupleize_cols=False), name="spread")

    def to_dict(self) -> dict[str, Any]:
        """The public fields by name. `spreads` is a list, in the order of `classes`."""
        return super().to_dict() | {"spreads": self._medians}

    def _finding(self) -> str:
        if self.pvalue > LEVEL:
            return (
                f"No difference in spread was found at the {LEVEL:.0%} level, which does not show that there is none."
            )
        return "The classes differ in spread. This says nothing of their centres."

    def summary(self) -> tuple[str, dict[str, str]]:
        method = describe_method(self.method, self.n_resamples, self._design)
        spreads = describe_classes(self.classes, (f"{median:.4g}" for median in self._medians))
        sampled = {"distances": f"within random parts of up to {self.part_size:,}"} if self.part_size else {}
        return "Spread test: do the classes differ in spread, wherever their centres are?", (
            {
                "p-value": f"{format_pvalue(self.log_pvalue)} ({method})",
                "finding": self._finding(),
                "spreads": f"{spreads}: the median distance between two rows",
            }
            | describe_sample(self)
            | describe_curves(self.curves)
            | sampled
        )


def _refuse_small_classes(labels: Labels, cells: SpreadLayout, has_blocks: bool) -> None:
    if len(small := np.setdiff1d(labels.codes, labels.codes[cells.has_spread])):
        count = int(cells.n_units[labels.codes == small[0]].max())
        where = " in any one block" if has_blocks and not cells.are_matched else ""
        others = f", and is one of {len(small):,} small classes" if len(small) > 1 else ""
        raise NotComparable(
            f"Class {printable(repr(labels.classes[small[0]]))} has only {count} {cells.unit_name}{'s' * (count > 1)}"
            f"{where}{others}. A spread needs at least {FEWEST_UNITS}. Leave out or merge the small classes."
        )


def _point_out_small_classes(labels: Labels, cells: SpreadLayout, blocks: Labels | None) -> None:
    counts = np.bincount(labels.codes[np.unique(cells.units, return_index=True)[1]])
    if counts.min() < _ENOUGH_UNITS:
        warn(
            f"Class {printable(repr(labels.classes[counts.argmin()]))} has only {counts.min()} {cells.unit_name}s. "
            f"With fewer than {_ENOUGH_UNITS}, a p-value can be several times too small, most of all for skewed or "
            "tied data. Treat a small one as a rough guide, or merge or leave out the small classes."
        )
    if cells.are_matched and blocks and counts.min() < len(blocks.classes):
        warn(
            f"Class {printable(repr(labels.classes[counts.argmin()]))} is in only {counts.min():,} of the "
            f"{len(blocks.classes):,} blocks. If the blocks that it lacks differ from the others, the p-value can be "
            "far too small. Keep the blocks that have every class, or compare two classes at a time."
        )


def _rows_with_a_spread(sample: Sample) -> tuple[Sample, Design, SpreadLayout]:
    """Those rows, their design with any categorical covariates as blocks, and their cells."""
    design = with_categories_as_blocks(sample.design, sample.labels)
    cells = read_cells(sample.labels, design)
    is_within = design.is_within_subjects(sample.labels)
    sets, name = (design.clusters, "subject") if is_within else (design.blocks if cells.are_matched else None, "block")
    if sets and not (kept := in_mixed_groups(sample.labels.codes, sets.codes)).all():
        if not kept.any():
            raise NotComparable("Each block has only one class. For repeated measures, pass the subjects as clusters.")
        warn(
            f"{np.count_nonzero(~kept):,} of {len(kept):,} rows were left out, because their {name} has only one "
            f"class. Rows are compared across the {name}s, so each class must have the same ones."
        )
        return _rows_with_a_spread(sample.keep(kept))
    _refuse_small_classes(sample.labels, cells, design.blocks is not None)
    if (kept := cells.has_spread).all():
        return sample, design, cells
    warn(
        f"{np.count_nonzero(~kept):,} of {len(kept):,} rows were left out, because their class has fewer than "
        f"{FEWEST_UNITS} {cells.unit_name}s in their block, and so no spread there. Merge small blocks to keep them."
    )
    return _rows_with_a_spread(sample.keep(kept))


def _quantiles(labels: Labels, by_cell: list[tuple[int, Floats]]) -> tuple[tuple[float, ...], ...]:
    by_class: list[list[Floats]] = [[] for _ in labels.classes]
    for row, distances in by_cell:
        by_class[labels.codes[row]].append(distances)
    return tuple(tuple(np.quantile(np.concatenate(parts), QUANTILES).tolist()) for parts in by_class)


class Spreads(NamedTuple):
    sample: Sample  # of the rows that have a spread, with the design as it was given
    hypothesis: Hypothesis  # of their scores
    statistic: float
    outcome: Outcome
    quantiles: tuple[tuple[float, ...], ...]
    part_size: int


def compare_spreads(sample: Sample, rule: Rule, approximate: bool, rng: np.random.Generator) -> Spreads:
    """Score each row by its distances to its classmates, and test the scores as any response."""
    sample, design, cells = _rows_with_a_spread(sample)
    _point_out_small_classes(sample.labels, cells, design.blocks)
    banded = replace(sample, design=design)
    if design.covariates:
        banded = in_bands(banded, cells)
        cells = read_cells(sample.labels, banded.design)
    hypothesis = banded.hypothesis
    part_size = max(2 * _PAIRS_IF_APPROXIMATE // len(sample.x), _SMALLEST_PART)
    is_sampled = approximate and cells.n_units.max() > part_size
    cells = in_parts(cells, part_size, rng) if is_sampled else cells
    scores, by_cell = spread_scores(banded.x, cells)
    check_design(lambda: Points(scores[:, None]), hypothesis)
    residuals = hypothesis.projection.residuals(scores)
    geometry, statistic = adjusted_geometry(Scores(residuals), hypothesis)
    if hypothesis.flipped is None:
        test = geometry_test(geometry, hypothesis, statistic, rng)
    else:  # pseudo-values show the error of their plain mean, and not that of a robust one
        test = flip_test(Points(residuals[:, None]), hypothesis, rng, is_robust=False)
    # A class's scores share a small error. Where a few rows carry the spread, permutations would take it for evidence.
    test = replace(test, exchangeable=False)
    return Spreads(
        sample,
        hypothesis,
        statistic,
        find_outcome(test, rule),
        _quantiles(sample.labels, by_cell),
        part_size if is_sampled else 0,
    )


def spread_test(
    x: Any,
    y: Any,
    *,
    blocks: Any = None,
    clusters: Any = None,
    n_resamples: int = 9999,
    approximate: bool = False,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    metric: str = "euclidean",
    proportions: bool = False,
    covariates: Any = None,
) -> SpreadResult:
    """Test whether the classes differ in spread, wherever their centres are.

    It ranks the distances between rows of the same class, so no shift of a class can move it, and it needs no
    moments. Its level is approximate. At 5% it was at most 0.08 from eight rows in a class, and fewer give a warning.

    Parameters
    ----------
    x, y
        As in `independence_test`. Each class needs at least three rows.
    blocks
        Each row's batch or site. Rows are compared within it, so blocks may differ in both centre and spread.
        Where most blocks have only a row or two of a class, as pairs do, rows are compared across the blocks, and
        their scores within them. A block with one class is then left out.
    clusters
        Each row's subject, for repeated measures. Only rows of different subjects are compared, and the p-value
        compares the subjects. Each class needs at least three. A label that varies within them is tested there.
    approximate
        For many thousands of rows: compare each only with a random part of its class, in linear memory.
    n_resamples, nan_policy, rng, layer
        As in `independence_test`.
    metric, proportions
        As in `independence_test`. The test and its spreads use these very distances.
    covariates
        One column or several, as in `independence_test`. Each may move the rows and change their spread, along a
        smooth curve. Its shift is removed, and rows are compared with others that are alike in it, in `spreads` too.

    Returns
    -------
    SpreadResult
        The p-value, and each class's spread.

    See Also
    --------
    omnibus_test : Any kind of difference.
    plot_spread : The result as a figure.

    References
    ----------
    Gijbels and Omelka, *Testing for Homogeneity of Multivariate Dispersions Using Dissimilarity Measures* (2013), which
    compares the distances themselves.

    Examples
    --------
    >>> import lpctest, numpy as np
    >>> y = np.arange(120) % 2
    >>> x = np.random.default_rng(0).standard_cauchy((120, 5))
    >>> lpctest.spread_test(x + 100 * y[:, None], y).pvalue > 0.05
    True
    >>> lpctest.spread_test(x * (1 + 2 * y[:, None]), y).pvalue < 0.001
    True
    """
    check_flag("approximate", approximate)
    rule, generator = read_rule("auto", n_resamples), make_generator(rng)
    design, distance = DesignArguments(None, clusters, blocks, covariates), read_metric(x, metric, proportions)
    given = read_sample(x, y, nan_policy, layer=layer, ranked=False, design=design, metric=distance)
    sample, hypothesis, statistic, outcome, quantiles, part_size = compare_spreads(given, rule, approximate, generator)
    if hypothesis.design.names:
        point_out_floor(outcome.pvalue, [hypothesis], rule, None, "test")
    return SpreadResult(
        statistic=statistic,
        pvalue=outcome.pvalue.values.item(),
        log_pvalue=outcome.pvalue.logs.item(),
        method=outcome.pvalue.method_names.item(),
        n_samples=len(sample.x),
        classes=sample.labels.classes,
        class_sizes=tuple(sample.labels.sizes.tolist()),
        n_resamples=outcome.n_resamples,
        adjusted_for=sample.design.for_label(sample.labels).adjusted_for,
        part_size=part_size,
        _design=given.design.names,
        _quantiles=quantiles,
        omitted=sample.omitted,
        varies=hypothesis.varies,
        curves=hypothesis.curves,
        **distance.fields,
    )
