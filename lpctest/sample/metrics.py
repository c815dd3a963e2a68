"""The distance between two rows of x. Every metric becomes coordinates here, without a look at the labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpctest import limits
from lpctest.arrays import Flags, Floats
from lpctest.messages import Argument, Keyword, Message, Setting
from lpctest.sample import counts
from lpctest.sample.arguments import check_flag
from lpctest.sample.distances import DistanceTable, check_room, is_distance_matrix
from lpctest.sample.embedding import Distances
from lpctest.sample.labels import Labels
from lpctest.sample.mixed import MixedTable
from lpctest.sample.numbers import Table
from lpctest.sample.points import Points, complete_rows

_OWN = ("euclidean", "hellinger", "aitchison", "mixed", "precomputed")  # any other is SciPy's
_OF_COUNTS = ("braycurtis", "jaccard", "jensenshannon", "hellinger", "aitchison")
_BLIND_TO_TOTALS = ("hellinger", "aitchison", "jensenshannon", "cosine", "correlation")


@dataclass(frozen=True)
class Metric:
    """The arguments `metric` and `proportions`, checked."""

    name: str = "euclidean"
    proportions: bool = False

    def __str__(self) -> str:
        return self.name + ", of proportions" * self.proportions

    @property
    def is_default(self) -> bool:
        return self == EUCLIDEAN

    @property
    def needs_counts(self) -> bool:
        """Whether no value may be negative, and no row empty."""
        return self.proportions or self.name in _OF_COUNTS

    @property
    def argument(self) -> Setting:
        """What asked for counts, for a message."""
        return Setting("metric", self.name) if self.name in _OF_COUNTS else Setting("proportions", True)

    @property
    def fields(self) -> dict[str, Any]:
        """As a result holds it."""
        return {"metric": self.name, "proportions": self.proportions}


EUCLIDEAN = Metric()


def _is_in_scipy(name: str) -> bool:
    from scipy.spatial.distance import pdist

    try:
        pdist([[0.0], [1.0]], name)
    except ValueError:
        return False
    return True


def read_metric(x: Any, metric: Any, proportions: Any) -> Metric:
    """scikit-bio's `DistanceMatrix` needs no `metric`, since it can only be distances."""
    check_flag("proportions", proportions)
    name = metric.lower() if isinstance(metric, str) else ""
    if name not in _OWN and not _is_in_scipy(name):
        raise ValueError(
            Message(
                Argument("metric"),
                f" must be one of {', '.join(map(repr, _OWN))}, or a name that SciPy's pdist takes, such as "
                f"'braycurtis', 'jaccard' or 'cityblock'; not {metric!r:.80}.",
            )
        )
    if name == "euclidean" and is_distance_matrix(x):
        name = "precomputed"
    if proportions and name in ("mixed", "precomputed"):
        raise ValueError(
            Message(Keyword("proportions"), " is for a table of counts, not for ", Setting("metric", name), ".")
        )
    return Metric(name, bool(proportions))


def _named_distances(values: Floats, name: str, table: Table, rows: Flags) -> Distances:
    from scipy.spatial.distance import pdist, squareform

    try:
        with np.errstate(all="ignore"):
            matrix = squareform(pdist(values != 0 if name == "jaccard" else values, name))
    except ValueError as error:  # as when Mahalanobis's covariance is singular
        raise ValueError(f"SciPy cannot find {name!r} distances of x ({error}). Choose another metric.") from None
    if (faults := np.count_nonzero(~np.isfinite(matrix) | (matrix < 0), axis=1)).any():
        worst = np.flatnonzero(rows)[faults == faults.max()]
        raise ValueError(
            f"The {name!r} distance is undefined or negative for the rows {table.rows_named(worst)}, as can happen "
            "where a row or a column is constant. Leave those out, or choose another metric."
        )
    return Distances.of(matrix)


def _check_size(n_rows: int, name: str) -> None:
    remedy = Message(
        Setting("metric", "hellinger"), " and ", Setting("metric", "aitchison"), " have no limit. Or use fewer rows."
    )
    limits.EMBEDDED_ROWS.check(n_rows, f"The {name!r} distance takes a matrix of all pairs, and x has", remedy)
    check_room(n_rows)


def _check_depth(values: Floats, metric: Metric, factors: list[Labels]) -> None:
    """Whether this metric would take a difference in the depth of sampling for one in composition."""
    if metric.name == "aitchison":
        counts.point_out_unlike_detection(values, factors)
    if metric.name == "jaccard":
        counts.point_out_unlike_totals(values, factors, counts.RAREFY)
    elif not (metric.proportions or metric.name in _BLIND_TO_TOTALS):
        if metric.needs_counts or counts.are_counts(values):
            counts.point_out_unlike_totals(values, factors, counts.TAKE_PROPORTIONS)
    elif metric.needs_counts:
        counts.point_out_unlike_noise(values, factors)


def measure_rows(
    table: Table, metric: Metric, wanted: Flags, nan_policy: str, *, ranked: bool, factors: list[Labels]
) -> tuple[Points | Distances, Flags]:
    """The wanted rows that are complete, under the metric; and which rows those are.

    `ranked` allows infinities in a single column. `factors` serve only to warn of what the metric could mistake.
    """
    if not wanted.any():  # which the caller refuses
        return Points(np.zeros((0, 1))), wanted
    if isinstance(table, DistanceTable):
        return Distances.given(table, wanted), wanted
    if isinstance(table, MixedTable):
        return table.coordinates(wanted).points, wanted
    if metric.name not in _OWN:
        _check_size(int(wanted.sum()), metric.name)
    points, rows = complete_rows(table, slice(None), wanted, nan_policy, ranked=ranked and metric.is_default)
    if metric.is_default or len(points) < 2:
        return points, rows
    values = points.values
    if metric.needs_counts:
        totals = counts.checked_totals(values, table, np.flatnonzero(rows), metric.argument)
    _check_depth(values, metric, [factor.keep(rows) for factor in factors])
    if metric.name == "hellinger":
        return Points(np.sqrt(values / totals[:, None])), rows
    if metric.name == "aitchison":
        return Points(counts.centred_logs(values, totals)), rows
    if metric.proportions:
        values = values / totals[:, None]
    return Points(values) if metric.name == "euclidean" else _named_distances(values, metric.name, table, rows), rows
