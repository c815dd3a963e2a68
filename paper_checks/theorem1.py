"""Theorem 1: range, independence, invariance and the Gaussian closed form."""

import numpy as np
from scipy import stats

import lpctest
from paper_checks.findings import ROUNDING, Findings, Setting
from paper_checks.formulas import Population


def _properties(found: Findings, rng: np.random.Generator) -> None:
    values = [lpctest.lpc(np.round(rng.standard_cauchy((8, 2)) * rng.random()), np.arange(8) % 3) for _ in range(300)]
    found.holds(
        "(1) LPC lies in [0, 1]",
        "[0, 1]",
        f"[{min(values):.3g}, {max(values):.3g}]",
        "none",
        0 <= min(values) <= max(values) <= 1,
    )
    x, y = rng.standard_cauchy((60, 2)), np.arange(60) % 3
    found.equal("(2) Zero under exact independence", 0, lpctest.lpc(np.tile(x, (3, 1)), np.repeat([0, 1, 2], 60)))
    xor = lpctest.lpc([[0, 0], [1, 1], [0, 1], [1, 0]], [0, 0, 1, 1])
    found.holds("(2) Positive when only the joint law differs", "> 0", f"{xor:.6g}", "none", xor > ROUNDING)
    found.equal("(3) One when each class is a point", 1, lpctest.lpc(x[y], y))
    apart = lpctest.lpc(x * 1e-9 + x[y], y)
    found.holds("(3) Below one when they are only nearly points", "< 1", f"{apart:.6g}", "none", apart < 1 - ROUNDING)
    x = x + y[:, None]
    moved = -3.7 * x @ stats.ortho_group.rvs(2, random_state=rng) + rng.normal(size=2)
    found.equal("(4) Unchanged by rotating, scaling and shifting", lpctest.lpc(x, y), lpctest.lpc(moved, y))
    # A sample of n distinct points has Ŝ₃ = 1/n, which goes to zero; these are the terms that it leaves.
    exact = (np.pi * (1 - 1 / 60**2 - 3 / 60) - 3 * Population.of_sample(x, y).s2) / (np.pi * (1 - 1 / 60**2))
    found.equal("(5) (π − 3S₂)/π, with the sample's terms in 1/n", exact, lpctest.lpc(x, y))


def _estimate(sigmas: np.ndarray, shares: list[float], n: int, p: int, rng: np.random.Generator) -> float:
    y = rng.choice(len(shares), n, p=shares)
    return lpctest.lpc(rng.normal(size=(n, p)) * sigmas[y, None], y, bias_corrected=True)


def check(setting: Setting) -> Findings:
    found, rng = Findings(), setting.rng
    _properties(found, rng)
    n, repeats, ratios = setting.size(400, 1000), setting.size(12, 30), np.geomspace(1, 30, 60)
    ax = found.figure("gaussian", 1, 1, 7, 4)
    for colour, (shares, p) in enumerate(
        [([0.5, 0.5], 1), ([0.5, 0.5], 50), ([0.85, 0.15], 3), ([0.5, 0.3, 0.2], 10), ([0.2] * 5, 2)]
    ):
        steps, name = np.linspace(0, 1, len(shares)), f"shares {'/'.join(map(str, shares))}, p = {p}"
        ax.plot(
            ratios, [lpctest.gaussian_lpc(ratio**steps, shares) for ratio in ratios], color=f"C{colour}", label=name
        )
        for ratio in (1.5, 4, 20):
            rows, truth = n * (50 if p == 1 else 1), lpctest.gaussian_lpc(ratio**steps, shares)
            estimates = [_estimate(ratio**steps, shares, rows, p, rng) for _ in range(repeats)]
            # The corrected estimate keeps a bias of the order of K·LPC/n.
            found.mean(f"(6) Scales 1 to {ratio}, {name}", truth, estimates, bias=len(shares) * truth / rows)
            ax.errorbar(ratio, np.mean(estimates), 2 * stats.sem(estimates), fmt="o", color=f"C{colour}", markersize=4)
    ax.set(
        xscale="log", xlabel="largest σ over smallest", ylabel="LPC", title="The closed form (lines) and mean estimates"
    )
    ax.legend(fontsize="small")
    return found
