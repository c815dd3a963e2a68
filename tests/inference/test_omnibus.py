import itertools
import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import lpctest
from tests import naive
from tests.internals import constants, projections, vertices
from tests.support import shifted

VIEWS = ["angles", "columns", "depth", "neighbours"]


def naive_dissimilarities(x):
    x = np.reshape(x, (len(x), -1))
    a = naive.angles(x).mean(axis=2).astype(float)
    angles = a - (np.diag(a)[:, None] + np.diag(a)) / 2  # equal rows are at zero
    near, typical = np.quantile(angles[angles > 1e-12], [0.05, 0.5], method="inverted_cdf")
    likeness = np.minimum(np.exp(-3 - (angles - near) / min(near / 3, (typical - near) / 2.5)), 1)
    depth = stats.rankdata(angles.sum(axis=1).round(9))
    columns = squareform(pdist(stats.rankdata(x, axis=0), "cityblock"))
    return angles, columns, (depth[:, None] - depth) ** 2, 1 - likeness


def share_between(d, y):
    return 1 - sum(k.mean() * d[np.ix_(k, k)].mean() for k in naive.members(y)) / d.mean()


SAMPLES = {
    "one column": lambda rng: rng.normal(size=40),
    "tied column": lambda rng: rng.poisson(1, 40),
    "Cauchy": lambda rng: rng.standard_cauchy((40, 3)),
    "repeated rows": lambda rng: rng.poisson(0.5, (40, 3)),
    "wide": lambda rng: rng.normal(size=(80, 90)),
}


@pytest.mark.parametrize("data", SAMPLES)
def test_each_view_has_its_statistic(rng, data):
    x = SAMPLES[data](rng)
    y = rng.choice(3, len(x), p=[0.5, 0.3, 0.2])
    views = lpctest.omnibus_test(x, y, n_resamples=9, rng=0).views
    assert list(views.index) == VIEWS and list(views.columns) == ["statistic", "pvalue", "adjusted_pvalue"]
    assert views.statistic.tolist() == pytest.approx([share_between(d, y) for d in naive_dissimilarities(x)], abs=1e-8)
    assert views.statistic["angles"] == pytest.approx(lpctest.lpc(x, y), abs=1e-8)


def test_depth_is_kruskal_and_wallis_on_the_sums_of_angles(rng):
    x, y = shifted(rng, 45, 4, classes=3)
    sums = naive_dissimilarities(x)[0].sum(axis=1)
    expected = stats.kruskal(*(sums[y == k] for k in range(3))).statistic / 44
    assert lpctest.omnibus_test(x, y, n_resamples=9).views.statistic["depth"] == pytest.approx(expected)


def test_under_blocks_each_view_is_a_partial_statistic(rng):
    (x, y), blocks = shifted(rng, 36, 3), np.arange(36) // 12
    terms = np.eye(3)[blocks]
    grams = list(naive_dissimilarities(naive.huber_residuals(x, terms[:, 1:])))
    grams[1] = naive_dissimilarities(np.hstack([naive.huber_residuals(own, terms[:, 1:]) for own in x.T]))[1]
    found = lpctest.omnibus_test(x + 9 * blocks[:, None], y, blocks=blocks, n_resamples=9).views.statistic
    assert found.tolist() == pytest.approx([naive.partial_lpc(-d, y, terms) for d in grams], abs=1e-3)


def test_listed_pvalues_are_exact_and_adjusted_by_the_smallest(rng):
    x = rng.normal(size=(9, 2)) * np.repeat([1, 3], [5, 4])[:, None]
    labellings = [np.isin(range(9), chosen) for chosen in itertools.combinations(range(9), 3)]
    null = np.array([[share_between(d, y) for y in labellings] for d in naive_dissimilarities(x)])
    pvalues = np.mean(null[:, None] >= null[:, :, None] - 1e-10, axis=2)
    results = [lpctest.omnibus_test(x, y) for y in labellings]
    assert {(result.method, result.n_resamples) for result in results} == {("exact", 84)}
    assert np.transpose([result.views.pvalue for result in results]) == pytest.approx(pvalues)
    adjusted = np.mean(pvalues.min(axis=0) <= pvalues[:, :, None] + 1e-12, axis=2)
    assert np.transpose([result.views.adjusted_pvalue for result in results]) == pytest.approx(adjusted)
    # Over all the labellings, an exact p-value takes each multiple of one over their number once.
    combined = np.array([result.pvalue for result in results])
    assert np.sort(combined) == pytest.approx(np.arange(1, 85) / 84)
    assert stats.spearmanr(combined, 1 / np.sum(1 / pvalues, axis=0)).statistic > 0.95


