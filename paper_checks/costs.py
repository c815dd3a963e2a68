"""Costs: fitted slopes of log time on log n. They depend on the machine, so they are only reported."""

import timeit

import numpy as np

import lpctest
from paper_checks.findings import Findings, Setting


def check(setting: Setting) -> Findings:
    found = Findings()
    cases = [
        ("O(n³), p = 10", "3", 10, setting.size(400, 1000)),
        ("O(n log n), p = 1", "just over 1", 1, setting.size(100_000, 1_000_000)),
    ]
    for name, slope, p, smallest in cases:
        sizes, times = smallest * np.array([1, 2, 4]), []
        for n in sizes:
            x, y = setting.rng.normal(size=(n, p)), np.arange(n) % 2
            times.append(min(timeit.repeat(lambda x=x, y=y: lpctest.lpc(x, y), number=1, repeat=3)))
        found.report(
            f"{name}, n from {sizes[0]:,} to {sizes[-1]:,}",
            slope,
            f"{np.polyfit(np.log(sizes), np.log(times), 1)[0]:.2f}",
        )
    return found
