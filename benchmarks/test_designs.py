"""What blocks and covariates add to the time."""

from functools import partial

import numpy as np
import pytest

import lpctest

SHAPES = ("1000x1x2", "200x10x3", "1000x10x2", "300x500x2", "1000x10x10")  # rows, columns and classes


def design(name, n):
    rng = np.random.default_rng(1)
    return {
        "none": {},
        "blocks": {"blocks": rng.integers(10, size=n)},
        "covariates": {"covariates": rng.normal(size=(n, 3))},
    }[name]


@pytest.mark.parametrize("name", ["none", "blocks", "covariates"])
@pytest.mark.parametrize("shape", SHAPES)
def test_adjusted(measure, shape, name):
    (n, p, classes), rng = map(int, shape.split("x")), np.random.default_rng(0)
    x, y = rng.standard_cauchy((n, p)), rng.integers(classes, size=n)
    assert measure(partial(lpctest.independence_test, x, y, method="permutation", **design(name, n)), 4).pvalue > 0


@pytest.mark.parametrize("name", ["none", "blocks", "covariates"])
@pytest.mark.parametrize("data", ["Gaussian", "counts"])
def test_adjusted_screen(measure, data, name):
    rng, y = np.random.default_rng(0), np.arange(2000) % 2
    means = rng.lognormal(-1, 1.5, 5000) * np.where((np.arange(5000) % 10 == 0) & (y[:, None] == 1), 1.5, 1)
    x = rng.poisson(means).astype(float) if data == "counts" else rng.normal(np.log(means))
    call = partial(lpctest.screen, x, y, rng=0, **design(name, 2000))
    assert len(measure(call, 1 if name == "covariates" else 8)) == 5000


@pytest.mark.parametrize("name", ["none", "clusters"])
@pytest.mark.parametrize("data", ["Gaussian", "counts"])
def test_clustered_screen(measure, data, name):
    """3,000 cells from 20 donors. A tenth of the 2,000 genes are strong."""
    rng, donors = np.random.default_rng(0), np.arange(3000) // 150
    logs = rng.normal(-1, 1, 2000) + 0.3 * rng.normal(size=(20, 2000))
    logs[1::2, ::10] += 1.5
    x = rng.poisson(np.exp(logs[donors])).astype(float) if data == "counts" else rng.normal(logs[donors])
    call = partial(lpctest.screen, x, donors % 2, rng=0, clusters=donors if name == "clusters" else None)
    assert len(measure(call, 5)) == 2000
