"""What Tables 1 and 2 share: how often, and how high, the active features rank."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from paper_checks.findings import FALSE_ALARM, MEASURES, Findings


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

    def add_to(self, found: Findings) -> None:
        """One row: every proportion must agree with the paper's by Fisher's exact test."""
        ours, count, theirs = self._hits, len(self.ranks), np.round(self.paper[:, :-2] * self.paper_replicates)
        tables = [[[a, count - a], [b, self.paper_replicates - b]] for a, b in zip(ours.flat, theirs.flat, strict=True)]
        smallest, level = min(stats.fisher_exact(table).pvalue for table in tables), FALSE_ALARM / len(tables)
        paper, mine = (
            " / ".join(f"{share:.2f}" for share in shares) for shares in (self.paper[:, -3], ours[:, -1] / count)
        )
        found.holds(
            f"{self.name}: P_all, and all {len(tables)} proportions",
            paper,
            f"{mine} (least p {smallest:.1g})",
            f"p ≥ {level:.0e}",
            smallest >= level,
        )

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

    def lead_is_noise(self) -> bool:
        """Whether the paper's gap in P_all between LPC and its best rival is within two paired standard errors."""
        rival = 1 + np.argmax(self.paper[1:, -3])
        wins = (self.ranks.max(axis=2) <= self.kept).astype(float)
        error = np.std(wins[:, 0] - wins[:, rival]) / np.sqrt(self.paper_replicates)
        return bool(abs(self.paper[0, -3] - self.paper[rival, -3]) <= 2 * error)


def describe_gaps(comparisons: list[Comparison]) -> str:
    clear = [comparison.name for comparison in comparisons if not comparison.lead_is_noise()]
    return (
        f"The paper's gap in P_all between LPC and its best rival is within two standard errors in "
        f"{len(comparisons) - len(clear)} of {len(comparisons)} settings. "
        f"It is larger in: {'; '.join(clear) or 'none'}."
    )
