"""The size where the label is tied to what is adjusted for: by a curve, by drop-outs or by nesting.

The curves here played no part in setting the splines' constants.
"""

import itertools
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import lpctest
from benchmarks.calibration.common import noise, run_cells, span
from benchmarks.calibration.tied_designs import SOUND, TIED, few
from benchmarks.pages import fill, markdown_table

Rows = list[dict[str, Any]]
ROWS = 30, 60, 150, 500
# How the covariate is drawn, and the curve in it.
CURVES: dict[str, tuple[Callable[..., np.ndarray], Callable[..., np.ndarray]]] = {
    "a sigmoid": (lambda rng, n: rng.normal(size=n), lambda z: np.tanh(2 * z)),
    "a cubic": (lambda rng, n: rng.uniform(-2, 2, n), lambda z: z**3 - 3 * z),
    "saturation": (lambda rng, n: rng.exponential(size=n), lambda z: z / (0.3 + z)),
    "a season": (lambda rng, n: rng.random(n), lambda z: np.cos(2 * np.pi * z + 1)),
    "growth": (lambda rng, n: rng.normal(size=n), lambda z: np.exp(0.8 * z)),
    "a peak": (lambda rng, n: rng.gamma(4, size=n), lambda z: 1 / (1 + (z - 3.5) ** 2 / 2)),
}


