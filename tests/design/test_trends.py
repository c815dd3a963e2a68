import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lpctest
from tests import naive
from tests.support import UNEVEN_GAPS

DOSES = np.array([0, 1, 2, 5.0])
ROWS = np.arange(48)
DESIGNS = {
    "none": {},
    "blocks": {"blocks": ROWS // 16},
    "covariates": {"covariates": np.sin(ROWS)},
    "strata": {"strata": ROWS // 16},
    "clusters": {"clusters": ROWS % 24},
}


def trend_share(gram, scores, terms):
    outside = np.eye(len(scores)) - terms @ np.linalg.pinv(terms)
    left = outside @ scores
    return left @ gram @ left / (left @ left) / np.sum(gram * outside)


@pytest.mark.parametrize("p", [1, 3])
def test_the_statistic_is_the_share_along_the_scores(rng, p):
    y = rng.integers(4, size=48)
    x = rng.standard_cauchy((48, p)) + y[:, None]
    expected = trend_share(naive.angle_gram(x), DOSES[y], np.ones((48, 1)))
    assert lpctest.lpc(x, y, scores=DOSES) == pytest.approx(expected) and expected < lpctest.lpc(x, y)
    assert lpctest.lpc(x, y, scores=1e9 - 1e3 * DOSES) == pytest.approx(expected)
    assert lpctest.lpc(x, y, scores=DOSES, bias_corrected=True) == pytest.approx(1 - (1 - expected) * 47 / 46)
    terms = np.eye(3)[ROWS // 16]
    expected = trend_share(naive.angle_gram(naive.huber_residuals(x, terms[:, 1:])), DOSES[y], terms)
    assert lpctest.lpc(x, y, scores=DOSES, blocks=ROWS // 16) == pytest.approx(expected, abs=1e-3)


def test_a_short_list_gives_the_exact_pvalue(rng):
    x, y = rng.normal(size=(6, 2)), np.arange(6) // 2
    gram, ones = naive.angle_gram(x), np.ones((6, 1))
    null = np.array([trend_share(gram, DOSES[list(own)], ones) for own in set(itertools.permutations(y))])
    result = lpctest.independence_test(x, y, scores=DOSES[:3])
    assert (result.method, result.pvalue) == ("exact", pytest.approx(np.mean(null >= result.statistic - 1e-12)))


def test_scores_go_by_name_or_in_the_order_of_the_classes(rng):
    y = pd.Categorical(np.array(["low", "mid", "high"])[ROWS % 3], ["low", "mid", "high"])
    x, by_name = rng.normal(size=48) + ROWS % 3, {"high": 3, "low": 1, "mid": 2, "absent": 9}
    result = lpctest.independence_test(x, y, scores=[1, 2, 3], rng=0)
    assert result == lpctest.independence_test(x, y, scores=by_name, rng=0) == pickle.loads(pickle.dumps(result))
    assert result.statistic == pytest.approx(lpctest.lpc(x, list(y), scores=pd.Series(by_name)))
    assert "trend" in repr(result) and "low (1), mid (2), high (3)" in repr(result)
    assert result.confidence_interval() == lpctest.confidence_interval(x, y, scores=by_name)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_screen_agrees_with_single_tests_and_a_trend_gains(rng, design):
    y, options = ROWS % 4, DESIGNS[design] | {"rng": 0}
    x = rng.normal(size=(48, 2)) + np.column_stack([0.3 * DOSES[y], 1.5 * (y == 2)])
    table = lpctest.screen(x, y, scores=DOSES, aligned=True, **options)
    singles = [lpctest.independence_test(column, y, scores=DOSES, **options) for column in x.T]
    assert table.statistic.tolist() == pytest.approx([result.statistic for result in singles])
    assert table.log_pvalue.tolist() == pytest.approx([result.log_pvalue for result in singles], rel=0.25, abs=0.15)
    plain = lpctest.screen(x, y, aligned=True, **options).pvalue
    assert table.pvalue[1] > max(plain[1], 0.05)
    steady = rng.normal(size=(48, 200)) + 0.2 * DOSES[y, None]
    along, any_way = (
        lpctest.screen(steady, y, scores=own, aligned=True, **options).log_pvalue for own in (DOSES, None)
    )
    assert np.mean(along < any_way) > 0.6


@pytest.mark.warns(UNEVEN_GAPS)
def test_groups_measures_sparse_input_and_gaps(rng):
    y = ROWS % 4
    x = rng.poisson(0.5 + DOSES[y][:, None] * [0, 0.5, 1]).astype(float)
    table = lpctest.screen(x, y, scores=DOSES, rng=0)
    pd.testing.assert_frame_equal(table, lpctest.screen(sparse.csr_array(x), y, scores=DOSES, rng=0))
    whole = lpctest.screen(x, y, scores=DOSES, groups=["all"] * 3, method=None).statistic
    assert whole["all"] == pytest.approx(lpctest.lpc(x, y, scores=DOSES))
    linear = lpctest.screen(x, y, scores=DOSES, measure="correlation_ratio", method=None).statistic
    assert linear.tolist() == pytest.approx(np.corrcoef(DOSES[y], x.T)[0, 1:] ** 2)
    x[y == 1, 1] = np.nan
    with_gaps = lpctest.screen(x, y, scores=DOSES, nan_policy="omit", method=None).statistic[1]
    assert with_gaps == pytest.approx(lpctest.lpc(x[y != 1, 1], y[y != 1], scores=DOSES[[0, 2, 3]]))
    assert with_gaps == pytest.approx(lpctest.lpc(x[:, 1], y, scores=DOSES, nan_policy="omit"))


@pytest.mark.parametrize("p", [1, 4])
def test_a_strong_trend_passes_the_floor_even_with_small_classes(rng, p):
    y = np.arange(200) // 4
    result = lpctest.independence_test(rng.normal(size=(200, p)) + y[:, None] / 15, y, scores=range(50), n_resamples=99)
    assert result.method == "tail" and result.pvalue < 1e-10


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ([1, 2], "has 2 numbers for 3 classes.*'a', 'b', 'c'"),
        ({"a": 1, "b": 2}, "no number for 'c'"),
        ([2, 2, 2], "all equal"),
        ([1, np.nan, 2], "finite numbers"),
        ("abc", "real numbers"),
    ],
)
def test_bad_scores(scores, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lpctest.lpc(range(9), list("abc") * 3, scores=scores)
