"""Eqs. 19–21: the sorted form equals Eq. 15."""

import numpy as np

import lpctest
from paper_checks import formulas
from paper_checks.findings import Findings, Setting
from paper_checks.formulas import Population


def check(setting: Setting) -> Findings:
    found, y = Findings(), setting.rng.integers(3, size=80)
    continuous = setting.rng.standard_cauchy(80) + y
    for name, x in (
        ("no ties", continuous),
        ("ties", np.round(continuous)),
        ("mostly zeros", np.maximum(continuous - 3, 0)),
    ):
        both_ways = [(values[:, None] >= values).mean(axis=1) for values in (x, -x)]
        t1 = sum(map(formulas.mean_difference, both_ways))
        t2 = sum(np.mean(y == k) * formulas.mean_difference(q[y == k]) for q in both_ways for k in range(3))
        by_angles = Population.of_sample(x, y).lpc
        found.equal(f"Eqs. 19–21 equal Eq. 15, {name}", by_angles, (t1 - t2) / t1)
        found.equal(f"lpc equals Eq. 15, {name}", by_angles, lpctest.lpc(x, y))
    return found
