"""Which classes differ."""

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from lpctest.arrays import Seed
from lpctest.inference.independence import Procedure
from lpctest.inference.multiplicity import adjusted, check_adjustment
from lpctest.inference.relabellings import plan_relabellings
from lpctest.sample import read_sample
from lpctest.sample.arguments import make_generator

if TYPE_CHECKING:
    import pandas as pd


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
) -> "pd.DataFrame":
    """Run `independence_test` on the rows of each pair of classes.

    Parameters
    ----------
    adjust
        A method of statsmodels' `multipletests`, or None. The other arguments are those of `independence_test`.

    Returns
    -------
    pandas.DataFrame
        One row for each pair: `class_a`, `class_b`, `statistic`, `pvalue` and `adjusted_pvalue`.

    Examples
    --------
    >>> import lpctest
    >>> lpctest.pairwise_test([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], list("ababababcccc")).round(3)
      class_a class_b  statistic  pvalue  adjusted_pvalue
    0       a       b      0.048   1.000            1.000
    1       a       c      0.524   0.029            0.086
    2       b       c      0.524   0.029            0.086
    """
    import pandas as pd

    procedure, generator = Procedure(method, correction, n_resamples, n_projections), make_generator(rng)
    check_adjustment(adjust)
    sample = read_sample(x, y, nan_policy, strata=strata, clusters=clusters)
    plan_relabellings(sample.labels, sample.design, 1, 0)  # no pair alone shows every fault of the design
    codes, classes = sample.labels.codes, sample.labels.classes
    pairs, results = list(combinations(range(len(classes)), 2)), []
    for a, b in pairs:
        try:
            results.append(procedure.run(sample.keep((codes == a) | (codes == b)), generator, with_interval=False))
        except ValueError as error:
            raise ValueError(f"Comparing {classes[a]!r} with {classes[b]!r}: {error}") from None
    names = pd.Series(classes, dtype=object if len(set(map(type, classes))) > 1 else None)
    pvalues = np.array([result.pvalue for result in results])
    return pd.DataFrame(
        {
            "class_a": names.iloc[[a for a, _ in pairs]].reset_index(drop=True),
            "class_b": names.iloc[[b for _, b in pairs]].reset_index(drop=True),
            "statistic": [result.statistic for result in results],
            "pvalue": pvalues,
            "adjusted_pvalue": adjusted(pvalues, adjust),
        }
    )
