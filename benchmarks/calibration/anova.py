"""The size and power of `lpc_anova` and of the test for a trend, through the public functions."""

import itertools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lpctest
from benchmarks.calibration.common import fixed_labels, run_cells, span
from benchmarks.calibration.designs import DRAWS, permanova
from benchmarks.pages import fill, markdown_table

Rows = list[dict[str, Any]]
NOISES = ("Gaussian", "Cauchy", "counts")
CELLS = {"balanced": [1 / 6] * 6, "unbalanced": np.array([8, 5, 3, 2, 3, 3]) / 24}
# The layout, the formula, the terms that are strong, the first of which can double the spread, and the null ones.
MODELS = [
    ("balanced", "a * b", "b", "a a:b"),
    ("unbalanced", "a * b", "a", "b a:b"),
    ("unbalanced", "a * b", "b a", "a:b"),
    ("unbalanced", "a * z", "a z", "a:z"),
    ("unbalanced", "a + b + z", "b z", "a"),
    ("unbalanced", "a + b + z", "a b", "z"),
]
# The subjects in each group, their visits, the share of the later ones that are missed, and the formula.
REPEATED = {
    "6 and 6 subjects, 4 visits": ((6, 6), 4, 0.0, "a * t"),
    "4, 8 and 12 subjects, up to 5 visits": ((4, 8, 12), 5, 0.3, "a * t"),
    "20 and 10 subjects, a slope in time": ((20, 10), 4, 0.2, "a * day + a * b"),
}


def _layout(rng: np.random.Generator, layout: str, n: int) -> pd.DataFrame:
    """Two factors, and a number that follows both."""
    a, b = divmod(fixed_labels(CELLS[layout], n), 3)
    return pd.DataFrame({"a": pd.Categorical(a), "b": pd.Categorical(b), "z": rng.normal(size=n) + a + b / 2})


def _columns(values: pd.Series) -> np.ndarray:
    return pd.get_dummies(values).to_numpy(float) if values.dtype == "category" else values.to_numpy()[:, None]


def _effects(rng: np.random.Generator, frame: pd.DataFrame, names: list[str], p: int) -> np.ndarray:
    """They add up, and are positive, so that they can be the means of counts."""
    effects = [(own := _columns(frame[name])) @ rng.uniform(0, 4, (own.shape[1], p)) for name in names]
    return sum((effect - effect.min(axis=0) for effect in effects), np.zeros((len(frame), p)))


def _noise(rng: np.random.Generator, data: str, n: int, p: int) -> np.ndarray:
    draws = {"Gaussian": rng.normal, "Cauchy": rng.standard_cauchy, "counts": lambda size: rng.poisson(0.7, size)}
    return draws[data](size=(n, p)).astype(float)


def _sizes(draw: Callable[[], pd.Series], first: int) -> Rows:
    """A cell that looks high gets four times the replicates, all of which count."""
    found: list[pd.Series] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        while len(found) < first or (len(found) < 4 * first and np.mean(found[:first], axis=0).max() > 0.07):
            pvalues = draw()
            found.append(pvalues.to_numpy() <= 0.05)
    sizes = zip(pvalues.index, np.mean(found, axis=0), strict=True)
    return [{"term": term, "replicates": len(found), "size": size} for term, size in sizes]


def size_cell(rng: np.random.Generator, model: int, data: str, spread: int, n: int, p: int) -> Rows:
    """With a spread of 0, x is Poisson counts whose means add up."""
    layout, formula, strong, null = MODELS[model]

    def draw() -> pd.Series:
        frame = _layout(rng, layout, n)
        means, is_wide = _effects(rng, frame, strong.split(), p), (frame[strong[0]] == 1).to_numpy()[:, None]
        x = means + _noise(rng, data, n, p) * np.where(is_wide, spread, 1) if spread else rng.poisson(0.3 + means)
        return lpctest.lpc_anova(x, formula, frame, n_resamples=DRAWS, rng=rng).pvalue[null.split()]

    cell = {"layout": layout, "formula": formula, "strong": strong, "data": data, "spread": spread, "n": n, "p": p}
    return [cell | row for row in _sizes(draw, 500 if n < 500 or p == 1 else 300)]


def repeated_cell(rng: np.random.Generator, layout: str, data: str, p: int, strong: str) -> Rows:
    """Each subject has a level of its own, and then walks at random."""
    groups, visits, missed, formula = REPEATED[layout]
    count = sum(groups)

    def draw() -> pd.Series:
        subject, visit = divmod(np.arange(count * visits), visits)
        walks = _noise(rng, data, count * visits, p).reshape(count, visits, p).cumsum(axis=1).reshape(-1, p)
        frame = pd.DataFrame({"a": np.repeat(np.arange(len(groups)), groups)[subject], "b": subject % 2, "t": visit})
        frame = frame.astype("category").assign(day=visit + 0.5, subject=subject)
        names = ["a" if strong == "between" else "t" if "* t" in formula else "day"]
        x = walks + 2 * _noise(rng, data, count, p)[subject] + _effects(rng, frame, names, p)
        x -= 0.7 * visit[:, None] * (data == "counts")  # the drift of a walk of counts
        seen = (visit < 2) | (rng.random(len(x)) > missed)
        table = lpctest.lpc_anova(x[seen], formula, frame[seen], clusters="subject", n_resamples=DRAWS, rng=rng)
        return table.pvalue.drop(names)

    return [{"layout": layout, "data": data, "p": p, "strong": strong} | row for row in _sizes(draw, 400)]


