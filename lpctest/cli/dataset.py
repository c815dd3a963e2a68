"""The numbers and labels that a command uses, and what the user should know of them."""

import shlex
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lpctest.arrays import Flags
from lpctest.cli.messages import note
from lpctest.cli.parser import SCREENS, SINGLE_TESTS
from lpctest.cli.readers.table import FileTable
from lpctest.messages import counted, listing, quoted
from lpctest.sample.covariates import may_be_codes
from lpctest.sample.metrics import EUCLIDEAN, Metric

_KEEP_THE_ROWS = (
    " To leave out the features that have gaps, pass --complete-features; to count a gap as a value, --metric mixed."
)


@dataclass(frozen=True)
class Dataset:
    x: Any  # a DataFrame or, for a sparse matrix without gaps, an AnnData
    y: Any  # a Series; None under a formula
    design: dict[str, pd.DataFrame]
    metric: Metric = EUCLIDEAN

    @property
    def labels(self) -> pd.DataFrame:
        """With the design's columns."""
        return pd.concat([self.y, *self.design.values()], axis=1)

    @property
    def columns(self) -> list[str]:
        if self.metric.name == "precomputed":
            return ["distances"]
        return list(self.x.columns if isinstance(self.x, pd.DataFrame) else self.x.var_names)

    def with_row_names(self, names: list[str]) -> "Dataset":
        """So that the library's messages can name a sample."""
        if isinstance(x := self.x, pd.DataFrame):
            x = x.set_axis(names)
        else:
            x.obs_names = names
        design = {role: columns.set_axis(names) for role, columns in self.design.items()}
        return replace(self, x=x, y=None if self.y is None else self.y.set_axis(names), design=design)


def with_complete_features(dataset: Dataset) -> Dataset:
    """A gap in a row that has no label counts for nothing."""
    if not isinstance(x := dataset.x, pd.DataFrame):
        return dataset
    has_gaps = x[dataset.labels.notna().all(axis=1).to_numpy()].isna().any().to_numpy()
    if has_gaps.all():
        raise ValueError(
            "Every feature has gaps, so --complete-features leaves none. Fill them in, or use screen, which scores "
            "each feature on the samples that it has."
        )
    if has_gaps.any():
        names = quoted(x.columns[has_gaps], 6)
        note(f"Left out {has_gaps.sum():,} of {len(has_gaps):,} features, for their gaps: {names}.")
    return replace(dataset, x=x.loc[:, ~has_gaps])


def report_gaps(dataset: Dataset, table: FileTable, options: Namespace) -> Flags:
    """Returns which rows are used."""
    loses_rows = isinstance(dataset.x, pd.DataFrame) and dataset.metric.name not in ("mixed", "precomputed")
    frames = [dataset.labels, dataset.x] if loses_rows else [dataset.labels]
    gaps = np.hstack([frame.isna().to_numpy() for frame in frames])
    is_complete, is_labelled = np.asarray(~gaps.any(axis=1)), dataset.labels.notna().all(axis=1).to_numpy()
    if is_complete.all():
        return is_complete
    counts = zip([name for frame in frames for name in frame.columns], gaps.sum(axis=0), strict=True)
    where = listing([f"{count:,} in {name!r}" for name, count in counts if count], 8)
    first = "" if options.classes_in_columns else f", from {table.row_noun} {table.rows[is_complete.argmin()]},"
    facts = f"{(~is_complete).sum():,} of {len(gaps):,} {table.row_noun}s{first} have missing values: {where}."
    instead = _KEEP_THE_ROWS * bool(any(is_labelled > is_complete))
    if options.nan_policy == "raise":
        raise ValueError(f"{facts} Fill them in, or pass --nan-policy omit.{instead}")
    if options.command in SCREENS:
        note(f"{facts} Each feature is scored on the samples that it has; --nan-policy raise refuses them.")
        return is_labelled
    can_compare = is_complete.any() if dataset.y is None else dataset.y[is_complete].nunique() > 1
    if not can_compare:
        raise ValueError(f"{facts} That leaves no two classes to compare.{instead or ' Fill them in.'}")
    note(f"{facts} Those {table.row_noun}s were left out; --nan-policy raise refuses them.{instead}")
    if dataset.y is not None and (lost := dataset.y[~is_complete].value_counts(sort=False)).any():
        note(f"By class, they are {listing([f'{count:,} of {label!r}' for label, count in lost.items()], 30)}.")
    return is_complete


def _point_out_lone_rows(columns: pd.DataFrame, noun: str) -> None:
    """A mistyped name makes a group of one row. Several columns are crossed."""
    sizes = columns.groupby([column for _, column in columns.items()], observed=True).size()
    if alone := list(sizes.index[sizes == 1]):
        which = f"the {'label' if noun == 'class' else noun}" if len(alone) == 1 else "each of"
        names = " × ".join(map(repr, columns.columns))
        note(f"Only one row has {which} {quoted(alone)} of {names}. Is it a real {noun}?")


def _point_out_odd_design(design: dict[str, pd.DataFrame], is_used: Flags) -> None:
    for role, noun in (("blocks", "block"), ("strata", "stratum")):
        if role in design:
            _point_out_lone_rows(design[role][is_used], noun)
    for _, column in design.get("data", pd.DataFrame()).select_dtypes("category").items():
        _point_out_lone_rows(column[is_used].to_frame(), "level")
    for name, column in design.get("covariates", pd.DataFrame()).items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            _point_out_lone_rows(column[is_used].to_frame(), "level")
        elif may_be_codes(column[is_used].to_numpy(float)):
            note(
                f"{name!r} has only {column[is_used].nunique()} whole values, and was fitted as a number. "
                f"If they stand for categories, pass --categorical {shlex.quote(name)}"
            )


def _describe_labels(dataset: Dataset, is_used: Flags) -> str:
    if dataset.y is None:
        kinds = [
            f"{name!r} ({counted(own.nunique(), 'level') if own.dtype == 'category' else 'numbers'})"
            for name, own in dataset.design["data"][is_used].items()
        ]
        return f"the formula's {listing(kinds, 30)}"
    sizes = dataset.y[is_used].value_counts(sort=False)
    classes = listing([f"{label!r} ({size:,})" for label, size in sizes.items() if size], 30)
    return f"the classes {classes} of {dataset.y.name!r}"


def report_use(dataset: Dataset, is_used: Flags, options: Namespace) -> None:
    if options.command not in SINGLE_TESTS:
        note(
            f"Used {counted(int(is_used.sum()), 'row')}, with {_describe_labels(dataset, is_used)}; "
            f"and {counted(len(dataset.columns), 'column')}: {quoted(dataset.columns)}."
        )
        if terms := [name for role in ("blocks", "covariates") for name in dataset.design.get(role, ())]:
            note(f"Adjusted for {quoted(terms)}.")
    if dataset.y is not None:
        _point_out_lone_rows(dataset.y[is_used].to_frame(), "class")
    _point_out_odd_design(dataset.design, is_used)
