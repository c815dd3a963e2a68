"""The test of independence."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.arrays import Seed
from lpctest.geometry import observe
from lpctest.inference.evidence import gather_evidence
from lpctest.inference.relabellings import plan_relabellings
from lpctest.inference.results import IndependenceResult
from lpctest.inference.rule import METHODS, Rule
from lpctest.sample import Sample, read_sample
from lpctest.sample.arguments import check_choice, check_count, check_flag, make_generator


@dataclass(frozen=True)
class Procedure:
    """The checked arguments of a test."""

    method: str
    correction: bool
    n_resamples: int
    n_projections: int | None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_flag("correction", self.correction)
        check_count("n_resamples", self.n_resamples)

    def run(
        self, sample: Sample, rng: np.random.Generator, n_tests: int = 1, with_interval: bool = True
    ) -> IndependenceResult:
        """One of `n_tests` that will be adjusted together."""
        if sample.design and self.method == "asymptotic":
            raise ValueError(
                f"The limit law ignores {' and '.join(sample.design)}. Use method='permutation' or 'auto'."
            )
        labels = sample.labels
        if sample.design:  # a design that cannot work is refused before the long pass
            plan_relabellings(labels, sample.design, 1, 0)
        geometry, observation = observe(sample.points, labels, self.n_projections, rng)
        rule = Rule(self.method, int(self.n_resamples), n_tests)
        verdict = rule.test(geometry, labels, sample.design, observation.statistic, self.correction, rng)
        return IndependenceResult(
            statistic=observation.statistic,
            pvalue=verdict.pvalue,
            log_pvalue=verdict.log_pvalue,
            method=verdict.method,
            n_samples=len(sample.points),
            classes=labels.classes,
            class_sizes=tuple(labels.sizes.tolist()),
            n_resamples=verdict.n_resamples,
            projection_error=observation.projection_error,
            _correction=bool(self.correction),
            _design=tuple(sample.design),
            _evidence=gather_evidence(geometry, observation, labels) if with_interval and not sample.design else None,
            _null=verdict.null,
        )


def independence_test(
    x: Any,
    y: Any,
    *,
    method: str = "auto",
    correction: bool = True,
    n_resamples: int = 9999,
    strata: Any = None,
    clusters: Any = None,
    n_projections: int | None = None,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
) -> IndependenceResult:
    """Test whether the distribution of x is the same in every class of y.

    The statistic is `lpc`. It detects any difference, given enough rows, and needs no moments.

    Parameters
    ----------
    x
        Numbers of shape (n,) or (n, p), or an AnnData.
    y
        n labels of any kind. Like `strata` and `clusters`, it may name a column of x or of its `.obs`.
    method
        "asymptotic" uses a weighted chi-square law. "permutation" relabels the rows, and lists every
        relabelling if there are at most `n_resamples`; a statistic that ties with the observed one counts against
        it. "auto" permutes wherever the law would not fit: few rows, tiny classes or nearly constant x. If no
        relabelling is as extreme as the data, it continues with a cautious law for the far tail.
    correction
        Give the law the exact permutation mean and variance. False is Theorem 4(2) as printed, which almost
        never rejects on wide data.
    n_resamples
        The number of random relabellings. With method="permutation" the smallest p-value is 1/(1 + n_resamples).
        "auto" may draw more, where none is as extreme as the data and its law cannot say much more.
    strata
        Each row's block, such as a batch, a site or a matched set. Labels are permuted within blocks.
    clusters
        Each row's subject, for repeated measures. Subjects are permuted whole, and each must have one label.
    n_projections
        Use this many random directions in place of the cubic pass. The test keeps its level.
    nan_policy
        "raise" refuses missing values; "omit" leaves out their rows.
    rng
        A seed or a `numpy.random.Generator`, for the permutations and directions.
    layer
        The layer of an AnnData to use in place of its X.

    Examples
    --------
    >>> import lpctest
    >>> lpctest.independence_test([1, 2, 3, 4, 5, 6], list("aaabbb"))
    Label projection correlation: test of independence
      LPC      0.5429
      p-value  0.1 (exact, all 20 relabellings)
      rows     6
      classes  a (3), b (3)
    """
    procedure, generator = Procedure(method, correction, n_resamples, n_projections), make_generator(rng)
    return procedure.run(read_sample(x, y, nan_policy, layer=layer, strata=strata, clusters=clusters), generator)
