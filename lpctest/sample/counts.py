"""Counts and compositions: the rows' totals, their proportions, and what unequal totals can fake."""

from dataclasses import replace
from typing import Any

import numpy as np

from lpctest.arrays import Flags, Floats, Ints
from lpctest.messages import Argument, Keyword, Message, Setting, listing, warn
from lpctest.sample.labels import Labels
from lpctest.sample.numbers import Table, is_sparse

_DEPTH_LEVEL = 0.01  # at which the classes are said to differ in depth
_LEAST_DEPTH_RATIO = 1.1  # of their typical totals; a smaller one is significant only in a very large study
_LEAST_DETECTION_RATIO = 3.0  # of their smallest proportions, which also vary with how many features a row has
_NOISY_SHARE = 0.4  # over √n: how much of the rows' variance the noise of counting may add before the level fails
_EQUAL_TOTALS = 0.01  # of their mean, which covers proportions that were rounded
_TIED_SHARE = 0.1  # of the spread that the totals of independent columns would have
_FIRST_ROWS = 16  # whose totals show, at no cost, that most tables are no compositions

TAKE_PROPORTIONS = Message("Pass ", Setting("proportions", True), ", unless the totals are what you study.")
RAREFY = Message(
    "A deeper sample has more features present, which ",
    Keyword("proportions"),
    " cannot undo. Subsample the rows to one total, or pass ",
    Setting("metric", "hellinger"),
    ".",
)


def are_counts(values: Floats) -> bool:
    return bool(values.min() >= 0 and np.all(values == np.round(values)))


def checked_totals(values: Any, table: Table, rows: Ints, asker: Argument) -> Floats:
    """Of a dense or sparse part of the table, which is these rows of it and has no gaps."""
    if values.min() < 0:
        in_rows, in_columns = (values < 0).nonzero()
        raise ValueError(
            Message(
                asker,
                f" needs counts or amounts, but x has negative values: {len(in_rows):,}, such as that of row "
                f"{table.rows_named(rows[in_rows[:1]])} in column {table.name_of(in_columns[0])}. Pass the table as "
                "it was before any logarithm, centring or scaling.",
            )
        )
    with np.errstate(over="ignore"):
        totals = np.asarray(values.sum(axis=1)).ravel()
    for is_faulty, fault in ((totals == 0, "are empty, with only zeros"), (np.isinf(totals), "have infinite totals")):
        if is_faulty.any():
            named = table.rows_named(rows[is_faulty])
            raise ValueError(Message(asker, f" cannot compare samples that {fault}: {named}. Leave those rows out."))
    return totals


def as_proportions(table: Table, wanted: Flags) -> Table:
    """For a screen, of a table in memory. A sparse one stays sparse, and a total is of the values that a row has."""
    rows, divisors = np.flatnonzero(wanted), np.ones(len(wanted))
    cells: Any = table.cells.astype(np.float64) if is_sparse(table.cells) else table.parts()[0]
    known = cells[rows]  # a copy
    np.nan_to_num(known.data if is_sparse(known) else known, copy=False, posinf=np.inf, neginf=-np.inf)
    divisors[rows] = checked_totals(known, table, rows, Setting("proportions", True))
    if is_sparse(cells):
        cells.data /= divisors[cells.indices]
    return replace(table, cells=cells if is_sparse(cells) else cells / divisors[:, None], remainders=None)


def centred_logs(values: Floats, totals: Floats) -> Floats:
    """Aitchison's coordinates. Where there are zeros, every proportion gains the same constant.

    It is one count of the shallowest sample, which hides whatever only the deeper ones could see.
    """
    shares = values / totals[:, None]
    if not shares.all():
        shares += 1 / totals.min() if are_counts(values) else shares.min(where=shares > 0, initial=1.0)
    logs = np.log(shares, out=shares)
    return np.asarray(logs - logs.mean(axis=1, keepdims=True))


# Notice classes that were sampled to different depths.


