"""Theorem 4(2): under independence n·LPC is a weighted sum of chi-squares."""

from functools import partial

import numpy as np

import lpctest
from paper_checks import formulas
from paper_checks.findings import Findings, Setting
from paper_checks.formulas import Population


def check(setting: Setting) -> Findings:
    found, rng, repeats = Findings(), setting.rng, setting.size(500, 4000)
    population = Population.on_points(rng, dependent=False)
    eigenvalues = population.h2_eigenvalues()
    found.equal("Σλ = (K − 1)Δ", 2 * population.delta, eigenvalues.sum())

    # Here the labels are exactly independent of x, so the sample's h2 matrix is its population's.
    points = rng.standard_cauchy((50, 2))
    x, y = np.tile(points, (3, 1)), np.repeat([0, 1, 2], 50)
    product, permuted = Population.of_sample(x, y), rng.permutation(y)
    spectrum = product.h2_eigenvalues() / product.delta
    result = lpctest.independence_test(x, permuted, method="asymptotic", correction=False)
    found.equal(
        "The full h2 matrix gives the plain test's p-value",
        formulas.weighted_chi2_sf(150 * result.statistic, spectrum),
        result.pvalue,
        1e-6,
    )

    bridge = 6 / (np.pi * np.arange(1, 101)) ** 2
    cases = {
        "15 points in the plane": (eigenvalues / population.delta, lambda: population.draw(2000, rng)),
        "one Cauchy column": (
            np.repeat([*bridge, (1 - bridge.sum()) / 300], [2] * 100 + [600]),
            lambda: (rng.standard_cauchy(2000), rng.choice(3, 2000, p=[0.5, 0.3, 0.2])),
        ),
    }
    grid = np.geomspace(0.1, 20, 300)
    for ax, (name, (weights, draw)) in zip(found.figure("null_distribution", 1, 2, 8, 3.8), cases.items(), strict=True):
        cdf = 1 - formulas.weighted_chi2_sf(grid, weights)
        found.equal_throughout(
            f"WeightedChi2 is that distribution, {name}", cdf, lpctest.WeightedChi2(weights).cdf(grid)
        )
        statistics = np.array([2000 * lpctest.lpc(*draw()) for _ in range(repeats)])
        found.follows(f"n·LPC follows the distribution, {name}", statistics, partial(np.interp, xp=grid, fp=cdf))
        found.mean(f"Its mean is K − 1, {name}", 2, statistics)
        levels = np.linspace(0.005, 0.995, 100)
        ax.plot(np.interp(levels, cdf, grid), np.quantile(statistics, levels), ".")
        ax.axline((0, 0), slope=1, color="0.5")
        ax.set(xlabel="weighted chi-square quantile", ylabel="n·LPC", title=f"{name}, n = 2,000")
    return found
