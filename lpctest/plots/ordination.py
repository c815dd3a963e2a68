"""The rows on the two leading axes of their angles."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpctest.arrays import ROUNDED_ZERO, Flags, Floats
from lpctest.design import DesignArguments
from lpctest.design.study import Study, read_study
from lpctest.design.terms import Terms
from lpctest.estimators.coordinates import Ordination, ordinate, terms_of
from lpctest.messages import Argument, Keyword, Message, printable, require
from lpctest.plots.canvas import (
    AS_TEXT,
    add_legend,
    axes_or_new,
    check_class_count,
    class_entries,
    distinct_colours,
    short_names,
)
from lpctest.sample.arguments import check_count, check_flag
from lpctest.sample.distances import DistanceTable
from lpctest.sample.labels import Labels
from lpctest.sample.metrics import Metric, read_metric
from lpctest.sample.mixed import MixedTable
from lpctest.sample.numbers import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN_APART = 2000  # rows; with more, the classes take turns, so that none covers the others
_MOST_BY_COLOUR = 8  # classes; with more, each is also named where it lies
_MARKERS = "o^sDvPX*<>ph"
_LIGHTEST = 0.9  # of the colour map, whose end is hard to see on white
_ELLIPSE_RADIUS = 2.448  # standard deviations, within which 95% of a Gaussian lies in the plane
_NAME_HEIGHT = 0.07  # of the longest arrow's length: the room that a name needs


class Picture(NamedTuple):
    """An ordination, with what it was made from."""

    ordination: Ordination
    study: Study  # whose `by` is the factor that the markers show
    rows: Flags  # that were used
    terms: Terms | None
    metric: Metric


def read_picture(study: Study, nan_policy: str, metric: Metric, n_axes: int = 2) -> Picture:
    with_styles = study._replace(labels=study.labels.only(~study.by.gaps)) if study.by else study
    sample, rows = with_styles.measure(nan_policy, metric, ranked=False)
    terms = terms_of(sample.design, len(sample.x))
    return Picture(ordinate(sample.points, n_axes, terms), study, rows, terms, metric)


def _as_numbers(labels: Labels) -> Floats | None:
    """Three classes or more that are all numbers, even if they are written as text."""
    try:
        return np.array([float(label) for label in labels.classes]) if len(labels.classes) > 2 else None
    except (TypeError, ValueError):
        return None


def _draw_rows(ax: "Axes", places: Floats, labels: Labels, colours: list[Any], shapes: Any) -> None:
    n = len(places)
    style: dict[str, Any] = {"s": float(np.clip(18_000 / n, 1.5, 30)), "alpha": 0.8, "linewidths": 0}
    turns = 12 if n > _MOST_DRAWN_APART else 1
    for turn in range(turns):
        for code in np.argsort(-labels.sizes, kind="stable"):
            for shape in np.unique(shapes[labels.codes == code]):
                own = places[(labels.codes == code) & (shapes == shape)][turn::turns]
                ax.scatter(*own.T, color=colours[code], marker=_MARKERS[shape], rasterized=turns > 1, **style)


def _name_classes(ax: "Axes", places: Floats, labels: Labels, colours: list[Any], may_number: bool) -> list[str]:
    """Where they lie. Long names would hide the rows, so those are numbered, and the legend's prefixes returned."""
    names = short_names(labels.classes)
    is_numbered = may_number and any(len(name) > 3 for name in names)
    for code, name in enumerate(names):
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colours[code], "alpha": 0.85}
        (across, up), text = np.median(places[labels.codes == code], axis=0), str(code + 1) if is_numbered else name
        ax.text(across, up, text, ha="center", va="center", fontsize="x-small", bbox=box, **AS_TEXT)
    return [f"{code + 1}: " * is_numbered for code in range(len(names))]


