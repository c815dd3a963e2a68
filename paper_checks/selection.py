"""What Tables 1 and 2 share: how often, and how high, the active features rank."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paper_checks.findings import MEASURES, Findings, Z


def draw_noise(name: str, shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=shape) if name == "N(0,1)" else rng.standard_t(int(name[2]), shape)


@dataclass(frozen=True)
class Comparison:
    """Our ranks[replicate, measure, active feature] beside the paper's [measure, (P_i..., P_all, MMS, SD)]."""

    name: str
    ranks: np.ndarray
    paper: np.ndarray
    paper_replicates: int
    kept: int

    @property
    def _hits(self) -> np.ndarray:
        inside = self.ranks <= self.kept
        return np.concatenate([inside, inside.all(axis=2, keepdims=True)], axis=2).sum(axis=0)

    def mean_hits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By measure: the paper's share of active features kept, ours, and the variance of their difference."""
        kept, count = (self.ranks <= self.kept).mean(axis=2), len(self.ranks)
        paper, ours, features = self.paper[:, :-3].mean(axis=1), kept.mean(axis=0), self.ranks.shape[2]
        # Few replicates, or shares near 1, can show no spread. The binomial's, with half a miss added, is the floor.
        trials = features * (count + self.paper_replicates)
        pooled = (features * (ours * count + paper * self.paper_replicates) + 0.5) / (trials + 1)
        spread = np.maximum(kept.var(axis=0, ddof=1), pooled * (1 - pooled) / features)
        return paper, ours, spread * (1 / count + 1 / self.paper_replicates)

    def lines(self, rng: np.random.Generator) -> list[list[str]]:
        """For each measure, ours ± its standard error (the paper's)."""
        count, lines = len(self.ranks), []
        for number, measure in enumerate(MEASURES):
            shares, sizes = self._hits[number] / count, self.ranks[:, number].max(axis=1)
            resampled = rng.choice(sizes, (500, count))
            cells = [
                f"{s:.2f} ± {np.sqrt(s * (1 - s) / count):.2f} ({p:.2f})"
                for s, p in zip(shares, self.paper[number], strict=False)
            ]
            for statistic, paper in zip((np.median, np.std), self.paper[number, -2:], strict=True):
                cells.append(f"{statistic(sizes):.0f} ± {statistic(resampled, axis=1).std():.0f} ({paper:.0f})")
            lines.append([self.name, measure, *cells])
        return lines

    def lead(self) -> tuple[float, bool]:
        """The paper's P_all for LPC less its best rival's, and whether that is beyond two paired standard errors."""
        rival = 1 + np.argmax(self.paper[1:, -3])
        wins = (self.ranks.max(axis=2) <= self.kept).astype(float)
        error = np.std(wins[:, 0] - wins[:, rival]) / np.sqrt(self.paper_replicates)
        gap = float(self.paper[0, -3] - self.paper[rival, -3])
        return gap, bool(abs(gap) > 2 * error)


def compare_scores(found: Findings, tables: list[pd.DataFrame], expected: list[list[float]]) -> None:
    """The first rows of each measure's screen, beside the paper's formulas."""
    for measure, table, paper in zip(MEASURES, tables, np.transpose(expected), strict=True):
        found.equal_throughout(
            f"{measure}: the screen's scores are the formula's", paper, table.statistic[: len(paper)]
        )


def compare_hits(found: Findings, name: str, comparisons: list[Comparison]) -> None:
    """One of the paper's proportions is too noisy to show much, so each row pools features and settings."""
    paper, ours, variances = np.mean([comparison.mean_hits() for comparison in comparisons], axis=0)
    for measure, *shares, variance in zip(MEASURES, paper, ours, variances / len(comparisons), strict=True):
        found.equal(f"{measure}: share of active features kept, {name}", *shares, Z * np.sqrt(variance))


def describe_gaps(comparisons: list[Comparison]) -> str:
    leads = {comparison.name: comparison.lead() for comparison in comparisons}
    clear = [f"{gap:+.2f} in {name}" for name, (gap, is_clear) in leads.items() if is_clear]
    return (
        f"In the paper, LPC's P_all less its best rival's is within two standard errors of 0 in "
        f"{len(leads) - len(clear)} of {len(leads)} settings." + f" It is {'; '.join(clear)}." * bool(clear)
    )