def differences(rng):
    y = np.arange(120) % 2
    x, second = rng.normal(size=(120, 6)), (y == 1)[:, None]
    yield "depth", rng.normal(size=(120, 40)) * (1 + 0.15 * second), y
    yield "neighbours", np.where(second, 0.5 * x + 0.87 * rng.choice([-1, 1], (120, 1)), x), y
    yield "columns", x * np.geomspace(1, 1e4, 6) + second * [1.5, 0, 0, 0, 0, 0], y


def test_each_kind_is_seen_by_its_view_where_lpc_sees_less(rng):
    for view, x, y in differences(rng):
        result = lpctest.omnibus_test(x, y, rng=0)
        assert result.pvalue < min(0.002, lpctest.independence_test(x, y, rng=0).pvalue / 10)
        assert result.views.adjusted_pvalue.idxmin() == view and view in result.summary()[1]["finding"]


@pytest.mark.parametrize("design", [{}, {"blocks": np.arange(200) // 50}], ids=["free", "blocks"])
def test_strong_evidence_in_one_view_passes_the_floor(rng, design):
    y = np.arange(200) % 2
    result = lpctest.omnibus_test(rng.normal(size=(200, 50)) * (1 + 0.2 * y[:, None]), y, n_resamples=99, **design)
    assert result.method == "tail" and result.pvalue < 1e-12
    assert result.pvalue == pytest.approx(4 * result.views.pvalue["depth"], rel=1e-9, abs=0)
    assert result.views.adjusted_pvalue["depth"] == pytest.approx(result.pvalue, rel=1e-9, abs=0)


def test_a_view_at_the_floor_is_still_adjusted(rng, monkeypatch):
    monkeypatch.setattr(constants, "MARGIN", 1e300)  # so that no distribution takes over
    _, x, y = next(differences(rng))
    depth = lpctest.omnibus_test(x, y, n_resamples=199, rng=0).views.loc["depth"]
    assert depth.pvalue == 1 / 200 and 2 / 200 <= depth.adjusted_pvalue <= 4 / 200


@pytest.mark.parametrize("name", ["strata", "blocks", "covariates", "clusters"])
@pytest.mark.parametrize("p", [1, 4])
def test_a_design_explains_what_the_plain_test_finds(rng, name, p):
    groups = np.arange(160) // (8 if name == "clusters" else 40)
    y = groups % 2 if name == "clusters" else rng.random(160) < 0.1 + 0.27 * groups
    x = rng.normal(size=(160, p)) + 3 * (rng.normal(size=(20, p))[groups] if name == "clusters" else groups[:, None])
    options = {name: groups * 1.0 if name == "covariates" else groups, "n_resamples": 499, "rng": 0}
    with pytest.warns(UserWarning, match="drown") if name == "strata" else nullcontext():
        assert lpctest.omnibus_test(x, y, **options).pvalue > 0.02
    assert lpctest.omnibus_test(x, y, n_resamples=499, rng=0).pvalue < 0.005


def test_large_subjects_do_not_look_central(rng):
    subjects = np.repeat(np.arange(12), [12] * 6 + [1] * 6)
    samples = (rng.normal(size=(12, 300))[subjects] + rng.normal(size=(78, 300)) for _ in range(20))
    depth = [lpctest.omnibus_test(x, subjects < 6, clusters=subjects).views.pvalue["depth"] for x in samples]
    assert np.median(depth) > 0.2
    wider = (rng.normal(size=(12, 300))[subjects] + rng.normal(size=(78, 300))) * (1 + 0.3 * (subjects < 6))[:, None]
    assert lpctest.omnibus_test(wider, subjects < 6, clusters=subjects).views.pvalue["depth"] < 0.02


def test_a_covariate_leaves_the_zeros_of_a_sparse_column_tied(rng):
    z, x = rng.normal(size=200), (rng.random((200, 20)) < 0.1) * (1.0 + rng.poisson(1, (200, 20)))
    y = z + rng.logistic(size=200) > 0
    result = lpctest.omnibus_test(x + np.outer(z, rng.normal(size=20)), y, covariates=z, n_resamples=9)
    expected = naive.partial_lpc(-squareform(pdist(stats.rankdata(x, axis=0), "cityblock")), y, z)
    assert result.views.statistic["columns"] == pytest.approx(expected)


def test_a_correlation_is_seen_in_many_columns(rng):
    y = np.arange(100) % 2
    x = rng.normal(size=(100, 400))
    x[y == 1] = 0.9**0.5 * x[y == 1] + 0.1**0.5 * rng.normal(size=(50, 1))
    assert lpctest.omnibus_test(x, y, rng=0).views.adjusted_pvalue["neighbours"] < 1e-3


@settings(max_examples=15)
@given(seed=st.integers(0, 999), p=st.sampled_from([1, 3]), is_tied=st.booleans())
def test_order_names_and_units_change_no_statistic(seed, p, is_tied):
    rng = np.random.default_rng(seed)
    x, y = shifted(rng, 30, p, classes=3)
    x, order = x.round(0) if is_tied else x, rng.permutation(30)
    one = lpctest.omnibus_test(x, y, n_resamples=99, rng=0).views
    other = lpctest.omnibus_test(3 - 8 * x[order], np.array(list("zay"))[y[order]], n_resamples=99, rng=0).views
    assert one.statistic.tolist() == pytest.approx(other.statistic.tolist(), abs=1e-9)
    assert (one.pvalue <= one.adjusted_pvalue).all() and (one.adjusted_pvalue <= 4 * one.pvalue).all()


@pytest.mark.parametrize("design", [{}, {"blocks": np.arange(640) // 64}, {"clusters": np.arange(640) % 80}])
def test_streaming_gives_what_the_held_matrices_do(rng, monkeypatch, design):
    y = np.arange(640) % 2
    x = rng.standard_t(3, (640, 12))[np.minimum(np.arange(640), 600)] * (1 + 0.05 * y[:, None])
    held = lpctest.omnibus_test(x, y, approximate=True, n_resamples=199, rng=1, **design)
    for module in (vertices, projections):
        monkeypatch.setattr(module, "MOST_HELD", 0)
    streamed = lpctest.omnibus_test(x, y, approximate=True, n_resamples=199, rng=1, **design)
    pd.testing.assert_frame_equal(held.views, streamed.views, rtol=1e-4)
    exact = lpctest.omnibus_test(x, y, n_resamples=9, **design).views.statistic
    assert (held.route, held.route_size) == ("vertices", 32)
    assert held.views.statistic.tolist() == pytest.approx(exact.tolist(), rel=0.25, abs=1e-3)


def test_for_very_many_rows_the_views_give_a_bound_near_its_pvalue(rng, monkeypatch):
    x, y = shifted(rng, 400, 5, shift=0.12)
    drawn = lpctest.omnibus_test(x, y, n_resamples=99_999, rng=0)
    monkeypatch.setattr(constants, "FEWEST_ROWS_FOR_OMNIBUS", 400)
    by_distributions = lpctest.omnibus_test(x, y)
    assert (drawn.method, by_distributions.method, by_distributions.n_resamples) == ("permutation", "asymptotic", 0)
    assert by_distributions.views.pvalue.tolist() == pytest.approx(drawn.views.pvalue.tolist(), abs=0.015)
    assert drawn.pvalue <= by_distributions.pvalue == pytest.approx(min(4 * by_distributions.views.pvalue.min(), 1))


def test_a_long_column_needs_no_matrix_of_its_rows(rng):
    y = np.arange(60_000) % 2
    x = np.where(y, rng.normal(size=60_000), rng.laplace(size=60_000) * 0.9)
    views = lpctest.omnibus_test(x, y, n_resamples=19, rng=0).views
    assert views.pvalue["neighbours"] < 1e-6 and views.statistic["columns"] == pytest.approx(lpctest.lpc(x, y))


def test_threads_change_no_digit(rng):
    x, y = shifted(rng, 300, 4, classes=3, shift=0.05)
    with lpctest.options(threads=1):
        alone = lpctest.omnibus_test(x, y, n_resamples=999, rng=0)
    with lpctest.options(threads=3):
        assert lpctest.omnibus_test(x, y, n_resamples=999, rng=0) == alone


@pytest.mark.parametrize("x", [np.ones((30, 2)), np.ones(30), 0.3 * np.eye(30)], ids=["rows", "column", "equidistant"])
def test_rows_that_are_all_alike_show_nothing(x):
    result = lpctest.omnibus_test(x, np.arange(30) < 12, n_resamples=99, rng=0)
    assert result.pvalue == 1 and (result.views.adjusted_pvalue == 1).all() and "No difference" in repr(result)


def test_the_result_prints_pickles_and_claims_no_spread_for_a_shift(rng):
    x, y = rng.normal(size=(90, 3)), np.arange(90) < 20
    frame = pd.DataFrame(x + 3 * y[:, None], columns=list("abc")).assign(g=y)
    frame.loc[0, "a"] = np.nan
    result = lpctest.omnibus_test(frame, "g", nan_policy="omit", n_resamples=99, rng=0)
    assert pickle.loads(pickle.dumps(result)) == result and result.class_sizes == (70, 19)
    assert result.to_dict()["views"]["depth"] == result.views.loc["depth"].to_dict()
    assert "A shift also moves the depth view" in repr(result)


def test_too_many_rows_are_refused_with_a_remedy():
    x, y = np.random.default_rng(0).normal(size=(200_001, 2)), np.arange(200_001) % 2
    with pytest.raises(ValueError, match="approximate=True"):
        lpctest.omnibus_test(x, y)
    with pytest.raises(ValueError, match="limit of 200,000"):
        lpctest.omnibus_test(x, y, approximate=True)