def _draw_ellipse(ax: "Axes", places: Floats, colour: Any) -> None:
    from matplotlib.patches import Ellipse

    variances, directions = np.linalg.eigh(np.cov(places.T))
    width, height = 2 * _ELLIPSE_RADIUS * np.sqrt(np.maximum(variances, 0))
    angle, (across, up) = np.degrees(np.arctan2(directions[1, 0], directions[0, 0])), places.mean(axis=0)
    ax.add_patch(Ellipse((across, up), width, height, angle=angle, fill=False, edgecolor=colour, linewidth=1.5))


def _features(table: Table, rows: Flags, metric: Metric) -> Floats:
    """As the metric sees them. A category has no direction, and a gap in a mixed table stands in the middle."""
    if isinstance(table, DistanceTable):
        raise ValueError(Message("Distances have no features to draw. Leave out ", Keyword("arrows"), "."))
    values = table.computed().parts()[0][rows]
    if isinstance(table, MixedTable):
        middles = np.ma.median(np.ma.masked_less(values, 0), axis=0).filled(0)
        return np.asarray(np.where(values < 0, middles, values) * table.are_ordered)
    is_relative = metric.proportions or metric.name in ("hellinger", "aitchison")
    return values / values.sum(axis=1, keepdims=True) if is_relative else values


def _of_length_one(vectors: Floats) -> Floats:
    """By [vector, row]. One that holds only rounding becomes zero."""
    squares = np.sum(vectors**2, axis=1, keepdims=True)
    return vectors / np.where(squares > ROUNDED_ZERO, np.sqrt(squares), np.inf)


def _draw_arrows(ax: "Axes", picture: Picture, places: Floats, count: int) -> None:
    """Each is a feature's rank correlations with the two axes, once any terms are removed from its ranks."""
    from scipy.stats import rankdata

    table = picture.study.table
    ranks = rankdata(_features(table, picture.rows, picture.metric), axis=0).T
    ranks = picture.terms.residuals(ranks) if picture.terms else ranks - ranks.mean(axis=1, keepdims=True)
    correlations = _of_length_one(ranks) @ _of_length_one(places.T).T
    strengths = np.linalg.norm(correlations, axis=1)
    best = np.argsort(-strengths, kind="stable")[: min(count, np.count_nonzero(strengths))]
    reach = np.abs(places).max()
    tips = correlations[best] * reach / (strengths.max() or 1.0)
    names = short_names(best if table.names is None else [table.names[own] for own in best])
    above: dict[bool, float] = {}  # the last name on each side
    for number in np.argsort(-tips[:, 1]):  # from the top down, so that names on one side keep clear of each other
        across, up = tips[number]
        height = above[across > 0] = min(up, above.get(across > 0, np.inf) - _NAME_HEIGHT * reach)
        beside = (np.abs(tips[:, 1] - height) < _NAME_HEIGHT * reach) & (tips[:, 0] * across > 0)
        start = np.sign(across) * np.abs(tips[beside, 0]).max(initial=abs(across))  # past any tip at that height
        ax.annotate("", (across, up), (0, 0), arrowprops={"arrowstyle": "->", "color": "0.15", "shrinkB": 0})
        box, side = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}, "left" if across > 0 else "right"
        ax.text(start * 1.02, height, names[number], ha=side, va="center", fontsize="x-small", bbox=box, **AS_TEXT)
        ax.update_datalim([(start + np.sign(across) * reach * _NAME_HEIGHT / 2 * len(names[number]), height)])


