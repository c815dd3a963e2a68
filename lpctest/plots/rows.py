"""Figures of the rows themselves, by class."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.design.study import read_sample
from lpctest.estimators.coordinates import Ordination, ordinate
from lpctest.messages import printable, require
from lpctest.plots.canvas import AS_TEXT, axes_or_new, check_class_count, short_names
from lpctest.sample.labels import Labels
from lpctest.sample.metrics import read_metric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN_APART = 2000  # rows; with more, the classes take turns, so that none covers the others
_MOST_BY_COLOUR = 8  # classes; with more, each is also named where it lies


def _add_legend(ax: "Axes", handles: list[Any], labels: Labels, is_numbered: bool = False, **options: Any) -> None:
    """Beside the axes, with each class's size."""
    # The names go in afterwards: before 3.10, matplotlib drops one that starts with an underscore.
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(handles) // 17}
    legend = ax.legend(handles, ["class"] * len(handles), fontsize="small", frameon=False, **place | options)
    for code, (text, name) in enumerate(zip(legend.get_texts(), short_names(labels.classes), strict=True)):
        text.update(AS_TEXT | {"text": f"{code + 1}: " * is_numbered + f"{name} ({labels.sizes[code]:,})"})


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
    _add_legend(ax, lines, labels)
    name = getattr(x, "name", None)
    ax.set_xlabel("value" if name is None else printable(name), **AS_TEXT)
    ax.set_ylabel("share of the class at or below")
    return ax


def _colours(count: int) -> list[Any]:
    if count <= 10:
        return [f"C{code}" for code in range(count)]
    maps = require("matplotlib", "plots", "Plotting").colormaps
    return [*maps["tab20"].colors[::2], *maps["tab20"].colors[1::2], *maps["tab20b"].colors[::2]]


def draw_ordination(ordination: Ordination, labels: Labels, ax: "Axes | None" = None) -> "Axes":
    (places, shares), n, count = ordination, len(labels.codes), len(labels.classes)
    check_class_count(count)
    ax, colours = axes_or_new(ax, 7.5 + 1.5 * (count > 16), 5), _colours(count)
    style: dict[str, Any] = {
        "s": float(np.clip(18_000 / n, 1.5, 30)),
        "alpha": 0.8,
        "linewidths": 0,
        "rasterized": n > _MOST_DRAWN_APART,
    }
    turns, handles = 12 if n > _MOST_DRAWN_APART else 1, {}
    for turn in range(turns):
        for code in np.argsort(-labels.sizes, kind="stable"):
            own = places[labels.codes == code][turn::turns]
            handles[code] = ax.scatter(*own.T, color=colours[code], marker="os^"[code // 10], **style)
    names = short_names(labels.classes) if count > _MOST_BY_COLOUR else []
    is_numbered = any(len(name) > 3 for name in names)  # long names would hide the rows
    for code, name in enumerate(names):
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colours[code], "alpha": 0.85}
        across, up = np.median(places[labels.codes == code], axis=0)
        ax.text(
            across,
            up,
            str(code + 1) if is_numbered else name,
            ha="center",
            va="center",
            fontsize="x-small",
            bbox=box,
            **AS_TEXT,
        )
    _add_legend(ax, [handles[code] for code in range(count)], labels, is_numbered, markerscale=(30 / style["s"]) ** 0.5)
    ax.set_xlabel(f"axis 1 ({shares[0]:.1%} of the variation in angles)")
    ax.set_ylabel(f"axis 2 ({shares[1]:.1%})")
    ax.locator_params(nbins=6)
    ax.set_aspect("equal", "datalim")
    return ax


def plot_ordination(
    x: Any,
    y: Any,
    *,
    nan_policy: str = "raise",
    layer: str | None = None,
    ax: "Axes | None" = None,
    metric: str = "euclidean",
    proportions: bool = False,
) -> "Axes":
    """The rows in the two leading axes of the angles that LPC is built from, coloured by class.

    It is like a plot of principal components, but an outlier can be no further out than any other row at the edge.
    The axes never see the labels, so classes that lie apart here really do. Those that overlap may differ on others.

    Parameters
    ----------
    x, y, nan_policy, layer
        As in `lpc`. Past 1,024 rows, the axes are estimated from that many, and every row is placed on them.
    ax
        The axes to draw on. The default is a new figure.
    metric, proportions
        As in `independence_test`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Their titles give each one's share of the whole.

    See Also
    --------
    independence_test : Whether the classes differ.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 11.

    Examples
    --------
    >>> import lpctest
    >>> from matplotlib.figure import Figure
    >>> x = [[0, 0], [1, 0], [0, 1], [2, 2], [3, 2], [2, 3]]
    >>> len(lpctest.plot_ordination(x, list("aaabbb"), ax=Figure().subplots()).collections)
    2
    """
    sample = read_sample(x, y, nan_policy, layer=layer, ranked=False, metric=read_metric(x, metric, proportions))
    check_class_count(len(sample.labels.classes))
    return draw_ordination(ordinate(sample.points), sample.labels, ax)
