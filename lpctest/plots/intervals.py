"""The intervals of a table, as its figure draws them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.inference.interval.tables import COLUMNS
from lpctest.plots.canvas import AS_TEXT

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
