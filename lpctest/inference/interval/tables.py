"""Intervals as columns of a table. Limits are by [test, column], in the order of `COLUMNS`."""

from typing import Any

import numpy as np

from lpctest.arrays import Floats
from lpctest.inference.interval.limits import IntervalModel
from lpctest.sample.arguments import check_between

COLUMNS = ("estimate", "low", "high")


def check_level(confidence_level: Any) -> float:
    return check_between("confidence_level", confidence_level, 0, 1, 0.95)


def read_level(confidence_level: Any) -> float | None:
    """None asks for no intervals."""
    return None if confidence_level is None else check_level(confidence_level)


def unknown_limits(count: int, level: float | None) -> Floats:
    """They have no columns if no interval is asked for."""
    return np.full((count, len(COLUMNS) if level else 0), np.nan)


def limits_of(model: IntervalModel, level: float) -> Floats:
    """Of one test or many."""
    low, estimate, high = model.corrected_limits(level)
    return np.stack(np.broadcast_arrays(estimate, low, high), axis=-1)


def limit_columns(limits: Floats) -> dict[str, Floats]:
    return dict(zip(COLUMNS, limits.T, strict=False))
