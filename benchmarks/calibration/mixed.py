"""The power of `metric="mixed"` for drift in two surveys that statsmodels ships, beside the usual checks."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels import datasets

import lpctest
from benchmarks import peers
from benchmarks.calibration.common import run_cells
from benchmarks.pages import fill, markdown_table

ROWS, REPLICATES, DRAWS = 100, 200, 199  # the rows are those of each set
TESTS = {
    "independence": "`independence_test`",
    "omnibus": "`omnibus_test`",
    "by_column": "KS and χ² by column",
    "with_gaps": "The same, and χ² of each number's gaps",
    "gower": "PERMANOVA on Gower's distance",
}
SURVEYS = {"anes96": ["PID", "vote", "educ"], "fair": ["occupation", "occupation_husb", "religious"]}  # categories


def survey(name: str) -> pd.DataFrame:
    frame = getattr(datasets, name).load_pandas().data.drop(columns="logpopul", errors="ignore")
    return frame.astype(dict.fromkeys(SURVEYS[name], str))


class Drift:
    """Makes a second set from the rows that the first left. The columns that change are picked at random."""

    def __init__(self, pool: pd.DataFrame, rng: np.random.Generator) -> None:
        self.pool, self.rng = pool, rng
        self.numbers = list(rng.permutation(pool.select_dtypes("number").columns))
        self.number, self.category = self.numbers[0], rng.choice(pool.columns.difference(self.numbers))
        self.shares = pool[self.category].value_counts(normalize=True)
        self.ranks = stats.zscore(pool[self.numbers].rank().to_numpy())

    def draw(self, weights: Any = 1.0) -> pd.DataFrame:
        weights = np.broadcast_to(np.asarray(weights, float), len(self.pool))
        return self.pool.iloc[self.rng.choice(len(weights), ROWS, False, weights / weights.sum())].copy()

    def favour(self, level: str, factor: float) -> pd.DataFrame:
        return self.draw(np.where(self.pool[self.category] == level, factor, 1))

    def overwrite(self, columns: Any, share: float, value: Any) -> pd.DataFrame:
        rows = self.draw()
        for column in columns:
            rows.loc[self.rng.random(ROWS) < share, column] = value
        return rows

    def unlink(self) -> pd.DataFrame:
        return self.draw().apply(self.rng.permutation)

    def repeat(self, count: int) -> pd.DataFrame:
        return self.draw().iloc[np.maximum(np.arange(ROWS), count - 1)]

    def rescale(self, factor: float) -> pd.DataFrame:
        rows = self.draw()
        return rows.assign(**{self.number: np.round(rows[self.number] * factor)})


KINDS: dict[str, Callable[[Drift], pd.DataFrame]] = {
    "No drift": lambda drift: drift.draw(),
    "The commonest category is commoner": lambda drift: drift.favour(drift.shares.index[0], 2.5),
    "A rare one is": lambda drift: drift.favour(drift.shares[drift.shares > 0.03].index[-1], 4),
    "A new one appears in 12%": lambda drift: drift.overwrite([drift.category], 0.12, "new"),
    "The rows are higher in one number": lambda drift: drift.draw(np.exp(0.45 * drift.ranks[:, 0])),
    "They are a little higher in five": lambda drift: drift.draw(np.exp(0.15 * drift.ranks[:, :5].sum(axis=1))),
    "They are more spread in one": lambda drift: drift.draw(np.exp(1.2 * np.abs(drift.ranks[:, 0]))),
    "One number is scaled by 1.2": lambda drift: drift.rescale(1.2),
    "It is 0 in 20%": lambda drift: drift.overwrite([drift.number], 0.2, 0.0),
    "15% of it goes missing": lambda drift: drift.overwrite([drift.number], 0.15, np.nan),
    "15% of a category column does": lambda drift: drift.overwrite([drift.category], 0.15, None),
    "2% of every column does": lambda drift: drift.overwrite(drift.pool.columns, 0.02, None),
    "The columns lose their links": Drift.unlink,
    "One row comes 15 times": lambda drift: drift.repeat(15),
}


def power_cell(rng: np.random.Generator, name: str, kind: str) -> list[dict[str, Any]]:
    whole, y, found = survey(name), np.repeat([0, 1], ROWS), []
    for _ in range(REPLICATES):
        rows = whole.iloc[rng.permutation(len(whole))]
        x = pd.concat([rows[:ROWS], KINDS[kind](Drift(rows[ROWS:], rng))], ignore_index=True)
        ours = [
            test(x, y, metric="mixed", n_resamples=DRAWS, rng=rng).pvalue
            for test in (lpctest.independence_test, lpctest.omnibus_test)
        ]
        by_column = [peers.tests_by_column(x, y, with_gaps) for with_gaps in (False, True)]
        found.append([*ours, *by_column, peers.gower_permanova(x, y, DRAWS, rng)])
    return [{"survey": name, "kind": kind} | dict(zip(TESTS, np.mean(np.array(found) <= 0.05, axis=0), strict=True))]


def run(_: Path | None) -> dict[str, pd.DataFrame]:
    return {"mixed_power": run_cells(power_cell, list(itertools.product(SURVEYS, KINDS)), "drift")}


def report(results: dict[str, pd.DataFrame]) -> None:
    powers = results["mixed_power"]
    drifts = powers[powers.kind != "No drift"].groupby("survey", sort=False)
    parts = [
        *powers.groupby("kind", sort=False),
        *((f"**Mean of the drifts, in `{name}`**", own) for name, own in drifts),
    ]
    rows = [[name, *(f"{part[test].mean():.2f}" for test in TESTS)] for name, part in parts]
    fill("methods.md", "mixed_power", markdown_table(["Drift", *TESTS.values()], rows))
