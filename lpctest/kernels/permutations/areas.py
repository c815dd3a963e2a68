"""Quadratic forms of a column's G, as the area under a squared running sum: zᵀGz ∝ ∫ (Σ zᵢ·1[xᵢ ≤ t])² dt.

The sum moves in steps. A step adds a row's z or, if it is given as ~row, takes it away.
"""

from typing import NamedTuple

from lpctest.arrays import Codes, Floats, Ints
from lpctest.kernels.jit import inner_kernel, kernel
from lpctest.kernels.simd.lanes import LANES, Lanes, broadcast, fma, load, store


class StepLists(NamedTuple):
    """The steps of many columns."""

    steps: Codes
    widths: Floats  # from each step to the next
    starts: Ints  # where each column's steps start, then the end


@inner_kernel
def _squared_area(steps: Codes, widths: Floats, panel: Floats) -> Lanes:
    """For 16 vectors whose entries sum to zero."""
    height = area = broadcast(0.0)
    for number in range(len(steps)):
        falls = steps[number] >> 31
        height = fma(load(panel, (steps[number] ^ falls) * LANES), 1.0 + 2.0 * falls, height)
        area = fma(height * widths[number], height, area)
    return area


@kernel
def relabelled_areas(lists: StepLists, columns: Ints, panels: Floats, out: Floats) -> None:
    """Each chosen column's area under relabellings, which come by [group of 16, contrast, row, lane]."""
    for group in range(len(panels)):  # outermost, so that its panels stay in the cache for all the columns
        for number, column in enumerate(columns):
            own = slice(lists.starts[column], lists.starts[column + 1])
            area = broadcast(0.0)
            for contrast in range(panels.shape[1]):
                area = area + _squared_area(lists.steps[own], lists.widths[own], panels[group, contrast])
            store(out, number * out.shape[1] + group * LANES, area)
