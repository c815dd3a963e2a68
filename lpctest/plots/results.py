"""Figures of tests and of their power."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.inference.power import PowerResult
from lpctest.inference.results import IndependenceResult, format_pvalue
from lpctest.plots.canvas import (
    AS_TEXT,
    axes_or_new,
    check_class_count,
    check_result,
    check_table,
    draw_intervals,
    has_intervals,
    short_names,
)
from lpctest.sample.arguments import check_between

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BELOW_LEGEND = 0.75  # of the axes' height
_MOST_PAIRS = 60  # whose intervals fit on a page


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


def _plot_pairs_intervals(table: Any, alpha: float, ax: "Axes | None") -> "Axes":
    best = table.sort_values("estimate", ascending=False, kind="stable").head(_MOST_PAIRS)
    ax, (firsts, names) = axes_or_new(ax, 7, 1.4 + 0.22 * len(best)), map(short_names, (best.class_a, best.class_b))
    if table.class_a.nunique() == 1:
        title = f"Each class against {firsts[0]}"
    else:
        title = "Pairs of classes"
        names = [f"{first} and {second}" for first, second in zip(firsts, names, strict=True)]
    draw_intervals(ax, best, names, alpha)
    ax.set_title(title + f": the top {len(best)} of {len(table):,}" * (len(best) < len(table)), **AS_TEXT)
    return ax


def plot_pairwise(table: Any, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
    """The LPC of each pair of classes, as a triangular matrix.

    Dark cells are pairs that lie far apart, and pale ones overlap. A table with intervals gets those in place of the
    matrix, from the largest estimate down.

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
    if has_intervals(table):
        return _plot_pairs_intervals(table, alpha, ax)
    columns, rows = (list(dict.fromkeys(table[side])) for side in ("class_a", "class_b"))
    check_class_count(len(rows) + 1)
    ax = axes_or_new(ax, 5 + 0.4 * len(columns), 3.6 + 0.35 * len(rows))
    matrix = np.full((len(rows), len(columns)), np.nan)
    largest = table.statistic.fillna(0).max() or 1.0
    for pair in table.dropna(subset="statistic").itertuples():
        row, column = rows.index(pair.class_b), columns.index(pair.class_a)
        matrix[row, column], colour = pair.statistic, "white" if pair.statistic > 0.6 * largest else "black"
        text = f"{pair.statistic:.{2 if largest > 0.1 else 3}f}" + "*" * bool(pair.adjusted_pvalue <= alpha)
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    image = ax.imshow(matrix, cmap="Blues", vmin=0, vmax=largest, aspect="auto")
    # An inset stays beside its axes, where a layout would push the bar past the widest neighbour's legend.
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="LPC")
    ax.set_xticks(range(len(columns)), short_names(columns), rotation=40, ha="right", rotation_mode="anchor", **AS_TEXT)
    ax.set_yticks(range(len(rows)), short_names(rows), **AS_TEXT)
    ax.set_title(f"Pairs of classes (* adjusted p ≤ {alpha:g})")
    ax.spines[:].set_visible(False)
    return ax


# The figure of a power analysis.

_SHOWN_POWERS = 0.2, 0.99  # the rows run from where the largest effect has the first to where the estimate has the last
_MARGIN = 1.5  # the factor by which they run on, at either end
_ROOM_FOR_THREES = 1000  # the most that they can span with ticks at 30 and 300 too
_POINTS = 80


def _rows_to_show(result: PowerResult) -> list[int]:
    curve = result._curve
    first, last = _SHOWN_POWERS
    ends = [curve.rows_for(first, result.effect_high), result.n_samples, curve.rows_for(last, result.effect)]
    ends += [curve.rows_for(last, result.effect_high), result.high if result.solved_for == "n_samples" else math.inf]
    ends = [end for end in ends if math.isfinite(end)]
    return sorted({round(n) for n in np.geomspace(max(min(ends) / _MARGIN, 2), max(ends) * _MARGIN, _POINTS)})


def plot_power(result: PowerResult, *, ax: "Axes | None" = None) -> "Axes":
    """The power against the number of rows, with the band that the pilot's interval implies.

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
    ax, rows, curve = axes_or_new(ax, 6.4, 4.2), _rows_to_show(result), result._curve
    from matplotlib.ticker import LogLocator  # only now is Matplotlib known to be there

    effects = result.effect_low, result.effect, result.effect_high
    lowest, expected, highest = ([curve.power(n, effect) for n in rows] for effect in effects)
    ax.plot(rows, expected, color="C0", label=f"LPC = {result.effect:.3g}")
    if result.effect_low < result.effect_high:
        label = f"the pilot's 95% interval, {result.effect_low:.2g} to {result.effect_high:.2g}"
        ax.fill_between(rows, lowest, highest, color="C0", alpha=0.2, linewidth=0, label=label)
    if math.isfinite(result.n_samples):
        label = f"{result.n_samples:,} rows: power {result.power:.2g}"
        ax.plot(result.n_samples, result.power, "o", color="C3", label=label)
    ax.set(xscale="log", xlim=(rows[0], rows[-1]), ylim=(0, 1.02), title=f"Power of the test at level {result.alpha:g}")
    ax.set(xlabel="rows, in all classes together", ylabel="power")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if rows[-1] < _ROOM_FOR_THREES * rows[0] else (1,)))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.xaxis.set_minor_formatter("")
    ax.legend(loc="best", fontsize="small")
    return ax
