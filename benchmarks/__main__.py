"""python -m benchmarks: run every benchmark, and write the results into docs/performance.md."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from benchmarks.report import write_page

_ROOT = Path(__file__).parents[1]
_SAVED = _ROOT / ".benchmarks" / "latest.json"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, help="a folder that holds arcene/ and hmp2/; without it those cases are left out"
    )
    parser.add_argument("--redraw", action="store_true", help="use the results of the last run")
    options = parser.parse_args()
    if not options.redraw:
        _SAVED.parent.mkdir(exist_ok=True)
        flags = ["--benchmark-quiet", f"--benchmark-json={_SAVED}"] + (
            [f"--data={options.data.resolve()}"] if options.data else []
        )
        subprocess.run([sys.executable, "-m", "pytest", "benchmarks", *flags], cwd=_ROOT, check=True)
    write_page(json.loads(_SAVED.read_text()))


if __name__ == "__main__":
    main()
