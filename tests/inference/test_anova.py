import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import lpctest
from tests.internals import Terms, flipped_statistics, flips


def factorial(rng, sizes=(14, 10, 8, 6, 10, 12), p=3):
    a, b = divmod(np.repeat(np.arange(6), sizes), 3)
    data = pd.DataFrame({"a": np.array(list("uv"))[a], "b": np.array(list("rst"))[b], "z": rng.normal(size=len(a)) + a})
    return rng.normal(size=(len(a), p)), data


def repeated(rng, groups=(8, 8), visits=4, p=3):
    subject, visit = divmod(np.arange(sum(groups) * visits), visits)
    group = np.repeat(np.arange(len(groups)), groups)[subject]
    data = pd.DataFrame({"g": group, "t": visit, "id": subject}).astype("category")
    return rng.normal(size=(len(data), p)) + 3 * rng.normal(size=(sum(groups), p))[subject], data


def column(flags):
    return np.asarray(flags, float)[:, None]


@pytest.mark.parametrize("p", [1, 3])
def test_main_effects_are_the_tests_that_exist(rng, p):
    x, data = factorial(rng, p=p)
    ways = {"b": {}, "b + a": {"blocks": data.a}, "b + z": {"covariates": data.z}}
    for formula, design in ways.items():
        row, result = (
            lpctest.lpc_anova(x, formula, data, rng=0).loc["b"],
            lpctest.independence_test(x, data.b, rng=0, **design),
        )
        assert (row.statistic, row.pvalue, row.method) == (
            pytest.approx(result.statistic),
            result.pvalue,
            result.method,
        )
    doses = data.assign(dose=data.b.map({"r": 0.0, "s": 0.5, "t": 4.0}))
    assert lpctest.lpc_anova(x, "dose", doses).statistic["dose"] == pytest.approx(
        lpctest.lpc(x, data.b, scores=[0, 1, 8])
    )


def test_an_interaction_by_hand_has_its_statistic_and_a_warning(rng):
    x, data = factorial(rng)
    with pytest.warns(UserWarning, match="lpc_anova"):
        by_hand = lpctest.independence_test(x, data.a + data.b, covariates=data[["a", "b"]], n_resamples=9)
    assert lpctest.lpc_anova(x, "a * b", data).statistic["a:b"] == pytest.approx(by_hand.statistic)
    with pytest.warns(UserWarning, match="lpc_anova"):
        lpctest.screen(x, data.a + data.b, blocks=data.a, covariates=data.b)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lpctest.independence_test(x, data.a + data.b, blocks=data.a, n_resamples=9)


def test_for_a_gaussian_column_it_is_near_the_classical_table(rng):
    x, data = factorial(rng, (50, 30, 30, 20, 40, 50), p=1)
    x += 0.4 * column(data.a == "u") + 0.15 * column(data.z) + 0.8 * column((data.a == "u") & (data.b == "s"))
    fit = ols("x ~ a * b + z", data.assign(x=x)).fit()
    expected = anova_lm(fit, typ=2).drop("Residual")
    table = lpctest.lpc_anova(x, "a * b + z", data, rng=0).loc[expected.index]
    assert table.df.tolist() == expected.df.tolist()
    assert table.log_pvalue.tolist() == pytest.approx(np.log(expected["PR(>F)"]).tolist(), rel=0.35, abs=1)


@settings(max_examples=10)
@given(seed=st.integers(0, 999))
def test_no_order_and_no_unit_matters(seed):
    rng = np.random.default_rng(seed)
    (x, data), order = factorial(rng), rng.permutation(60)
    other = data.assign(b=pd.Categorical(data.b, list("trs")), z=1.7e9 - 1e3 * data.z).iloc[order]
    one = lpctest.lpc_anova(x, "a * b + a * z", data, n_resamples=999, rng=0)
    two = lpctest.lpc_anova(5 * x[order], "z:a + b:a + z + b + a", other, n_resamples=999, rng=0)
    two = two.rename({"z:a": "a:z", "b:a": "a:b"}).loc[one.index]
    assert one.df.tolist() == two.df.tolist() and one.statistic.tolist() == pytest.approx(
        two.statistic.tolist(), abs=1e-7
    )
    assert one.pvalue.tolist() == pytest.approx(two.pvalue.tolist(), abs=0.1)


