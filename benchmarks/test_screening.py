"""Scores with p-values, for many columns."""

from functools import lru_cache, partial

import numpy as np
import pytest
from scipy import sparse
from sklearn.feature_selection import f_classif, mutual_info_classif

import lpctest
from benchmarks.calibration.common import arcene
from benchmarks.peers import kruskal, two_classes

CASES = ("200x20000", "2000x5000", "ARCENE", "sparse")
SCALING = ("20000x5000", "2000x50000")
pytestmark = pytest.mark.filterwarnings("ignore:Features", "ignore:invalid value", "ignore:Clustering metrics")


@lru_cache(1)
def load(case, folder):
    if case == "ARCENE":
        return tuple(part[:100] for part in arcene(folder)) if folder else pytest.skip("pass --data")
    if case == "sparse":
        rng = np.random.default_rng(0)
        x = sparse.random(
            10_000, 20_000, 0.05, "csr", random_state=rng, data_rvs=lambda size: 1.0 + rng.poisson(1, size)
        )
        return x, rng.integers(2, size=10_000)
    return two_classes(*map(int, case.split("x")))


@pytest.mark.parametrize("name", ["ours", "f_classif", "kruskal", "mutual_info"])
@pytest.mark.parametrize("case", CASES)
def test_screen(measure, benchmark, request, case, name):
    x, y = load(case, request.config.getoption("--data"))
    columns = {"kruskal": {"sparse": 500, "ARCENE": 10_000}.get(case, 5000), "mutual_info": 50}.get(name, x.shape[1])
    benchmark.extra_info["share"] = columns / x.shape[1]
    if columns < x.shape[1]:
        x = x[:, :columns].toarray() if case == "sparse" else x[:, :columns]
    function = {
        "ours": lpctest.lpc_classif,
        "f_classif": f_classif,
        "kruskal": kruskal,
        "mutual_info": mutual_info_classif,
    }[name]
    scores = measure(
        partial(function, x, y),
        20 if name in ("ours", "f_classif") or (case, name) == ("ARCENE", "kruskal") else 2,
        memory=True,
    )
    assert np.shape(scores)[-1] == columns


@pytest.mark.parametrize("case", SCALING)
def test_scaling(measure, case):
    x, y = load(case, None)
    assert len(measure(partial(lpctest.lpc_classif, x, y), 5)[1]) == x.shape[1]


def test_float32_memory(measure):
    x = np.random.default_rng(0).standard_normal((2000, 25_000), np.float32)
    assert len(measure(partial(lpctest.lpc_classif, x, np.arange(2000) % 2), 2, memory=True)[1]) == 25_000
