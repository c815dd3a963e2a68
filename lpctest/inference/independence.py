"""The test of independence."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest.arrays import Seed
from lpctest.geometry import observe
from lpctest.inference.evidence import gather_evidence
from lpctest.inference.null_law import law_fits, null_law
from lpctest.inference.permutation import null_statistics, pvalue_of_hits
from lpctest.inference.relabellings import draw_seed, plan_relabellings
from lpctest.inference.results import IndependenceResult
from lpctest.sample import Sample, read_sample
from lpctest.sample.arguments import check_choice, check_count, check_flag, make_generator

METHODS = ("auto", "asymptotic", "permutation")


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

    def run(self, sample: Sample, rng: np.random.Generator, with_interval: bool = True) -> IndependenceResult:
        if sample.design and self.method == "asymptotic":
            raise ValueError(
                f"The limit law ignores {' and '.join(sample.design)}. Use method='permutation' or 'auto'."
            )
        labels, sizes = sample.labels, sample.labels.sizes
        if sample.design:  # a design that cannot work is refused before the long pass
            plan_relabellings(labels, sample.design, 1, 0)
        geometry, observation = observe(sample.points, labels, self.n_projections, rng)
        null: Any
        if self.method == "asymptotic" or (
            self.method == "auto" and not sample.design and law_fits(geometry.moments, sizes)
        ):
            method, count, null = "asymptotic", 0, null_law(geometry, sizes, self.correction)
            log_pvalue = float(null.logsf(observation.statistic)[0]) if null else 0.0
            pvalue = math.exp(log_pvalue)
        else:
            relabellings = plan_relabellings(labels, sample.design, int(self.n_resamples), draw_seed(rng))
            method, count = "exact" if relabellings.exact else "permutation", relabellings.count
            observed = geometry.statistics(labels.codes[None], len(sizes))[0]  # rounded as the others are
            threshold = observed - geometry.tolerance
            statistics = null_statistics(geometry, relabellings, threshold)
            pvalue = float(pvalue_of_hits(int(np.sum(statistics >= threshold)), count, relabellings.exact))
            log_pvalue = math.log(pvalue)
            null = np.histogram(statistics, 60, (statistics.min() - 1e-9, statistics.max() + 1e-9), density=True)
        return IndependenceResult(
            statistic=observation.statistic,
            pvalue=pvalue,
            log_pvalue=log_pvalue,
            method=method,
            n_samples=len(sample.points),
            classes=labels.classes,
            class_sizes=tuple(sizes.tolist()),
            n_resamples=count,
            projection_error=observation.projection_error,
            _correction=bool(self.correction),
            _design=tuple(sample.design),
            _evidence=gather_evidence(geometry, observation, labels) if with_interval and not sample.design else None,
            _null=null,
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
) -> IndependenceResult:
    """Test whether the distribution of x is the same in every class of y.

    The statistic is `lpc`. It detects any difference, given enough rows, and needs no moments.

    Parameters
    ----------
    x
        Numbers of shape (n,) or (n, p).
    y
        n labels of any kind.
    method
        "asymptotic" uses a weighted chi-square law. "permutation" relabels the rows, and lists every
        relabelling if there are at most `n_resamples`; a statistic that ties with the observed one counts against
        it. "auto" permutes wherever the law would not fit: few rows, tiny classes or nearly constant x.
    correction
        Give the law the exact permutation mean and variance. False is Theorem 4(2) as printed, which almost
        never rejects on wide data.
    n_resamples
        The number of random relabellings. The smallest possible p-value is 1/(1 + n_resamples).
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
    return procedure.run(read_sample(x, y, nan_policy, strata=strata, clusters=clusters), generator)
