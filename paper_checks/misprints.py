"""Misprints and traps: the printed form misses, and the corrected one holds."""

import numpy as np
from scipy import stats

import lpctest
from paper_checks import formulas
from paper_checks.findings import Findings, Setting
from paper_checks.formulas import Population
from paper_checks.table2 import draw_study
from paper_checks.theorem4_normal import simulate, variance_tolerance


def _variances(found: Findings, setting: Setting) -> None:
    population, lpcov_errors, lpc_errors = simulate(setting)
    simulated = lpc_errors.var(), variance_tolerance(lpc_errors)
    found.misses("σ̃² as printed, with +2f₃", population.lpc_variance(+1), *simulated)
    found.equal("σ̃² with −2f₃", population.lpc_variance(), *simulated)
    simulated = lpcov_errors.var(), variance_tolerance(lpcov_errors)
    found.misses("The variance of Eq. 27's sum as printed", population.lpcov_variance(+1), *simulated)
    found.equal("σ², printed below it", population.lpcov_variance(), *simulated)
    errors = [
        lpctest.confidence_interval(*population.draw(50_000, setting.rng), correction=False).standard_error
        for _ in range(20)
    ]
    found.mean(
        "Sample means estimate σ̃²/Δ², for which the appendix gives no estimator",
        population.lpc_variance(),
        50_000 * np.square(errors),
    )


def _rank_estimator(found: Findings, rng: np.random.Generator) -> None:
    n, y = 40, np.arange(40) % 3
    x = rng.normal(size=n) + y / 2
    statistic, printed = Population.of_sample(x, y).lpc, lpctest.rank_lpc(x, y)
    found.misses("Theorem 3(2)'s estimator against Eq. 15, n = 40", printed, statistic)
    mean_ranks = sum(np.mean(stats.rankdata(x)[y == k]) / n for k in range(3))
    found.equal(
        "It equals L(1 − 1/n²) − (6/n)·Σ mean(Q) − 3/n + 1/n²",
        printed,
        statistic * (1 - n**-2) - 6 / n * mean_ranks - 3 / n + n**-2,
    )
    null = [1000 * lpctest.rank_lpc(rng.normal(size=1000), np.arange(1000) % 3) for _ in range(300)]
    found.misses(
        "Theorem 4(2)'s null mean, K − 1, against n times that estimator", 2, np.mean(null), 4 * stats.sem(null)
    )
    found.mean("That mean is K − 1 − 3(K + 1)", 2 - 12, null, bias=10 / 1000)


def _comparison_measures(found: Findings, rng: np.random.Generator) -> None:
    y = np.arange(90) % 3
    x = rng.normal(size=90) + y + 5
    f = stats.f_oneway(*(x[y == k] for k in range(3))).statistic
    anova = 2 * f / (2 * f + 87)
    found.misses("Eq. 25 as printed, against ANOVA's R²", formulas.correlation_ratio(x, y, as_printed=True), anova)
    found.equal("Eq. 25 with μ² subtracted once", formulas.correlation_ratio(x, y), anova)
    found.equal("correlation_ratio is that", anova, lpctest.correlation_ratio(x, y))

    squares, ours = (x[:, None] - x) ** 2, lpctest.kernel_gini_correlation(x, y)
    papers, usual = np.sqrt(1 - np.exp(-squares)), np.sqrt(2 - 2 * np.exp(-squares / 2))
    found.equal("Eq. 2 with the paper's kernel", formulas.gini(papers, y), ours)
    found.misses("Eq. 2 with the usual kernel, exp(−d²/2σ²)", formulas.gini(usual, y), ours)
    found.misses("Eq. 2 as a U-statistic", formulas.gini(papers, y, unbiased=True), ours)


def _example_2(found: Findings, rng: np.random.Generator) -> None:
    genotypes, response = draw_study(rng, "N(0,1)", 100)
    try:
        outcome = f"{lpctest.screen(genotypes, response, method=None).statistic[0]:.3g}"
    except ValueError:
        outcome = "refused"
    found.holds("Example 2 with Y as the label", "undefined", outcome, outcome == "refused")
    ours = lpctest.screen_labels(response, genotypes, method=None).statistic[0]
    found.equal("Example 2 with each SNP as the label", Population.of_sample(response, genotypes[:, 0]).lpc, ours)


def check(setting: Setting) -> Findings:
    found = Findings()
    _variances(found, setting)
    for part in (_rank_estimator, _comparison_measures, _example_2):
        part(found, setting.rng)
    return found
