"""The example of docs/drift.md: two sets of real embeddings, with more and more of the second from a new source."""

from pathlib import Path

import numpy as np
import pandas as pd

import lpctest
from benchmarks import embeddings
from benchmarks.pages import fill, markdown_table

_ROWS = 700


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    if folder is None or not (folder / "embeddings.npz").exists():
        return {}
    (x, package), rng, rows = embeddings.load(folder), np.random.default_rng(0), []
    usual, new = rng.permutation(x[package != "asyncio"]), rng.permutation(x[package == "asyncio"])
    for count in (0, 70, 210):
        both = np.vstack([usual[: 2 * _ROWS - count], new[:count]])
        result = lpctest.independence_test(both, np.arange(2 * _ROWS) < _ROWS, approximate=True, rng=0)
        rows.append({"share": count / _ROWS, "pvalue": result.pvalue} | result.confidence_interval().to_dict())
    return {"drift": pd.DataFrame(rows)}


def report(results: dict[str, pd.DataFrame]) -> None:
    rows = [
        [f"{row.share:.0%}", f"{row.pvalue:.1g}", f"{row.estimate:.5f} ({row.low:.5f} to {row.high:.5f})"]
        for row in results["drift"].itertuples()
    ]
    header = [f"From asyncio, of the second {_ROWS}", "p-value", "Estimated LPC, with its 95% interval"]
    fill("drift.md", "drift", markdown_table(header, rows))
