"""What a table of markers says of each side, beside the test: the columns that single-cell users filter on."""

import numpy as np

from lpctest.arrays import Floats
from lpctest.kernels.ranks.classes import THE_REST, add_class_totals
from lpctest.sample.numbers import Table
from lpctest.screening.scanning import ClassSplits, entries_of

SIDE_COLUMNS = ("mean", "mean_others", "nonzero", "nonzero_others")


def _of_the_rest(totals: Floats) -> Floats:
    """For each class, the sum over the others. Subtracting from the whole would lose them beside a huge class."""
    others = np.zeros(totals.shape)
    others[:, 1:] += np.cumsum(totals[:, :-1], axis=1)
    others[:, :-1] += np.cumsum(totals[:, :0:-1], axis=1)[:, ::-1]
    return others


def describe_sides(table: Table, columns: range, splits: ClassSplits) -> Floats:
    """The `SIDE_COLUMNS` of each test, column by column and then class by class. A side with no rows has NaN."""
    labels, against = splits.labels, splits.against
    assert against is not None
    own = np.zeros((len(columns), len(labels.sizes), 3))
    add_class_totals(entries_of(table, columns, None), labels.codes, own)
    own[:, :, 2] = labels.sizes - own[:, :, 2]  # the rows, from the gaps
    with np.errstate(invalid="ignore", over="ignore"):
        if against == THE_REST:
            others = _of_the_rest(own)
        else:
            own, others = np.delete(own, against, axis=1), own[:, [against]]
        found = np.empty((*own.shape[:2], 2, 2))
        found[..., 0], found[..., 1] = own[..., :2] / own[..., 2:], others[..., :2] / others[..., 2:]
    return found.reshape(-1, len(SIDE_COLUMNS))