def test_sequential_terms_are_adjusted_for_those_before(rng):
    x, data = factorial(rng)
    table = lpctest.lpc_anova(x, "b + a", data, sequential=True, n_resamples=9).statistic
    assert table.tolist() == pytest.approx([lpctest.lpc(x, data.b), lpctest.lpc(x, data.a, blocks=data.b)])


def test_empty_cells_and_determined_terms(rng):
    x, data = factorial(rng, (9, 9, 9, 9, 9, 0))
    assert lpctest.lpc_anova(x, "a * b", data, n_resamples=9).df.tolist() == [1, 2, 1]
    with pytest.warns(UserWarning, match="'is_r' was not tested, because it is constant, or the other terms"):
        table = lpctest.lpc_anova(x, "b + is_r + z", data.assign(is_r=data.b == "r"), n_resamples=9)
    assert table.df.tolist() == [1, 0, 1] and table.pvalue.isna().tolist() == [False, True, False]
    x, data = factorial(rng, (1,) * 6)
    with pytest.warns(UserWarning) as caught:
        assert np.isnan(lpctest.lpc_anova(x, "a * b", data).pvalue["a:b"])
    messages = " ".join(str(warning.message) for warning in caught)
    assert "leave nothing to measure chance" in messages and "this design can give 'a' is 0.25" in messages


def naive_flipped(residuals, contrasts, basis, units, signs):
    """With whole matrices, and the variances solved for exactly."""
    outside, members = np.eye(len(units)) - basis @ basis.T, np.eye(units.max() + 1)[units]

    def by_unit(matrix):
        return members.T @ (matrix * (contrasts.T @ contrasts)) @ members

    scores, each = by_unit(residuals.T @ residuals), [by_unit(outside * own @ outside) for own in members.T]
    variances = np.linalg.solve(np.transpose([np.diag(own) for own in each]), np.diag(scores))
    centred = (scores - np.tensordot(variances, each, 1)) / np.trace(scores)
    return [own @ centred @ own / (own @ by_unit(outside) @ own) * len(contrasts) for own in signs]


@pytest.mark.parametrize("rows_in_unit", [1, 3])
def test_the_flipped_statistic_against_whole_matrices(rng, monkeypatch, rows_in_unit):
    monkeypatch.setattr(flips, "_CENTRINGS", 200)
    vectors, units = np.linalg.qr(rng.normal(size=(60, 5)))[0], np.arange(60, dtype=np.int32) // rows_in_unit
    basis, contrasts, residuals = vectors[:, :3], vectors[:, 3:].T.copy(), rng.normal(size=(4, 60))
    residuals -= residuals @ basis @ basis.T
    signs = rng.choice([-1.0, 1.0], (20, units.max() + 1))
    found = flipped_statistics(flips._forms(residuals, contrasts, basis, units), signs)
    assert found == pytest.approx(naive_flipped(residuals, contrasts, basis, units, signs))


def test_in_many_columns_the_weights_even_out_the_spreads(rng):
    groups = np.repeat(np.arange(2, dtype=np.int32), 20)
    terms = Terms.of_blocks(groups)
    left = flips._fit(
        np.array([terms.residuals(own) for own in rng.normal(size=(500, 40)) * (1 + 3 * groups)]), terms, True
    )[0]
    lengths = np.linalg.norm(left, axis=0)
    assert lengths[groups == 1].mean() / lengths[groups == 0].mean() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("noise", ["wide", "counts"])
def test_an_interaction_keeps_its_level_where_a_test_by_hand_does_not(rng, noise):
    pvalues = []
    for _ in range(40):
        x, data = factorial(rng, p=100) if noise == "wide" else factorial(rng, (60,) * 6, p=1)
        x = x * (1 + column(data.a == "u")) if noise == "wide" else rng.poisson(0.7, x.shape) * 1.0
        x += 2.3 * column(data.a == "u") + 1.4 * column(data.b == "s")
        pvalues.append(lpctest.lpc_anova(x, "a * b", data, n_resamples=99, rng=rng).pvalue["a:b"])
    assert 0.3 < np.median(pvalues) < 0.7


def test_an_interaction_is_seen_through_wild_rows_and_passes_the_floor(rng):
    x, data = factorial(rng, (100,) * 6)
    x = rng.standard_cauchy(x.shape) + 5 * column((data.a == "u") & (data.b == "s"))
    x[0], x[1] = 1e12, -1e12
    row = lpctest.lpc_anova(x, "a * b", data, n_resamples=99, rng=0).loc["a:b"]
    assert row.method == "tail" and row.pvalue < 1e-8


