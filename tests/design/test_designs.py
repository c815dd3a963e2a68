from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import lpctest
from lpctest import independence_test as run_test
from tests import naive
from tests.support import FEW_PERMUTATIONS, X0, Y0, shifted


def pvalue_over(x, y, labellings):
    return np.mean([naive.lpc(x, labels) >= naive.lpc(x, y) - 1e-12 for labels in labellings])


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.warns(FEW_PERMUTATIONS)
def test_matched_pairs(rng, p):
    y, pairs = np.repeat([0, 1], 5), np.tile(np.arange(5), 2)
    x = rng.normal(size=(10, p)) + y[:, None]
    result = run_test(x, y, strata=pairs)
    assert (result.method, result.n_resamples) == ("exact", 32)
    assert result.pvalue == pytest.approx(
        pvalue_over(x, y, [y ^ np.array(flips)[pairs] for flips in product([0, 1], repeat=5)])
    )


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.warns(FEW_PERMUTATIONS)
def test_clusters_of_unequal_size(rng, p):
    subjects, labels = np.array([0, 1, 1, 2, 2, 2, 3, 4, 4, 5, 0]), (0, 0, 1, 1, 2, 2)
    x, y = rng.normal(size=(11, p)), np.array(labels)[subjects]
    expected = pvalue_over(x, y, [np.array(order)[subjects] for order in set(permutations(labels))])
    assert run_test(x, y, clusters=subjects).pvalue == pytest.approx(expected)


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_clusters_within_strata(rng):
    subjects = rng.permutation(np.repeat(np.arange(8), 2))
    x, orders = rng.normal(size=16), set(permutations((0, 1, 0, 1)))
    labellings = [np.array(first + second)[subjects] for first, second in product(orders, orders)]
    results = [run_test(x, y, clusters=subjects, strata=subjects // 4) for y in labellings]
    null = np.array([result._tested[1] for result in results])
    assert [result.pvalue for result in results] == [np.mean(null >= own - 1e-9) for own in null] and np.ptp(null)


def test_a_batch_effect_is_not_mistaken_for_the_label(rng):
    batch = np.repeat([0, 1], 200)
    x, y = rng.normal(size=400) + 3 * batch, rng.random(400) < 0.2 + 0.6 * batch
    with pytest.warns(UserWarning, match="blocks="):
        result = run_test(x, y, strata=batch, rng=0)
    assert run_test(x, y).pvalue < 1e-10 and result.pvalue > 0.01 and result.method == "permutation"
    assert result.confidence_interval().low > 0.05  # the pooled LPC, in which the batches stay
    assert lpctest.confidence_interval(x, y, blocks=batch).low == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": Y0}, "nothing to permute"),
        ({"strata": X0}, "nothing to permute"),
        ({"clusters": [0, 0, 1, 2, 3, 3], "strata": [0, 1] * 3}, "more than one stratum"),
        ({"strata": [0, 1] * 3, "method": "asymptotic"}, "ignores strata"),
        ({"strata": [0, 1]}, "differ in length"),
        ({"strata": [0, 1, 0, 1, 0, None]}, "strata has 1 missing"),
    ],
)
@pytest.mark.parametrize("function", [run_test, lpctest.pairwise_test])
def test_impossible_designs(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(X0, Y0, **options)


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_a_missing_stratum_omits_its_row():
    assert run_test(X0, Y0, strata=[0, 1, 0, 1, 0, None], nan_policy="omit").n_samples == 5


@pytest.mark.parametrize("adjust", ["holm", "fdr_bh"])
def test_pairwise_is_a_test_for_each_pair(rng, adjust):
    x, codes = shifted(rng, 360, 2, classes=3, shift=0.2)
    y = pd.Categorical.from_codes(codes, ["low", "mid", "high"])
    table = lpctest.pairwise_test(x, y, adjust=adjust)
    assert list(zip(table.class_a, table.class_b, strict=True)) == [("low", "mid"), ("low", "high"), ("mid", "high")]
    for row in table.itertuples():
        alone = run_test(x[y.isin([row.class_a, row.class_b])], y[y.isin([row.class_a, row.class_b])])
        assert (row.statistic, row.pvalue) == (alone.statistic, alone.pvalue)
    assert table.adjusted_pvalue.to_numpy() == pytest.approx(multipletests(table.pvalue, method=adjust)[1])


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_pairwise_with_singletons_and_bad_adjustment():
    assert lpctest.pairwise_test(X0, list("aaaabc")).pvalue.tolist() == pytest.approx([0.4, 0.4, 1])
    with pytest.raises(ValueError, match="adjust must be one of"):
        lpctest.pairwise_test(X0, Y0, adjust="none of them")


@pytest.mark.parametrize("argument", ["strata", "clusters", "blocks", "covariates"])
def test_the_order_of_a_designs_levels_changes_no_draw(rng, argument):
    levels = np.arange(60) // 3 if argument == "clusters" else np.arange(60) % 5
    x, y = rng.normal(size=60), np.arange(60) // 6 % 2
    ordered, reversed_ = (pd.Categorical(levels, np.unique(levels)[::step]) for step in (1, -1))
    one, other = (
        lpctest.independence_test(x, y, rng=0, n_resamples=999, **{argument: own}) for own in (ordered, reversed_)
    )
    assert one.pvalue == other.pvalue
