"""Power at 5%, beside other tests.

The distance tests are permutation tests, and so have exact size. The others get their critical values from
simulations of the same null, because their nominal ones are wrong under heavy tails.
"""

import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

import lpctest
from benchmarks import peers
from benchmarks.calibration.common import run_cells
from benchmarks.pages import fill, markdown_table, new_figure, save_figure

_ROWS, _REPLICATES, _PERMUTATIONS = 100, 600, 199
_Y = np.arange(_ROWS) % 2
_STRENGTHS = (0, 0.25, 0.5, 0.75, 1)
_EFFECTS, _TAILS = ("shift", "scale", "shape"), ("Gaussian", "Cauchy", "5% outliers")
_EFFECT_NAMES = {"shift": "Shift", "scale": "Change of spread", "shape": "One class splits"}
_TAIL_NAMES = {"Gaussian": "Gaussian noise", "Cauchy": "Cauchy noise", "5% outliers": "5% outliers"}


def _draw(effect: str, tails: str, p: int, strength: float, rng: np.random.Generator) -> np.ndarray:
    x = rng.standard_cauchy((_ROWS, p)) if tails == "Cauchy" else rng.normal(size=(_ROWS, p))
    second, dose = x[_Y == 1], strength * (2 if tails == "Cauchy" else 1)
    if effect == "shift":
        x[_Y == 1] = second + dose / p**0.4
    elif effect == "scale":
        x[_Y == 1] = second * (1 + dose * (2.5 if p == 1 else 1.2))
    else:  # towards two clusters; each Gaussian column keeps its mean and variance
        sides = rng.choice([-1, 1], (len(second), 1))
        x[_Y == 1] = np.sqrt(1 - 0.99 * strength) * second + np.sqrt(0.99 * strength) * sides
    if tails == "5% outliers":
        wild = rng.random(_ROWS) < 0.05
        x[wild] = 30 * rng.normal(size=(wild.sum(), p))
    return x


def _classical_statistics(x: np.ndarray) -> dict[str, float]:
    if x.shape[1] > 1:
        test = MANOVA(x, np.column_stack([np.ones(_ROWS), _Y])).mv_test([("class", np.array([[0, 1]]))])
        return {"MANOVA": float(test.results["class"]["stat"].loc["Pillai's trace", "Value"])}
    samples = x[_Y == 0, 0], x[_Y == 1, 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its p-value, which is not used
        return {
            "Kruskal-Wallis": stats.kruskal(*samples).statistic,
            "Anderson-Darling": stats.anderson_ksamp(samples).statistic,
        }


def power_cell(rng: np.random.Generator, p: int, tails: str) -> list[dict[str, Any]]:
    null = pd.DataFrame([_classical_statistics(_draw("shift", tails, p, 0, rng)) for _ in range(2000)])
    critical, rows = null.quantile(0.95), []
    for effect, strength in itertools.product(_EFFECTS, _STRENGTHS):
        rejections = []
        for _ in range(_REPLICATES):
            x = _draw(effect, tails, p, strength, rng)
            ours = lpctest.independence_test(x, _Y, method="permutation", n_resamples=_PERMUTATIONS, rng=rng).pvalue
            pvalues = {"LPC": ours} | peers.distance_tests(x, _Y, _PERMUTATIONS, rng)
            del pvalues["GPK"]  # the omnibus study has it
            classical = {name: value > critical[name] for name, value in _classical_statistics(x).items()}
            rejections.append({name: pvalue <= 0.05 for name, pvalue in pvalues.items()} | classical)
        powers = pd.DataFrame(rejections).mean()
        rows += [
            {"p": p, "tails": tails, "effect": effect, "strength": strength, "test": test, "power": power}
            for test, power in powers.items()
        ]
    return rows


def projection_cell(rng: np.random.Generator, p: int, tails: str, effect: str, strength: float) -> list[dict[str, Any]]:
    counts, pvalues = {"exact": None, "R = 16": 16, "R = 64": 64, "R = 256": 256}, []
    for _ in range(_REPLICATES):
        x, options = (
            _draw(effect, tails, p, strength, rng),
            {"method": "permutation", "n_resamples": _PERMUTATIONS, "rng": rng},
        )
        pvalues.append(
            [lpctest.independence_test(x, _Y, n_projections=count, **options).pvalue for count in counts.values()]
        )
    return [
        {"p": p, "tails": tails, "effect": effect}
        | dict(zip(counts, np.mean(np.array(pvalues) <= 0.05, axis=0), strict=True))
    ]


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    projected = [
        (p, "Gaussian", effect, strength) for p in (8, 100) for effect, strength in (("shift", 0.75), ("scale", 0.4))
    ]
    return {
        "power": run_cells(power_cell, list(itertools.product((5, 1), _TAILS)), "power"),
        "power_projections": run_cells(
            projection_cell, [*projected, (8, "Cauchy", "shift", 1), (3, "Gaussian", "shift", 0.6)], "projections"
        ),
    }


def _draw_curves(ax: Any, cells: pd.DataFrame, effect: str, tails: str) -> None:
    ax.axhline(0.05, color="0.8", linewidth=1)
    for test, curve in cells[(cells.effect == effect) & (cells.tails == tails)].groupby("test", sort=False):
        style = {"color": "black", "linewidth": 2.2, "zorder": 3} if test == "LPC" else {"linewidth": 1.2}
        ax.plot(curve.strength, curve.power, label=test, **style)
    ax.set_title(f"{_EFFECT_NAMES[effect]}; {_TAIL_NAMES[tails]}", fontsize="medium")


def _draw_panels(cells: pd.DataFrame, name: str) -> None:
    figure, axes = new_figure(len(_EFFECTS), len(_TAILS), 9, 7.5, sharex=True, sharey=True)
    for ax, panel in zip(axes.flat, itertools.product(_EFFECTS, _TAILS), strict=True):
        _draw_curves(ax, cells, *panel)
    columns = "one column" if cells.p.max() == 1 else f"{cells.p.max()} columns"
    figure.supxlabel(f"strength of the difference between two classes of 50 rows, in {columns}", fontsize="medium")
    figure.supylabel("power at the 5% level", fontsize="medium")
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    save_figure(figure, name)


def report(results: dict[str, pd.DataFrame]) -> None:
    for p, cells in results["power"].groupby("p"):
        _draw_panels(cells, f"power_{p}")
    table = results["power_projections"].map(lambda value: f"{value:.2f}" if isinstance(value, float) else value)
    fill("calibration.md", "power_projections", markdown_table(table.columns, table.to_numpy()))
