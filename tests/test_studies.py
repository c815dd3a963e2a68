"""The long studies run outside CI, so these check that they still fit the internals that they reach into."""

import importlib

import numpy as np
import pytest

import lpctest
from benchmarks.calibration import counts
from benchmarks.calibration.__main__ import STUDIES


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_loads(name):
    study = importlib.import_module(f"benchmarks.calibration.{name}")
    assert callable(study.run) and callable(study.report)


@pytest.mark.parametrize("function", ["screen", "screen_classes"])
def test_the_long_permutations_agree_with_a_test_of_each_column(function, rng):
    y = np.arange(30) % 3
    x = rng.poisson(1 + np.outer(y, [0, 0.3, 0.6])).astype(float)
    labels = [y] if function == "screen" else [y == k for k in range(3)]
    expected = [
        [lpctest.independence_test(column, label, method="permutation", rng=rng).pvalue for column in x.T]
        for label in labels
    ]
    assert counts._long_permutations(x, y, function, rng) == pytest.approx(np.array(expected), rel=0.2, abs=0.005)
