"""What follows a first test: labels within subjects, tables with `by` or crossed cells, spread, and plans."""

import itertools
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import lpctest
from benchmarks.calibration.common import noise, run_cells, span
from benchmarks.pages import fill, markdown_table

Rows = list[dict[str, Any]]
DRAWS, REPLICATES = 199, 500
NOISES = ("Gaussian", "Cauchy", "log-normal")


def _rate(pvalues: Any) -> float:
    return float(np.mean(np.asarray(pvalues) <= 0.05))


# A label that varies within subjects, each of whom responds in a direction of their own.

LAYOUTS = {
    "8 subjects, 10 + 10 rows": (8, 10, 10),
    "12 subjects, 2 + 12 rows": (12, 2, 12),
    "30 unequal subjects": (30, 0, 0),
}
WITHIN = {
    "independence_test": lambda x, y, **options: lpctest.independence_test(x, y, **options).pvalue,
    "omnibus_test": lambda x, y, **options: lpctest.omnibus_test(x, y, **options).pvalue,
    "spread_test": lambda x, y, **options: lpctest.spread_test(x, y, **options).pvalue,
    "screen": lambda x, y, **options: lpctest.screen(x[:, :1], y, **options).pvalue.item(),
}


def within_cell(rng: np.random.Generator, layout: str, data: str, p: int) -> Rows:
    warnings.simplefilter("ignore")
    (count, *sizes), found = LAYOUTS[layout], []
    for _ in range(REPLICATES):
        cells = np.tile(sizes, count) if sizes[0] else rng.geometric(0.3, 2 * count)
        subject, y = np.divmod(np.repeat(np.arange(2 * count), cells), 2)
        own_level, own_response = rng.normal(size=(2, count, p))[:, subject]
        x = noise(data, len(y), p, rng) + own_level + own_response * (2 * y[:, None] - 1)
        found.append([test(x, y, clusters=subject, n_resamples=DRAWS, rng=rng) for test in WITHIN.values()])
    cell = {"layout": layout, "data": data, "p": p}
    return [cell | {"test": name, "size": _rate(own)} for name, own in zip(WITHIN, np.transpose(found), strict=True)]


# Whole tables of repeated measures: two arms of twelve subjects, seen in three weeks.

TABLES = {
    "`pairwise_test` by week": lambda x, d, **o: lpctest.pairwise_test(x, d.arm, by=d.week, **o),
    "`pairwise_test` of the weeks, by arm": lambda x, d, **o: lpctest.pairwise_test(x, d.week, by=d.arm, **o),
    "`pairwise_test` of crossed cells": lambda x, d, **o: lpctest.pairwise_test(x, d[["arm", "week"]], **o),
    "`screen` by week, with Holm's method": lambda x, d, **o: lpctest.screen(x, d.arm, by=d.week, adjust="holm", **o),
}


def family_cell(rng: np.random.Generator, table: str, data: str, rows: int) -> Rows:
    """Each visit has so many rows, and a tenth of the visits are missed."""
    warnings.simplefilter("ignore")
    found = []
    for _ in range(REPLICATES):
        visit = np.repeat(np.flatnonzero(rng.random(72) > 0.1), rows)
        subject, week = np.divmod(visit, 3)
        x = noise(data, len(visit), 4, rng) + rng.normal(size=(24, 4))[subject] + rng.normal(size=(72, 4))[visit]
        design = pd.DataFrame({"arm": subject % 2, "week": week})
        found.append(TABLES[table](x, design, clusters=subject, n_resamples=999, rng=rng).adjusted_pvalue.min())
    return [{"table": table, "data": data, "rows": rows, "error": _rate(found)}]


# Spread, where a covariate sets both the spread and the label.

COVARIATES = (
    "It widens x",
    "It widens and shifts x",
    "Two widen x",
    "A category widens and shifts x",
    "It widens x, in subjects",
)


def _confounded(rng: np.random.Generator, kind: str, data: str, n: int, p: int) -> tuple[Any, Any, dict[str, Any]]:
    unit = np.arange(n) // (3 if "subjects" in kind else 1)
    z = rng.normal(size=(unit.max() + 1, 2 if "Two" in kind else 1))
    cause = np.where(z[:, 0] > 0.3, 1.0, -0.7) if "category" in kind else z.sum(axis=1) / np.sqrt(z.shape[1])
    y, cause = (rng.random(len(z)) < 1 / (1 + np.exp(-1.5 * cause)))[unit], cause[unit, None]
    x = noise(data, n, p, rng) + ("subjects" in kind) * rng.normal(size=(len(z), p))[unit]
    x = x * np.exp(0.5 * cause) + ("shifts" in kind) * 1.5 * cause + 20 * y[:, None]
    design = {"covariates": cause[:, 0].astype(str) if "category" in kind else z[unit]}
    return x, y, design | ({"clusters": unit} if "subjects" in kind else {})


