"""How often the default test rejects under independence.

Where it uses the asymptotic distribution, that is judged against permutations of the same x, tens of
thousands for one cubic pass. Permutations cannot judge a permutation test, so where it permutes, `direct_cell` calls it
on new samples.
"""

import itertools
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lpctest
from benchmarks.calibration.common import NOISES, SHARES, arcene, fixed_labels, noise, null_statistics, run_cells, span
from benchmarks.pages import fill, markdown_table, new_figure, save_figure
from lpctest.design.hypothesis import read_hypothesis
from lpctest.design.study import read_sample
from lpctest.geometry import EXACT, Sampling, observe
from lpctest.inference.null.asymptotic import NullDistribution, chi2_fits, null_distribution
from lpctest.sample.labels import encode_labels

LEVELS = np.array([0.05, 0.001])
CALLS = 5000
Rows = list[dict[str, Any]]


def _distribution_sizes(
    distribution: NullDistribution | None, null: np.ndarray, levels: np.ndarray = LEVELS
) -> np.ndarray:
    if distribution is None:
        return np.zeros(len(levels))
    chi2 = lpctest.WeightedChi2(distribution.weights, distribution.df)
    return np.mean(null[:, None] >= distribution.mean - chi2.mean() + chi2.isf(levels), axis=0)


def _sizes(geometry: Any, y: np.ndarray, draws: int, rng: np.random.Generator) -> list[float]:
    """Whether the default is asymptotic; then the sizes of the corrected test and of the plain one."""
    labels = encode_labels(y)
    null = null_statistics(geometry, read_hypothesis(labels), draws, rng)
    corrected, plain = (
        _distribution_sizes(null_distribution(geometry, labels.sizes, fix), null) for fix in (True, False)
    )
    return [bool(chi2_fits(geometry.moments, labels.sizes)), *corrected, *plain]


def _draw(rng: np.random.Generator, data: str, n: int, p: int, folder: Path | None) -> np.ndarray:
    if data != "ARCENE" or folder is None:
        return noise(data, n, p, rng)
    x = arcene(folder)[0]
    return x[np.ix_(rng.choice(len(x), n, replace=False), rng.choice(x.shape[1], p, replace=False))]


def size_cell(rng: np.random.Generator, data: str, n: int, p: int, directions: int, folder: Path | None = None) -> Rows:
    datasets, draws = (8, 5000) if n > 1000 else (4, 15_000) if n == 1000 else (12, 10_000)
    designs = list(SHARES)[: 2 if n > 1000 else None]
    results = []
    for _ in range(datasets):
        sample = read_sample(_draw(rng, data, n, p, folder), np.arange(n) % 2)
        geometry, _ = observe(sample.points, sample.labels, Sampling(directions or None).route(sample.points), rng)
        results.append([_sizes(geometry, fixed_labels(SHARES[name], n), draws, rng) for name in designs])
    rows = []
    for name, samples in zip(designs, np.swapaxes(results, 0, 1), strict=True):
        table = pd.DataFrame(
            samples, columns=["share_asymptotic", "corrected_5", "corrected_01", "plain_5", "plain_01"]
        )
        asymptotic = table[table.share_asymptotic == 1]
        rows.append(
            {"data": data, "n": n, "p": p, "classes": name, "projections": directions, **table.mean()}
            | {
                "default_5": asymptotic.corrected_5.mean(),
                "default_01": asymptotic.corrected_01.mean(),
                "draws": draws * len(asymptotic),
            }
        )
    return rows


