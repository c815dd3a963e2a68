"""Theorem 2: the error shrinks like 1/√n, with or without moments."""

from typing import Any

import numpy as np
from scipy import stats

import lpctest
from paper_checks.findings import Findings, Setting, Z

_SHARE, _SHIFT = 0.3, 2.5


def _truth(distribution: Any, p: int) -> float:
    """Eq. 3 by quadrature. In three dimensions a direction sees a uniform share of the shift."""
    levels, weights = np.polynomial.legendre.leggauss(400)
    levels, weights = (levels + 1) / 2, weights / 2

    def on_line(shift: float) -> float:
        first, second = (
            (distribution.cdf(u) - distribution.cdf(u - shift)) ** 2
            for u in (distribution.ppf(levels), distribution.ppf(levels) + shift)
        )
        return 6 * _SHARE * (1 - _SHARE) * weights @ ((1 - _SHARE) * first + _SHARE * second)

    return on_line(_SHIFT) if p == 1 else weights @ [on_line(_SHIFT * level) for level in levels]


def _estimate(name: str, n: int, p: int, rng: np.random.Generator) -> float:
    y, x = rng.random(n) < _SHARE, rng.normal(size=(n, p))
    if name == "Cauchy":  # spherical, so that every projection is Cauchy
        x /= np.abs(rng.normal(size=(n, 1)))
    x[:, 0] += _SHIFT * y
    return lpctest.lpc(x, y)


def check(setting: Setting) -> Findings:
    found, repeats = Findings(), setting.size(60, 300)
    ax = found.figure("convergence", 1, 1, 6, 4)
    for name, distribution in (("Gaussian", stats.norm), ("Cauchy", stats.cauchy)):
        for p, sizes in ((1, [200, 800, 3200, 12_800]), (3, [100, 200, 400] + [800] * (not setting.quick))):
            truth = _truth(distribution, p)
            errors = [
                np.sqrt(np.mean([(_estimate(name, n, p, setting.rng) - truth) ** 2 for _ in range(repeats)]))
                for n in sizes
            ]
            slope_error = 1 / np.sqrt(2 * repeats * len(sizes) * np.var(np.log(sizes)))
            found.equal(
                f"Slope of log error on log n, {name}, p = {p}",
                -0.5,
                np.polyfit(np.log(sizes), np.log(errors), 1)[0],
                Z * slope_error,
            )
            ax.loglog(sizes, errors, "o-", label=f"{name}, p = {p}")
    ax.set(xlabel="rows, n", ylabel="root mean squared error", title="The sample LPC's error falls like 1/√n")
    ax.legend()
    return found
