"""The door to the kernels that score 16 relabellings at a time."""

import numpy as np

from lpctest.arrays import Floats, Ints
from lpctest.kernels.permutations.areas import StepLists, relabelled_areas
from lpctest.kernels.permutations.subjects import SubjectTests, subject_statistics
from lpctest.kernels.simd.lanes import LANES
from lpctest.kernels.simd.packing import aligned_empty, padded, with_zeros


class Panels:
    """Contrasts, packed once for any number of tests. They come by [contrast, row, relabelling]."""

    def __init__(self, contrasts: Floats) -> None:
        n_contrasts, n, self._count = contrasts.shape
        self._panels = aligned_empty(padded(self._count) // LANES, n_contrasts, n, LANES)
        self._panels[:] = with_zeros(contrasts).reshape(n_contrasts, n, -1, LANES).transpose(2, 0, 1, 3)
        self.nbytes = self._panels.nbytes

    def areas(self, lists: StepLists, columns: Ints) -> Floats:
        """By [column, relabelling], summed over the contrasts."""
        found = np.empty((len(columns), padded(self._count)))
        relabelled_areas(lists, columns, self._panels, found)
        return found[:, : self._count]

    def subject_statistics(self, tests: SubjectTests, is_matrix: bool, bounds: Ints, chosen: Ints) -> Floats:
        """By [chosen test, relabelling], where the contrasts are the scores of the subjects' labels."""
        found = np.empty((len(chosen), padded(self._count)))
        subject_statistics(tests, is_matrix, bounds, chosen, self._panels, found)
        return found[:, : self._count]
