"""Eqs. 19–21: the sorted form equals Eq. 15."""

import numpy as np

import lpctest
from paper_checks.findings import Findings, Setting
from paper_checks.formulas import Population


def _mean_difference(q: np.ndarray) -> float:
    return 2 / len(q) ** 2 * np.sum((2 * np.arange(1, len(q) + 1) - len(q) - 1) * np.sort(q))


def check(setting: Setting) -> Findings:
    found, y = Findings(), setting.rng.integers(3, size=80)
    continuous = setting.rng.standard_cauchy(80) + y
    for name, x in (
        ("no ties", continuous),
        ("ties", np.round(continuous)),
        ("mostly zeros", np.maximum(continuous - 3, 0)),
    ):
        both_ways = [(values[:, None] >= values).mean(axis=1) for values in (x, -x)]
        t1 = sum(map(_mean_difference, both_ways))
        t2 = sum(np.mean(y == k) * _mean_difference(q[y == k]) for q in both_ways for k in range(3))
        by_angles = Population.of_sample(x, y).lpc
        found.equal(f"Eqs. 19–21 equal Eq. 15, {name}", by_angles, (t1 - t2) / t1)
        found.equal(f"lpc equals Eq. 15, {name}", by_angles, lpctest.lpc(x, y))
    return found
