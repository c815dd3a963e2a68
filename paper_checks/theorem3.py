"""Theorem 3: the rank form for a continuous column, and its estimator."""

import numpy as np
from scipy import integrate, stats

import lpctest
from paper_checks import formulas
from paper_checks.findings import Findings, Setting


def check(setting: Setting) -> Findings:
    found, sigmas, shares = Findings(), np.array([1, 2, 5]), np.array([0.5, 0.3, 0.2])
    truth = formulas.gaussian_lpc(sigmas, shares)

    def integrand(x: float) -> float:
        cdfs = stats.norm.cdf(x, scale=sigmas)
        return shares @ cdfs * (shares @ (cdfs * stats.norm.pdf(x, scale=sigmas)))

    found.equal(
        "(1) Eq. 22 equals Theorem 1(6)",
        truth,
        4 * (1 - 3 * integrate.quad(integrand, -np.inf, np.inf, epsabs=1e-11)[0]),
    )
    n, estimates = setting.size(100_000, 1_000_000), []
    for _ in range(12):
        y = setting.rng.choice(3, n, p=shares)
        estimates.append(lpctest.rank_lpc(setting.rng.normal(size=n) * sigmas[y], y))
    found.mean(f"(2) The rank estimator converges, n = {n:,}", truth, estimates, bias=3 * 4 / n)
    return found
