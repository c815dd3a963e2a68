import numpy as np
import pandas as pd
import pytest
import skbio
from scipy.spatial.distance import pdist, squareform

import lpctest
from tests.support import shifted

DATA = {
    "Gaussian": lambda x, rng: x,
    "Cauchy": lambda x, rng: rng.standard_cauchy(x.shape),
    "repeated": lambda x, rng: np.round(x),
    "one column": lambda x, rng: np.round(x[:, :1], 1),
    "wide": lambda x, rng: rng.normal(size=(len(x), 500)),
    "outlier": lambda x, rng: x * np.where(np.arange(len(x)) == 3, 1e7, 1)[:, None],
    "huge": lambda x, rng: x * 1e150,
    "constant": lambda x, rng: x * 0,
}


@pytest.mark.parametrize("data", DATA)
def test_euclidean_distances_keep_the_lpc(rng, data):
    x, y = shifted(rng, 90, 3, classes=3)
    x = DATA[data](x, rng)
    for distances in (pdist(x), squareform(pdist(x))):
        coordinates = lpctest.embed(distances)
        assert lpctest.lpc(coordinates, y) == pytest.approx(lpctest.lpc(x, y), abs=1e-6)
        assert len(np.unique(coordinates, axis=0)) == len(np.unique(x, axis=0))


@pytest.mark.filterwarnings("ignore:EIGH", "ignore:The result contains negative")
def test_other_distances_agree_with_scikit_bio_and_say_what_was_dropped(rng):
    x = rng.poisson(2, (30, 8))
    matrix = skbio.DistanceMatrix(pdist(np.vstack([x, x[:4]]), "braycurtis"))
    values = np.linalg.eigvalsh(skbio.stats.ordination.center_distance_matrix(matrix.data))
    with pytest.warns(
        UserWarning, match=f"not Euclidean.* {-100 * values[values < 0].sum() / np.abs(values).sum():.2g}%"
    ):
        coordinates = lpctest.embed(matrix)
    assert pdist(coordinates) == pytest.approx(pdist(skbio.stats.ordination.pcoa(matrix).samples), abs=1e-6)
    assert np.array_equal(coordinates[:4], coordinates[30:])


def test_names_are_kept_and_guard_the_order(rng):
    (x, y), ids = shifted(rng, 6, 2), list("uvwxyz")
    frame = pd.DataFrame(squareform(pdist(x)), ids, ids)
    for distances in (frame, frame[ids[::-1]], skbio.DistanceMatrix(frame.to_numpy(), ids)):
        coordinates = lpctest.embed(distances)
        assert list(coordinates.index) == ids and pdist(coordinates) == pytest.approx(pdist(x))
        with pytest.raises(ValueError, match="index of y differs"):
            lpctest.lpc(coordinates, pd.Series(y, ids)[::-1])


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [
        ((1, 2), 9, "from 'b' to 'c' is 9, but that from 'c' to 'b' is 1. .* symmetric"),
        ((2, 0), -1, "from 'c' to 'a' is -1, but none can be negative"),
        ((0, 1), np.nan, "from 'a' to 'b' is nan, which is missing"),
        ((1, 1), 0.5, "from 'b' to 'b' is 0.5, but the diagonal"),
    ],
)
def test_a_bad_entry_is_named(entry, value, message):
    frame = pd.DataFrame(1 - np.eye(3), list("abc"), list("abc"))
    frame.iloc[entry] = value
    with pytest.raises(ValueError, match=message):
        lpctest.embed(frame)


@pytest.mark.parametrize(("distances", "message"), [(np.ones((3, 4)), "is square"), (np.ones(4), "no such number")])
def test_a_bad_shape(distances, message):
    with pytest.raises(ValueError, match=message):
        lpctest.embed(distances)


@pytest.mark.parametrize("function", [lpctest.lpc, lpctest.independence_test, lpctest.screen])
def test_distances_passed_as_data_get_a_warning(rng, function, recwarn):
    x, y = shifted(rng, 12, 12)
    function(np.abs(x), y)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"looks like a matrix of distances.*metric=.precomputed"):
        function(squareform(pdist(x)), y)


@pytest.mark.filterwarnings("ignore:The distances are not Euclidean")
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("distance", [lambda cosine: 1 - cosine, lambda cosine: np.sqrt(np.abs(2 - 2 * cosine))])
def test_rounding_is_judged_by_the_type(rng, wrap, distance):
    units = (1 + 0.07 * rng.normal(size=(40, 768))).astype(np.float32)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    singles = distance(units @ units.T)
    assert len(lpctest.embed(wrap(singles))) == 40
    with pytest.raises(ValueError, match="negative|diagonal"):
        lpctest.embed(wrap(singles.astype(np.float64)))
    singles[0, 1] = singles[1, 0] = -1e-4
    with pytest.raises(ValueError, match="none can be negative"):
        lpctest.embed(wrap(singles))


def test_single_precision_does_not_pass_for_non_euclidean(rng):
    assert lpctest.embed(pdist(rng.normal(size=(900, 2))).astype(np.float16)).shape[0] == 900
