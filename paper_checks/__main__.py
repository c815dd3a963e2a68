"""Check the paper's theorems, misprints and tables. Exits with 1 if a check fails."""

import argparse
import importlib
import io
import sys
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

from paper_checks.datasets import MissingData
from paper_checks.faults import plant_faults
from paper_checks.findings import Findings, Row, Setting
from paper_checks.report import print_rows, tally, write_report

NAMES = [
    "lemma1",
    "lemma3",
    "theorem1",
    "theorem2",
    "one_dimension",
    "theorem3",
    "theorem4_normal",
    "theorem4_null",
    "costs",
    "misprints",
    "table1",
    "table2",
    "table3",
    "table4",
]


def _run(module: ModuleType, options: argparse.Namespace, quick: bool) -> Findings:
    rng = np.random.default_rng(zlib.crc32(module.__name__.rpartition(".")[2].encode()))
    try:
        return module.check(Setting(quick, options.data, options.download, rng))
    except MissingData as remedy:
        return Findings([Row("No data", "", str(remedy), verdict="skipped")])


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m paper_checks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all of: {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="fewer replicates and settings, and no download")
    parser.add_argument("--faults", action="store_true", help="show that each row fails once a fault is planted")
    parser.add_argument("--data", type=Path, metavar="DIR", help="a folder that holds arcene/ and drivface/")
    parser.add_argument("--download", action="store_true", help="fetch missing data from UCI into the user's cache")
    parser.add_argument("--out", type=Path, default=Path("paper_report"), metavar="DIR", help="default: paper_report")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in NAMES]:
        parser.error(f"no check is named {unknown[0]!r}; choose from {', '.join(NAMES)}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    names, results = options.names or NAMES, {}
    for number, name in enumerate(names, 1):
        module = importlib.import_module(f"paper_checks.{name}")
        results[module] = _run(module, options, options.quick)
        if options.faults:
            plant_faults(name, results[module], partial(_run, module, options, quick=True))
        print_rows(f"[{number}/{len(names)}] {name}", results[module])
    flags = [f"--{flag}" for flag in ("quick", "faults", "download") if getattr(options, flag)]
    flags += ["--data DIR"] * bool(options.data)
    path = write_report(options.out, results, " ".join(["python -m paper_checks", *flags, *options.names]))
    print(f"\n{tally(results)}. The report is {path}.")
    return int(any(row.verdict == "FAIL" for found in results.values() for row in found.rows))


if __name__ == "__main__":
    raise SystemExit(main())
