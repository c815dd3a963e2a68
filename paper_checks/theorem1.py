"""Theorem 1: range, independence, invariance and the Gaussian closed form."""

import numpy as np
from scipy import stats

import lpctest
from paper_checks import formulas
from paper_checks.findings import Findings, Setting
from paper_checks.formulas import Population


def _range(found: Findings, rng: np.random.Generator) -> None:
    """lpctest clips to [0, 1], so the range is read from the bare formula, which lpctest must then equal."""
    y, spreads = np.arange(8) % 3, rng.random(300) ** 3
    samples = [np.round(rng.standard_cauchy((8, 2)) * spread + rng.normal(size=(3, 2))[y]) for spread in spreads]
    samples = [x for x in samples if np.ptp(x, axis=0).any()]
    values = [Population.of_sample(x, y).lpc for x in samples]
    found.equal("(1) Eq. 15, unclipped, strays outside [0, 1] by", 0, max(0, -min(values), max(values) - 1))
    found.equal_throughout("(1) lpc equals it on those samples", values, [lpctest.lpc(x, y) for x in samples])


def _properties(found: Findings, rng: np.random.Generator) -> None:
    x, y = rng.standard_cauchy((60, 2)), np.arange(60) % 3
    found.equal("(2) Zero under exact independence", 0, lpctest.lpc(np.tile(x, (3, 1)), np.repeat([0, 1, 2], 60)))
    xor = lpctest.lpc([[0, 0], [1, 1], [0, 1], [1, 0]], [0, 0, 1, 1])
    found.misses("(2) Not zero when only the joint distribution differs", 0, xor)
    found.equal("(3) One when each class is a point", 1, lpctest.lpc(x[y], y))
    found.misses("(3) Not one when they are only nearly points", 1, lpctest.lpc(x * 1e-9 + x[y], y))
    x = x + y[:, None]
    moved = -3.7 * x @ stats.ortho_group.rvs(2, random_state=rng) + rng.normal(size=2)
    found.equal(
        "(4) Unchanged by rotating, scaling and shifting", Population.of_sample(x, y).lpc, lpctest.lpc(moved, y)
    )
    # A sample of n distinct points has Ŝ₃ = 1/n, which goes to zero; these are the terms that it leaves.
    exact = (np.pi * (1 - 1 / 60**2 - 3 / 60) - 3 * Population.of_sample(x, y).s2) / (np.pi * (1 - 1 / 60**2))
    found.equal("(5) (π − 3S₂)/π, with the sample's terms in 1/n", exact, lpctest.lpc(x, y))


def _estimate(sigmas: np.ndarray, shares: list[float], n: int, p: int, rng: np.random.Generator) -> float:
    y = rng.choice(len(shares), n, p=shares)
    return lpctest.lpc(rng.normal(size=(n, p)) * sigmas[y, None], y, bias_corrected=True)


def check(setting: Setting) -> Findings:
    found, rng = Findings(), setting.rng
    _range(found, rng)
    _properties(found, rng)
    n, repeats, ratios = setting.size(400, 1000), setting.size(12, 30), np.geomspace(1, 30, 60)
    ax = found.figure("gaussian", 1, 1, 7, 4)
    for colour, (shares, p) in enumerate(
        [([0.5, 0.5], 1), ([0.5, 0.5], 50), ([0.85, 0.15], 3), ([0.5, 0.3, 0.2], 10), ([0.2] * 5, 2)]
    ):
        steps, name = np.linspace(0, 1, len(shares)), f"shares {'/'.join(map(str, shares))}, p = {p}"
        curve = [formulas.gaussian_lpc(ratio**steps, shares) for ratio in ratios]
        ours = [lpctest.gaussian_lpc(ratio**steps, shares) for ratio in ratios]
        found.equal_throughout(f"(6) gaussian_lpc is the closed form, {name}", curve, ours)
        ax.plot(ratios, curve, "--" if p == 50 else "-", color=f"C{colour}", label=name)  # it lies on the first
        for ratio in (1.5, 4, 20):
            rows, truth = n * (50 if p == 1 else 1), formulas.gaussian_lpc(ratio**steps, shares)
            estimates = [_estimate(ratio**steps, shares, rows, p, rng) for _ in range(repeats)]
            # The corrected estimate keeps a bias of the order of K·LPC/n.
            found.mean(f"(6) Scales 1 to {ratio}, {name}", truth, estimates, bias=len(shares) * truth / rows)
            ax.errorbar(ratio, np.mean(estimates), 2 * stats.sem(estimates), fmt="o", color=f"C{colour}", markersize=4)
    ax.set(xscale="log", xlabel="the classes' largest σ over their smallest", ylabel="LPC")
    ax.set_title("Gaussian classes: the closed form (lines) and mean estimates (dots)")
    ax.legend(fontsize="small")
    return found