def spread_cell(rng: np.random.Generator, kind: str, data: str, n: int, p: int) -> Rows:
    """The power is for a class that is 1.3 times as wide. It and the plain test get the first fifth of the samples."""
    warnings.simplefilter("ignore")
    found, others = [], []
    for replicate in range(REPLICATES):
        x, y, design = _confounded(rng, kind, data, n, p)
        test = partial(lpctest.spread_test, y=y, n_resamples=DRAWS, rng=rng, **design)
        found.append([test(x).pvalue, test(pdist(x, "cityblock"), metric="precomputed").pvalue])
        if replicate < REPLICATES // 5:
            others.append([test(x, covariates=None).pvalue, test(x * np.where(y, 1.3, 1)[:, None]).pvalue])
    pvalues = [*np.transpose(found), *np.transpose(others)]
    rates = zip(["size", "of_distances", "unadjusted", "power"], map(_rate, pvalues), strict=True)
    return [{"kind": kind, "data": data, "n": n, "p": p} | dict(rates)]


# Plans: the true power at the size that the median pilot asks for.

PLANS = {  # the pilot's units, and shifts that need about half as many, and about as many or more
    "Pairs": (40, (0.95, 0.6)),
    "Matched sets of three": (30, (0.55, 0.35)),
    "Subjects with one label": (40, (1.6, 0.8)),
    "Unequal subjects with one label": (40, (1.6, 0.8)),
    "A label within subjects": (30, (1.0, 0.55)),
    "Rows with a covariate": (100, (1.2, 0.8)),
}
PILOTS, ASKED = 200, 0.8


def _planned(rng: np.random.Generator, plan: str, data: str, p: int, shift: float, count: int) -> tuple[Any, Any, Any]:
    sizes = {"Pairs": 2, "Matched sets of three": 3, "A label within subjects": 6, "Rows with a covariate": 1}.get(
        plan, 4
    )
    unit = np.repeat(np.arange(count), rng.geometric(0.25, count) if "Unequal" in plan else sizes)
    own_level, own_response = rng.normal(size=(2, count, p))[:, unit]
    x = noise(data, len(unit), p, rng) + own_level
    if "one label" in plan:
        y, design = unit % 2, {"clusters": unit}
    elif "covariate" in plan:
        z = rng.normal(size=count)
        x, y, design = x + z[:, None], 1 * (z + 2 * rng.normal(size=count) > 0), {"covariates": z}
    elif "within" in plan:
        y, design = np.arange(len(unit)) % 2, {"clusters": unit}
        x += own_response * (y[:, None] - 0.5)
    else:
        y, design = np.arange(len(unit)) % sizes, {"blocks": unit}
    return x + shift * (1 if data == "Gaussian" else 3 if p > 1 else 2) / p**0.3 * y[:, None], y, design


def plan_cell(rng: np.random.Generator, plan: str, data: str, p: int, shift: float) -> Rows:
    warnings.simplefilter("ignore")
    pilots = (_planned(rng, plan, data, p, shift, PLANS[plan][0]) for _ in range(PILOTS))
    count = int(np.median([lpctest.power_analysis(x, y, power=ASKED, **design).n_units for x, y, design in pilots]))
    studies = (_planned(rng, plan, data, p, shift, count) for _ in range(400))
    power = _rate([lpctest.independence_test(x, y, n_resamples=DRAWS, rng=rng, **own).pvalue for x, y, own in studies])
    return [{"plan": plan, "data": data, "p": p, "shift": shift, "units": count, "power": power}]


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    plans = [(plan, *cell) for plan in PLANS for cell in itertools.product(NOISES[:2], (1, 10), PLANS[plan][1])]
    spreads = itertools.product(COVARIATES, NOISES[:2], (90, 240), (1, 20))
    return {
        "follow_ups_within": run_cells(within_cell, list(itertools.product(LAYOUTS, NOISES, (1, 20))), "within"),
        "follow_ups_families": run_cells(family_cell, list(itertools.product(TABLES, NOISES[:2], (1, 4))), "tables"),
        "follow_ups_spread": run_cells(spread_cell, list(spreads), "spread"),
        "follow_ups_plans": run_cells(plan_cell, plans, "plans"),
    }


def _with_mean(values: pd.Series, digits: int = 3) -> str:
    return f"{span(values, digits)}; {values.mean():.{digits}f}"


def report(results: dict[str, pd.DataFrame]) -> None:
    within, families = results["follow_ups_within"], results["follow_ups_families"]
    rows = [[f"`{name}`, within subjects", _with_mean(own["size"])] for name, own in within.groupby("test", sort=False)]
    rows += [[f"Any row of {name}", _with_mean(own.error)] for name, own in families.groupby("table", sort=False)]
    fill("calibration.md", "follow_ups_size", markdown_table(["What is falsely significant", "How often, at 5%"], rows))
    rows = [
        [kind, *(_with_mean(own[name], 2 + (name in ("size", "of_distances"))) for name in own.columns[-4:])]
        for kind, own in results["follow_ups_spread"].groupby("kind", sort=False)
    ]
    header = ["The covariate", "Size at 5%", "From city-block distances", "Without `covariates`", "Power"]
    fill("calibration.md", "follow_ups_spread", markdown_table(header, rows))
    plans = results["follow_ups_plans"]
    rows = [
        [
            name,
            span(own.units, 0),
            span(own.power, 2),
            f"{np.sum(np.abs(own.power - ASKED) <= 0.1 + 1e-9)} of {len(own)}",
        ]
        for name, own in [*plans.groupby("plan", sort=False), ("**All**", plans)]
    ]
    fill(
        "calibration.md",
        "follow_ups_plans",
        markdown_table(["Design", "Units planned", "True power", "Within 0.1"], rows),
    )
