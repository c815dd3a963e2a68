import numpy as np
import pandas as pd
import pytest

import lpctest

FEW = {"n_resamples": 999, "rng": 0}
FISH = pd.DataFrame({"tank": np.arange(48) // 4, "sex": ["f", "m"] * 24})
FISH = FISH.assign(diet=np.where(FISH.tank < 6, "a", "b"), number=FISH.tank % 6, name="tank " + FISH.tank.astype(str))


def fish(rng, of_tanks=1.5):
    return rng.normal(size=(48, 3)) + of_tanks * rng.normal(size=(12, 3))[FISH.tank]


@pytest.mark.parametrize("factor", ["tank", "name", "C(tank)", "diet:number"])
def test_diets_against_tanks_and_tanks_against_fish(rng, factor):
    x = fish(rng)
    table = lpctest.lpc_anova(x, f"diet * sex + (1 | {factor})", FISH, **FEW)
    pd.testing.assert_frame_equal(table[:3], lpctest.lpc_anova(x, "diet * sex", FISH, clusters="tank", **FEW))
    row = table.loc[factor]
    assert (row.df, row.varies) == (10, "random factor") and row.pvalue < 0.01
    assert row.statistic == pytest.approx(lpctest.lpc(x, FISH.tank, blocks=FISH[["diet", "sex"]]), abs=1e-3)


def test_neither_row_is_moved_by_the_other_effect(rng):
    def pvalues(x):
        return lpctest.lpc_anova(x, "diet + (1 | tank)", FISH, n_resamples=99, rng=0).pvalue

    of_diets = [pvalues(fish(rng))["diet"] for _ in range(30)]
    of_tanks = [pvalues(fish(rng, 0) + 5 * (FISH[["diet"]] == "a").to_numpy())["tank"] for _ in range(30)]
    assert np.mean(np.array([of_diets, of_tanks]) <= 0.05, axis=1).max() <= 0.2


def test_a_random_factor_alone_and_with_an_interval(rng):
    x = fish(rng)
    assert lpctest.lpc_anova(x, "(1 | tank)", FISH, **FEW).statistic.tolist() == pytest.approx(
        [lpctest.lpc(x, FISH.tank)]
    )
    with pytest.warns(UserWarning, match="For '(diet|tank)': .* has only") as caught:
        table = lpctest.lpc_anova(x, "diet + (1 | tank)", FISH, confidence_level=0.95, **FEW)
    assert table.low["tank"] > 0
    assert [str(own.message).partition(".")[0] for own in caught] == [
        "For 'diet': Class 'a' has only 6 subjects",
        "For 'tank': Class 0 has only 4 rows",
    ]


def test_clusters_would_be_a_second_one(rng):
    with pytest.raises(ValueError, match="already names the independent units"):
        lpctest.lpc_anova(fish(rng), "diet + (1 | tank)", FISH, clusters="name")


def test_very_many_levels_still_serve_the_other_terms(rng):
    data = {"subject": np.arange(2200) // 2, "arm": np.arange(2200) // 2 % 2}
    with pytest.warns(UserWarning, match="'subject' itself was not tested"):
        table = lpctest.lpc_anova(rng.normal(size=2200) + data["arm"], "arm + (1 | subject)", data, **FEW)
    assert table.pvalue.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("formula", "options", "advice"),
    [
        ("diet / name", {}, r"\(1 \| diet:name\) if they are numbered afresh in each, or else \(1 \| name\)"),
        ("diet + name %in% diet", {}, r"\(1 \| name\)"),
        ("diet + name", {"sequential": True}, r"random factor: \(1 \| name\)"),
    ],
)
def test_a_fixed_nested_factor_warns(rng, formula, options, advice):
    with pytest.warns(UserWarning, match=f"'name' is nested in 'diet' as a fixed factor.*{advice}") as caught:
        assert lpctest.lpc_anova(fish(rng), formula, FISH, **options, **FEW).df.tolist() == [1, 10]
    assert len(caught) == 1


def test_what_is_nested_within_the_units_does_not_warn(rng):
    assert lpctest.lpc_anova(fish(rng), "diet / sex + (1 | tank)", FISH, **FEW).df.tolist() == [1, 2, 10]
