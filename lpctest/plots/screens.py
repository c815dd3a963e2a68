"""Figures of screens."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.plots.canvas import (
    AS_TEXT,
    axes_or_new,
    check_class_count,
    check_table,
    draw_intervals,
    draw_matrix,
    has_intervals,
    short_names,
)
from lpctest.sample.arguments import check_between, check_choice, check_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALLEST_DOT, _DOT_RANGE = 8, 190  # areas, in square points
_RING: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.5, "linestyles": ":"}


def _numbered(table: Any) -> tuple[Any, Any, Any]:
    """For an index of levels and features: the table with their `level` and `place`, the levels, and the names."""
    (codes, levels), names = table.index.get_level_values(0).factorize(), table.index.get_level_values(1)
    cells = table.reset_index(drop=True).assign(level=codes, code=names.factorize(use_na_sentinel=False)[0])
    cells["place"] = cells.code + len(cells) * cells.groupby(["level", "code"]).cumcount()  # names may repeat
    return cells, levels, names


def _plot_by_level(table: Any, top: int, alpha: float, ax: "Axes | None") -> "Axes":
    """Every level's best feature comes before any level's second."""
    cells, levels, names = _numbered(table)
    check_class_count(len(levels), "levels")
    best = cells.assign(is_weak=cells.adjusted_pvalue > alpha).sort_values(["is_weak", "rank"], kind="stable")
    best = best.drop_duplicates("place").head(top)
    cells = cells.assign(row=cells.place.map(dict(zip(best.place, range(len(best)), strict=True))), column=cells.level)
    ax = axes_or_new(ax, 4.5 + 0.55 * len(levels), 2.2 + 0.25 * len(best))
    draw_matrix(ax, cells.dropna(subset="row").astype({"row": int}), levels, names[best.index], alpha)
    ax.set_title(f"Top {len(best)} of {cells.place.nunique():,} (* adjusted p ≤ {alpha:g})")
    return ax


def plot_screen(table: Any, *, top: int = 20, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
    """The highest-ranked features of a screening, as bars.

    A steep fall in the bars shows that a few features carry the difference. A table with intervals gets those in
    place of the bars. One with `by` is a matrix of the features by the levels; for one level's bars or intervals, pass
    `table.loc[level]`.

    Parameters
    ----------
    table
        From `screen` or `screen_labels`, or one class's part of the table of `screen_classes`.
    top
        How many features to show.
    alpha
        Features whose adjusted p-value is above this are grey.
    ax
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    screen : Makes the table.
    plot_classes : For the table of each class.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Section 3.

    Examples
    --------
    >>> import lpctest
    >>> from matplotlib.figure import Figure
    >>> table = lpctest.screen([[row, row % 3] for row in range(10)], list("aaaaabbbbb"))
    >>> lpctest.plot_screen(table, top=1, ax=Figure().subplots()).get_title()
    'Top 1 of 2'
    """
    check_table(table, {"statistic", "rank", "adjusted_pvalue"}, "screen")
    check_between("alpha", alpha, 0, 1, 0.05)
    if "auc" in table.columns and table.index.nlevels == 2 and table.index.unique(0).size > 1:
        raise TypeError("This table has several classes. Use plot_classes, or pass one class's part: table.loc[name].")
    if table.index.names == ["by", "feature"]:
        return _plot_by_level(table, check_count("top", top), alpha, ax)
    best = table.sort_values("rank").head(check_count("top", top))
    ax, pvalues = axes_or_new(ax, 7, 1.4 + 0.25 * len(best)), best.adjusted_pvalue.to_numpy()
    ax.set_title(f"Top {len(best)} of {len(table):,}")
    if has_intervals(table):
        draw_intervals(ax, best, short_names(best.index), alpha)
        return ax
    bars = ax.barh(range(len(best)), best.statistic.fillna(0), color=np.where(pvalues > alpha, "0.7", "C0"))
    ax.bar_label(
        bars, ["" if np.isnan(p) else f"{p:.2g}" if p else "<1e-300" for p in pvalues], padding=3, fontsize="small"
    )
    ax.set_yticks(range(len(best)), short_names(best.index), **AS_TEXT)
    ax.set_xlabel("statistic" if np.isnan(pvalues).all() else "statistic, with the adjusted p-value")
    ax.set_ylim(len(best) - 0.4, -0.6)
    ax.margins(x=0.25)
    return ax


def _best_features(table: Any, top: int, direction: str) -> list[Any]:
    """Each class's best features, significant ones first. One that marks several classes is listed once."""
    wanted = {"both": table.auc.notna(), "up": table.auc > 0.5, "down": table.auc < 0.5}[direction]
    return list(dict.fromkeys(table[wanted].sort_values(["level", "hollow", "rank"]).groupby("level").head(top).place))


