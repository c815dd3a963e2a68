"""One rule for p-values: what takes over from permutations, and that every function agrees."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from statsmodels.stats.multitest import multipletests

import lpctest
from lpctest import independence_test as run_test
from tests.internals import Method, adjusted, from_logs
from tests.support import shifted, two_by_two


def every_way(x, y, method):
    column = np.asarray(x)[:, None]
    return [
        run_test(x, y, method=method, rng=0).pvalue,
        lpctest.pairwise_test(x, y, method=method, rng=1).pvalue[0],
        lpctest.screen(column, y, method=method, rng=2).pvalue[0],
        lpctest.screen(sparse.csr_array(column), y, groups=[0], method=method, rng=3).pvalue[0],
        lpctest.screen_labels(x, y, method=method, rng=4).pvalue[0],
        *lpctest.screen_classes(column, y, method=method, rng=5).pvalue,
    ]


@pytest.mark.parametrize("method", ["auto", "asymptotic"])
def test_one_spike_has_one_pvalue(method):
    assert every_way(np.arange(200) == 0, np.arange(200) < 20, method) == pytest.approx([0.1] * 7)


@pytest.mark.parametrize("method", ["auto", "asymptotic", "permutation"])
@pytest.mark.parametrize("density", [0.05, 0.3, 1])
def test_every_function_gives_one_pvalue(rng, method, density):
    y = np.arange(400) < 12
    x = (rng.random(400) < density * (1 + y)) * (1 + rng.random(400) + 0.15 * y)
    pvalues = every_way(x, y, method)
    assert pvalues == pytest.approx([pvalues[0]] * 7, rel=0.01 if method == "asymptotic" else 0.45)


def test_overwhelming_evidence_has_one_pvalue(rng):
    y = np.arange(400) < 12
    pvalues = every_way((rng.random(400) < np.where(y, 1, 0.1)) * (1 + rng.random(400)), y, "auto")
    assert pvalues[0] < 1e-7 and pvalues == pytest.approx([pvalues[0]] * 7, rel=1e-6, abs=0)


@pytest.mark.parametrize("table", [(700, 8, 20, 3), (700, 7, 7, 7), (20_000, 150, 300, 150)])
def test_few_tables_are_listed(table):
    x, y, truth = two_by_two(*table)
    result = run_test(x, y)
    assert (result.method, result.log_pvalue) == ("exact", pytest.approx(truth, rel=1e-8))
    assert "(exact)" in str(result)
    assert lpctest.screen(x, y).log_pvalue[0] == pytest.approx(truth, rel=1e-8)
    density, edges, _ = lpctest.plot_null(result, ax=Figure().subplots()).patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(1)


@pytest.mark.parametrize(
    ("p", "method", "words"), [(1, "sparse", "sparse approximation"), (3, "tail", "tail approximation")]
)
def test_a_distribution_continues_past_the_permutations(rng, p, method, words):
    x, y = shifted(rng, 60, p, shift=6)
    result = run_test(x, y, rng=0)
    assert (result.method, result.n_resamples) == (method, 9999) and words in str(result)
    assert 2 / math.comb(60, 30) <= result.pvalue < 1e-9  # only the two separating labellings are as extreme
    assert result.log_pvalue == pytest.approx(np.log(result.pvalue)) and pickle.loads(pickle.dumps(result)) == result
    plain = run_test(x, y, method="permutation", rng=0)
    assert (plain.method, plain.pvalue) == ("permutation", 1e-4)


@pytest.mark.parametrize("table", [(90, 8, 8, 8), (700, 8, 20, 6), (700, 8, 8, 8), (700, 30, 10, 10), (60, 30, 30, 30)])
def test_the_tail_approximation_is_not_liberal_where_the_asymptotic_distribution_is(table):
    x, y, truth = two_by_two(*table)
    result = run_test(np.outer(x, [1, 2]), y, rng=0)
    assert result.method == "tail" and truth <= result.log_pvalue < np.log(1e-5)
    if table[1] == 8:
        assert run_test(np.outer(x, [1, 2]), y, method="asymptotic").log_pvalue < truth - 10


def test_one_repeated_row_in_a_tiny_class_is_not_overwhelming(rng):
    x, y = rng.normal(size=(400, 3000)), np.arange(400) < 2
    x[1] = x[0]
    for design in ({}, {"strata": np.arange(400) // 399}):
        assert run_test(x, y, rng=0, **design).pvalue >= 1 / math.comb(400, 2)


@pytest.mark.parametrize("p", [1, 2])
def test_designs_continue_too(rng, p):
    y, pairs = np.arange(160) % 2, np.arange(160) // 2
    result = run_test(np.outer(y, np.ones(p)), y, strata=pairs, rng=0)
    assert result.method == "tail" and 2.0**-79 <= result.pvalue < 1e-12
    y = pairs % 2
    result = run_test(rng.normal(size=(160, p)) + 9 * y[:, None], y, clusters=pairs, rng=0)
    assert result.method == "tail" and 2 / math.comb(80, 40) <= result.pvalue < 1e-9


def test_n_resamples_says_how_many_permutations_are_enumerated(rng):
    y = np.arange(19) < 8
    x = rng.normal(size=(19, 2)) + 20 * y[:, None]
    result = run_test(x, y, n_resamples=math.comb(19, 8))
    assert (result.method, result.pvalue) == ("exact", 1 / math.comb(19, 8))
    assert run_test(x, y, n_resamples=math.comb(19, 8) - 1, rng=0).method != "exact"


def test_a_single_test_stops_only_once_it_cannot_be_significant(rng):
    results = [run_test(*shifted(rng, 40, 2, shift=shift), rng=0) for shift in np.linspace(0, 1, 12)]
    stopped = [result for result in results if result.n_resamples < 9999]
    assert 3 < len(stopped) < 12 and all(own.pvalue == 501 / own.n_resamples > 0.05 for own in stopped)
    assert run_test(*shifted(rng, 40, 2, shift=0), method="permutation", rng=0).n_resamples == 9999


def test_stopping_early_keeps_the_level(rng):
    x, y = rng.exponential(size=(30, 20_000)), np.arange(30) < 9
    pvalues = lpctest.screen(x, y, measure="gini", rng=0).pvalue
    for level in (0.01, 0.05, 0.5):
        assert abs(np.mean(pvalues <= level) - level) < 3 * np.sqrt(level * (1 - level) / 20_000)


def test_many_pairs_can_be_significant():
    y = np.repeat(np.arange(16), 10)
    table = lpctest.pairwise_test(np.arange(160), y, adjust="bonferroni", n_resamples=999, rng=0)
    assert table.adjusted_pvalue.max() < 0.05 and table.columns[-2] == "log_pvalue"
    assert table.log_pvalue.to_numpy() == pytest.approx(np.log(table.pvalue))
    with pytest.warns(UserWarning, match="smallest p-value that 999 permutations.*method='auto'"):
        table = lpctest.pairwise_test(np.arange(160), y, method="permutation", n_resamples=999, rng=0)
    assert table.pvalue.min() == 1e-3


@pytest.mark.parametrize("adjust", ["bonferroni", "holm", "fdr_bh", "fdr_by", "sidak", "hommel"])
def test_adjustment_past_underflow(adjust):
    logs = np.array([-2000, -720, -705, -3, -0.1])
    result = adjusted(from_logs(logs, Method.TAIL), adjust)
    assert result[3:] == pytest.approx(multipletests(np.exp(logs), method=adjust)[1][3:])
    assert result[0] == 0 and np.all((np.exp(logs) <= result) & (result <= 12 * np.exp(logs)))
    assert result[2] > np.exp(logs[2])
