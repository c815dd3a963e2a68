"""How results print, and turn into dictionaries."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from lpctest.stored import Stored
from lpctest.text import printable

_CLASSES_SHOWN = 12


def format_pvalue(log_pvalue: float) -> str:
    """Three significant digits, even past underflow."""
    if log_pvalue > -700 or math.isinf(log_pvalue):
        return f"{math.exp(log_pvalue):.3g}"
    exponent, fraction = divmod(log_pvalue / math.log(10), 1)
    return f"{min(10**fraction, 9.99):.3g}e{exponent:.0f}"


def format_summary(title: str, rows: dict[str, str]) -> str:
    width = max(map(len, rows))
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in rows.items())])


def describe_method(method: str, n_resamples: int, design: Iterable[str], limit_law: str = "asymptotic") -> str:
    """How a p-value was found, and under which of the design's arguments."""
    beyond = f", beyond all {n_resamples:,} permutations" if n_resamples else ""
    text = {
        "asymptotic": limit_law,
        "permutation": f"{n_resamples:,} permutations",
        "exact": f"exact, all {n_resamples:,} relabellings" if n_resamples else "exact",
        "sparse": f"sparse law{beyond}",
        "tail": f"cautious tail law{beyond}",
    }[method]
    respected = [name for name in design if name != "covariates"]
    return f"{text}, respecting {' and '.join(respected)}" if respected else text


def describe_classes(classes: tuple[Any, ...], values: Iterable[str]) -> str:
    """The first few, each with a value in brackets."""
    pairs = zip(classes[:_CLASSES_SHOWN], values, strict=False)
    text = ", ".join(f"{printable(label)} ({value})" for label, value in pairs)
    return f"{text} and {len(classes) - _CLASSES_SHOWN:,} more" if len(classes) > _CLASSES_SHOWN else text


def describe_sample(classes: tuple[Any, ...], sizes: tuple[int, ...], adjusted_for: tuple[str, ...]) -> dict[str, str]:
    """The last rows of a test's summary."""
    rows = {"rows": f"{sum(sizes):,}", "classes": describe_classes(classes, (f"{size:,}" for size in sizes))}
    return rows | ({"adjusted for": printable(", ".join(adjusted_for))} if adjusted_for else {})


class Summary(Stored, ABC):
    """Prints as a title over named rows, in a terminal or a notebook."""

    @abstractmethod
    def summary(self) -> tuple[str, dict[str, str]]:
        """The title and the rows."""

    def to_dict(self) -> dict[str, Any]:
        """The public fields by name, with lists for tuples."""
        values = {own.name: getattr(self, own.name) for own in fields(self) if own.name[0] != "_"}  # type: ignore[arg-type]
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def __repr__(self) -> str:
        return format_summary(*self.summary())

    def _repr_html_(self) -> str:
        title, rows = self.summary()
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        body = "".join(cell.format(html.escape(name), html.escape(value)) for name, value in rows.items())
        return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{title}</caption>{body}</table>'
