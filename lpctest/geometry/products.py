"""Products of the dissimilarities with vectors, from which an interval under a design takes its estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpctest.arrays import Codes, Floats
from lpctest.kernels.groups import add_each_to_groups
from lpctest.kernels.intervals.products import column_products


class Within(NamedTuple):
    """Asks for Σ d(i, j)·v[j] over the rows j of i's group, by [vector, i]."""

    vectors: Floats  # by [vector, row]
    groups: Codes


def sum_by(groups: Codes, values: Floats) -> Floats:
    """Along the last axis."""
    rows = np.ascontiguousarray(values).reshape(-1, len(groups))
    sums = np.zeros((len(rows), groups.max() + 1))
    add_each_to_groups(rows, groups, sums)
    return sums.reshape(*values.shape[:-1], sums.shape[1])


def add_products(one: list[Floats], other: list[Floats]) -> list[Floats]:
    """Those of two pieces of the dissimilarities."""
    return [first + second for first, second in zip(one, other, strict=True)]


def products_of_columns(positions: Floats, orders: Codes, parts: Sequence[Within]) -> list[Floats]:
    """By [column, vector, row], for sorted positions and the rows that they came from."""
    found = [np.empty((len(positions), *part.vectors.shape)) for part in parts]
    for part, own in zip(parts, found, strict=True):
        column_products(positions, orders, *part, own)
    return found
