"""Classes that differ in their visits, their blocks or their gaps."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lpctest
from tests.internals import GINI, DesignArguments, Scores, exact_geometry, read_sample
from tests.internals import subjects as pooling

FEW = {"n_resamples": 99, "rng": 0}
SUBJECT, VISIT = divmod(np.arange(96), 4)
SEEN = (SUBJECT < 12) | (VISIT < 2)  # one arm stops after two visits
SUBJECT, VISIT = SUBJECT[SEEN], VISIT[SEEN]
ARM, DESIGN = SUBJECT < 12, {"clusters": SUBJECT, "blocks": VISIT}
PVALUES = {
    "test": lambda x: lpctest.independence_test(x, ARM, **DESIGN, **FEW).pvalue,
    "a number": lambda x: lpctest.independence_test(x, ARM, clusters=SUBJECT, covariates=VISIT, **FEW).pvalue,
    "omnibus": lambda x: lpctest.omnibus_test(x, ARM, **DESIGN, **FEW).pvalue,
    "formula": lambda x: lpctest.lpc_anova(x, "g + C(t)", {"g": ARM, "t": VISIT}, clusters=SUBJECT, **FEW).pvalue["g"],
    "screen": lambda x: lpctest.screen(x, ARM, **DESIGN, **FEW).pvalue,
}


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("name", PVALUES)
def test_an_arm_that_drops_out(rng, name, counts):
    def draw():
        growth = 1 + VISIT[:, None] * np.ones(30)
        return rng.negative_binomial(2, 2 / (2 + growth**2)) if counts else rng.normal(size=growth.shape) * growth

    assert np.mean(np.hstack([PVALUES[name](draw()) for _ in range(20)]) <= 0.05) <= 0.2
    assert np.median(PVALUES[name](draw() + 6 * ARM[:, None])) <= 0.02


@pytest.mark.parametrize("kind", ["matrix", "ranks", "scores"])
def test_subjects_are_pooled_from_what_the_visits_leave(rng, kind):
    seen = np.append([True] * 2, rng.random(len(ARM) - 2) > 0.2) | (VISIT == 0)
    subject, visit, x = SUBJECT[seen], VISIT[seen], rng.normal(size=(seen.sum(), 1 if kind != "matrix" else 3))
    sample = read_sample(x, ARM[seen], design=DesignArguments(clusters=subject, blocks=visit))
    subjects, early = sample.hypothesis.subjects, visit < 2
    assert np.array_equal(subjects.of_row >= 0, early)
    members, visits = np.eye(24)[subjects.of_row] * early[:, None], np.eye(4)[visit][:, :2]
    centred = visits[:, 0] - early * visits[:, 0].sum() / early.sum()
    members -= np.outer(centred, centred @ members) / (centred @ centred)
    if kind == "ranks":
        scores = (np.argsort(np.argsort(x[:, 0])) + 0.5) / len(x)
        cosines = np.cos(np.pi * np.outer(scores, np.arange(1, 9))) / np.arange(1, 9)
        expected = (cosines - cosines.mean(axis=0)).T @ members / subjects.sizes
        assert pooling.pool_geometry(exact_geometry(sample.points), subjects).tables[0] == pytest.approx(expected)
        return
    geometry, power = (GINI.geometry(sample.points, 1.0), 1) if kind == "matrix" else (Scores(x[:, 0]), 2)
    sums = members.T @ np.linalg.norm(x[:, None] - x, axis=2) ** power @ members / np.outer(*[subjects.sizes] * 2)
    assert pooling.pool_geometry(geometry, subjects).tables[0] == pytest.approx(-sums / sums.mean())


def test_a_covariate_that_varies_within_subjects_and_follows_their_class(rng):
    donor = np.arange(600) // 30
    depth = rng.normal(size=600) + 0.8 * (donor % 2)
    counts = rng.poisson(np.exp(depth[:, None] - 1.5) * np.ones(200))
    assert np.mean(lpctest.screen(counts, donor % 2, clusters=donor, covariates=depth, **FEW).pvalue <= 0.05) < 0.1


def test_a_block_with_one_class_says_nothing_of_spread(rng):
    subject, visit = np.append(np.arange(40) // 2, np.arange(20, 40)), np.append(np.arange(40) % 2, [0] * 20)
    x = rng.normal(size=(60, 5)) + 2 * (subject >= 20)[:, None]
    with pytest.warns(UserWarning, match="20 of 60 rows were left out, because their block has only one class"):
        result = lpctest.spread_test(x, visit, blocks=subject, rng=0)
    assert result == lpctest.spread_test(x[:40], visit[:40], blocks=subject[:40], rng=0)


def test_spread_warns_where_a_class_lacks_some_blocks(rng):
    subject, visit = np.arange(60) // 2, np.arange(60) % 2 * (1 + np.arange(60) // 30)
    with pytest.warns(UserWarning, match="Class 1 is in only 15 of the 30 blocks"):
        lpctest.spread_test(rng.normal(size=60), visit, blocks=subject)


@pytest.mark.parametrize(("shift", "kind"), [(100, "f4"), (3000, "f4"), (1e12, "f8")])
def test_rounding_does_not_part_tied_distances(rng, shift, kind):
    y, levels = np.arange(60) % 2, rng.integers(1, 4, 60)
    rounded, exact = (lpctest.spread_test(x, y, rng=0) for x in ((levels * 0.1 + shift * y).astype(kind), levels))
    assert (rounded.statistic, rounded.pvalue) == pytest.approx((exact.statistic, exact.pvalue))


@pytest.mark.parametrize("code", [1e300, -np.finfo(float).max])
@pytest.mark.parametrize("p", [1, 3])
def test_a_no_data_code(rng, code, p):
    y, blocks = np.arange(60) % 2, np.arange(60) // 20
    x = rng.normal(size=(60, p)) + y[:, None]

    def found(size):
        x[0, 0] = size
        result = lpctest.independence_test(x, y, blocks=blocks, rng=0)
        return [result.statistic, result.pvalue, *lpctest.screen(x, y, blocks=blocks, aligned=True, rng=0).statistic]

    assert found(code) == pytest.approx(found(np.sign(code) * 1e30), rel=1e-3)


@pytest.mark.parametrize("function", [lpctest.screen, lpctest.screen_classes])
@pytest.mark.parametrize("options", [{}, {"blocks": np.arange(40) % 2}, {"measure": "kernel_gini"}, {"method": None}])
def test_a_feature_that_one_class_lacks(rng, function, options):
    y, x = np.repeat(["wild", "knockout"], 20), pd.DataFrame(rng.normal(size=(40, 3)), columns=["gone", "b", "c"])
    x.loc[20:, "gone"] = np.nan
    with pytest.warns(UserWarning, match="nothing to compare in 1 feature.*: 'gone'"):
        table = function(x, y, nan_policy="omit", rng=0, **options)[:3]
    assert table.iloc[0][["statistic", "pvalue", "adjusted_pvalue"]].isna().all() and table["rank"].iloc[0] == 3
    if options.get("method", "auto"):
        assert table.adjusted_pvalue.min() == pytest.approx(min(2 * table.pvalue.min(), table.pvalue.max()))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_a_screen_names_the_features_whose_gaps_follow_the_label(rng, form):
    x = np.where(rng.random((80, 50)) < 0.1, np.nan, rng.normal(size=(80, 50)))
    lpctest.screen(form(x), np.arange(80) < 40, nan_policy="omit")
    x[3:40, 7] = np.nan
    with pytest.warns(UserWarning, match="unevenly on the classes in 1 feature: 7\\."):
        lpctest.screen(form(x), np.arange(80) < 40, nan_policy="omit")


@pytest.mark.parametrize("function", [lpctest.independence_test, lpctest.omnibus_test, lpctest.spread_test])
def test_omitted_rows_are_counted_by_class(rng, function):
    y, x = np.repeat(["a", "b"], 60), rng.normal(size=(120, 2))
    assert function(x, y, nan_policy="omit", **FEW).omitted == ()
    x[[0, 1, 60], 0] = np.nan
    result = function(x, y, nan_policy="omit", **FEW)
    assert result.omitted == (2, 1) and "omitted for gaps  a (2), b (1)" in " ".join(str(result).split("   "))
    x[:50, 1] = np.nan
    with pytest.warns(UserWarning, match="unevenly on the classes: 50 of 60 in 'a', 1 of 60 in 'b'"):
        assert function(x, y, nan_policy="omit", **FEW).to_dict()["omitted"] == [50, 1]


def test_lopsided_gaps_in_a_formula_and_in_a_screens_design(rng):
    y, x, z = np.repeat(["a", "b"], 60), *rng.normal(size=(2, 120))
    z[:50] = np.nan
    with pytest.warns(UserWarning, match="unevenly on the classes of 'g': 50 of 60 in 'a'"):
        lpctest.lpc_anova(x, "g + z", {"g": y, "z": z}, nan_policy="omit", **FEW)
    with pytest.warns(UserWarning, match="unevenly on the classes: 50 of 60 in 'a'"):
        lpctest.screen(x, y, covariates=z, nan_policy="omit", **FEW)


def test_small_blocks_that_balance_the_classes_across_subjects(rng):
    visit, subject = divmod(np.arange(72), 24)
    places = np.concatenate([np.stack([rng.permutation(12), rng.permutation(12)], 1).ravel() for _ in range(3)])
    x = rng.normal(size=(72, 3))
    lpctest.independence_test(x, subject % 2, clusters=subject, blocks=rng.permutation(72) // 8, **FEW)
    with pytest.warns(UserWarning, match="more evenly than chance"):
        lpctest.independence_test(x, subject % 2, clusters=subject, blocks=3 * visit + places // 4, **FEW)


def test_an_interaction_that_takes_up_every_unit_has_no_estimate(rng):
    data = {"site": np.repeat(list("abcd"), [3, 5, 6, 6]), "depth": rng.lognormal(size=20)}
    with pytest.warns(UserWarning, match="^For '") as caught:
        table = lpctest.lpc_anova(rng.normal(size=(20, 5)), "site * depth", data, confidence_level=0.95, **FEW)
    assert table.estimate.isna().tolist() == [False, False, True]
    assert str(caught[-1].message).startswith("For 'site:depth': There is no estimate")
    assert not any("block" in str(own.message) for own in caught)
