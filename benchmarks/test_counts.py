"""Default screens of count data, beside the single-cell tools."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import lpctest
from benchmarks.counts import blood_cells, few_samples, many_cells
from benchmarks.peers import illico_test, kruskal, scanpy_test

FUNCTIONS = {
    "screen": lambda data: lpctest.screen(data, "type"),
    "screen_classes": lambda data: lpctest.screen_classes(data, "type"),
    "scanpy": scanpy_test,
    "illico": illico_test,
}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy", "ignore::pandas.errors.PerformanceWarning")


def annotated(x, y):
    from anndata import AnnData

    return AnnData(x, pd.DataFrame({"type": pd.Categorical(y.astype(str))}, np.arange(len(y)).astype(str)))


@pytest.mark.parametrize("name", ["screen", "screen_classes", "scanpy"])
def test_blood_cells(measure, name):
    assert len(measure(partial(FUNCTIONS[name], annotated(*blood_cells())), 20)) >= 765


@pytest.mark.parametrize("name", ["screen", "screen_classes", "illico"])
def test_many_cells(measure, benchmark, name):
    x, y = many_cells()
    benchmark.extra_info["input"] = x.data.nbytes + x.indices.nbytes + x.indptr.nbytes
    assert len(measure(partial(FUNCTIONS[name], annotated(x, y)), 6, memory=name != "illico")) >= 10_000


@pytest.mark.parametrize("form", ["by", "apart"])
def test_cell_types(measure, benchmark, form):
    """Ten types, of two conditions each. The separate screens are given their own rows, cut out beforehand."""
    x, classes = many_cells()
    kind, condition = np.divmod(classes, 2)
    parts = [(x[kind == own], condition[kind == own]) for own in range(10)]
    calls = {
        "by": lambda: lpctest.screen(x, condition, by=kind, rng=0),
        "apart": lambda: pd.concat([lpctest.screen(*part, rng=0) for part in parts]),
    }
    benchmark.extra_info["dense"] = x.shape[0] * x.shape[1] * x.dtype.itemsize
    assert len(measure(calls[form], 4, memory=form == "by")) == 100_000


@pytest.mark.parametrize(
    ("n", "p", "strong"), [(2000, 10_000, 0.2), (20_000, 1000, 0.2), (20_000, 1000, 0), (20_000, 1000, 1)]
)
def test_fewer_cells(measure, n, p, strong):
    assert len(measure(partial(FUNCTIONS["screen"], annotated(*many_cells(n, p, strong))), 6)) == p


@pytest.mark.parametrize("name", ["screen", "kruskal"])
def test_few_samples(measure, name):
    assert 20_000 in np.shape(measure(partial(lpctest.screen if name == "screen" else kruskal, *few_samples()), 5))
