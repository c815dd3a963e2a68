"""What the figures share: axes, checks, names, and rows of intervals."""

import os
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.inference.interval.confidence_limits import COLUMNS
from lpctest.messages import printable, require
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


def short_names(names: Any) -> list[str]:
    """Long names cut to their start and end or, if those are alike, to where the names begin to differ."""
    texts = [printable(name) for name in names]
    differs_at = len(os.path.commonprefix([text for text in texts if len(text) > 30]))
    for start in (-11, max(differs_at - 3, 18)):
        cut = [
            text if len(text) <= 30 else f"{text[:18]}…{text[start:][:11]}{'…' * (len(text[start:]) > 11)}"
            for text in texts
        ]
        if len(set(cut)) == len(set(texts)):
            return cut
    return [textwrap.fill(text, 40) for text in texts]


def check_result(result: Any, kind: type, maker: str) -> None:
    if not isinstance(result, kind):
        raise TypeError(f"Expected the result of {maker}, not this {type(result).__name__}.")


def check_table(table: Any, columns: set[str], maker: str) -> None:
    if not is_a(table, "pandas", "DataFrame") or not columns <= set(table.columns) or table.empty:
        raise TypeError(f"Expected the table that {maker} returns, not this {type(table).__name__}.")


def check_class_count(count: int) -> None:
    if count > _MOST_CLASSES:
        raise ValueError(f"{count} classes cannot be told apart in one figure. Plot at most {_MOST_CLASSES} at a time.")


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