def test_clusters_alone_sort_the_terms_of_repeated_measures(rng):
    x, data = repeated(rng)
    x += 1.5 * column(data.t == 2)
    table = lpctest.lpc_anova(x, "g * t", data, clusters="id", rng=0)
    assert table.varies.tolist() == ["between subjects", "within subjects", "within subjects"]
    assert table.df.tolist() == [1, 3, 3] and (table.pvalue < 0.05).tolist() == [False, True, False]
    between = lpctest.independence_test(x, data.g, clusters=data.id, blocks=data.t, rng=0)
    assert (table.statistic["g"], table.pvalue["g"]) == (pytest.approx(between.statistic), between.pvalue)
    assert table.statistic["t"] == pytest.approx(lpctest.lpc(x, data.t, blocks=data.id))
    x += 3 * column((data.t == 3) & (data.g == 1))
    assert lpctest.lpc_anova(x, "g * t", data, clusters="id", rng=0).pvalue["g:t"] < 0.001


def test_the_subjects_themselves_cannot_be_tested(rng):
    x, data = repeated(rng)
    with pytest.warns(UserWarning, match="'id' was not tested, because it and the terms"):
        assert lpctest.lpc_anova(x, "t + id", data, clusters="id").pvalue.isna().tolist() == [False, True]


def test_a_subjects_rows_are_flipped_together(rng):
    x, data = repeated(rng, (3, 3), visits=40)
    data["day"] = data.t.astype(float) + 0.5
    x += np.outer(data.day, [1, 0, 0]) * np.array([1, 1, 1, 1, -1, -1])[data.id][:, None]
    row = lpctest.lpc_anova(x, "day", data, clusters="id").loc["day"]
    assert row.method == "exact" and row.pvalue * 32 == round(row.pvalue * 32) > 4


def test_an_interaction_between_subjects_counts_subjects(rng):
    x, data = factorial(rng)
    x += 1.6 * column((data.a == "u") & (data.b == "s"))
    rows = np.repeat(np.arange(60), 3)
    once = lpctest.lpc_anova(x, "a * b", data, rng=0).loc["a:b"]
    thrice = lpctest.lpc_anova(x[rows], "a * b", data.iloc[rows], clusters=rows, rng=0).loc["a:b"]
    assert thrice.varies == "between subjects" and thrice.log_pvalue == pytest.approx(once.log_pvalue, rel=0.2)


def test_a_third_factor_is_held_fixed_exactly(rng):
    data = pd.DataFrame(list(itertools.product("uv", "rs", "mn")), columns=list("abc"))
    table = lpctest.lpc_anova(rng.normal(size=(16, 2)), "a + b + c", pd.concat([data, data]))
    assert table.method.tolist() == ["exact"] * 3 and np.allclose(table.pvalue * 6**4, np.round(table.pvalue * 6**4))


def test_distances_sampled_vertices_and_threads(rng):
    x, data = factorial(rng, (110,) * 6, p=20)
    x += 0.15 * column((data.a == "u") & (data.b == "s"))
    exact = lpctest.lpc_anova(x, "a * b", data, n_resamples=499, rng=0)
    with lpctest.options(threads=1):
        pd.testing.assert_frame_equal(
            lpctest.lpc_anova(x, "a * b", data, n_resamples=499, rng=0), exact, check_exact=True
        )
    embedded = lpctest.lpc_anova(lpctest.embed(pdist(x)), "a * b", data, n_resamples=499, rng=0)
    pd.testing.assert_frame_equal(embedded, exact, rtol=1e-6)
    sampled = lpctest.lpc_anova(x, "a * b", data, approximate=True, rng=0).statistic
    line = lpctest.lpc_anova(x, "z", data, approximate=True, rng=0).statistic["z"]
    assert line == pytest.approx(lpctest.lpc_anova(x, "z", data, n_resamples=1).statistic["z"], rel=0.1)
    assert sampled.tolist() == pytest.approx(exact.statistic.tolist(), rel=0.1) and not sampled.equals(exact.statistic)


def test_x_that_the_terms_account_for_shows_nothing(rng):
    _, data = factorial(rng)
    x = np.hstack([column(data.a == "u"), 0.3 * column(data.b == "s")])
    assert lpctest.lpc_anova(x, "a * b", data, n_resamples=99).loc["a:b", ["statistic", "pvalue"]].tolist() == [0, 1]
