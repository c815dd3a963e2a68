"""The figure of one feature, by class."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.design.study import read_sample
from lpctest.messages import printable
from lpctest.plots.canvas import AS_TEXT, add_legend, axes_or_new, check_class_count, class_entries

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_ecdf(
    x: Any, y: Any, *, nan_policy: str = "raise", layer: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each class's empirical distribution function, for one feature. LPC measures how far apart these curves are.

    Parameters
    ----------
    x, y, nan_policy, layer
        As in `lpc`, with a single column.
    ax
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    lpc : The distance between the curves, as a number.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 16.

    Examples
    --------
    >>> import lpctest
    >>> from matplotlib.figure import Figure
    >>> len(lpctest.plot_ecdf([1, 2, 3, 4, 5, 6], list("aaabbb"), ax=Figure().subplots()).lines)
    2
    """
    sample = read_sample(x, y, nan_policy, layer=layer)
    if sample.points.n_columns != 1:
        raise ValueError(f"plot_ecdf draws one feature, and x has {sample.points.n_columns} columns. Pick one.")
    values, labels = sample.points.values[:, 0], sample.labels
    check_class_count(len(labels.classes))
    finite = values[np.isfinite(values)]
    if not len(finite):
        raise ValueError("Every value of x is infinite, so there is no axis to draw. Plot the ranks instead.")
    ax, lines = axes_or_new(ax, 8, 4), []
    ends = [finite.min()], [finite.max()]
    for code in range(len(labels.classes)):
        own = np.sort(values[labels.codes == code])
        steps = np.concatenate([ends[0], np.unique(own[np.isfinite(own)]), ends[1]])
        shares = np.searchsorted(own, steps, side="right") / len(own)
        shares[0] = np.mean(own == -np.inf)
        lines += ax.step(steps, shares, where="post", color=f"C{code % 10}", linestyle=("-", "--", ":")[code // 10])
    low, middle, high = np.quantile(finite, [0.1, 0.5, 0.9])
    if 0 < 30 * (high - low) < np.ptp(finite):  # heavy tails would squeeze the curves into one vertical line
        linear = 10 ** np.round(np.log10(max(high - low, abs(middle))))
        ax.set_xscale("symlog", linthresh=linear, linscale=2)
        ax.set_xticks([tick for tick in ax.get_xticks() if tick == 0 or abs(tick) >= 0.99 * linear])
    add_legend(ax, lines, class_entries(labels))
    name = getattr(x, "name", None)
    ax.set_xlabel("value" if name is None else printable(name), **AS_TEXT)
    ax.set_ylabel("share of the class at or below")
    return ax
