"""Which classes differ."""

import warnings
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import Floats, Seed
from lpctest.inference.independence import Procedure
from lpctest.inference.multiplicity import adjusted, check_adjustment
from lpctest.inference.relabellings import plan_relabellings
from lpctest.sample import read_sample
from lpctest.sample.arguments import make_generator
from lpctest.sample.labels import class_column

if TYPE_CHECKING:
    import pandas as pd


def _point_out_floor(pvalues: Floats, adjusted_pvalues: Floats, n_resamples: int) -> None:
    if held_back := np.count_nonzero((pvalues == 1 / (1 + n_resamples)) & (adjusted_pvalues > 0.05)):
        warnings.warn(
            f"{held_back:,} of {len(pvalues):,} pairs have the smallest p-value that {n_resamples:,} permutations can "
            f"give, and it is above 0.05 once adjusted. Use method='auto', or n_resamples={100 * len(pvalues)}.",
            stacklevel=3,
        )


def pairwise_test(
    x: Any,
    y: Any,
    *,
    adjust: str | None = "holm",
    method: str = "auto",
    correction: bool = True,
    n_resamples: int = 9999,
    strata: Any = None,
    clusters: Any = None,
    n_projections: int | None = None,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
) -> "pd.DataFrame":
    """Run `independence_test` on the rows of each pair of classes.

    Under "auto" a pair can reach significance however many pairs there are, if its rows allow that.

    Parameters
    ----------
    adjust
        A method of statsmodels' `multipletests`, or None. The other arguments are those of `independence_test`.

    Returns
    -------
    pandas.DataFrame
        One row for each pair: `class_a`, `class_b`, `statistic`, `pvalue`, `adjusted_pvalue` and `log_pvalue`.

    Examples
    --------
    >>> import lpctest
    >>> lpctest.pairwise_test([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], list("ababababcccc")).round(3)
      class_a class_b  statistic  pvalue  adjusted_pvalue  log_pvalue
    0       a       b      0.048   1.000            1.000       0.000
    1       a       c      0.524   0.029            0.086      -3.555
    2       b       c      0.524   0.029            0.086      -3.555
    """
    import pandas as pd

    procedure, generator = Procedure(method, correction, n_resamples, n_projections), make_generator(rng)
    check_adjustment(adjust)
    sample = read_sample(x, y, nan_policy, layer=layer, strata=strata, clusters=clusters)
    plan_relabellings(sample.labels, sample.design, 1, 0)  # no pair alone shows every fault of the design
    codes, classes = sample.labels.codes, sample.labels.classes
    pairs, results = list(combinations(range(len(classes)), 2)), []
    for a, b in pairs:
        try:
            pair = sample.keep((codes == a) | (codes == b))
            results.append(procedure.run(pair, generator, len(pairs), with_interval=False))
        except ValueError as error:
            raise ValueError(f"Comparing {classes[a]!r} with {classes[b]!r}: {error}") from None
    names = class_column(sample.labels)
    pvalues = np.transpose([(result.pvalue, result.log_pvalue) for result in results])
    adjusted_pvalues = adjusted(pvalues, adjust)
    if method == "permutation" and adjust and len(pairs) > 1:
        _point_out_floor(pvalues[0], adjusted_pvalues, int(n_resamples))
    return pd.DataFrame(
        {
            "class_a": names.iloc[[a for a, _ in pairs]].reset_index(drop=True),
            "class_b": names.iloc[[b for _, b in pairs]].reset_index(drop=True),
            "statistic": [result.statistic for result in results],
            "pvalue": pvalues[0],
            "adjusted_pvalue": adjusted_pvalues,
            "log_pvalue": pvalues[1],
        }
    )
