"""Table 1: finding two active groups of three columns among 400."""

import numpy as np
import pandas as pd

import lpctest
from paper_checks import formulas
from paper_checks.findings import MEASURES, Findings, Setting, markdown_table
from paper_checks.published import published
from paper_checks.selection import Comparison, compare_hits, compare_scores, describe_gaps, draw_noise

_ROWS, _GROUPS, _REPLICATES = 100, 400, 60
_SHARES = {"I": [1 / 3] * 3, "II": [3 / 12, 4 / 12, 5 / 12], "III": [0.1, 0.3, 0.6]}
_EFFECTS = {"a": (1.5, 1.5), "b": (2, 1)}


def _draw(rng: np.random.Generator, shares: str, noise: str, case: str) -> tuple[np.ndarray, np.ndarray]:
    y, x = rng.choice(3, _ROWS, p=_SHARES[shares]), draw_noise(noise, (_ROWS, 3 * _GROUPS), rng)
    x[:, :6] += np.kron(_EFFECTS[case], np.eye(3)[y])
    return x, y


def _screens(x: np.ndarray, y: np.ndarray) -> list[pd.DataFrame]:
    groups = np.arange(3 * _GROUPS) // 3
    return [lpctest.screen(x, y, groups=groups, measure=measure, method=None) for measure in MEASURES.values()]


def _ranks(rng: np.random.Generator, *case: str) -> list[np.ndarray]:
    return [table["rank"].to_numpy()[:2] for table in _screens(*_draw(rng, *case))]


def check(setting: Setting) -> Findings:
    found, count = Findings(), setting.size(10, _REPLICATES)
    cases = dict(list(published(1).groupby(["shares", "noise", "case"], sort=False)))
    names = [("I", "t(1)", "a")] if setting.quick else list(cases)
    ranks = np.reshape(
        setting.map(_ranks, [name for name in names for _ in range(count)], "Table 1"), (len(names), count, 4, 2)
    )
    comparisons = [
        Comparison(
            "{}, {}, ({})".format(*name),
            ours,
            cases[name].iloc[:, 4:].to_numpy(),
            _REPLICATES,
            int(_ROWS / np.log(_ROWS)),
        )
        for name, ours in zip(names, ranks, strict=True)
    ]
    x, y = _draw(setting.rng, "III", "t(1)", "b")
    compare_scores(found, _screens(x, y), [formulas.measures(group, y) for group in np.hsplit(x, _GROUPS)[:5]])
    for noise in dict.fromkeys(name[1] for name in names):
        compare_hits(found, noise, [each for each, name in zip(comparisons, names, strict=True) if name[1] == noise])
    lines = [line for comparison in comparisons for line in comparison.lines(setting.rng)]
    found.details += [describe_gaps(comparisons), f"From {count} replicates: ours ± its standard error (the paper's)."]
    found.details.append(markdown_table(["Setting", "Measure", "P₁", "P₂", "P_all", "MMS", "SD"], lines))
    return found
