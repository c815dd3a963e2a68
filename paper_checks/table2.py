"""Table 2: finding five active SNPs among 2,000."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import lpctest
from paper_checks import formulas
from paper_checks.findings import MEASURES, Findings, Setting, markdown_table
from paper_checks.published import published
from paper_checks.selection import Comparison, compare_hits, compare_scores, describe_gaps, draw_noise

_ROWS, _SNPS, _REPLICATES = 200, 2000, 100
_ACTIVE = [0, 1, 9, 19, 99]


def draw_study(rng: np.random.Generator, noise: str, snps: int) -> tuple[np.ndarray, np.ndarray]:
    shocks = rng.normal(size=(_ROWS, snps))
    shocks[:, 1:] *= np.sqrt(0.75)
    latent = lfilter([1], [1, -0.5], shocks, axis=1)  # correlation 0.5 to the power of the distance
    low, high = np.quantile(latent, [0.25, 0.75], axis=0)
    z = (latent < low).astype(int) - (latent >= high)
    beta = (-1) ** (rng.random(5) < 0.4) * (2 * np.log(_ROWS) / np.sqrt(_ROWS) + np.abs(rng.normal(size=5)))
    terms = np.column_stack([z[:, 0], z[:, 1], 2 * z[:, 9], 2 * z[:, 19], -2 * np.abs(z[:, 99])])
    return z, terms @ beta + draw_noise(noise, _ROWS, rng)


def _screens(genotypes: np.ndarray, response: np.ndarray) -> list[pd.DataFrame]:
    return [lpctest.screen_labels(response, genotypes, measure=measure, method=None) for measure in MEASURES.values()]


def _ranks(rng: np.random.Generator, noise: str) -> list[np.ndarray]:
    return [table["rank"].to_numpy()[_ACTIVE] for table in _screens(*draw_study(rng, noise, _SNPS))]


def check(setting: Setting) -> Findings:
    found, count, comparisons = Findings(), setting.size(6, _REPLICATES), []
    for noise, paper in published(2).groupby("noise", sort=False):
        if noise == "t(1)" or not setting.quick:
            ranks = np.array(setting.map(_ranks, [(noise,)] * count, f"Table 2, {noise}"))
            comparisons.append(
                Comparison(noise, ranks, paper.iloc[:, 2:].to_numpy(), _REPLICATES, int(_ROWS / np.log(_ROWS)))
            )
    genotypes, response = draw_study(setting.rng, "t(1)", _SNPS)
    compare_scores(found, _screens(genotypes, response), [formulas.measures(response, snp) for snp in genotypes.T[:2]])
    compare_hits(found, "any noise", comparisons)
    lines = [line for comparison in comparisons for line in comparison.lines(setting.rng)]
    found.details += [describe_gaps(comparisons), f"From {count} replicates: ours ± its standard error (the paper's)."]
    found.details.append(
        markdown_table(["Noise", "Measure", "P₁", "P₂", "P₁₀", "P₂₀", "P₁₀₀", "P_all", "MMS", "SD"], lines)
    )
    return found
