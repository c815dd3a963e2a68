"""The figure of a power analysis."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lpctest.inference.power import PowerResult
from lpctest.plots.canvas import axes_or_new, check_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
