"""Adjustment for many tests, by statsmodels."""

import numpy as np

from lpctest.arrays import Floats
from lpctest.sample.arguments import check_choice


def check_adjustment(adjust: str | None) -> None:
    if adjust is not None:
        from statsmodels.stats.multitest import multitest_alias, multitest_methods_names

        if not (isinstance(adjust, str) and adjust.lower() in multitest_alias):
            check_choice("adjust", adjust, [*multitest_methods_names, None])


def adjusted(pvalues: Floats, adjust: str | None) -> Floats:
    """A test that has no p-value does not count."""
    result, tested = pvalues.copy(), ~np.isnan(pvalues)
    if adjust is not None and tested.any():
        from statsmodels.stats.multitest import multipletests

        with np.errstate(divide="ignore"):  # the Šidák methods take log(1 − p)
            result[tested] = multipletests(pvalues[tested], method=adjust)[1]
    return result