def draw_ordination(picture: Picture, ellipses: bool, arrows: int, ax: "Axes | None" = None) -> "Axes":
    (coordinates, shares), study = picture.ordination, picture.study
    places, labels = coordinates[:, :2], study.labels.keep(picture.rows)
    styles = study.by and study.by.keep(picture.rows)
    count, numbers = len(labels.classes), _as_numbers(labels)
    check_class_count(count)
    if styles and len(styles.classes) > len(_MARKERS):
        raise ValueError(
            Message(Argument("style"), f" has {len(styles.classes):,} levels. Use at most {len(_MARKERS)}.")
        )
    ax = axes_or_new(ax, 7.5 + 1.5 * (count > 22) + 1.5 * bool(arrows), 5)
    order, colours, prefixes = np.arange(count), distinct_colours(count), [""] * count
    if numbers is not None:
        order = np.argsort(numbers, kind="stable")
        shades = require("matplotlib", "plots", "Plotting").colormaps["viridis"]
        colours = list(shades(np.argsort(order) * _LIGHTEST / (count - 1)))
    shape_of_class = np.arange(count) // 10 * (numbers is None and not styles)
    _draw_rows(ax, places, labels, colours, styles.codes if styles else shape_of_class[labels.codes])
    if count > _MOST_BY_COLOUR:
        prefixes = _name_classes(ax, places, labels, colours, may_number=numbers is None)
    for code in np.flatnonzero(labels.sizes > 2) if ellipses else ():
        _draw_ellipse(ax, places[labels.codes == code], colours[code])
    if arrows:
        _draw_arrows(ax, picture, places, arrows)
    entries = class_entries(labels)
    keys = [(colours[code], shape_of_class[code], prefixes[code] + entries[code]) for code in order]
    if styles:
        keys += [("0.4", shape, f"{printable(styles.name)}: {own}") for shape, own in enumerate(class_entries(styles))]
    mark = require("matplotlib.lines", "plots", "Plotting").Line2D
    handles = [mark([], [], color=colour, marker=_MARKERS[shape], linestyle="") for colour, shape, _ in keys]
    add_legend(ax, handles, [entry for *_, entry in keys])
    if adjusted_for := study.design.keep(picture.rows).adjusted_for:
        ax.set_title(f"Adjusted for {printable(', '.join(adjusted_for))}", **AS_TEXT)
    ax.set_xlabel(f"axis 1 ({shares[0]:.1%} of the variation in angles{' that is left' * bool(adjusted_for)})")
    ax.set_ylabel(f"axis 2 ({shares[1]:.1%})")
    ax.locator_params(nbins=6)
    ax.set_aspect("equal", "datalim")
    ax.autoscale_view()
    return ax


def check_extras(ellipses: Any, arrows: Any) -> int:
    """Returns the number of arrows."""
    check_flag("ellipses", ellipses)
    return check_count("arrows", arrows) if arrows != 0 else 0


def plot_ordination(
    x: Any,
    y: Any,
    *,
    nan_policy: str = "raise",
    layer: str | None = None,
    ax: "Axes | None" = None,
    metric: str = "euclidean",
    proportions: bool = False,
    blocks: Any = None,
    covariates: Any = None,
    style: Any = None,
    ellipses: bool = False,
    arrows: int = 0,
) -> "Axes":
    """The rows in the two leading axes of the angles that LPC is built from, coloured by class.

    It is like a plot of principal components, but an outlier can be no further out than any other row at the edge.
    The axes never see the labels, so classes that lie apart here really do. Those that overlap may differ on others.
    Classes that are numbers are coloured from dark to light, in their order.

    Parameters
    ----------
    x, y, nan_policy, layer
        As in `lpc`. Past 1,024 rows, the axes are estimated from that many, and every row is placed on them.
    ax
        The axes to draw on. The default is a new figure.
    metric, proportions
        As in `independence_test`.
    blocks, covariates
        What to remove first, as in `ordination`, so that the figure shows what a test with them sees.
    style
        A second factor, or its name. Each of its levels gets a shape of marker.
    ellipses
        Draw the ellipse that would hold 95% of each class's rows, if they were Gaussian. It is no confidence region.
    arrows
        How many features to draw: those whose ranks follow the axes most. An arrow points where its feature rises.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Their titles give each one's share of the whole.

    See Also
    --------
    ordination : The coordinates themselves.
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
    arrows = check_extras(ellipses, arrows)
    design, distance = DesignArguments(blocks=blocks, covariates=covariates), read_metric(x, metric, proportions)
    study = read_study(x, y, layer, nan_policy, design, None, distance, style, "style")
    return draw_ordination(read_picture(study, nan_policy, distance), ellipses, arrows, ax)
