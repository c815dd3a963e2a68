"""python -m benchmarks.calibration: run the studies, and write their tables and figures into docs/."""

import argparse
import importlib
from pathlib import Path

import pandas as pd

from benchmarks.pages import DOCS

STUDIES = (
    "size",
    "tuning",
    "coverage",
    "intervals",
    "planning",
    "tails",
    "screening",
    "counts",
    "power",
    "omnibus",
    "spread",
    "metrics",
    "mixed",
    "designs",
    "confounding",
    "anova",
    "subjects",
    "follow_ups",
    "sampling",
    "vertices",
    "selection",
    "drift",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument(
        "--data", type=Path, help="a folder that holds arcene/, hmp2/ and embeddings.npz, or their cells are left out"
    )
    parser.add_argument("--redraw", action="store_true", help="use the saved results")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"no study is named {unknown.pop()!r}")
    for name in arguments.studies or STUDIES:
        study = importlib.import_module(f"benchmarks.calibration.{name}")
        if not arguments.redraw:
            for title, table in study.run(arguments.data).items():
                table.to_csv(DOCS / "results" / f"{title}.csv", index=False, float_format="%.5g")
        study.report({path.stem: pd.read_csv(path) for path in (DOCS / "results").glob(f"{name}*.csv")})


if __name__ == "__main__":
    main()
