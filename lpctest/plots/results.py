"""Figures of tests and of their power."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.inference.power import PowerResult
from lpctest.inference.results import IndependenceResult, format_pvalue
from lpctest.messages import printable
from lpctest.plots.canvas import (
    AS_TEXT,
    add_legend,
    axes_or_new,
    check_class_count,
    check_result,
    check_table,
    distinct_colours,
    draw_intervals,
    draw_matrix,
    has_intervals,
    short_names,
)
from lpctest.sample.arguments import check_between

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BELOW_LEGEND = 0.75  # of the axes' height
_MOST_PAIRS = 60  # whose intervals fit on a page
_DODGE = 0.6  # of the space between two levels, over which their pairs stand side by side
_LONGEST_UPRIGHT = 5  # letters of a level's name


def plot_null(result: IndependenceResult, *, ax: "Axes | None" = None) -> "Axes":
    """The statistic's distribution under independence, with the observed value.

    The p-value is the area to the right of the observed value.

    Parameters
    ----------
    result
        From `independence_test`. An observed value far off the scale is shown by an arrow.
    ax
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    independence_test : Makes the result.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 4(2).

    Examples
    --------
    >>> import lpctest
    >>> from matplotlib.figure import Figure
    >>> result = lpctest.independence_test([1, 2, 3, 4, 5, 6], list("aaabbb"))
    >>> lpctest.plot_null(result, ax=Figure().subplots()).get_title()
    'Test of independence: p = 0.1'
    """
    check_result(result, IndependenceResult, "independence_test")
    ax = axes_or_new(ax, 6.4, 4)
    tested, observed = result._tested
    density, edges, name = result.null_density()
    ax.stairs(density, edges, fill=True, color="C0", alpha=0.6, label=f"under independence ({name})")
    label = f"observed: {observed:.3g}"
    if observed < edges[-1] + 3 * np.ptp(edges):
        ax.axvline(observed, ymax=_BELOW_LEGEND, color="C3", linewidth=2, label=label)
    else:
        style = {"arrowstyle": "->", "color": "C3", "linewidth": 2}
        ax.annotate(label, (1, 0.3), (0.9, 0.3), "axes fraction", arrowprops=style, color="C3", ha="right", va="center")
    title = "Test for a trend" if result.scores else "Test of independence"
    ax.set(xlabel=tested, ylabel="density", title=f"{title}: p = {format_pvalue(result.log_pvalue)}")
    ax.set_ylim(0, density.max() / _BELOW_LEGEND)
    ax.locator_params(axis="x", nbins=6)
    ax.legend(loc="upper right", fontsize="small")
    return ax


def _pair_names(table: Any) -> tuple[str, list[str]]:
    """A title, and a name for each row."""
    firsts, names = map(short_names, (table.class_a, table.class_b))
    if table.class_a.nunique() == 1:
        return f"Each class against {firsts[0]}", names
    return "Pairs of classes", [f"{first} and {second}" for first, second in zip(firsts, names, strict=True)]


def _plot_pairs_by_level(table: Any, alpha: float, ax: "Axes | None") -> "Axes":
    (column, levels), row = table.by.factorize(), table.groupby(["class_a", "class_b"], sort=False).ngroup()
    cells = table.assign(row=row, column=column)
    title, names = _pair_names(cells.drop_duplicates("row"))
    check_class_count(len(names), "pairs")
    check_class_count(len(levels), "levels")
    size = (6 + 0.25 * len(levels), 4.2) if has_intervals(table) else (4.5 + 0.5 * len(levels), 2 + 0.35 * len(names))
    ax = axes_or_new(ax, *size)
    ax.set_xlabel(printable(table.attrs.get("by", "")), **AS_TEXT)
    if not has_intervals(table):
        draw_matrix(ax, cells, levels, names, alpha)
        ax.set_title(f"{title} (* adjusted p ≤ {alpha:g})", **AS_TEXT)
        return ax
    lines, colours = [], distinct_colours(len(names))
    for number, own in cells.groupby("row"):
        places, colour = own.column + _DODGE * ((number + 0.5) / len(names) - 0.5), colours[number]
        lines += ax.plot(places, own.estimate, color=colour, linewidth=1)
        ax.vlines(places, own.low, own.high, color=colour, alpha=0.6)
        fills = [colour if pvalue <= alpha else "white" for pvalue in own.adjusted_pvalue]
        ax.scatter(places, own.estimate, 28, fills, edgecolors=colour, zorder=3)
    ax.axhline(0, color="0.3", linewidth=0.8)
    texts = short_names(levels)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if max(map(len, texts)) > _LONGEST_UPRIGHT else {}
    ax.set_xticks(range(len(levels)), texts, **slant | AS_TEXT)
    ax.set_ylabel("estimated LPC, with its confidence interval")
    ax.set_title(f"{title} (filled: adjusted p ≤ {alpha:g})", **AS_TEXT)
    add_legend(ax, lines, names)
    return ax


def _plot_pairs_intervals(table: Any, alpha: float, ax: "Axes | None") -> "Axes":
    best = table.sort_values("estimate", ascending=False, kind="stable").head(_MOST_PAIRS)
    ax, (title, names) = axes_or_new(ax, 7, 1.4 + 0.22 * len(best)), _pair_names(best)
    draw_intervals(ax, best, names, alpha)
    ax.set_title(title + f": the top {len(best)} of {len(table):,}" * (len(best) < len(table)), **AS_TEXT)
    return ax


def plot_pairwise(table: Any, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
    """The LPC of each pair of classes, as a triangular matrix.

    Dark cells are pairs that lie far apart, and pale ones overlap. A table with intervals gets those in place of the
    matrix, from the largest estimate down. With `by`, the levels run across, and any intervals follow each pair along
    them.

    Parameters
    ----------
    table
        From `pairwise_test`.
    alpha
        Pairs whose adjusted p-value is at most this get a star. Among intervals, the others are grey.
    ax
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    pairwise_test : Makes the table.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 15.

    Examples
    --------
    >>> import lpctest
    >>> from matplotlib.figure import Figure
    >>> table = lpctest.pairwise_test(range(10), list("aaaaabbbbb"))
    >>> lpctest.plot_pairwise(table, ax=Figure().subplots()).texts[0].get_text()
    '0.52*'
    """
    check_table(table, {"class_a", "class_b", "statistic", "adjusted_pvalue"}, "pairwise_test")
    check_between("alpha", alpha, 0, 1, 0.05)
    if "by" in table.columns:
        return _plot_pairs_by_level(table, alpha, ax)
    if has_intervals(table):
        return _plot_pairs_intervals(table, alpha, ax)
    (column, columns), (row, rows) = table.class_a.factorize(), table.class_b.factorize()
    check_class_count(len(rows) + 1)
    ax = axes_or_new(ax, 5 + 0.4 * len(columns), 3.6 + 0.35 * len(rows))
    draw_matrix(ax, table.assign(row=row, column=column), columns, rows, alpha)
    ax.set_title(f"Pairs of classes (* adjusted p ≤ {alpha:g})")
    return ax


# The figure of a power analysis.

_SHOWN_POWERS = 0.2, 0.99  # the rows run from where the largest effect has the first to where the estimate has the last
_MARGIN = 1.5  # the factor by which they run on, at either end
_ROOM_FOR_THREES = 1000  # the most that they can span with ticks at 30 and 300 too
_POINTS = 80


def _sizes_to_show(result: PowerResult) -> list[int]:
    curve = result._curve
    first, last = _SHOWN_POWERS
    ends = [curve.units_for(first, result.effect_high), result.n_units, curve.units_for(last, result.effect)]
    ends += [
        curve.units_for(last, result.effect_high),
        curve.units_in(result.high) if result.solved_for == "n_samples" else math.inf,
    ]
    ends = [end for end in ends if math.isfinite(end)]
    return sorted({round(n) for n in np.geomspace(max(min(ends) / _MARGIN, 2), max(ends) * _MARGIN, _POINTS)})


def plot_power(result: PowerResult, *, ax: "Axes | None" = None) -> "Axes":
    """The power against the size of the study, with the band that the pilot's interval implies.

    A band whose lower edge never rises is that of a pilot that cannot rule out no effect.

    Parameters
    ----------
    result
        From `power_analysis`.
    ax
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    power_analysis : Makes the result.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 4.

    Examples
    --------
    >>> import lpctest
    >>> from matplotlib.figure import Figure
    >>> result = lpctest.power_analysis(range(40), [0, 1] * 20, power=0.8, effect=0.03)
    >>> lpctest.plot_power(result, ax=Figure().subplots()).get_title()
    'Power of the test at level 0.05'
    """
    check_result(result, PowerResult, "power_analysis")
    ax, sizes, curve = axes_or_new(ax, 6.4, 4.2), _sizes_to_show(result), result._curve
    from matplotlib.ticker import LogLocator  # only now is Matplotlib known to be there

    effects = result.effect_low, result.effect, result.effect_high
    lowest, expected, highest = ([curve.power(n, effect) for n in sizes] for effect in effects)
    ax.plot(sizes, expected, color="C0", label=f"LPC = {result.effect:.3g}")
    if result.effect_low < result.effect_high:
        label = f"the pilot's 95% interval, {result.effect_low:.2g} to {result.effect_high:.2g}"
        ax.fill_between(sizes, lowest, highest, color="C0", alpha=0.2, linewidth=0, label=label)
    if math.isfinite(result.n_samples):
        label = f"{result.n_units:,} {result.unit}: power {result.power:.2g}"
        ax.plot(result.n_units, result.power, "o", color="C3", label=label)
    ax.set(
        xscale="log", xlim=(sizes[0], sizes[-1]), ylim=(0, 1.02), title=f"Power of the test at level {result.alpha:g}"
    )
    ax.set(xlabel=f"{result.unit}, in all classes together", ylabel="power")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if sizes[-1] < _ROOM_FOR_THREES * sizes[0] else (1,)))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.xaxis.set_minor_formatter("")
    ax.legend(loc="best", fontsize="small")
    return ax
