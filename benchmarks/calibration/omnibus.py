"""The power of `omnibus_test` beside its peers', and its size, through the public function."""

import itertools
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lpctest
from benchmarks import peers
from benchmarks.calibration import designs, subjects
from benchmarks.calibration.common import SHARES, fixed_labels, noise, run_cells, span
from benchmarks.calibration.differences import BASES, CHANGES, FRESH, SEEN, real_rows
from benchmarks.pages import fill, markdown_table, new_figure, save_figure

Rows = list[dict[str, Any]]
DRAWS, ROWS, REPLICATES = 199, 100, 250
OURS = "omnibus_test"
TESTS = (OURS, "MMD-FUSE", "GPK", "MMD", "energy", "PERMANOVA", "LPC")
AIMED_AT = 0.8  # the power of the best test, whichever that is
SEARCH_STEPS, SEARCH_REPLICATES = 7, 20


def _rejections(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> list[bool]:
    pvalues = peers.distance_tests(x, y, DRAWS, rng) | {
        OURS: lpctest.omnibus_test(x, y, n_resamples=DRAWS, rng=rng).pvalue,
        "MMD-FUSE": peers.mmd_fuse(x, y, DRAWS, int(rng.integers(2**31))),
        "LPC": lpctest.independence_test(x, y, method="permutation", n_resamples=DRAWS, rng=rng).pvalue,
    }
    return [pvalues[test] <= 0.05 for test in TESTS]


def _strength(powers: Callable[[float, int], np.ndarray]) -> float:
    """By bisection, on samples that are then thrown away."""
    low, high = 0.002, 4.0
    for _ in range(SEARCH_STEPS):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if powers(middle, SEARCH_REPLICATES).max() < AIMED_AT else (low, middle)
    return float(np.sqrt(low * high))


def power_cell(
    rng: np.random.Generator, is_fresh: bool, kind: str, change: str, data: str, p: int, folder: Path | None = None
) -> Rows:
    """A third of the settings have classes of 70 and 30 rows."""
    real, size = real_rows(data, folder) if kind == "Real data" else None, int(rng.choice([50, 50, 30]))
    y = (np.arange(ROWS) < size).astype(int)

    def powers(strength: float, count: int) -> np.ndarray:
        found = []
        for _ in range(count):
            x = BASES[data](rng, ROWS, p) if real is None else real[rng.choice(len(real), ROWS, replace=False)]
            x[:size] = CHANGES[change](rng, x[:size], strength)
            found.append(_rejections(x, y, rng))
        return np.mean(found, axis=0)

    cell = {
        "fresh": is_fresh,
        "kind": kind,
        "change": change,
        "data": data,
        "p": p or real.shape[1],
        "changed_rows": size,
    }
    cell["strength"] = _strength(powers)
    return [cell | dict(zip(TESTS, powers(cell["strength"], REPLICATES), strict=True))]


def _null(rng: np.random.Generator, design: str, data: str, n: int, p: int) -> tuple[np.ndarray, np.ndarray, Any]:
    if design in SHARES:
        return noise(data, n, p, rng), fixed_labels(SHARES[design], n), {}
    if design in subjects.LAYOUTS:
        counts, rows = np.transpose(subjects.LAYOUTS[design])
        x, of_row = subjects.repeated(rng, data.replace("90% zeros", "counts"), np.repeat(rows, counts), p, 0.5)
        return x, np.repeat(np.arange(len(counts)), counts)[of_row], {"clusters": of_row}
    y, terms, options = designs.usable_study(design.replace("strata", "batches"), n, rng)
    x = designs.null_rows(rng, data, p, terms, options)
    return x, y, {"strata": options["blocks"]} if design == "strata" else options


def size_cell(rng: np.random.Generator, design: str, data: str, n: int, p: int) -> Rows:
    """A cell that looks high gets three times the replicates, all of which count."""
    first, found = 500, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        while len(found) < first or (len(found) < 3 * first and np.mean(found[:first], axis=0)[0] > 0.062):
            x, y, options = _null(rng, design, data, n, p)
            result = lpctest.omnibus_test(x, y, n_resamples=DRAWS, rng=rng, **options)
            found.append(np.array([result.pvalue, min(result._adjusted), *result._pvalues]) <= 0.05)
    names = ["size", "any_view", *result.views.index]
    cell = {"design": design, "data": data, "n": len(y), "p": p, "replicates": len(found)}
    return [cell | dict(zip(names, np.mean(found, axis=0), strict=True))]


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    powers = [
        (setting in FRESH, *setting[:3], p)
        for setting in SEEN + FRESH
        if setting[2] in BASES or real_rows(setting[2], folder) is not None
        for p in setting[3]
    ]
    plain = ["2, one 5%", "10, nine 5%"]
    layouts = list(subjects.LAYOUTS)[:3]
    others = ["strata", "pairs", "batches", "covariates", "both, 3 classes", "clusters and covariates"]
    cases = itertools.product(plain + others + layouts, designs.NOISES, [(60, 1), (60, 5), (40, 200)])
    sizes = [(design, data, *shape) for design, data, shape in cases]
    sizes += [("covariates", data, 200, 20) for data in designs.NOISES]
    return {
        "omnibus_power": run_cells(partial(power_cell, folder=folder), powers, "power"),
        "omnibus_size": run_cells(size_cell, sizes, "size"),
    }


def _draw(power: pd.DataFrame) -> None:
    means = power.groupby("kind", sort=False)[list(TESTS)].mean()
    means.loc[f"All {len(power)} differences"] = power[list(TESTS)].mean()
    figure, ax = new_figure(1, 1, 9, 3.9)
    styles = {OURS: ("black", "o", 70), "MMD-FUSE": ("C3", "s", 36), "GPK": ("C1", "^", 30)}
    styles |= {"MMD": ("C2", "v", 30), "PERMANOVA": ("0.6", "x", 30), "LPC": ("C0", "D", 26)}
    for test, (colour, marker, size) in styles.items():
        label = "independence_test" if test == "LPC" else test
        ax.scatter(means[test], means.index, size, colour, marker, label=label, zorder=3 - (test == OURS))
    ax.axhline(len(means) - 1.5, color="0.3", linewidth=0.8)
    ax.grid(axis="y", color="0.9")
    ax.set(
        xlim=(0, 1),
        ylim=(len(means) - 0.5, -0.5),
        xlabel=f"mean power at the 5% level, with {ROWS} rows in two classes",
    )
    figure.legend(loc="outside upper center", ncols=6, columnspacing=1, handletextpad=0.1)
    save_figure(figure, "power")


def report(results: dict[str, pd.DataFrame]) -> None:
    power = results["omnibus_power"]
    _draw(power)
    rows = [
        [kind, len(part), *(f"{part[test].mean():.2f}" for test in TESTS)]
        for kind, part in [*power.groupby("kind", sort=False), ("**All**", power)]
    ]
    losses = {test: power[[other for other in TESTS if other != test]].max(axis=1) - power[test] for test in TESTS}
    fresh = power[power.fresh]
    rows.append(["Of those, the fresh ones", len(fresh), *(f"{fresh[test].mean():.2f}" for test in TESTS)])
    rows.append(["Worst loss to the best of the others", "", *(f"{losses[test].max():.2f}" for test in TESTS)])
    table = markdown_table(["Difference", "Settings", f"`{OURS}`", *TESTS[1:]], rows)
    worst = power.assign(loss=losses[OURS]).nlargest(5, "loss")
    rows = [
        [f"{row.change.capitalize()}; {row.data}", row.p, f"{row[OURS]:.2f}", f"{best}, {row[best]:.2f}"]
        for _, row in worst.iterrows()
        for best in [max(TESTS[1:], key=row.get)]
    ]
    losing = markdown_table(["Where it loses most", "Columns", f"`{OURS}`", "The best peer"], rows)
    fill("methods.md", "omnibus_power", f"{table}\n\n{losing}")
    sizes = results["omnibus_size"]
    names = dict.fromkeys(SHARES, "none") | dict.fromkeys(subjects.LAYOUTS, "clusters whose sizes follow the label")
    rows = [
        [design, len(part), span(part["size"])]
        + [f"{np.average(part[name], weights=part.replicates):.3f}" for name in ("size", "any_view")]
        for design, part in sizes.groupby(sizes.design.replace(names), sort=False)
    ]
    header = ["Design", "Settings", "Size at 5%", "Its mean", "Mean share with any view's adjusted p ≤ 0.05"]
    fill("calibration.md", "omnibus_size", markdown_table(header, rows))
