"""What the figures share: axes, checks, names, and rows of intervals."""

import os
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.inference.interval.confidence_limits import COLUMNS
from lpctest.messages import printable, require
from lpctest.sample.labels import Labels
from lpctest.sample.numbers import is_a

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What every figure needs: axes, and names that stay text and fit.

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name such as "$5 to $10" is not a formula
_MOST_CLASSES = 30


def axes_or_new(ax: "Axes | None", width: float, height: float) -> "Axes":
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plots", "Plotting").subplots(figsize=(width, height), layout="constrained")[1]


def _written(name: Any) -> str:
    if isinstance(name, tuple):
        return ":".join(map(_written, name))
    return str(name).removesuffix(".0") if isinstance(name, float) else printable(name)


def short_names(names: Any) -> list[str]:
    """Long names cut to their start and end or, if those are alike, to where the names begin to differ."""
    texts = [_written(name) for name in names]
    differs_at = len(os.path.commonprefix([text for text in texts if len(text) > 30]))
    for start in (-11, max(differs_at - 3, 18)):
        cut = [
            text if len(text) <= 30 else f"{text[:18]}…{text[start:][:11]}{'…' * (len(text[start:]) > 11)}"
            for text in texts
        ]
        if len(set(cut)) == len(set(texts)):
            return cut
    return [textwrap.fill(text, 40) for text in texts]


def class_entries(labels: Labels) -> list[str]:
    return [f"{name} ({size:,})" for name, size in zip(short_names(labels.classes), labels.sizes, strict=True)]


def add_legend(ax: "Axes", handles: list[Any], entries: list[str]) -> None:
    """Beside the axes."""
    # The names go in afterwards: before 3.10, matplotlib drops one that starts with an underscore.
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(handles) // 23}
    legend = ax.legend(handles, ["class"] * len(handles), fontsize="small", frameon=False, **place)
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.update(AS_TEXT | {"text": entry})


def distinct_colours(count: int) -> list[Any]:
    if count <= 10:
        return [f"C{code}" for code in range(count)]
    maps = require("matplotlib", "plots", "Plotting").colormaps
    return [*maps["tab20"].colors[::2], *maps["tab20"].colors[1::2], *maps["tab20b"].colors[::2]]


def draw_matrix(ax: "Axes", cells: Any, columns: Any, rows: Any, alpha: float) -> None:
    """A table's statistics, each at its `row` and `column`. Significant ones get a star."""
    matrix, largest = np.full((len(rows), len(columns)), np.nan), cells.statistic.fillna(0).max() or 1.0
    for cell in cells.dropna(subset="statistic").itertuples():
        matrix[cell.row, cell.column], colour = cell.statistic, "white" if cell.statistic > 0.6 * largest else "black"
        text = f"{cell.statistic:.{2 if largest > 0.1 else 3}f}" + "*" * bool(cell.adjusted_pvalue <= alpha)
        ax.text(cell.column, cell.row, text, ha="center", va="center", color=colour, fontsize="small")
    image = ax.imshow(matrix, cmap="Blues", vmin=0, vmax=largest, aspect="auto")
    # An inset stays beside its axes, where a layout would push the bar past the widest neighbour's legend.
    ax.figure.colorbar(
        image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="statistic" if "spread_a" in cells else "LPC"
    )
    ax.set_xticks(range(len(columns)), short_names(columns), rotation=40, ha="right", rotation_mode="anchor", **AS_TEXT)
    ax.set_yticks(range(len(rows)), short_names(rows), **AS_TEXT)
    ax.spines[:].set_visible(False)


def check_result(result: Any, kind: type, maker: str) -> None:
    if not isinstance(result, kind):
        raise TypeError(f"Expected the result of {maker}, not this {type(result).__name__}.")


def check_table(table: Any, columns: set[str], maker: str) -> None:
    if not is_a(table, "pandas", "DataFrame") or not columns <= set(table.columns) or table.empty:
        raise TypeError(f"Expected the table that {maker} returns, not this {type(table).__name__}.")


def check_class_count(count: int, noun: str = "classes") -> None:
    if count > _MOST_CLASSES:
        raise ValueError(f"{count} {noun} cannot be told apart in one figure. Plot at most {_MOST_CLASSES} at a time.")


# The intervals of a table, as its figure draws them.


def has_intervals(table: Any) -> bool:
    return set(COLUMNS) <= set(table.columns)


def draw_intervals(ax: "Axes", table: Any, names: list[str], alpha: float) -> None:
    """A dot and a line for each row, from the top down. Rows that are not significant are grey."""
    places, is_grey = np.arange(len(table)), (table.adjusted_pvalue > alpha).to_numpy()
    colours = np.where(is_grey, "0.6", "C0").tolist()
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.hlines(places, table.low, table.high, colors=colours, linewidth=2)
    ax.scatter(table.estimate, places, 24, colours, zorder=3)
    ax.set_yticks(places, names, **AS_TEXT)
    grey = f" (grey: adjusted p > {alpha:g})" * bool(is_grey.any())
    ax.set(xlabel=f"estimated LPC, with its confidence interval{grey}", ylim=(len(table) - 0.4, -0.6))
