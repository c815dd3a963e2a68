import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse, stats
from sklearn.utils.estimator_checks import parametrize_with_checks

import lpctest
from tests.support import counts


def copies_and_two_others(rng, n=400):
    y = np.arange(n) % 2
    copies = (rng.normal(size=n) + 2 * y)[:, None] + 0.3 * rng.normal(size=(n, 20))
    return np.hstack([copies, rng.normal(size=(n, 2)) + y[:, None], rng.normal(size=(n, 50))]), y


def unit(matrix):
    centred = matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean()
    return centred.ravel() / np.linalg.norm(centred)


def naive_select(x, y, k):
    grams = np.column_stack([unit(-np.abs(ranks - ranks[:, None])) for ranks in stats.rankdata(x, axis=0).T])
    target, chosen, weights = unit((y == y[:, None]) / np.bincount(y)[y]), [], []
    for _ in range(k):
        chosen.append(int(np.argmax(grams.T @ (target - grams[:, chosen] @ weights))))
        weights = optimize.nnls(grams[:, chosen], target)[0]
    return chosen, weights


@pytest.mark.parametrize("tied", [False, True])
def test_matches_its_naive_twin(rng, tied):
    x, y = counts(rng, 70, 90, [0.5, 0.3, 0.2], mean=2)
    x = x + (not tied) * rng.random(x.shape)
    table, (chosen, weights) = lpctest.select(x, y, 8), naive_select(x, y, 8)
    assert table.index.tolist() == chosen and table.weight.to_numpy() == pytest.approx(weights)
    assert table.statistic.tolist() == lpctest.screen(x, y).statistic[chosen].tolist()


def test_one_copy_and_the_two_others(rng):
    x, y = copies_and_two_others(rng)
    first, *others = lpctest.select(x, y, 3).index
    assert first < 20 and sorted(others) == [20, 21] and lpctest.screen(x, y)["rank"][20:].min() > 20
    assert len(lpctest.select(x, y)) == int(400 / np.log(400))


@given(st.integers(0, 2**32))
def test_monotone_transforms_and_the_order_of_rows_change_nothing(seed):
    rng = np.random.default_rng(seed)
    (x, y), order = copies_and_two_others(rng, 60), rng.permutation(60)
    changed = np.exp(x) * rng.choice([-1, 1], x.shape[1])
    pd.testing.assert_frame_equal(lpctest.select(changed[order], y[order], 6), lpctest.select(x, y, 6))


def test_sparse_input_and_anndata(rng):
    x, y = counts(rng, 80, 30, [0.5, 0.5])
    expected, obs = lpctest.select(x, y, 5), pd.DataFrame({"type": y}, np.arange(80).astype(str))
    pd.testing.assert_frame_equal(lpctest.select(sparse.csr_array(x), y, 5), expected)
    cells = anndata.AnnData(
        obs=obs, var=pd.DataFrame(index=np.arange(30).astype(str)), layers={"counts": sparse.csr_matrix(x)}
    )
    pd.testing.assert_frame_equal(lpctest.select(cells, "type", 5, layer="counts"), expected.rename(index=str))


def test_gaps(rng):
    x, y = copies_and_two_others(rng)
    x[rng.random(x.shape) < 0.02], x[6:, 30], x[:, 31] = np.nan, np.nan, np.nan
    chosen = lpctest.select(x, np.where(np.arange(400) == 9, np.nan, y), 3, nan_policy="omit").index
    assert sorted(chosen)[1:] == [20, 21]
    assert lpctest.LPCSelector(3, redundancy=True, nan_policy="omit").fit_transform(x, y).shape == (400, 3)
    with pytest.raises(ValueError, match="missing"):
        lpctest.select(x, y)


def test_a_gap_counts_as_the_middle_value(rng):
    x, y = copies_and_two_others(rng, 61)
    x = x[:, 19:22]
    x[:8] = np.nan
    filled = np.where(np.isnan(x), np.nanmedian(x, axis=0), x)
    assert lpctest.select(x, y, 3, nan_policy="omit").weight.tolist() == pytest.approx(naive_select(filled, y, 3)[1])


def test_fills_up_with_copies_and_constants_last(rng):
    y = np.arange(50) % 2
    x = pd.DataFrame(
        {"flat": 1, "best": y, "copy": -y, "near": y + rng.normal(size=50) / 3, "noise": rng.normal(size=50)}
    )
    table = lpctest.select(x, y, 9)
    assert table.index.tolist() == ["best", "near", "noise", "copy", "flat"]
    assert table.weight.tolist() == pytest.approx([1, 0, 0, 0, 0])
    assert lpctest.select(x[["flat"]], y).weight.tolist() == [0]


def test_the_selector_keeps_the_same_features(rng):
    x, y = copies_and_two_others(rng)
    selector = lpctest.LPCSelector(4, redundancy=True).fit(x, y)
    assert np.argsort(selector.ranking_)[:4].tolist() == lpctest.select(x, y, 4).index.tolist()
    assert selector.get_support().sum() == 4 and sorted(selector.ranking_) == list(range(1, 73))
    with pytest.raises(ValueError, match="Leave out groups"):
        lpctest.LPCSelector(redundancy=True, groups=range(72)).fit(x, y)
    with pytest.raises(ValueError, match="and measure"):
        lpctest.LPCSelector(redundancy=True, measure="gini").fit(x, y)
    with pytest.raises(TypeError, match="k must"):
        lpctest.LPCSelector("best").fit(x, y)


@parametrize_with_checks([lpctest.LPCSelector(2, redundancy=True)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
