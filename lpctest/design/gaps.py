"""Gaps that follow the label. The rows that are left then no longer stand for their classes."""

import numpy as np

from lpctest.arrays import Flags, Ints
from lpctest.messages import NAMES_SHOWN, warn
from lpctest.sample.labels import Labels

_LOPSIDED_LEVEL = 0.01  # for all the classes and features together
_LEAST_DIFFERENCE = 0.1  # between the shares that a class and the others lose; less can move little


def are_lopsided(omitted: Ints, sizes: Ints) -> Flags:
    """For counts by [feature, class]: whether a class lost more rows than chance would take, by Fisher's test."""
    from scipy.stats import hypergeom

    n, totals = sizes.sum(), omitted.sum(axis=1, keepdims=True)
    is_worse = omitted / sizes - (totals - omitted) / np.maximum(n - sizes, 1) >= _LEAST_DIFFERENCE
    features, classes = np.nonzero(is_worse)
    cases, numbers = np.unique(
        [omitted[is_worse], totals[features, 0], sizes[classes]], axis=1, return_inverse=True
    )  # which are few, however many the features are
    is_worse[is_worse] = (hypergeom.sf(cases[0] - 1, n, *cases[1:]) < _LOPSIDED_LEVEL / omitted.size)[numbers.ravel()]
    return np.asarray(is_worse.any(axis=1))


def count_omitted(labels: Labels, kept: Flags, name: str = "") -> tuple[int, ...]:
    """For each class that keeps a row, how many it loses; nothing if none does. It warns of a lopsided loss."""
    sizes = labels.sizes
    omitted = np.bincount(labels.codes[~kept & ~labels.gaps], minlength=len(sizes))
    if not omitted.any():
        return ()
    if (omitted == sizes).any() or are_lopsided(omitted[None], sizes)[0]:
        worst = np.argsort(-omitted / sizes, kind="stable")[:NAMES_SHOWN]
        counts = ", ".join(f"{omitted[code]:,} of {sizes[code]:,} in {labels.classes[code]!r}" for code in worst)
        warn(
            f"The rows that were omitted for their gaps fall unevenly on the classes{name and f' of {name!r}'}: "
            f"{counts}. The result is about the rows that are left, and cannot show that difference. Leave out the "
            "columns that have the gaps, or test whether a value is missing."
        )
    return tuple(omitted[omitted < sizes].tolist())