def power_cell(rng: np.random.Generator, layout: str, n: int, data: str, p: int) -> Rows:
    """One cell is shifted for the interaction, and one level for the main effect. The other factor is strong."""
    shift = {
        ("Gaussian", 1): 11.5,
        ("Gaussian", 10): 5.4,
        ("Gaussian", 200): 2.2,
        ("Cauchy", 1): 30,
        ("Cauchy", 10): 30,
    }
    size, found = shift[data, p] / np.sqrt(n), []
    for _ in range(400):
        frame = _layout(rng, layout, n)
        a, b = _columns(frame.a), _columns(frame.b)
        cells = (a[:, :, None] * b[:, None]).reshape(n, -1)
        x = _noise(rng, data, n, p) + _effects(rng, frame, ["b"], p)
        ways = ("a", "a + b", a, b, 0.42 * a[:, 1:]), ("a:b", "a * b", cells, np.hstack([a, b]), cells[:, 5:])
        for term, formula, tested, others, where in ways:
            moved = x + size * where
            found.append(lpctest.lpc_anova(moved, formula, frame, n_resamples=DRAWS, rng=rng).pvalue[term] <= 0.05)
            found.append(permanova(moved, tested, others, None, rng) <= 0.05)
    powers = np.reshape(found, (-1, 2, 2)).mean(axis=0)
    cell = {"layout": layout, "n": n, "data": data, "p": p}
    return [
        cell | {"term": term, "lpc": ours, "permanova": theirs}
        for term, (ours, theirs) in zip(["a", "a:b"], powers, strict=True)
    ]


def trend_cell(rng: np.random.Generator, data: str, p: int, slope: float) -> Rows:
    """Six doses of ten rows each."""
    dose, found = np.arange(60) % 6, []
    for _ in range(1000):
        x, options = _noise(rng, data, 60, p), {"n_resamples": DRAWS, "rng": rng, "method": "permutation"}
        ways = (x, range(6)), (x + slope * dose[:, None], None), (x + slope * dose[:, None], range(6))
        found.append([lpctest.independence_test(own, dose, scores=scores, **options).pvalue for own, scores in ways])
    rates = np.mean(np.array(found) <= 0.05, axis=0)
    return [{"data": data, "p": p} | dict(zip(["size", "plain", "trend"], rates, strict=True))]


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    noises = [(data, spread) for data in NOISES for spread in (1, 2)] + [("counts", 0)]
    cases = itertools.product(range(len(MODELS)), noises, [(24, 1), (24, 500), (60, 10), (500, 1)])
    sizes = [(model, *noise, *shape) for model, noise, shape in cases if shape != (24, 1) or noise[1] != 1 or model < 3]
    sizes += [(2, *noise, 500, 100) for noise in noises[1::2]]
    repeated = itertools.product(REPEATED, NOISES, (1, 100), ("between", "within"))
    signals = [("Gaussian", 1), ("Gaussian", 10), ("Gaussian", 200), ("Cauchy", 1), ("Cauchy", 10)]
    powers = [(layout, n, *signal) for layout in CELLS for n in (24, 60) for signal in signals]
    trends = [("Gaussian", 1, 0.22), ("Gaussian", 20, 0.085), ("Cauchy", 5, 0.42)]
    return {
        "anova_power": run_cells(power_cell, powers, "power"),
        "anova_trend": run_cells(trend_cell, trends, "trends"),
        "anova_repeated": run_cells(repeated_cell, list(repeated), "repeated measures"),
        "anova_size": run_cells(size_cell, sizes, "size"),
    }


def _summary(part: pd.DataFrame) -> str:
    return f"{span(part['size'])} ({np.average(part['size'], weights=part.replicates):.3f})" if len(part) else ""


def report(results: dict[str, pd.DataFrame]) -> None:
    sizes, repeated = results["anova_size"], results["anova_repeated"]
    names = {1: "Equal spreads", 2: "A factor doubles the spread", 0: "Poisson counts"}
    rows = [
        [name, *(_summary(part[part.term.str.contains(":") == is_crossed]) for is_crossed in (False, True))]
        for spread, name in names.items()
        for part in [sizes[sizes.spread == spread]]
    ]
    for name, part in repeated.groupby(repeated.term.isin(["a", "b", "a:b"]).map({True: "Between", False: "Within"})):
        rows.append(
            [f"{name} subjects", *(_summary(part[part.term.str.contains(":") == flag]) for flag in (False, True))]
        )
    fill("calibration.md", "anova_size", markdown_table(["Setting", "Main effects", "Interactions"], rows))
    power = results["anova_power"]
    rows = [
        [{"a": "Main effect", "a:b": "Interaction"}[term], data, p]
        + [f"{row.lpc:.2f}, {row.permanova:.2f}" for row in part.itertuples()]
        for (term, data, p), part in power.groupby(["term", "data", "p"])
    ]
    layouts = [f"{n} rows, {layout}" for layout, n in power[["layout", "n"]].drop_duplicates().to_numpy()]
    fill("calibration.md", "anova_power", markdown_table(["Term", "Noise", "Columns", *layouts], rows))
    rows = [[data, p, *(f"{rate:.3f}" for rate in rates)] for data, p, *rates in results["anova_trend"].to_numpy()]
    header = ["Noise", "Columns", "Size with `scores`", "Power without", "Power with"]
    fill("calibration.md", "anova_trend", markdown_table(header, rows))
