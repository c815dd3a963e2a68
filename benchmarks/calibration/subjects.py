"""Subjects of unequal size, and aligned ranks, through the public functions alone."""

import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import lpctest
from benchmarks.calibration.common import run_cells, span
from benchmarks.pages import fill, markdown_table

DRAWS = 199
Rows = list[dict[str, Any]]
# For each class, its subjects and the rows of each.
LAYOUTS = {
    "6 of 4 rows, 40 of 1": [(6, 4), (40, 1)],
    "6 of 1 row, 40 of 4": [(6, 1), (40, 4)],
    "6 of 12 rows, 6 of 1": [(6, 12), (6, 1)],
    "6 of 6 rows, 10 of 2, 20 of 1": [(6, 6), (10, 2), (20, 1)],
    "8 of 4 rows, 24 of 1, in 2 blocks": [(8, 4), (24, 1)],
}


def repeated(rng: np.random.Generator, data: str, sizes: np.ndarray, p: int, share: float, shifts: Any = 0) -> Any:
    """Rows, and their subjects. `share` is the subjects' part of the noise, and each subject has a shift."""
    subjects = np.repeat(np.arange(len(sizes)), sizes)
    draw = rng.standard_cauchy if data == "Cauchy" else rng.standard_normal
    own = share**0.5 * draw((len(sizes), p))[subjects] + (shifts + np.zeros(len(sizes)))[subjects, None]
    if data == "counts":
        return rng.poisson(0.15 * np.exp(1.5 * own)).astype(float), subjects
    return own + (1 - share) ** 0.5 * draw((len(subjects), p)), subjects


def _pvalues(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, is_screen: bool, **design: Any) -> list[float]:
    options = {"method": "permutation", "n_resamples": DRAWS, "rng": rng, **design}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return (
            list(lpctest.screen(x, y, **options).pvalue)
            if is_screen
            else [lpctest.independence_test(x, y, **options).pvalue]
        )


def size_cell(rng: np.random.Generator, layout: str, data: str, share: float, p: int) -> Rows:
    """Single columns go through a screen, 1,000 at a time."""
    counts, rows = np.transpose(LAYOUTS[layout])
    classes, pvalues = np.repeat(np.arange(len(counts)), counts), []
    for _ in range({1: 10, 30: 1500, 500: 1000}[p]):
        x, subjects = repeated(rng, data, np.repeat(rows, counts), 1000 if p == 1 else p, share)
        blocks = {"blocks": subjects % 2} if "blocks" in layout else {}
        pvalues += _pvalues(rng, x, classes[subjects], p == 1, clusters=subjects, **blocks)
    return [{"layout": layout, "data": data, "share": share, "p": p, "size": np.mean(np.array(pvalues) <= 0.05)}]


def power_cell(rng: np.random.Generator, data: str, share: float, p: int, in_class: int, shift: float) -> Rows:
    """30 subjects of 1 to 12 rows at random."""
    classes, pvalues = np.arange(30) < in_class, []
    for _ in range(100 if p == 1 else 500):
        x, subjects = repeated(rng, data, rng.integers(1, 13, 30), 40 if p == 1 else p, share, shift * classes)
        pvalues += _pvalues(rng, x, classes[subjects], p == 1, clusters=subjects)
    return [{"data": data, "share": share, "p": p, "in_class": in_class, "power": np.mean(np.array(pvalues) <= 0.05)}]


def aligned_cell(rng: np.random.Generator, data: str, pairs: int) -> Rows:
    """2,000 features, of which 300 are shifted. Discoveries are at a false discovery rate of 5%."""
    draw = rng.standard_normal if data == "Gaussian" else lambda shape: rng.standard_t(3, shape)
    y, blocks = np.arange(2 * pairs) % 2, np.arange(2 * pairs) // 2
    x = 2 * draw((pairs, 2000))[blocks] + draw((2 * pairs, 2000))
    x[y == 1, :300] += 6.5 / pairs**0.5 * (1 if data == "Gaussian" else 1.3)
    found = {
        name: lpctest.screen(x, y, blocks=blocks, aligned=aligned, rng=rng).adjusted_pvalue.to_numpy() <= 0.05
        for name, aligned in (("within", False), ("aligned", True))
    }
    found["wilcoxon"] = stats.false_discovery_control(stats.wilcoxon(x[y == 1] - x[y == 0]).pvalue) <= 0.05
    counts = {name: own[:300].sum() for name, own in found.items()}
    return [{"data": data, "pairs": pairs, **counts, "false": found["aligned"][300:].sum()}]


def power_cells() -> list[tuple[Any, ...]]:
    shifts = {("Gaussian", 0.0): 0.3, ("Gaussian", 0.1): 0.4, ("Gaussian", 0.5): 0.65, ("counts", 0.1): 0.45}
    return [
        (data, share, p, in_class, shift / p**0.3)
        for ((data, share), shift), p, in_class in itertools.product(shifts.items(), [1, 10], [15, 6])
    ]


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    kinds = [("Gaussian", 0.0), ("Gaussian", 0.5), ("Cauchy", 0.5), ("counts", 0.5)]
    sizes = [(layout, *kind, p) for p, layout, kind in itertools.product([30, 1], LAYOUTS, kinds)]
    sizes += [(layout, "Gaussian", 0.5, 500) for layout in LAYOUTS]
    return {
        "subjects_size": run_cells(size_cell, sizes, "size"),
        "subjects_power": run_cells(power_cell, power_cells(), "power"),
        "subjects_aligned": run_cells(
            aligned_cell, list(itertools.product(["Gaussian", "t₃"], [12, 20, 50])), "aligned"
        ),
    }


def report(results: dict[str, pd.DataFrame]) -> None:
    rows = [
        [layout, *(span(part[part.p == p]["size"]) for p in (1, 30, 500))]
        for layout, part in results["subjects_size"].groupby("layout", sort=False)
    ]
    fill("calibration.md", "subjects_size", markdown_table(["Subjects in each class", "1 column", "30", "500"], rows))
    header = ["Noise", "Pairs", "Ranks within pairs", "`aligned=True`", "Wilcoxon's signed ranks", "False, aligned"]
    fill("calibration.md", "subjects_aligned", markdown_table(header, results["subjects_aligned"].to_numpy().tolist()))
