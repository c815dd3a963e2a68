"""The example of docs/methods.md: two sets of real embeddings, where the second has changed in several ways."""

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
    y, before = np.arange(2 * _ROWS) < _ROWS, usual[:_ROWS]
    afters = {
        "No change": usual[_ROWS : 2 * _ROWS],
        "5% come from asyncio": np.vstack([usual[_ROWS : 2 * _ROWS - 35], new[:35]]),
        "30% come from asyncio": np.vstack([usual[_ROWS : 2 * _ROWS - 210], new[:210]]),
        "5% are near copies of one document": np.vstack(
            [usual[_ROWS : 2 * _ROWS - 35], usual[_ROWS] + rng.normal(0, 0.01, (35, x.shape[1]))]
        ),
        "All lie 1% closer to their mean": 0.99 * usual[_ROWS : 2 * _ROWS] + 0.01 * usual.mean(axis=0),
    }
    for change, after in afters.items():
        both = np.vstack([before, after])
        omnibus = lpctest.omnibus_test(both, y, approximate=True, rng=0)
        plain = lpctest.independence_test(both, y, approximate=True, rng=0)
        seen = ", ".join(omnibus.views.query("adjusted_pvalue <= 0.05").index) or "no view"
        row = {"change": change, "omnibus": omnibus.pvalue, "seen_by": seen, "pvalue": plain.pvalue}
        rows.append(row | plain.confidence_interval().to_dict())
    return {"drift": pd.DataFrame(rows)}


def report(results: dict[str, pd.DataFrame]) -> None:
    rows = [
        [row.change, f"{row.omnibus:.1g}", row.seen_by, f"{row.pvalue:.1g}"]
        + [f"{row.estimate:.5f} ({row.low:.5f} to {row.high:.5f})"]
        for row in results["drift"].itertuples()
    ]
    header = [
        "Change in the second set",
        "`omnibus_test`",
        "Seen by",
        "LPC alone",
        "Estimated LPC, with its 95% interval",
    ]
    fill("methods.md", "drift", markdown_table(header, rows))
