import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import load_iris

import lpctest
from tests import naive
from tests.support import V0, X0, Y0, shifted

FUNCTIONS = {
    "gini": lpctest.gini_correlation,
    "kernel_gini": lpctest.kernel_gini_correlation,
    "correlation_ratio": lpctest.correlation_ratio,
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("p", [1, 4])
@pytest.mark.parametrize(
    "change", [lambda x: x, np.round, lambda x: x + 1e12, lambda x: x * 1e-200, lambda x: x * 1e200]
)
def test_matches_the_twin(rng, name, p, change):
    x, y = shifted(rng, 50, p, classes=3)
    x = change(x)
    assert FUNCTIONS[name](x, y) == pytest.approx(naive.MEASURES[name](x, y), abs=1e-12)


@pytest.mark.parametrize("function", FUNCTIONS.values())
def test_edges(function):
    assert function([7] * 6, Y0) == function(np.ones((6, 2)), Y0) == 0
    assert function(2**60 + X0, Y0) == pytest.approx(function(X0, Y0))
    assert function(2**60 + V0, Y0) == pytest.approx(function(V0, Y0))
    with pytest.raises(ValueError, match="infinite"):
        function([1, 2, 3, 4, 5, np.inf], Y0)


def test_kernel_width(rng):
    x, y = shifted(rng, 30, 2)
    assert lpctest.kernel_gini_correlation(x, y, sigma2=7) == pytest.approx(naive.kernel_gini(x, y, 7))
    with pytest.raises(ValueError, match="sigma2"):
        lpctest.kernel_gini_correlation(x, y, sigma2=0)


def test_gini_of_iris_is_the_published_share_of_distance():
    # R's energy package gives the components 119.2373 (between) and 189.5758 (total) for its copy of the data.
    assert lpctest.gini_correlation(*load_iris(return_X_y=True)) == pytest.approx(119.2373 / 189.5758, abs=1e-6)


def test_correlation_ratio_is_anovas_r_squared(rng):
    x, y = shifted(rng, 60, 1, classes=3)
    f = stats.f_oneway(*(x[y == k, 0] for k in range(3))).statistic
    assert lpctest.correlation_ratio(x, y) == pytest.approx(2 * f / (2 * f + 57))
