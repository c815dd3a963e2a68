"""Figures. They need the `plots` extra. Each draws on `ax`, or on a new figure, and returns the axes."""

from lpctest.plots.kinds import plot_omnibus, plot_spread
from lpctest.plots.ordination import plot_ordination
from lpctest.plots.results import plot_null, plot_pairwise, plot_power
from lpctest.plots.rows import plot_ecdf
from lpctest.plots.screens import plot_classes, plot_screen

__all__ = [
    "plot_classes",
    "plot_ecdf",
    "plot_null",
    "plot_omnibus",
    "plot_ordination",
    "plot_pairwise",
    "plot_power",
    "plot_screen",
    "plot_spread",
]
