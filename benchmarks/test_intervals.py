"""What an interval costs beside its test, and a screen with intervals beside one without."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

import lpctest

DESIGNS = ("none", "pairs", "batches", "covariates", "clusters")
SHAPES = ("60x1", "200x50", "1000x50")  # rows and columns
TABLES = {"dense": "1,000 × 4,000 dense", "short": "100 × 10,000 dense", "counts": "5,000 × 1,000 sparse counts"}


def _study(design, n):
    rows = np.arange(n)
    subjects = rows * 40 // n
    return {
        "none": (rows % 2, {}),
        "classes": (rows % 10, {}),
        "pairs": (rows % 2, {"blocks": rows // 2}),
        "batches": (rows % 2, {"blocks": rows * 4 // n}),
        "covariates": (rows % 2, {"covariates": np.sin(rows)}),
        "clusters": (subjects % 2, {"clusters": subjects}),
    }[design]


@pytest.mark.parametrize("name", ["confidence_interval", "independence_test"])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("shape", SHAPES)
def test_one_interval(measure, shape, design, name):
    n, p = map(int, shape.split("x"))
    x, (y, arguments) = np.random.default_rng(0).normal(size=(n, p)), _study(design, n)
    assert measure(partial(getattr(lpctest, name), x, y, rng=0, **arguments), 4).to_dict()


@pytest.mark.parametrize("level", [None, 0.95])
@pytest.mark.parametrize("design", [*DESIGNS, "classes"])
@pytest.mark.parametrize("table", TABLES)
def test_many_intervals(measure, table, design, level):
    rng = np.random.default_rng(0)
    if table == "counts":
        x = sparse.csc_array(rng.poisson(np.geomspace(0.005, 1, 1000), (5000, 1000)))
    else:
        x = rng.normal(size=(1000, 4000) if table == "dense" else (100, 10_000))
    (y, arguments), screen = (
        _study(design, x.shape[0]),
        lpctest.screen_classes if design == "classes" else lpctest.screen,
    )
    assert ("low" in measure(partial(screen, x, y, rng=0, confidence_level=level, **arguments), 3)) == bool(level)
