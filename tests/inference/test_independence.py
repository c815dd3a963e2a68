import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import lpctest
from lpctest import independence_test as run_test
from tests import naive
from tests.internals import Permutations, exact_geometry, read_sample
from tests.support import FEW_UNITS, V0, X0, Y0, shifted


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize(
    ("x", "y", "statistic", "pvalue"),
    [
        (X0, Y0, 19 / 35, 0.1),
        ([7] * 6, Y0, 0, 1),
        ([4, 4, 4, 9, 9, 9], Y0, 1, 0.1),
        (X0 / 10, list("aabbcc"), 26 / 35, 1 / 15),
        ([0, 0, 0, 0, 0, 1], Y0, 0.2, 1),
    ],
)
@pytest.mark.warns(FEW_UNITS)
def test_exact_pvalues(x, y, statistic, pvalue, as_rows):
    result = run_test(np.outer(x, [1, 3]) if as_rows else x, y)
    assert (result.method, result.statistic, result.pvalue) == (
        "exact",
        pytest.approx(statistic),
        pytest.approx(pvalue),
    )
    assert result.log_pvalue == pytest.approx(np.log(pvalue))
    interval = result.confidence_interval()
    assert 0 <= interval.low <= interval.estimate <= interval.high <= 1


@pytest.mark.parametrize("y", ["aaabbbb", "aabbccc", "aaabbcd"])
@pytest.mark.parametrize("p", [1, 2])
def test_enumeration_matches_the_twin(rng, y, p):
    x = np.round(2 * rng.normal(size=(7, p)))
    assert run_test(x, list(y)).pvalue == pytest.approx(naive.exact_pvalue(x, list(y)))


def test_exact_pvalue_is_scipys(rng):
    x, y = shifted(rng, 15, 1, shift=1)
    assert run_test(x, y).pvalue == pytest.approx(
        stats.cramervonmises_2samp(x[y == 0, 0], x[y == 1, 0], method="exact").pvalue
    )


@pytest.mark.parametrize("classes", [2, 3, 25])  # by products, and by pairs
@pytest.mark.parametrize("p", [1, 3])
def test_batches_of_labellings_match_lpc(rng, classes, p):
    x, y = shifted(rng, 120, p, classes)
    x[:20] = x[20:40]
    labellings = np.array([rng.permutation(y) for _ in range(19)], np.int32)
    labellings[3, :40] = 0  # as with clusters, the sizes may change
    batch = exact_geometry(read_sample(x, y).points).statistics(labellings, classes)
    assert batch == pytest.approx([lpctest.lpc(x, labels) for labels in labellings], abs=1e-9)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("repeats", [1, 7])
def test_single_precision_never_changes_a_hit(rng, classes, repeats):
    x, y = shifted(rng, 300, 3, classes)
    x, y = np.vstack([x, np.tile(x[:50], (repeats, 1))]), np.append(y, np.tile(y[:50], repeats))
    geometry = exact_geometry(read_sample(x, y).points)
    hypothesis = read_sample(x, y).hypothesis
    permutations = Permutations(hypothesis.exchangeability, 75, 0)
    exact = geometry.statistics(permutations.take(range(75)), len(hypothesis.labels.sizes))
    for threshold in [*(exact[:5] - 1e-15), *(exact[:5] + 1e-15)]:
        rough = geometry.statistics(permutations.take(range(75)), len(hypothesis.labels.sizes), threshold)
        assert np.array_equal(rough >= threshold, exact >= threshold)
        assert 0 < np.abs(rough - exact).max() < 1e-7


def test_random_permutations_never_give_zero():
    result = run_test(np.arange(1, 41), [0] * 20 + [1] * 20, method="permutation", n_resamples=19, rng=0)
    assert (result.method, result.pvalue, result.n_resamples) == ("permutation", 1 / 20, 19)


def test_enumerates_up_to_n_resamples():
    assert [run_test(X0, Y0, method="permutation", n_resamples=count).method for count in (19, 20)] == [
        "permutation",
        "exact",
    ]


def test_auto_permutes_where_no_distribution_fits(rng):
    x, y = shifted(rng, 700, 2)
    nearly_constant = np.where(np.arange(700) < 7, x[:, 0], 0)
    assert run_test(x, y).method == run_test(x[:, 0], y).method == "asymptotic"
    for case in [(x[:40], y[:40]), (x, np.arange(700) < 4), (nearly_constant, y)]:
        assert run_test(*case, n_resamples=99).method == "permutation"


def test_log_pvalue_outlives_the_pvalue():
    results = [run_test(np.arange(n), np.arange(n) < n / 2) for n in (4000, 8000)]
    assert [result.pvalue for result in results] == [0, 0]
    assert -np.inf < results[1].log_pvalue < results[0].log_pvalue < -745
    assert "e-" in str(results[0])


@pytest.mark.parametrize("x", [[7] * 6, [0, 0, 0, 0, 0, 1], np.eye(6)])
@pytest.mark.parametrize("correction", [True, False])
def test_asymptotic_test_of_a_statistic_that_cannot_vary(x, correction):
    assert run_test(x, Y0, method="asymptotic", correction=correction).pvalue == 1


def test_seeds_follow_scipy(rng):
    x, y = shifted(rng, 40, 2, shift=0.2)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    assert run_test(x, y, rng=5) == run_test(x, y, rng=np.random.default_rng(5)) != run_test(x, y, rng=6)
    assert run_test(x, y, rng=rng) != run_test(x, y, rng=rng)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


def test_results_are_frozen_small_and_detached(rng):
    x, y = shifted(rng, 300, 3)
    result = run_test(x, y)
    interval = lpctest.confidence_interval(x, y)
    x[:] = 0
    stored = pickle.dumps(result)
    assert len(stored) < 5000
    assert pickle.loads(stored) == result and pickle.loads(stored).confidence_interval() == interval
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0


def test_labels_cannot_become_markup():
    result = run_test(V0, ["<b>\x1b[31m"] * 3 + ["a\nb"] * 3)
    assert "\x1b" not in str(result) and "a\\nb" in str(result)
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()


@pytest.mark.parametrize(
    "options",
    [
        {"n_resamples": 0},
        {"n_resamples": -5},
        {"n_resamples": 1.5},
        {"method": "fast"},
        {"nan_policy": "propagate"},
        {"rng": "a"},
        {"rng": -1},
        {"correction": "no"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        run_test(X0, Y0, **options)
