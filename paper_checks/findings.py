"""What a check returns, and the tolerances that all checks share."""

import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import stats
from tqdm import tqdm

import lpctest

ROUNDING = 1e-8  # the accuracy that lpctest promises
FALSE_ALARM = 1e-4  # the chance that a true claim fails one Monte Carlo row
Z = float(stats.norm.isf(FALSE_ALARM / 2))
MEASURES = {"LPC": "lpc", "gCor": "gini", "gKCor": "kernel_gini", "Pearson": "correlation_ratio"}


@dataclass(frozen=True)
class Row:
    claim: str
    paper: str
    ours: str
    gap: str = ""  # ours minus the paper's
    tolerance: str = ""
    catches: str = ""  # the smallest error in ours that would change the verdict, whichever its sign
    verdict: str = "reported"  # or pass, FAIL, skipped; or agrees or differs, where the paper's recipe is incomplete

    @property
    def objects(self) -> bool:
        return self.verdict in ("FAIL", "differs")


@dataclass
class Findings:
    rows: list[Row] = field(default_factory=list)
    details: list[str] = field(default_factory=list)  # Markdown
    figures: dict[str, Figure] = field(default_factory=dict)

    def equal(
        self,
        claim: str,
        paper: float,
        ours: float,
        tolerance: float = ROUNDING,
        verdicts: tuple[str, str] = ("pass", "FAIL"),
    ) -> None:
        gap = ours - paper
        verdict = verdicts[0] if abs(gap) <= tolerance else verdicts[1]
        limits = f"±{tolerance:.2g}", f"{tolerance + abs(gap):.2g}"
        self.rows.append(Row(claim, f"{paper:.6g}", f"{ours:.6g}", f"{gap:+.2g}", *limits, verdict))

    def equal_throughout(self, claim: str, paper: ArrayLike, ours: ArrayLike) -> None:
        """Many identities in one row, which shows the worst."""
        paper, ours = np.ravel(paper), np.ravel(ours)
        worst = np.argmax(np.abs(ours - paper))
        self.equal(f"{claim} (the worst of {len(paper)})", paper[worst], ours[worst])

    def misses(self, claim: str, printed: float, ours: float, tolerance: float = ROUNDING) -> None:
        """Passes when the two differ, as a misprint must."""
        gap = ours - printed
        verdict = "pass" if abs(gap) > tolerance else "FAIL"
        self.rows.append(
            Row(claim, f"{printed:.6g}", f"{ours:.6g}", f"{gap:+.2g}", f"beyond ±{tolerance:.2g}", "", verdict)
        )

    def mean(self, claim: str, paper: float, samples: Sequence[float] | np.ndarray, bias: float = 0.0) -> None:
        error = stats.t.isf(FALSE_ALARM / 2, len(samples) - 1) * stats.sem(samples)
        self.equal(claim, paper, float(np.mean(samples)), error + bias + ROUNDING)

    def follows(self, claim: str, samples: np.ndarray, cdf: Callable[[np.ndarray], np.ndarray]) -> None:
        distance = stats.ks_1samp(samples, cdf).statistic
        self.equal(f"{claim} (Kolmogorov distance)", 0, distance, stats.kstwo.isf(FALSE_ALARM, len(samples)))

    def holds(self, claim: str, paper: str, ours: str, passed: bool) -> None:
        self.rows.append(Row(claim, paper, ours, verdict="pass" if passed else "FAIL"))

    def report(self, claim: str, paper: str, ours: str) -> None:
        self.rows.append(Row(claim, paper, ours))

    def figure(self, name: str, rows: int, columns: int, width: float, height: float, **options: Any) -> Any:
        self.figures[name] = Figure((width, height), layout="constrained")
        return self.figures[name].subplots(rows, columns, **options)


@dataclass(frozen=True)
class Setting:
    quick: bool
    data: Path | None
    download: bool
    rng: np.random.Generator

    def size(self, quick: int, full: int) -> int:
        return quick if self.quick else full

    def map(self, function: Callable[..., Any], cases: Sequence[tuple[Any, ...]], title: str) -> list[Any]:
        """`function(rng, *case)` for each case, with its own generator. A full run uses a process for each core."""
        jobs, call = list(zip(self.rng.spawn(len(cases)), cases, strict=True)), partial(_call, function)
        progress = partial(tqdm, desc=title, total=len(jobs), leave=False, mininterval=1)
        if self.quick:
            return list(progress(map(call, jobs), disable=None))
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            return list(progress(pool.map(call, jobs)))


def _call(function: Callable[..., Any], job: tuple[np.random.Generator, tuple[Any, ...]]) -> Any:
    with lpctest.options(threads=1):
        return function(job[0], *job[1])


def markdown_table(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    header = list(header)
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in [header, ["---"] * len(header), *rows])
