"""The coordinates, and what a design takes out of them."""

import numpy as np
import pandas as pd
import pytest

import lpctest
from tests.support import shifted


def test_all_the_axes_hold_the_statistic(rng):
    x, y = shifted(rng, 30, 3, classes=3)
    places = lpctest.ordination(x, n_axes=29)
    between = sum(np.mean(y == code) * np.sum(places[y == code].mean() ** 2) for code in range(3))
    assert between == pytest.approx(lpctest.lpc(x, y)) and sum(places.attrs["shares"]) == pytest.approx(1)
    assert (places**2).mean().tolist() == pytest.approx(places.attrs["shares"])


def test_under_blocks_they_hold_the_partial_statistic(rng):
    y, batch = np.arange(36) % 2, np.arange(36) // 12
    x = rng.normal(size=(36, 3)) + y[:, None] + 9 * rng.normal(size=(3, 3))[batch]
    places = lpctest.ordination(x, n_axes=33, blocks=batch)
    assert np.sum((places[y == 1].mean() - places[y == 0].mean()) ** 2) / 4 == pytest.approx(
        lpctest.lpc(x, y, blocks=batch)
    )
    assert np.abs(places.groupby(batch).mean().to_numpy()).max() < 1e-9


@pytest.mark.parametrize("n", [100, 1500])
def test_a_covariate_that_hides_the_classes_is_removed(rng, n):
    y, age = np.arange(n) % 2, rng.normal(size=n)
    x = rng.normal(size=(n, 4)) + np.outer(y, [4, 0, 0, 0]) + np.outer(age, [0, 20, 20, 0])
    plain, adjusted = lpctest.ordination(x), lpctest.ordination(x, covariates=age)
    assert abs(np.corrcoef(plain.axis_1, y)[0, 1]) < 0.3 and abs(np.corrcoef(adjusted.axis_1, y)[0, 1]) > 0.8
    assert abs(np.corrcoef(adjusted.axis_1, age)[0, 1]) < 1e-6


def test_rows_keep_their_names_and_gaps_are_left_out_on_request(rng):
    x = pd.DataFrame(rng.normal(size=(6, 2)), list("uvwxyz"), ["a", "b"]).assign(batch=[0, 0, 0, 1, 1, None])
    with pytest.raises(ValueError, match="blocks has 1 missing"):
        lpctest.ordination(x, blocks="batch")
    places = lpctest.ordination(x, n_axes=1, blocks="batch", nan_policy="omit")
    assert (places.index.tolist(), list(places)) == (list("uvwxy"), ["axis_1"])


def test_a_metric_is_that_of_the_tests(rng):
    counts = 1 + rng.poisson(4, (12, 5))
    roots = np.sqrt(counts / counts.sum(axis=1, keepdims=True))
    places = lpctest.ordination(counts, metric="hellinger")
    assert places.to_numpy() == pytest.approx(lpctest.ordination(roots).to_numpy())
    assert places.attrs["metric"] == "hellinger"


@pytest.mark.parametrize(("n_axes", "message"), [(7, "only 6 rows"), (0, "n_axes"), (1.5, "n_axes")])
def test_impossible_numbers_of_axes(n_axes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lpctest.ordination(np.arange(12).reshape(6, 2), n_axes=n_axes)
