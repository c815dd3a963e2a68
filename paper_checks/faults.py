"""Planted faults, which show that every row of every check can fail.

A fault wraps a function of lpctest or, where a row sets two of the paper's formulas side by side, one of those.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from importlib import import_module
from typing import Any
from unittest.mock import patch

import numpy as np

import lpctest
from paper_checks import formulas
from paper_checks.findings import Findings, markdown_table


@dataclass(frozen=True)
class Fault:
    description: str
    target: str  # a module, a colon and a function in it
    wrong: Callable[..., Any]  # takes the right function, then its arguments

    def run(self, check: Callable[[], Findings]) -> Findings:
        module, _, path = self.target.partition(":")
        *owners, name = path.split(".")
        owner = reduce(getattr, owners, import_module(module))
        right = getattr(owner, name)
        with patch.object(owner, name, lambda *arguments, **options: self.wrong(right, *arguments, **options)):
            return check()


def _result(description: str, target: str, change: Callable[[Any], Any]) -> Fault:
    name = target.partition(":")[2]
    return Fault(f"`{name}` {description}", target, lambda right, *given, **named: change(right(*given, **named)))


def _scaled(target: str, factor: float) -> Fault:
    return _result(f"is multiplied by {factor:.7g}", target, lambda value: factor * value)


def _shifted(target: str, amount: float) -> Fault:
    return _result(f"is off by {amount:+g}", target, lambda value: value + amount)


def _screening(target: str) -> list[Fault]:
    return [
        _result("adds 1e-6 to each score", target, lambda table: table.assign(statistic=table.statistic + 1e-6)),
        _result("ranks backwards", target, lambda table: table.assign(rank=len(table) + 1 - table["rank"])),
        _result("ranks by position", target, lambda table: table.assign(rank=np.arange(len(table)) + 1)),
    ]


def _kernel_gini(description: str, variance: float, unbiased: bool) -> Fault:
    def wrong(right: Any, x: np.ndarray, y: np.ndarray) -> float:
        return formulas.gini(np.sqrt(1 - np.exp(-((x[:, None] - x) ** 2) / variance)), y, unbiased)

    return Fault(f"`kernel_gini_correlation` {description}", "lpctest:kernel_gini_correlation", wrong)


def _signs_swapped(name: str) -> Fault:
    return Fault(
        f"`{name}` swaps the signs of f₃", f"{_OWN}Population.{name}", lambda right, of, sign=-1: right(of, -sign)
    )


_OWN, _LPC = "paper_checks.formulas:", "lpctest:lpc"
_BACKWARDS = _screening("lpctest:screen")[1]
_WRONG_DIFFERENCE = _shifted(f"{_OWN}mean_difference", 1e-6)
FAULTS = {
    "lemma1": [_shifted(f"{_OWN}angles", 0.2), _scaled("lpctest:lpcov", 1.05)],
    "lemma3": [_WRONG_DIFFERENCE],
    "theorem1": [
        _shifted(_LPC, 0.02),
        Fault("`lpc` rounds x to six places", _LPC, lambda right, x, y, **named: right(np.round(x, 6), y, **named)),
        Fault("`lpc` sees one column", _LPC, lambda right, x, y, **named: right(np.array(x)[:, 0], y, **named)),
        _scaled("lpctest:gaussian_lpc", 1.00001),
        _shifted(f"{_OWN}angles", -1e-3),
    ],
    "theorem2": [_shifted(_LPC, 0.1)],
    "one_dimension": [_shifted(_LPC, 1e-6), _WRONG_DIFFERENCE],
    "theorem3": [_scaled(f"{_OWN}gaussian_lpc", 1.000001), _scaled("lpctest:rank_lpc", 1.1)],
    "theorem4_normal": [
        _scaled(_LPC, 1.05),
        _scaled("lpctest:lpcov", 1.05),
        _signs_swapped("lpc_variance"),
        _signs_swapped("lpcov_variance"),
    ],
    "theorem4_null": [
        _scaled(_LPC, 1.3),
        _scaled(f"{_OWN}Population.h2_eigenvalues", 1.0001),
        _shifted("lpctest:WeightedChi2.cdf", 1e-6),
    ],
    "misprints": [
        _signs_swapped("lpc_variance"),
        _signs_swapped("lpcov_variance"),
        _result(
            "has a standard error 5% too large",
            "lpctest:confidence_interval",
            lambda interval: replace(interval, standard_error=1.05 * interval.standard_error),
        ),
        Fault("`rank_lpc` is `lpc`", "lpctest:rank_lpc", lambda right, x, y: lpctest.lpc(x, y)),
        Fault(
            "Eq. 25 swaps its printed and corrected forms",
            f"{_OWN}correlation_ratio",
            lambda right, x, y, as_printed=False: right(x, y, not as_printed),
        ),
        _shifted("lpctest:correlation_ratio", 1e-6),
        _kernel_gini("uses the usual kernel", 2, False),
        _kernel_gini("is a U-statistic", 1, True),
        Fault(
            "`screen` splits a numeric label at 0",
            "lpctest:screen",
            lambda right, x, y, **named: right(x, y > 0, **named),
        ),
        _screening("lpctest:screen_labels")[0],
    ],
    "table1": _screening("lpctest:screen"),
    "table2": _screening("lpctest:screen_labels"),
    "table3": [_BACKWARDS],
    "table4": [
        _BACKWARDS,
        Fault("Kurtosis has 3 taken off", "scipy.stats:kurtosis", lambda right, x, fisher: right(x)),
    ],
}


def plant_faults(name: str, found: Findings, check: Callable[[], Findings]) -> None:
    """Run a check under each of its faults. Add a row to `found` that fails if some row survives them all."""
    if all(row.verdict in ("skipped", "reported") for row in found.rows):
        return
    runs = [fault.run(check).rows for fault in FAULTS[name]]
    if any(row.verdict == "skipped" for row in runs[0]):
        return
    survivors = [rows[0].claim for rows in zip(*runs, strict=True) if not any(row.objects for row in rows)]
    found.holds("Rows that no planted fault breaks", "", "; ".join(survivors) or "none", not survivors)
    lines = [
        [fault.description, f"{sum(row.objects for row in rows)} of {len(rows)}"]
        for fault, rows in zip(FAULTS[name], runs, strict=True)
    ]
    found.details.insert(0, markdown_table(["Planted fault", "Rows that it breaks, in a quick run"], lines))
