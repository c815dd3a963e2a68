"""Write measured tables and figures into the manual."""

import re
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from paper_checks.findings import markdown_table

__all__ = ["DOCS", "fill", "markdown_table", "new_figure", "save_figure"]

DOCS = Path(__file__).parents[1] / "docs"


def fill(page: str, name: str, text: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`."""
    print(f"\n{text}\n")
    path = DOCS / page
    pattern = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    filled, count = pattern.subn(lambda match: f"{match[1]}\n{text}\n\n{match[2]}", path.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{path} must have exactly one block named {name!r}.")
    path.write_text(filled, encoding="utf-8")


def new_figure(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Any, Any]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save_figure(figure: Any, name: str) -> None:
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)
