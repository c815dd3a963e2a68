"""Figures of which kind of difference a test found."""

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from lpctest.inference.null.constants import LEVEL
from lpctest.inference.omnibus import SIGNS_OF, OmnibusResult
from lpctest.inference.results import describe_metric, format_pvalue
from lpctest.inference.spread import SpreadResult
from lpctest.plots.canvas import AS_TEXT, axes_or_new, check_class_count, check_result, short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROOM_FOR_TEXT = 1.3  # times the longest bar
_WIDE_RANGE = 100  # of the distances shown, past which the scale is logarithmic


def plot_omnibus(result: OmnibusResult, *, ax: "Axes | None" = None) -> "Axes":
    """The evidence in each view, with what that view is best at.

    A bar that passes the dashed line saw the difference, after allowing for the other three.

    Parameters
    ----------
    result
        From `omnibus_test`.
    ax
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    omnibus_test : Makes the result.

    References
    ----------
    Westfall and Young, *Resampling-Based Multiple Testing* (1993), for the adjusted p-values.

    Examples
    --------
    >>> import lpctest
    >>> from matplotlib.figure import Figure
    >>> result = lpctest.omnibus_test(range(10), list("aaaaabbbbb"))
    >>> len(lpctest.plot_omnibus(result, ax=Figure().subplots()).patches)
    4
    """
    check_result(result, OmnibusResult, "omnibus_test")
    ax = axes_or_new(ax, 7.2, 3.8)
    evidence, line = np.abs(result._log_adjusted) / math.log(10), -math.log10(LEVEL)
    colours = np.where(result.views.adjusted_pvalue <= LEVEL, "C0", "0.7")
    bars = ax.barh(range(len(evidence)), evidence, 0.6, color=colours)
    labels = [f"p = {format_pvalue(log)}" for log in result._log_adjusted]
    ax.bar_label(bars, labels, padding=4, fontsize="small", bbox={"color": "white", "pad": 1})
    ax.axvline(line, color="C3", linestyle="--", linewidth=1)
    names = [textwrap.fill(f"{name.capitalize()}: {signs}", 34) for name, signs in SIGNS_OF.items()]
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set(xlim=(0, _ROOM_FOR_TEXT * max(evidence.max(), line)), ylim=(len(names) - 0.5, -0.5))
    ax.set(xlabel=f"evidence, as −log₁₀ of the adjusted p-value (dashed: {LEVEL:g})")
    ax.set(
        ylabel="each view, and what it is best at",
        title=f"Any kind of difference: p = {format_pvalue(result.log_pvalue)}",
    )
    return ax


def plot_spread(result: SpreadResult, *, ax: "Axes | None" = None) -> "Axes":
    """The distances between two rows of each class, as a box.

    The line in a box is the class's spread. The box holds half of its distances, and the whiskers 90%.

    Parameters
    ----------
    result
        From `spread_test`.
    ax
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    spread_test : Makes the result.

    References
    ----------
    Gijbels and Omelka, *Testing for Homogeneity of Multivariate Dispersions Using Dissimilarity Measures* (2013).

    Examples
    --------
    >>> import lpctest
    >>> from matplotlib.figure import Figure
    >>> result = lpctest.spread_test([*range(10), *range(0, 100, 10)], list(10 * "a" + 10 * "b"))
    >>> lpctest.plot_spread(result, ax=Figure().subplots()).get_yticklabels()[0].get_text()
    'a (10 rows)'
    """
    check_result(result, SpreadResult, "spread_test")
    check_class_count(count := len(result.classes))
    ax, places = axes_or_new(ax, 6.4, 1.8 + 0.4 * count), np.arange(count)
    lowest, low, median, high, highest = np.transpose(result._quantiles)
    ax.hlines(places, lowest, highest, color="C0", zorder=0)
    ax.barh(places, high - low, 0.5, low, color="lightsteelblue", edgecolor="C0")
    ax.vlines(median, places - 0.25, places + 0.25, color="black", linewidth=2)
    names = [
        f"{name} ({size:,} rows)" for name, size in zip(short_names(result.classes), result.class_sizes, strict=True)
    ]
    ax.set_yticks(places, names, **AS_TEXT)
    if 0 < lowest.min() < highest.max() / _WIDE_RANGE:
        ax.set_xscale("log")
    else:
        ax.set_xlim(left=0)
    ax.set(ylim=(count - 0.5, -0.5), title=f"Difference in spread: p = {format_pvalue(result.log_pvalue)}")
    metric = "".join(f" ({name})" for name in describe_metric(result).values())
    ax.set_xlabel(f"distance between two rows of a class{metric}\n(line: the median; box: 50% of pairs; whiskers: 90%)")
    return ax
