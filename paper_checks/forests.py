"""What Tables 3 and 4 share: the accuracy of a random forest on the top features."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import lpctest
from paper_checks.findings import MEASURES, Findings, Z, markdown_table


def feature_ranks(x: np.ndarray, y: np.ndarray) -> list[pd.DataFrame]:
    return [lpctest.screen(x, y, measure=measure, method=None) for measure in MEASURES.values()]


def accuracies(
    rng: np.random.Generator, tables: list[pd.DataFrame], sizes: Sequence[int], data: Sequence[np.ndarray]
) -> np.ndarray:
    """By measure and number of features, from one forest of 100 trees each."""
    from sklearn.ensemble import RandomForestClassifier

    (x, y, test_x, test_y), scores = data, np.empty((len(tables), len(sizes)))
    for row, column in np.ndindex(scores.shape):
        kept = tables[row]["rank"].to_numpy() <= sizes[column]
        forest = RandomForestClassifier(100, random_state=int(rng.integers(2**31)))
        scores[row, column] = forest.fit(x[:, kept], y).score(test_x[:, kept], test_y)
    return scores


def compare(found: Findings, paper: pd.DataFrame, runs: np.ndarray, paper_runs: int) -> None:
    """`runs[run, measure, size]` beside a table whose entries each average `paper_runs` such runs."""
    means, spread = runs.mean(axis=0), np.sqrt(runs.var(axis=0, ddof=1).mean(axis=1))
    tolerances, lines = Z * spread * np.sqrt(1 / len(runs) + 1 / paper_runs) + 5e-4, []
    for measure, theirs, ours, tolerance, each in zip(
        MEASURES, paper.to_numpy(), means, tolerances, runs.std(axis=0, ddof=1), strict=True
    ):
        worst = np.argmax(np.abs(theirs - ours))
        claim = f"{measure}, at its largest difference (d = {paper.columns[worst]})"
        found.equal(claim, theirs[worst], round(ours[worst], 4), tolerance, ("agrees", "differs"))
        lines.append([measure, *(f"{a:.3f} ± {s:.3f} ({b:.3f})" for a, s, b in zip(ours, each, theirs, strict=True))])
    found.details.append(
        f"Our mean accuracy ± its standard deviation over {len(runs)} runs (the paper's), by the number of features:"
    )
    found.details.append(markdown_table(["Measure", *paper.columns], lines))


def describe_gaps(paper: pd.DataFrame, noise: np.ndarray | float, source: str) -> str:
    gaps = paper.iloc[0] - paper.iloc[1:].max()
    return (
        f"In the paper, LPC's accuracy less its best rival's runs from {gaps.min():+.3f} to {gaps.max():+.3f}. "
        f"{int(np.sum(np.abs(gaps) < noise))} of the {len(gaps)} gaps are smaller than {source} ({np.mean(noise):.3f})."
    )
