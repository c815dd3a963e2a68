"""Split strata into sets of units whose covariates predict much the same label.

Residuals of a label are not alike across its whole range of odds: their spread changes, and a linear fit leaves a
curve. Exchanging them only between neighbours keeps both in the null distribution.
"""

import math

import numpy as np

from lpctest.arrays import Codes, Floats, Ints

# A set keeps its own share of a real effect, so small sets would cost power.
_FEWEST_UNITS, _UNITS_PER_ROOT = 20, 1.0


def _halves(fitted: Floats, fewest: int) -> list[Ints] | None:
    """Cut across the widest direction, near the middle and never between equal units."""
    centred = fitted - fitted.mean(axis=0)
    direction = np.linalg.eigh(np.einsum("ik,il->kl", centred, centred))[1][:, -1]
    places = np.einsum("ik,k->i", centred, direction)
    order = np.argsort(places, kind="stable")
    cuts, gaps = np.arange(1, len(order)), np.diff(places[order])
    allowed = (np.minimum(cuts, len(order) - cuts) >= fewest) & (gaps > 1e-9)
    if not allowed.any():
        return None
    return np.split(order, [cuts[np.lexsort((-gaps, np.abs(2 * cuts - len(order)), ~allowed))[0]]])


def neighbourhoods(strata: Codes, fitted: Floats) -> Codes:
    """`fitted` is by [unit, contrast], on the scale of contrasts whose entries are about one."""
    fewest = max(_FEWEST_UNITS, int(_UNITS_PER_ROOT * math.sqrt(len(strata))))
    codes, sizes = strata.copy(), np.bincount(strata)
    waiting, count = [np.flatnonzero(strata == code) for code in np.flatnonzero(sizes >= 2 * fewest)], len(sizes)
    while waiting:
        units = waiting.pop()
        if len(units) >= 2 * fewest and (halves := _halves(fitted[units], fewest)):
            codes[units[halves[1]]], count = count, count + 1
            waiting += [units[half] for half in halves]
    return codes
