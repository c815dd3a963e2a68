"""The size and power of `spread_test`, beside vegan's `betadisper`. The classes' centres are always far apart."""

import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lpctest
from benchmarks import peers
from benchmarks.calibration import subjects
from benchmarks.calibration.common import noise, run_cells, span
from benchmarks.pages import fill, markdown_table

Rows = list[dict[str, Any]]
DRAWS = 199
SMALL = ((4, 4), (3, 5, 6, 6), (4, 50))
CLASSES = ((8, 8), (8, 50), (8, 200), (8, 15, 40), (50, 50), (10,) * 8)
NOISES = ("Gaussian", "Cauchy", "log-normal", "90% zeros")
DESIGNS = ("pairs", "pairs, some incomplete", "batches", *list(subjects.LAYOUTS)[:3])


def _pvalue(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, **design: Any) -> float:
    far_apart = x + 20 * rng.normal(size=(y.max() + 1, x.shape[1]))[y]
    return lpctest.spread_test(far_apart, y, n_resamples=DRAWS, rng=rng, **design).pvalue


def size_cell(rng: np.random.Generator, sizes: tuple[int, ...], data: str, p: int) -> Rows:
    """`betadisper` is slow, and gets the first fifth of the samples."""
    warnings.filterwarnings("ignore", "Class .* has only")  # small classes are measured on purpose
    y, ours, theirs = np.repeat(np.arange(len(sizes)), sizes), [], []
    for replicate in range(1000):
        x = noise(data, len(y), p, rng)
        ours.append(_pvalue(rng, x, y))
        if replicate < 200:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about constant classes
                theirs.append(peers.betadisper(x, y) <= 0.05)
    cell = {"classes": " + ".join(map(str, sizes)), "smallest": min(sizes), "data": data, "p": p}
    size, at_one_percent = np.mean(np.array(ours)[:, None] <= [0.05, 0.01], axis=0)
    return [cell | {"size": size, "at_1%": at_one_percent, "betadisper": np.mean(theirs)}]


def _designed(rng: np.random.Generator, design: str, data: str, p: int) -> tuple[np.ndarray, np.ndarray, Any]:
    if design in subjects.LAYOUTS:
        counts, rows = np.transpose(subjects.LAYOUTS[design])
        x, of_row = subjects.repeated(rng, data, np.repeat(rows, counts), p, 0.5)
        return x, np.repeat([0, 1], counts)[of_row], {"clusters": of_row}
    if design == "batches":  # which differ in centre, in spread and in their shares of the classes
        sizes = [20, 4, 8, 8, 3, 25]
        y, blocks = np.repeat([0, 1] * 3, sizes), np.repeat([0, 0, 1, 1, 2, 2], sizes)
        return (noise(data, len(y), p, rng) + 10) * 2.0 ** blocks[:, None], y, {"blocks": blocks}
    rows = np.arange(30)[np.arange(30) % 6 > 0] if "incomplete" in design else np.arange(30)
    return noise(data, len(rows), p, rng) + 2 * noise(data, 15, p, rng)[rows // 2], rows % 2, {"blocks": rows // 2}


def design_cell(rng: np.random.Generator, design: str, data: str, p: int) -> Rows:
    samples = (_designed(rng, design, data, p) for _ in range(1000))
    size = np.mean([_pvalue(rng, x, y, **options) <= 0.05 for x, y, options in samples])
    return [{"design": design, "data": data, "p": p, "size": size}]


def power_cell(rng: np.random.Generator, sizes: tuple[int, ...], data: str, p: int) -> Rows:
    """The first class is wider, by a factor that gives a power near 0.7. The classes' sizes suit `betadisper`."""
    y, found = np.repeat(np.arange(len(sizes)), sizes), []
    deviation = {"Gaussian": 0.8 / np.sqrt(p) * (1.15 if p == 1 else 1), "Cauchy": 1.4}[data]
    factor = np.exp(2.4 * deviation * np.sqrt(1 / sizes[0] + 1 / sum(sizes[1:])))
    for _ in range(600):
        x = noise(data, len(y), p, rng) * np.where(y == 0, factor, 1)[:, None]
        found.append([_pvalue(rng, x, y) <= 0.05, peers.betadisper(x, y) <= 0.05])
    cell = {"classes": " + ".join(map(str, sizes)), "data": data, "p": p, "factor": factor}
    return [cell | dict(zip(["power", "betadisper"], np.mean(found, axis=0), strict=True))]


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    powers = itertools.product([(10, 10), (25, 25), (50, 50), (20, 20, 20)], NOISES[:2], (1, 5, 50))
    return {
        "spread_power": run_cells(power_cell, list(powers), "power"),
        "spread_size": run_cells(size_cell, list(itertools.product(CLASSES + SMALL, NOISES, (1, 5, 500))), "size"),
        "spread_designs": run_cells(design_cell, list(itertools.product(DESIGNS, NOISES[:2], (1, 30))), "designs"),
    }


def report(results: dict[str, pd.DataFrame]) -> None:
    sizes, designs = results["spread_size"], results["spread_designs"]
    parts = [*sizes.groupby("classes", sort=False), ("**All with eight or more**", sizes[sizes.smallest >= 8])]
    rows = [
        [
            name,
            len(part),
            span(part["size"]),
            f"{part['size'].mean():.3f}",
            span(part["at_1%"]),
            span(part.betadisper, 2),
        ]
        for name, part in parts
    ]
    rows += [
        [design.capitalize(), len(part), span(part["size"]), f"{part['size'].mean():.3f}", "", ""]
        for design, part in designs.groupby("design", sort=False)
    ]
    header = ["Rows in each class, or the design", "Settings", "Size at 5%", "Its mean", "At 1%", "`betadisper`, at 5%"]
    fill("calibration.md", "spread_size", markdown_table(header, rows))
    power = results["spread_power"]
    rows = [
        [data, p, *(f"{row.power:.2f}, {row.betadisper:.2f}" for row in part.itertuples())]
        for (data, p), part in power.groupby(["data", "p"], sort=False)
    ]
    fill("calibration.md", "spread_power", markdown_table(["Noise", "Columns", *power.classes.unique()], rows))