def plot_classes(
    table: Any, *, top: int = 3, direction: str = "both", alpha: float = 0.05, ax: "Axes | None" = None
) -> "Axes":
    """The best features of each class, as dots: the area is the statistic, and the colour the direction.

    A good marker has one large red dot in its column, and small ones elsewhere. If the table has intervals, the area
    is the estimate, and two dotted rings are its limits.

    Parameters
    ----------
    table
        From `screen_classes`.
    top
        How many features to show for each class, by rank. Significant ones come first.
    direction
        "up" takes only features that are higher in the class, as markers are; "down" only lower ones; or "both".
    alpha
        Dots whose adjusted p-value is above this are hollow.
    ax
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    screen_classes : Makes the table.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eqs. 19–21.

    Examples
    --------
    >>> import lpctest
    >>> from matplotlib.figure import Figure
    >>> table = lpctest.screen_classes([[row, row % 3] for row in range(10)], list("aaaaabbbbb"))
    >>> [text.get_text() for text in lpctest.plot_classes(table, ax=Figure().subplots()).get_yticklabels()]
    ['a', 'b']
    """
    check_table(table, {"statistic", "rank", "adjusted_pvalue", "auc"}, "screen_classes")
    if table.index.nlevels != 2:
        raise TypeError(
            "Expected the table of screen_classes, indexed by class and feature. For one class, use plot_screen."
        )
    check_choice("direction", direction, ("both", "up", "down"))
    check_between("alpha", alpha, 0, 1, 0.05)
    dots, classes, names = _numbered(table)
    check_class_count(len(classes))
    dots["hollow"] = dots.adjusted_pvalue > alpha
    if not (places := _best_features(dots, check_count("top", top), direction)):
        raise ValueError(f"No feature has an AUC to show for direction={direction!r}.")
    dots = dots.assign(column=dots.place.map({place: column for column, place in enumerate(places)}))
    dots = dots.dropna(subset=["column", "auc"])
    ax = axes_or_new(ax, 5 + 0.24 * len(places), max(3.4, 1.9 + 0.3 * len(classes)))
    sized_by, rings = ("estimate", ["low", "high"]) if has_intervals(table) else ("statistic", [])
    largest = dots[[sized_by, *rings]].max(axis=None) or 1.0
    areas, hollow = _SMALLEST_DOT + _DOT_RANGE * dots[sized_by] / largest, dots.hollow
    ax.scatter(dots.column[hollow], dots.level[hollow], areas[hollow], facecolors="none", edgecolors="0.7")
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": 0, "vmax": 1, "edgecolors": "0.3", "linewidths": 0.4}
    filled = ax.scatter(dots.column[~hollow], dots.level[~hollow], areas[~hollow], dots.auc[~hollow], **style)
    ax.figure.colorbar(filled, ax=ax, label="AUC (above 0.5: higher in the class)", aspect=25, pad=0.01)
    for ring in rings:
        sizes = _SMALLEST_DOT + _DOT_RANGE * dots[ring] / largest
        ax.scatter(dots.column, dots.level, sizes, label="confidence limits" * (ring == "high"), **_RING)
    for share in (0.1, 0.5, 1):
        ax.scatter([], [], _SMALLEST_DOT + _DOT_RANGE * share, "0.6", label=f"{sized_by} {share * largest:.2g}")
    ax.scatter([], [], 30, facecolors="none", edgecolors="0.7", label=f"adjusted p > {alpha:g}")
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2 if len(places) < 16 else 4, frameon=False, fontsize="small"
    )
    shown = names[dots.drop_duplicates("column").sort_values("column").index]
    ax.set_xticks(range(len(places)), short_names(shown), rotation=90, **AS_TEXT)
    ax.set_yticks(range(len(classes)), short_names(classes), **AS_TEXT)
    ax.set(xlim=(-0.7, len(places) - 0.3), ylim=(len(classes) - 0.4, -0.6))
    return ax
