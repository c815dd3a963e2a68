"""The findings, for a terminal and as Markdown."""

import inspect
from collections import Counter
from dataclasses import astuple
from pathlib import Path
from types import ModuleType

from paper_checks.findings import FALSE_ALARM, Findings, markdown_table

_INTRODUCTION = f"""# The paper, checked

Which claims of Liu and Shang's *Measuring Feature-Label Dependence Using Projection Correlation Statistic* hold?
This page is the report of `{{command}}`. [How to run it, and the errata]({{errata}}).

**{{tally}}.**

An identity must hold to rounding. A simulated claim gets the tolerance that a true one would break with probability
{FALSE_ALARM:g}, plus any known bias of order 1/n. Tables 3 and 4 depend on a forest and on data preparation that the
paper does not fully give, so their accuracies *agree* or *differ* and do not fail the run.

Each claim is judged against the paper's formulas, written out apart from lpctest, or against its printed figures. The
**gap** is our value less the paper's. A row **catches** any error in our value, up or down, that is larger than the
figure in that column. Rows without that figure ask whether two things differ.
"""


def tally(results: dict[ModuleType, Findings]) -> str:
    counts = Counter(row.verdict for found in results.values() for row in found.rows)
    return ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())


def print_rows(name: str, found: Findings) -> None:
    print(f"\n{name}")
    for row in found.rows:
        values = f"paper {row.paper}, ours {row.ours}" + f", tolerance {row.tolerance}" * bool(row.tolerance)
        print(f"  {row.verdict:<8} {row.claim}: {row.ours if row.verdict == 'skipped' else values}", flush=True)


def write_report(folder: Path, results: dict[ModuleType, Findings], command: str) -> Path:
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    introduction = _INTRODUCTION.format(command=command, tally=tally(results), errata="../errata.md")
    if not (folder.parent / "errata.md").exists():  # outside the manual the link would lead nowhere
        introduction = introduction.replace(" [How to run it, and the errata](../errata.md).", "")
    parts = [introduction.rstrip()]
    for module, found in results.items():
        title, _, rest = (inspect.getdoc(module) or "").partition(": ")
        parts += [f"## {title}", rest[:1].upper() + rest[1:]]
        parts += [
            markdown_table(
                ["Claim", "Paper", "Ours", "Gap", "Tolerance", "Catches", "Verdict"], map(astuple, found.rows)
            ),
            *found.details,
        ]
        for name, figure in found.figures.items():
            figure.savefig(folder / "figures" / f"{name}.png", dpi=100)
            parts.append(f"![{name.replace('_', ' ')}](figures/{name}.png)")
    path = folder / "report.md"
    path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return path
