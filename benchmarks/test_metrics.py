"""From a raw table to a p-value: mixed columns, and the distances of counts."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import lpctest
from benchmarks import peers
from benchmarks.calibration.common import hmp2
from lpctest.sample.mixed import read_mixed


def mixed_table(n: int) -> pd.DataFrame:
    """Thirty columns: 14 of numbers, 4 more with gaps, 8 of text, 2 of booleans and 2 of dates."""
    rng, words = np.random.default_rng(0), np.array(["north", "south", "east", "west", None], object)
    columns = [
        *rng.lognormal(size=(14, n)),
        *np.where(rng.random((4, n)) < 0.1, np.nan, rng.normal(size=(4, n))),
        *rng.choice(words, (8, n)),
        *(rng.random((2, n)) < 0.3),
        *np.datetime64("2020-01-01", "s") + rng.integers(10**8, size=(2, n)),
    ]
    return pd.DataFrame(dict(enumerate(columns)))


@pytest.mark.parametrize("form", ["table", "coordinates"])
def test_mixed(measure, form):
    x, y, metric = mixed_table(100_000), np.arange(100_000) % 2, "mixed"
    if form == "coordinates":
        x, metric = read_mixed(x).coordinates(y >= 0).points.values, "euclidean"
    assert 0 < measure(partial(lpctest.independence_test, x, y, metric=metric, approximate=True, rng=0), 2).pvalue <= 1


@pytest.mark.parametrize("name", ["braycurtis", "hellinger", "scikit-bio"])
def test_hmp2(measure, pytestconfig, name):
    if not (folder := pytestconfig.getoption("--data")):
        pytest.skip("needs --data")
    taxa, samples = hmp2(folder)
    x, y = taxa.to_numpy(), samples.diagnosis.to_numpy()
    if name == "scikit-bio":
        assert measure(partial(peers.bray_curtis_permanova, x, y), 5) < 0.01
    else:
        assert measure(partial(lpctest.independence_test, x, y, metric=name, rng=0), 5).pvalue < 0.01
