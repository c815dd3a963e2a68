"""Adjustment for many tests, by statsmodels."""

import numpy as np

from lpctest.arrays import Floats
from lpctest.inference.null.constants import LEVEL
from lpctest.inference.null.pvalues import PValues
from lpctest.sample.arguments import check_choice

_SMALLEST = 1e-300
# As R's p.adjust, SciPy and scanpy spell them.
_OTHER_NAMES = {
    "bh": "fdr_bh",
    "fdr": "fdr_bh",
    "benjamini-hochberg": "fdr_bh",
    "by": "fdr_by",
    "benjamini-yekutieli": "fdr_by",
    "hochberg": "simes-hochberg",
}


def _method_of(adjust: str) -> str:
    return _OTHER_NAMES.get(adjust.lower(), adjust.lower())


def check_adjustment(adjust: str | None) -> None:
    if adjust is not None:
        from statsmodels.stats.multitest import multitest_alias, multitest_methods_names

        if not (isinstance(adjust, str) and _method_of(adjust) in multitest_alias):
            check_choice("adjust", adjust, ["BH", "BY", *multitest_methods_names, None])


def discovery_levels(count: int, adjust: str | None) -> Floats:
    """About how small the kth smallest of so many p-values must be, for k discoveries."""
    if adjust is None:
        return np.full(count, LEVEL)
    from statsmodels.stats.multitest import multitest_alias

    method, ranks = multitest_alias[_method_of(adjust)], np.arange(1, count + 1)
    if not method.startswith("fdr"):  # the others differ from Bonferroni's only where nearly all are discoveries
        return np.full(count, LEVEL / max(count, 1))
    return np.asarray(LEVEL * ranks / count / (np.sum(1 / ranks) if method == "fdr_by" else 1))


def adjusted(pvalues: PValues, adjust: str | None) -> Floats:
    """A test that has no p-value does not count."""
    result, tested = pvalues.values.copy(), ~np.isnan(pvalues.values)
    if adjust is not None and tested.any():
        from statsmodels.stats.multitest import multipletests

        # Every method is linear in a p-value this small, so those near underflow are adjusted at this size instead.
        values, logs = np.maximum(pvalues.values[tested], _SMALLEST), pvalues.logs[tested]
        with np.errstate(divide="ignore"):  # the Šidák methods take log(1 − p)
            factors = np.where(values > _SMALLEST, 0, logs - np.log(_SMALLEST))
            result[tested] = multipletests(values, method=_method_of(adjust))[1] * np.exp(factors)
    return result
