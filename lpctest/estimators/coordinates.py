"""The rows in the leading axes of G. Past a thousand rows, the axes come from that many random landmarks."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpctest.adjustment.residuals import Residuals
from lpctest.arrays import ROUNDED_ZERO, Flags, Floats
from lpctest.design import Design, DesignArguments
from lpctest.design.curves import with_curves
from lpctest.design.study import read_design
from lpctest.design.terms import Terms, read_terms
from lpctest.geometry.exact import pair_angles
from lpctest.geometry.vertex_matrix import angles_with_first_points, new_source
from lpctest.limits import AXES
from lpctest.messages import Argument, Message
from lpctest.sample.arguments import check_choice, check_count
from lpctest.sample.embedding import points_of
from lpctest.sample.metrics import measure_rows, read_metric
from lpctest.sample.numbers import Table
from lpctest.sample.points import Points

if TYPE_CHECKING:
    import pandas as pd

_LANDMARKS, _VERTICES = 1024, 64
_AXES_TO_ADJUST = 256  # the terms are projected out of so many, and the later ones hold little of anything


class Ordination(NamedTuple):
    coordinates: Floats  # by [row, axis]; an axis's mean square is its share
    shares: Floats  # of G's trace, or of what the terms leave of it

    def frame(self, table: Table, rows: Flags) -> "pd.DataFrame":
        """For these rows of the table."""
        import pandas as pd

        index = (pd.RangeIndex(len(rows)) if table.row_names is None else table.row_names)[rows]
        frame = pd.DataFrame(self.coordinates, index, [f"axis_{axis + 1}" for axis in range(len(self.shares))])
        frame.attrs["shares"] = self.shares.tolist()
        return frame


def _leading_axes(angles: Floats, count: int) -> tuple[Floats, Floats]:
    """Shares, and vectors of length one."""
    from scipy.linalg import eigh

    means = angles.mean(axis=1)
    gram = (means + means[:, None] - means.mean() - angles) / (means.sum() or 1.0)
    shares, vectors = eigh(gram, subset_by_index=[len(gram) - count, len(gram) - 1])
    return np.where(shares > 1e-9, shares, 0)[::-1], vectors[:, ::-1]


def _from_landmarks(points: Points, count: int) -> tuple[Floats, Floats]:
    order, (ties, firsts) = np.random.default_rng(0).permutation(len(points)), points.distinct()
    rows = firsts[ties]
    source = new_source(points, rows[order], rows[order[-_VERTICES:]])
    among = next(chunks := angles_with_first_points(source, _LANDMARKS))
    shares, vectors = _leading_axes(among, count)
    # A landmark's zero angle with itself would set it apart from the other rows.
    own = among + np.diag(among.mean(axis=1) * (np.bincount(ties)[ties[order[:_LANDMARKS]]] == 1))
    places = np.empty((len(points), count))
    places[order] = -np.vstack([own @ vectors, *(chunk @ vectors for chunk in chunks)])[: len(points)]
    places -= places.mean(axis=0)
    return shares, places / np.maximum(np.linalg.norm(places, axis=0), 1e-300)


def _without_terms(shares: Floats, vectors: Floats, terms: Terms) -> tuple[Floats, Floats]:
    """The axes of (I − P)·G·(I − P), whose trace is the denominator of the partial LPC."""
    vectors, lengths, _ = np.linalg.svd(terms.residuals((vectors * np.sqrt(shares)).T).T, full_matrices=False)
    left = 1 - shares.sum() + np.sum(lengths**2)
    return np.where(lengths**2 > ROUNDED_ZERO, lengths**2 / max(left, ROUNDED_ZERO), 0), vectors


def terms_of(design: Design, n_rows: int) -> Terms | None:
    """With each number's usual curve, since no label has a say here."""
    if not design.adjusts:
        return None
    terms = with_curves(read_terms(design.blocks, design.covariates, n_rows), design, None)
    return terms if terms.rank > 1 else None


def ordinate(points: Points, n_axes: int = 2, terms: Terms | None = None) -> Ordination:
    """The leading axes of G, or of what the terms leave of it. Each axis's longer tail is its positive side."""
    n = len(points)
    if check_count("n_axes", n_axes, AXES) > n:
        raise ValueError(Message(Argument("n_axes"), f" is {n_axes:,}, but x has only {n:,} rows. Ask for fewer."))
    if (points := Residuals.of(points, terms).curved).is_constant:
        return Ordination(np.zeros((n, int(n_axes))), np.zeros(int(n_axes)))
    count = int(n_axes) if terms is None else min(n, max(int(n_axes), _AXES_TO_ADJUST))
    axes = _leading_axes(pair_angles(points), count) if n <= _LANDMARKS else _from_landmarks(points, count)
    shares, vectors = (own[..., : int(n_axes)] for own in (axes if terms is None else _without_terms(*axes, terms)))
    signs = np.where(np.sum(vectors**3, axis=0) < 0, -1, 1)
    return Ordination(vectors * signs * np.sqrt(shares * n), shares)


def ordination(
    x: Any,
    *,
    n_axes: int = 2,
    blocks: Any = None,
    covariates: Any = None,
    metric: str = "euclidean",
    proportions: bool = False,
    nan_policy: str = "raise",
    layer: str | None = None,
) -> "pd.DataFrame":
    """The rows' coordinates on the leading axes of the angles that LPC is built from.

    They are like principal coordinates, but an outlier can be no further out than any other row at the edge.

    Parameters
    ----------
    x
        As in `independence_test`. Past 1,024 rows, the axes are estimated from that many, and every row is placed on
        them.
    n_axes
        How many.
    blocks, covariates
        What to remove first, as in `independence_test`. The axes then show what a test with them sees.
    metric, proportions, nan_policy, layer
        As in `independence_test`.

    Returns
    -------
    pandas.DataFrame
        With the index of x, and the columns `axis_1`, `axis_2` and so on. `attrs["shares"]` has each axis's share of
        the variation in angles, or of what the blocks and covariates leave of it.

    See Also
    --------
    plot_ordination : The first two, by class.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Eq. 11.

    Examples
    --------
    >>> import lpctest
    >>> places = lpctest.ordination([[0, 0], [1, 0], [0, 1], [2, 2], [3, 2], [2, 3]])
    >>> list(places), round(places.attrs["shares"][0], 1)
    (['axis_1', 'axis_2'], 0.5)
    """
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    arguments, distance = DesignArguments(blocks=blocks, covariates=covariates), read_metric(x, metric, proportions)
    table, _, design = read_design(x, layer, nan_policy, {}, arguments, distance)
    wanted = np.ones(table.shape[0], bool) & ~design.gaps
    measured, rows = measure_rows(table, distance, wanted, nan_policy, ranked=False, factors=[])
    if len(measured) < 2:
        raise ValueError("Fewer than two rows of x are complete. Pass more, or drop the columns with gaps.")
    frame = ordinate(points_of(measured), n_axes, terms_of(design.keep(rows), len(measured))).frame(table, rows)
    frame.attrs.update(distance.fields)
    return frame