def _unlike_classes(depths: Floats, factors: list[Labels], least_ratio: float) -> str:
    """The extremes of the first factor whose classes differ, by Fisher's analysis of variance of the logarithms."""
    from scipy.special import fdtrc

    for factor in factors:
        logs, codes = np.log(depths[~factor.gaps]), factor.codes[~factor.gaps]
        between_df, within_df = len(factor.sizes) - 1, len(logs) - len(factor.sizes)
        means = np.bincount(codes, logs) / factor.sizes
        if min(between_df, within_df) < 1 or np.ptp(means) < np.log(least_ratio):
            continue
        between, within = np.var(means[codes]) / between_df, np.var(logs - means[codes]) / within_df
        if not within or fdtrc(between_df, within_df, between / within) < _DEPTH_LEVEL / len(factors):
            ends = [f"{np.exp(means[at]):.4g} in {factor.classes[at]!r}" for at in (means.argmin(), means.argmax())]
            return f"the classes{factor.name and f' of {factor.name!r}'}: typically {listing(ends)}"
    return ""


def point_out_unlike_totals(values: Floats, factors: list[Labels], remedy: Message) -> None:
    totals = np.maximum(values.sum(axis=1), np.finfo(np.float64).tiny)
    if classes := _unlike_classes(totals, factors, _LEAST_DEPTH_RATIO):
        cause = "Under this metric, a difference in the depth of sampling is enough for a small p-value"
        warn(Message(f"The rows' totals differ between {classes}. {cause}. ", remedy))


def point_out_unlike_noise(values: Floats, factors: list[Labels]) -> None:
    """A shallow sample's shares are noisier, which widens its class. That shows only where samples are much alike."""
    totals = values.sum(axis=1)
    if not are_counts(values) or not (classes := _unlike_classes(totals, factors, _LEAST_DEPTH_RATIO)):
        return
    noise = np.count_nonzero(values, axis=1) / (4 * totals)  # the square root of a count has a variance near ¼
    shallow, deep = np.quantile(noise, [0.9, 0.1])
    variance = np.sqrt(values / totals[:, None]).var(axis=0).sum()
    if shallow - deep > _NOISY_SHARE / np.sqrt(len(values)) * variance:
        warn(
            f"The reads differ in number between {classes}. The samples are so alike that the noise of counting makes "
            "the shallower ones more spread, which is enough for a small p-value. Subsample the rows to equal reads."
        )


def point_out_unlike_detection(values: Floats, factors: list[Labels]) -> None:
    """Without the counts, a row's smallest proportion is the only sign of its depth."""
    if values.all() or are_counts(values):
        return
    smallest = values.min(axis=1, where=values > 0, initial=np.inf) / values.sum(axis=1)
    if classes := _unlike_classes(smallest, factors, _LEAST_DETECTION_RATIO):
        warn(
            f"The rows' smallest proportions differ between {classes}. If that comes from the depth of sampling, "
            "Aitchison's distance takes it for a difference in composition. Pass the whole counts, which it allows for."
        )


# Notice compositions in a screen.


def _are_equal(totals: Floats) -> bool:
    return bool(np.ptp(totals) < _EQUAL_TOTALS * totals.mean())


def is_composition(table: Table) -> bool:
    """Whether the rows add up to a constant. A table that is not in memory is not looked at."""
    cells = table.cells
    if not (is_sparse(cells) or isinstance(cells, np.ndarray)):
        return False
    with np.errstate(all="ignore"):
        if not is_sparse(cells) and not _are_equal(np.asarray(cells[:_FIRST_ROWS]).sum(axis=1, dtype=np.float64)):
            return False
        totals = (
            cells @ np.ones(table.shape[1]) if is_sparse(cells) else np.asarray(cells).sum(axis=1, dtype=np.float64)
        )
        if not _are_equal(totals):
            return False
        first = Table(cells[:_FIRST_ROWS]).parts()[0]  # many independent columns have nearly equal totals too
        return bool(first.min() >= 0 and np.std(totals) < _TIED_SHARE * np.sqrt(first.var(axis=0).sum()))
