"""Theorem 4(1): under dependence the estimates are normal, with the appendix's variances."""

import numpy as np
from scipy import stats

import lpctest
from paper_checks.findings import Findings, Setting, Z
from paper_checks.formulas import Population

_ROWS = 10_000


def simulate(setting: Setting) -> tuple[Population, np.ndarray, np.ndarray]:
    """A dependent population, and √n times the errors of lpcov and of lpc."""
    population = Population.on_points(setting.rng, dependent=True)
    samples = (population.draw(_ROWS, setting.rng) for _ in range(setting.size(500, 4000)))
    estimates = np.array([(lpctest.lpcov(x, y), lpctest.lpc(x, y)) for x, y in samples])
    return population, *(np.sqrt(_ROWS) * (estimates - [population.lpcov, population.lpc])).T


def variance_tolerance(errors: np.ndarray) -> float:
    return Z * errors.var() * np.sqrt(2 / len(errors))


def check(setting: Setting) -> Findings:
    found = Findings()
    population, lpcov_errors, lpc_errors = simulate(setting)
    cases = [
        ("LPCov", "σ²", population.lpcov_variance(), lpcov_errors),
        ("LPC", "σ̃²/Δ², with −2f₃,", population.lpc_variance(), lpc_errors),
    ]
    for ax, (name, symbol, variance, errors) in zip(found.figure("normality", 1, 2, 8, 3.8), cases, strict=True):
        found.equal(f"{symbol} is the variance of {name}", variance, errors.var(), variance_tolerance(errors))
        found.follows(f"{name} is normal with that variance", errors / np.sqrt(variance), stats.norm.cdf)
        ax.plot(stats.norm.ppf((np.arange(len(errors)) + 0.5) / len(errors)), np.sort(errors) / np.sqrt(variance), ".")
        ax.axline((0, 0), slope=1, color="0.5")
        ax.set(xlabel="normal quantile", ylabel="standardised error", title=f"{name}, n = {_ROWS:,}")
    return found
