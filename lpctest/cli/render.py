"""Results as text, JSON, CSV or a figure."""

import csv
import dataclasses
import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from tabulate import tabulate

from lpctest.cli.messages import note
from lpctest.inference.results import ConfidenceInterval, IndependenceResult, Summary, format_pvalue, format_summary
from lpctest.messages import listing, printable, quoted, require
from lpctest.sample.metrics import EUCLIDEAN, Metric

_FORMULA = re.compile(r"\s*[=+\-@]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
# New fields go after the label and the columns: those of a test past its first few, and these of the other results.
_RELEASED_FIELDS = 9
_LATER_FIELDS = ("curves", "omitted", "metric", "proportions", "varies", "n_units", "unit")
_SMALLEST = sys.float_info.min
_PVALUES = ("pvalue", "adjusted_pvalue", "view_pvalue", "view_adjusted_pvalue")


def _without_zeros(record: dict[str, Any]) -> dict[str, Any]:
    """A p-value that underflows is given as the smallest normal float, which is above it."""
    return record | {name: _SMALLEST for name in _PVALUES if record.get(name, 1) < _SMALLEST}


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _for_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json(value: Any) -> str:
    return json.dumps(_for_json(value), indent=2, allow_nan=False)


def _for_csv(value: Any) -> Any:
    if isinstance(value, list | tuple):
        value = " | ".join(map(str, value))
    if not isinstance(value, str):
        return "" if value != value else value
    # A leading apostrophe keeps a spreadsheet from running the text as a formula.
    return "'" * bool(_FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value)) + printable(value)


def _csv(records: list[dict[str, Any]]) -> str:
    output = io.StringIO()
    # Quoting all text keeps it whole in spreadsheets that split on semicolons.
    writer = csv.writer(output, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    output.write(",".join(records[0]) + "\n")
    writer.writerows([_for_csv(value) for value in record.values()] for record in records)
    return output.getvalue().rstrip("\n")


def _beside_interval(measure: str, statistic: str, pvalue: str, interval: ConfidenceInterval) -> dict[str, str]:
    return {
        f"sample {measure}": f"{statistic}: the test's statistic, which is biased upwards",
        "p-value": pvalue,
        f"estimated {measure}": f"{interval.estimate:.4g}: the effect size to report",
        f"its {100 * interval.confidence_level:g}% interval": f"[{interval.low:.4g}, {interval.high:.4g}]",
    }


def _what_was_used(label: str, columns: list[str]) -> dict[str, str]:
    return {"label": printable(label), "columns": printable(listing(columns, 20))}


def render_test(
    result: IndependenceResult, interval: ConfidenceInterval | None, label: str, columns: list[str], form: str
) -> str:
    if form == "text":
        title, rows = result.summary()
        measure = next(iter(rows))
        first = _beside_interval(measure, rows.pop(measure), rows.pop("p-value"), interval) if interval else {}
        return format_summary(title, first | rows | _what_was_used(label, columns))
    items = list(_without_zeros(result.to_dict()).items())
    fields, limits = dict(items[:_RELEASED_FIELDS]), dataclasses.asdict(interval) if interval else None
    last = {"label": label, "columns": columns} | dict(items[_RELEASED_FIELDS:])
    if form == "json":
        return _json(fields | {"confidence_interval": limits} | last)
    blanks = {field.name: "" for field in dataclasses.fields(ConfidenceInterval) if field.name not in fields}
    return _csv([fields | (limits or blanks) | last])


def render_result(result: Summary, parts: pd.DataFrame | None, label: str, columns: list[str], form: str) -> str:
    """In CSV, each row of any table of its parts has the result's other fields too."""
    if form == "text":
        title, rows = result.summary()
        return format_summary(title, rows | _what_was_used(label, columns))
    fields: dict[str, Any] = _without_zeros(result.to_dict()) | {"label": label, "columns": columns}
    fields |= {name: fields.pop(name) for name in _LATER_FIELDS if name in fields}  # which moves them to the end
    if form == "json":
        if "views" in fields:
            fields["views"] = {name: _without_zeros(view) for name, view in fields["views"].items()}
        return _json(fields)
    fields = {name: value for name, value in fields.items() if name not in ("views", "spreads")}
    return _csv([_without_zeros(part) | fields for part in ([{}] if parts is None else parts.to_dict("records"))])


def render_table(table: pd.DataFrame, form: str) -> str:
    if table.attrs.get("varies") and "varies" not in table:
        note("The label varies within subjects, and was tested there.")
    if curves := table.attrs.get("curves"):
        note(f"The p-values and any intervals allow for a smooth curve in {quoted(curves)}.")
    if not (
        metric := Metric(table.attrs.get("metric", EUCLIDEAN.name), table.attrs.get("proportions", False))
    ).is_default:
        note(f"The metric is {metric}.")
        table = table if form == "text" else table.assign(**metric.fields)
    records = [_without_zeros(record) for record in table.to_dict("records")]
    if form != "text":
        return _json(records) if form == "json" else _csv(records)

    def shown(value: Any) -> str:
        return ("-" if value != value else f"{value:.4g}") if isinstance(value, float) else printable(value)

    def line_of(record: dict[str, Any]) -> list[str]:
        cells = {name: shown(value) for name, value in record.items()}
        if record.get("pvalue") == _SMALLEST:
            cells["pvalue"] = format_pvalue(record["log_pvalue"])
        if record.get("adjusted_pvalue") == _SMALLEST:
            cells["adjusted_pvalue"] = "<1e-300"
        return list(cells.values())

    aligns = ["left" if isinstance(value, str) else "right" for value in records[0].values()]
    return tabulate(map(line_of, records), list(table.columns), "plain", colalign=aligns, disable_numparse=True)


# Save the figure that --plot asks for.


def _save(figure: Any, target: Any, path: str) -> None:
    try:
        figure.savefig(target, format=Path(path).suffix[1:].lower(), dpi=150)
    except MemoryError:
        raise
    except Exception as error:  # the formats that call other programs have no common type of error
        cause = str(error).strip().partition("\n")[0]
        raise ValueError(f"Cannot write {path} ({cause}). Try another format, such as .png or .pdf.") from None


def prepare_plot(path: str, inputs: list[str | None]) -> None:
    """Fail before the work, not after it."""
    for source in filter(None, inputs):
        with suppress(OSError, io.UnsupportedOperation):  # either does not exist
            if os.path.samestat(os.stat(path), os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)):
                raise ValueError(f"--plot {path} would overwrite the input. Give the figure another name.")
    require("matplotlib", "plots", "--plot").use("agg")
    formats = require("matplotlib.backend_bases", "plots", "--plot").FigureCanvasBase.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats or Path(path).is_dir():
        raise ValueError(f"--plot needs a file name that ends in a format such as .png, .pdf or .svg, not {path!r}.")
    if not Path(path).parent.is_dir():
        raise ValueError(f"Cannot write {path}: its folder does not exist. Create it first.")
    trial = require("matplotlib.figure", "plots", "--plot").Figure((1, 1), layout="constrained")
    trial.suptitle("text")
    _save(trial, io.BytesIO(), path)


def save_plot(draw: Callable[[], Any], path: str) -> None:
    with warnings.catch_warnings(record=True) as caught:
        figure = draw().figure
        require("matplotlib.pyplot", "plots", "--plot").close(figure)  # else pyplot would keep it
        _save(figure, path, path)
    if any("Glyph" in str(warning.message) for warning in caught):
        note("The figure's font lacks some letters of the names. Set font.family in a matplotlibrc file.")
