"""The moments and spectrum of G from a few vertices, spread evenly from the sample's centre to its edge.

A null law and an interval need no more, and this takes quadratic time. The vertices follow from the rows alone: not
from their order, their labels or a seed. docs/mathematics.md has the reasons, under "The null law".
"""

from functools import cached_property

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.geometry.gram import Gram, dissimilarities_from
from lpctest.geometry.symmetric import Block, blocks_of, product
from lpctest.geometry.tiles import ROUGH, AngleSource, Weighted
from lpctest.kernels.angles.triangle import Triangle
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.runtime.threads import serial_blas

_LAW_VERTICES = 48  # docs/calibration.md measures the law that they give
_LAW_VERTICES_IN_FEW_COLUMNS = 96
_CANDIDATES = 16  # for each of them
# A third moment comes from the matrix of some rows. Heavier tails need more of them.
FEWEST_SEEN, MOST_SEEN, SEEN_PER_KURTOSIS = 320, 3072, 200
_SHARE_SEEN = 0.15


def rows_to_see(n: int, kurtosis: float) -> int:
    return min(n, int(np.clip(max(_SHARE_SEEN * n, SEEN_PER_KURTOSIS * kurtosis), FEWEST_SEEN, MOST_SEEN)))


@serial_blas()
def depths_of(source: AngleSource, places: Ints) -> Floats:
    """Each place's summed distance to all the rows: least at the centre."""
    distances = (block._replace(entries=np.sqrt(block.entries)) for block in blocks_of(source.squares[0]))
    return product(distances, np.bincount(places).astype(np.float64))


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
    candidates, chosen = evenly(rows, count * _CANDIDATES).reshape(count, -1), evenly(rows, count)
    for number, own in reversed(list(enumerate(candidates))):
        distances = np.sqrt(source.squares[0].take(chosen, own))
        distances[number] = 0
        chosen[number] = own[np.argmax(distances.sum(axis=0) - depths[own] * (count / len(rows)))]
    return chosen


def _overwrite(source: AngleSource, vertices: Weighted, is_vertex: Flags, block: Block) -> tuple[Floats, Floats]:
    """Put angles in place of a block's distances.

    The vertices' own distances are still in use, so the angles of their rows and columns are returned instead.
    """
    rows, columns, held = block
    angles = source.sums(np.arange(rows.start, rows.stop), np.arange(columns.start, columns.stop), vertices, ROUGH)
    np.copyto(held, angles, where=~(is_vertex[rows, None] | is_vertex[columns]))
    return angles[is_vertex[rows]], angles[:, is_vertex[columns]]


def _angles_in_place(source: AngleSource, vertices: Weighted) -> Triangle:
    """The summed angles, in the memory of the source's distances."""
    triangle, is_vertex = source.squares[0], np.isin(np.arange(len(source)), vertices.places)
    blocks, seconds = blocks_of(triangle)[::-1], costs.ANGLE * len(source) ** 2 / 2 * len(vertices.places)
    waiting = Job(_overwrite, (source, vertices, is_vertex), blocks, seconds).run()
    for (rows, columns, held), of_vertices in zip(blocks, waiting, strict=True):
        held[is_vertex[rows]], held[:, is_vertex[columns]] = of_vertices
    source.release()
    return triangle


class FewVertices(Gram):
    """It uses up the source's distances."""

    matrix: Triangle

    def __init__(self, source: AngleSource, places: Ints, depths: Floats) -> None:
        self._by_depth = by_depth(places, depths)
        count = _LAW_VERTICES_IN_FEW_COLUMNS if source.has_few_columns else _LAW_VERTICES
        chosen = spread_vertices(source, self._by_depth, depths, count)
        super().__init__(_angles_in_place(source, Weighted.of(*np.unique(chosen, return_counts=True))), places)

    def release(self) -> None:
        """Keep what the laws and the interval ask for, and give up the matrix."""
        _ = self.largest_entry, self.spectrum(u_centred=True), self.spectrum(u_centred=False)
        del self.matrix

    @cached_property
    def trace_cubed(self) -> float:
        """From the skewness of some rows' matrix, since that of all would take cubic time."""
        rows = evenly(self._by_depth, rows_to_see(len(self.groups), self.moments.kurtosis))
        places, groups = np.unique(rows, return_inverse=True)
        part = Gram(dissimilarities_from(self.matrix.take(places, places)), groups)
        squares = part.moments.off_diagonal
        return float(part.trace_cubed * (self.moments.off_diagonal / squares) ** 1.5) if squares else 0.0
