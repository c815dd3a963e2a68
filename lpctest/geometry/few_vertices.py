"""The moments and spectrum of G from a few vertices, spread evenly from the sample's centre to its edge.

A null law and an interval need no more, and this takes quadratic time. The vertices follow from the rows alone: not
from their order, their labels or a seed. docs/mathematics.md has the reasons, under "The null law".
"""

from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.geometry.gram import Gram, dissimilarities_from, padded_weights, product
from lpctest.geometry.squares import in_whole_panels
from lpctest.geometry.tiles import ROUGH, AngleSource, Pairs, Weighted
from lpctest.kernels.angles.squares import SIDE, gather_panel, mirror
from lpctest.kernels.simd.lanes import LANES
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split

_LAW_VERTICES = 48  # docs/calibration.md measures the law that they give
_LAW_VERTICES_IN_FEW_COLUMNS = 96
_ROWS_AT_ONCE = 8 * SIDE
# A third moment comes from the matrix of some rows. Heavier tails need more of them.
FEWEST_SEEN, MOST_SEEN, SEEN_PER_KURTOSIS = 320, 3072, 200
_SHARE_SEEN = 0.15


def rows_to_see(n: int, kurtosis: float) -> int:
    return min(n, int(np.clip(max(_SHARE_SEEN * n, SEEN_PER_KURTOSIS * kurtosis), FEWEST_SEEN, MOST_SEEN)))


def depths_of(source: AngleSource, places: Ints) -> Floats:
    """Each place's summed distance to all the rows: least at the centre."""
    return product(source.squares[0], padded_weights(places, SIDE), of_roots=True)[: len(source)]


def evenly(rows: Ints, count: int) -> Ints:
    """The middle of each of so many equal stretches."""
    return rows[(2 * np.arange(count) + 1) * len(rows) // (2 * count)]


def by_depth(places: Ints, depths: Floats) -> Ints:
    """The rows' places, from the centre outwards."""
    rows = np.sort(places)
    return rows[np.argsort(depths[rows], kind="stable")]


def spread_vertices(source: AngleSource, rows: Ints, depths: Floats, count: int) -> Ints:
    """One of the rows, which come by depth, from each of so many equal stretches.

    Each stretch in turn takes the candidate that brings the choice nearest to all the rows, in energy distance.
    """
    candidates, chosen = evenly(rows, count * LANES), evenly(rows, count)
    pulls, squares = depths[candidates].reshape(count, LANES) * (count / len(rows)), np.empty((count, LANES))
    for number in reversed(range(count)):
        gather_panel(source.squares[0].ravel(), candidates, number, chosen, squares.ravel())
        squares[number] = 0
        chosen[number] = candidates[number * LANES + np.argmax(np.sqrt(squares).sum(axis=0) - pulls[number])]
    return chosen


def _overwrite(source: AngleSource, vertices: Weighted, chunk: tuple[range, range]) -> list[tuple[Floats, Any, Floats]]:
    """Put angles in place of the distances of some chunks in one column of the triangle.

    The vertices' own distances are still in use, so what belongs there is returned, with its place.
    """
    (one, other), everyone = chunk, Weighted(np.arange(len(source)), np.ones(len(source), np.int64))
    sums = source.sums(Pairs.among(everyone, one, other), vertices, ROUGH, by_pair=True).by_pair
    if one.stop == other.stop:
        mirror(sums[other.start - one.start :])
    column = other.start // SIDE
    first = column * (column + 1) // 2 * SIDE + one.start
    held = source.squares[0].reshape(-1, SIDE)[first : first + len(sums), : sums.shape[1]]
    rows, lanes = (
        vertices.places[(own.start <= vertices.places) & (vertices.places < own.stop)] - own.start for own in chunk
    )
    later = [(held, place, sums[place]) for place in (np.s_[rows], np.s_[:, lanes])]
    for _, place, _ in later:
        sums[place] = held[place]
    held[:] = sums
    return later


def _angles_in_place(source: AngleSource, vertices: Weighted) -> Floats:
    """The triangle of summed angles, in the memory of the source's distances."""
    chunks = [(one, other) for other in split(len(source), SIDE)[::-1] for one in split(other.stop, _ROWS_AT_ONCE)]
    seconds = costs.ANGLE * len(source) ** 2 / 2 * len(vertices.places)
    triangle = source.squares[0]
    for held, place, sums in chain.from_iterable(Job(_overwrite, (source, vertices), chunks, seconds).run()):
        held[place] = sums
    source.release()
    return triangle


class FewVertices(Gram):
    """It uses up the source's distances."""

    def __init__(self, source: AngleSource, places: Ints, depths: Floats) -> None:
        self._by_depth = by_depth(places, depths)
        count = _LAW_VERTICES_IN_FEW_COLUMNS if source.has_few_columns else _LAW_VERTICES
        chosen = spread_vertices(source, self._by_depth, depths, count)
        super().__init__(_angles_in_place(source, Weighted.of(*np.unique(chosen, return_counts=True))), places)

    def release(self) -> None:
        """Keep what the laws and the interval ask for, and give up the matrix."""
        _ = self.largest_entry, self.spectrum(u_centred=True), self.spectrum(u_centred=False)
        del self.chunks

    @cached_property
    def trace_cubed(self) -> float:
        """From the skewness of some rows' matrix, since that of all would take cubic time."""
        rows = evenly(self._by_depth, rows_to_see(len(self.groups), self.moments.kurtosis))
        places, groups = np.unique(rows, return_inverse=True)
        places = in_whole_panels(places)
        panels = np.empty((len(places) // LANES, len(places) * LANES))
        for number, panel in enumerate(panels):
            gather_panel(self.chunks.ravel(), places, number, places, panel)
        entries = panels.reshape(len(panels), -1, LANES).swapaxes(0, 1).reshape(len(places), -1)
        part = Gram(dissimilarities_from(entries)[None], groups)
        squares = part.moments.off_diagonal
        return float(part.trace_cubed * (self.moments.off_diagonal / squares) ** 1.5) if squares else 0.0