def _misses_zero(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
    """As a p-value."""
    return float(lpctest.confidence_interval(x, y, covariates=z).low == 0)


# Each with its number of columns, and of samples.
CALLS: dict[str, tuple[int, int, Callable[..., Any]]] = {
    "`independence_test`": (
        5,
        500,
        lambda rng, x, y, z: lpctest.independence_test(x, y, covariates=z, **few(rng)).pvalue,
    ),
    "The same, 200 columns": (
        200,
        300,
        lambda rng, x, y, z: lpctest.independence_test(x, y, covariates=z, **few(rng)).pvalue,
    ),
    "`screen`": (40, 300, lambda rng, x, y, z: lpctest.screen(x, y, covariates=z, **few(rng)).pvalue),
    "`omnibus_test`": (5, 300, lambda rng, x, y, z: lpctest.omnibus_test(x, y, covariates=z, **few(rng)).pvalue),
    "`a:z` of `a * z`": (
        5,
        300,
        lambda rng, x, y, z: lpctest.lpc_anova(x, "a * z", {"a": y, "z": z}, **few(rng)).pvalue["a:z"],
    ),
    "An interval that misses 0": (5, 300, _misses_zero),
}


def _rates(draw: Callable[[], Any], count: int) -> dict[str, float]:
    """The size at 5%, the share of calls that warn, and the size among the others."""
    found = []
    for _ in range(count):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found.append((np.mean(np.asarray(draw()) <= 0.05), bool(caught)))
    rejected, warned = np.transpose(found)
    silent = rejected[warned == 0].mean() if np.sum(warned == 0) >= 50 else np.nan
    return {"replicates": count, "size": rejected.mean(), "warned": warned.mean(), "silent_size": silent}


def curve_cell(rng: np.random.Generator, call: str, curve: str, height: float, n: int) -> Rows:
    """The curve has a standard deviation of `height` in each column, whose noise has one."""
    (p, count, function), (draw_z, shape) = CALLS[call], CURVES[curve]

    def draw() -> Any:
        along = shape(z := draw_z(rng, n))
        along = (along - along.mean()) / along.std()
        odds = along + 0.7 * rng.normal(size=n)
        x = height * along[:, None] * rng.choice([-1, 1], p) + rng.normal(size=(n, p))
        return function(rng, x, odds > np.quantile(odds, 0.6), z)

    return [{"call": call, "curve": curve, "height": height, "n": n} | _rates(draw, count)]


def power_cell(rng: np.random.Generator, data: str, n_covariates: int, n: int) -> Rows:
    """Where straight lines are right. The same samples are tested with the curves switched off."""
    found = []
    for _ in range(1000 if n < 500 else 300):
        z = rng.normal(size=(n, n_covariates))
        y = z[:, 0] + rng.logistic(size=n) > 0
        x = (
            noise(data, n, 5, rng)
            + z.sum(axis=1, keepdims=True)
            + y[:, None] * (2.9 if data == "Gaussian" else 9) / n**0.5
        )
        test = partial(lpctest.independence_test, x, y, covariates=z, **few(int(rng.integers(2**31))))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            with mock.patch("lpctest.design.hypothesis.with_curves", lambda lines, *_: lines):
                straight = test().pvalue
            found.append((test().pvalue, straight))
    curves, lines = np.mean(np.array(found) <= 0.05, axis=0)
    return [{"data": data, "covariates": n_covariates, "n": n, "curves": curves, "lines": lines}]


def design_cell(rng: np.random.Generator, name: str) -> Rows:
    return [{"design": name, "sound": name in SOUND} | _rates(partial((TIED | SOUND)[name], rng), 1000)]


def random_cell(rng: np.random.Generator, tanks: int, data: str, p: int, is_even: bool) -> Rows:
    """Two diets of so many tanks, which have four fish each, or else two to eight."""
    found = []
    for has_tank_effect in [True] * 600 + [False] * 300:
        tank = np.repeat(np.arange(2 * tanks), 4 if is_even else rng.integers(2, 9, 2 * tanks))
        x = noise(data, len(tank), p, rng)
        x += noise(data, 2 * tanks, p, rng)[tank] if has_tank_effect else 3 * (tank[:, None] % 2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            data_of_fish = {"diet": tank % 2, "tank": tank}
            found.append(lpctest.lpc_anova(x, "diet + (1 | tank)", data_of_fish, **few(rng)).pvalue.to_numpy() <= 0.05)
    cell = {"tanks": tanks, "data": data, "p": p, "even": is_even}
    return [cell | {"diet": np.mean(found[:600], axis=0)[0], "tank": np.mean(found[600:], axis=0)[1]}]


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    first, *others = CALLS
    curves = [(first, *cell) for cell in itertools.product(CURVES, (0.5, 2.0), ROWS)]
    curves += itertools.product(others, CURVES, [1.0], ROWS[:3:2])
    powers = list(itertools.product(("Gaussian", "Cauchy"), (1, 3), ROWS))
    kinds = [("Gaussian", 1, True), ("Cauchy", 10, False), ("Gaussian", 200, False), ("90% zeros", 30, True)]
    nested = [(tanks, *kind) for tanks in (4, 8, 20) for kind in kinds]
    return {
        "confounding_designs": run_cells(design_cell, [(name,) for name in TIED | SOUND], "designs"),
        "confounding_curves": run_cells(curve_cell, curves, "curves"),
        "confounding_power": run_cells(power_cell, powers, "power"),
        "confounding_random": run_cells(random_cell, nested, "random factors"),
    }


def report(results: dict[str, pd.DataFrame]) -> None:
    rows = [
        [
            call,
            *(span(part[part.n == n]["size"]) for n in ROWS),
            f"{part['size'].mean():.3f}",
            f"{part.warned.mean():.2f}",
        ]
        for call, part in results["confounding_curves"].groupby("call", sort=False)
    ]
    header = ["Call", *(f"{n} rows" for n in ROWS), "Mean size", "Warned"]
    fill("calibration.md", "confounding_curves", markdown_table(header, rows))
    rows = [
        [data, count, *(f"{row.curves:.2f}, {row.lines:.2f}" for row in part.itertuples())]
        for (data, count), part in results["confounding_power"].groupby(["data", "covariates"], sort=False)
    ]
    fill("calibration.md", "confounding_power", markdown_table(["Noise", "Covariates", *header[1:-2]], rows))
    designs = results["confounding_designs"]
    rows = [
        [
            row.design,
            f"{row.size:.3f}",
            f"{row.warned:.2f}",
            "" if np.isnan(row.silent_size) else f"{row.silent_size:.3f}",
        ]
        for row in designs[~designs.sound].itertuples()
    ]
    sound = designs[designs.sound]
    rows.append(
        [f"**{len(sound)} sound designs**", span(sound["size"]), span(sound.warned, 2), span(sound.silent_size)]
    )
    header = ["Design", "Size", "Warned", "Size with no warning"]
    fill("calibration.md", "confounding_designs", markdown_table(header, rows))
    rows = [[tanks, span(part.diet), span(part.tank)] for tanks, part in results["confounding_random"].groupby("tanks")]
    fill("calibration.md", "confounding_random", markdown_table(["Tanks in each diet", "`diet`", "`tank`"], rows))