def direct_cell(rng: np.random.Generator, data: str, n: int, p: int, classes: str, design: str) -> Rows:
    y, results, options = fixed_labels(SHARES[classes], n), [], {}
    effect = np.zeros(n, int)
    if design == "clusters":
        effect = options["clusters"] = np.arange(n) // 4
    elif design == "strata":  # batches that are confounded with the label
        effect = options["strata"] = (np.arange(n) + n // 8) // (n // 4)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The strata differ")  # on purpose
        for _ in range(CALLS):
            x = noise(data, n, p, rng) + rng.normal(size=(effect.max() + 1, p))[effect] * bool(options)
            result = lpctest.independence_test(x, y, n_resamples=999, rng=rng, **options)
            results.append([*(result.pvalue <= LEVELS), result.method == "asymptotic"])
    cell = {"data": data, "n": n, "p": p, "classes": classes, "design": design}
    return [cell | dict(zip(["size_5", "size_01", "share_asymptotic"], np.mean(results, axis=0), strict=True))]


def tail_cell(rng: np.random.Generator, data: str, n: int, p: int, classes: str) -> Rows:
    sample, levels = read_sample(noise(data, n, p, rng), fixed_labels(SHARES[classes], n)), 10.0 ** -np.arange(2, 7)
    geometry, _ = observe(sample.points, sample.labels, EXACT, rng)
    null = null_statistics(geometry, sample.hypothesis, 10_000_000, rng)
    ratios = _distribution_sizes(null_distribution(geometry, sample.labels.sizes, True), null, levels) / levels
    default = "asymptotic" if chi2_fits(geometry.moments, sample.labels.sizes) else "permutes"
    cell = {"data": data, "n": n, "p": p, "classes": classes, "default": default}
    return [cell | {f"{level:.0e}": f"{ratio:.2f}" for level, ratio in zip(levels, ratios, strict=True)}]


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    cells = list(itertools.product(NOISES, (20, 50, 100, 300, 1000), (1, 3, 10, 100, 1000), [0]))
    cells = [cell for cell in cells if cell[0] != "correlated" or cell[2] > 1]
    if folder:
        cells += itertools.product(["ARCENE"], (20, 50, 100, 200), (1, 3, 10, 100, 1000, 10_000), [0])
    cells += itertools.product(NOISES[:4], [300], (3, 100), (16, 256))
    cells += itertools.product(NOISES[:4], [5000], (3, 100), [16])
    shapes = [(30, 1, "2 equal"), (20, 3, "3 unequal"), (20, 1000, "2 equal"), (50, 1, "10 equal"), (50, 10, "2 equal")]
    shapes += [(50, 100, "10, nine 5%"), (100, 1, "2, one 5%"), (100, 10, "2, one 5%"), (100, 3, "10, nine 5%")]
    direct = [(data, *shape, "none") for data in NOISES[:4] for shape in shapes]
    direct += [("Gaussian", 48, 3, "2 equal", "strata"), ("Cauchy", 96, 3, "2 equal", "clusters")]
    tails = [
        ("Gaussian", 100, 1, "2 equal"),
        ("Gaussian", 400, 1, "2 equal"),
        ("Gaussian", 400, 1, "2, one 5%"),
        ("Gaussian", 100, 100, "2 equal"),
        ("Cauchy", 200, 10, "3 unequal"),
        ("90% zeros", 400, 1, "3 unequal"),
        ("90% zeros", 200, 10, "2 equal"),
        ("90% zeros", 200, 1, "2, one 5%"),
    ]
    return {
        "size": run_cells(partial(size_cell, folder=folder), cells, "size"),
        "size_direct": run_cells(direct_cell, direct, "size, end to end"),
        "size_tails": run_cells(tail_cell, tails, "far tails"),
    }


def _report_asymptotic(cells: pd.DataFrame) -> None:
    judged = cells[cells.draws > 0]
    parts = dict(list(judged[judged.projections == 0].groupby("data", sort=False)))
    parts |= {"Any, with 16 or 256 projections": judged[judged.projections > 0], "**All**": judged}
    header = ["Data", "Settings", "Size at 5%", "Largest at 0.1%", "Uncorrected, at 5%"]
    rows = [
        [name, len(part), span(part.default_5), f"{part.default_01.max():.4f}", span(part.plain_5)]
        for name, part in parts.items()
    ]
    errors = np.sqrt(0.05 * 0.95 / judged.draws)
    note = f"A setting's standard error at 5% is typically {errors.median():.4f}, and at most {errors.max():.4f}."
    fill("calibration.md", "size", markdown_table(header, rows) + "\n\n" + note)
    exact = cells[cells.projections == 0]
    parts = {
        "is asymptotic": exact[exact.share_asymptotic == 1],
        "permutes": exact[exact.share_asymptotic == 0],
    }
    rule = [[name, len(part), span(part.corrected_5), f"{part.corrected_01.max():.4f}"] for name, part in parts.items()]
    header = ["Where the default", "Settings", "Asymptotic size at 5%", "Largest at 0.1%"]
    fill("calibration.md", "rule", markdown_table(header, rule))


def _report_direct(cells: pd.DataFrame) -> None:
    cells = cells[cells.share_asymptotic < 0.5]
    parts = dict(list(cells[cells.design == "none"].groupby("data", sort=False)))
    parts |= {"Strata or clusters, with strong effects": cells[cells.design != "none"], "**All**": cells}
    rows = [
        [name, len(part), span(part.size_5), f"{part.size_5.mean():.3f}", f"{part.size_01.mean():.4f}"]
        for name, part in parts.items()
    ]
    header = ["Data", "Settings", "Size at 5%", "Its mean", "Mean at 0.1%"]
    fill("calibration.md", "size_direct", markdown_table(header, rows))


def _draw_sizes(cells: pd.DataFrame) -> None:
    figure, axes = new_figure(1, 2, 9, 3.8, sharey=True)
    columns = cells.p * np.exp(np.random.default_rng(0).uniform(-0.3, 0.3, len(cells)))
    kinds = {
        "the default is asymptotic": cells.share_asymptotic == 1,
        "the default permutes": cells.share_asymptotic == 0,
    }
    titles = {"corrected_5": "lpctest's corrected distribution", "plain_5": "The paper's uncorrected distribution"}
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        ax.axhline(0.05, color="0.3", linewidth=1, label="the nominal 5%")
        for (name, chosen), colour, layer in zip(kinds.items(), ("C0", "C1"), (3, 2), strict=True):
            ax.scatter(columns[chosen], cells[column][chosen], s=7, color=colour, zorder=layer, label=name)
        ax.set(xscale="log", xlabel="columns", title=title)
    axes[0].set_ylabel("share rejected under independence")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, markerscale=2)
    save_figure(figure, "size")


def report(results: dict[str, pd.DataFrame]) -> None:
    _report_asymptotic(results["size"])
    _report_direct(results["size_direct"])
    _draw_sizes(results["size"].query("projections == 0"))
    table = results["size_tails"].map(lambda value: f"{value:.4g}" if isinstance(value, float) else value)
    fill("calibration.md", "size_tails", markdown_table(table.columns, table.to_numpy()))
