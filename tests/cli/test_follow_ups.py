"""The flags of the questions that follow a first test give what their arguments give."""

import numpy as np
import pandas as pd
import pytest

import lpctest

_ROWS = np.arange(96)
SHEET = pd.DataFrame(
    {"g": np.array(["diet", "sham"])[_ROWS // 4 % 2], "week": np.array(["w1", "w2"])[_ROWS % 2], "mouse": _ROWS // 4}
).assign(age=np.sin(_ROWS))
X = pd.DataFrame(np.random.default_rng(0).normal(size=(96, 2)) + _ROWS[:, None] % 2, columns=["u", "v"])


@pytest.fixture
def mice(run):
    def mice(command, *flags, **options):
        return run(X.join(SHEET).to_csv(index=False), "--columns", "u,v", *flags, command=command, **options)

    return mice


def column(records, name):
    return [record[name] for record in records]


def test_labels_are_crossed_and_each_pair_says_how_it_varies(mice):
    found = mice("pairwise", "--label", "g", "week", "--clusters", "mouse", label=None).json
    table = lpctest.pairwise_test(X, SHEET[["g", "week"]], clusters=SHEET.mouse)
    assert (found[0]["class_a"], found[0]["class_b"]) == ("diet:w1", "diet:w2")
    assert column(found, "statistic") == pytest.approx(table.statistic.tolist())
    assert column(found, "varies") == table.varies.tolist()
    assert mice("test", "--label", "week").json["classes"] == ["diet:w1", "diet:w2", "sham:w1", "sham:w2"]


@pytest.mark.parametrize("command", ["test", "omnibus", "spread"])
def test_a_label_within_subjects(mice, command):
    assert mice(command, "--clusters", "mouse", label="week").json["varies"] == "within subjects"


@pytest.mark.parametrize("command", ["pairwise", "screen"])
def test_by(mice, command, tmp_path):
    found = mice(command, "--by", "g", "--plot", tmp_path / "by.png", label="week").json
    table = (lpctest.screen if command == "screen" else lpctest.pairwise_test)(X, SHEET.week, by=SHEET.g).reset_index()
    assert column(found, "by") == table.by.tolist()
    assert column(found, "statistic") == pytest.approx(table.statistic.tolist())
    assert (tmp_path / "by.png").stat().st_size


def test_the_best_of_each_level(mice):
    found = mice("screen", "--by", "g", "--top", 1, label="week").json
    assert (column(found, "by"), column(found, "rank")) == (["diet", "sham"], [1, 1])


def test_spread_with_a_covariate_and_by_pairs(mice):
    result = lpctest.spread_test(X, SHEET.g, covariates=SHEET.age)
    assert mice("spread", "--covariates", "age").json["spreads"] == pytest.approx(result.spreads.tolist())
    [pair] = mice("pairwise", "--test", "spread", "--covariates", "age").json
    assert [pair["spread_a"], pair["spread_b"]] == pytest.approx(result.spreads.tolist())
    assert "--test spread has no use for --strata" in mice("pairwise", "--test", "spread", "--strata", "week").notes


def test_a_plan_in_subjects(mice):
    found = mice("power", "--power", 0.9, "--clusters", "mouse", label="week").json
    plan = lpctest.power_analysis(X, SHEET.week, power=0.9, clusters=SHEET.mouse)
    assert (found["unit"], found["n_units"], found["n_samples"]) == ("subjects", plan.n_units, plan.n_samples)


def test_an_adjusted_ordination(mice, tmp_path):
    extras = ["--style", "week", "--ellipses", "--arrows", 2, "--plot", tmp_path / "axes.png"]
    found = mice("ordination", "--covariates", "age", "--n-axes", 3, *extras).json
    assert list(found[0])[:4] == ["class", "axis_1", "axis_2", "axis_3"] and column(found, "class") == SHEET.g.tolist()
    assert column(found, "axis_3") == pytest.approx(
        lpctest.ordination(X, n_axes=3, covariates=SHEET.age).axis_3.tolist()
    )
    assert (tmp_path / "axes.png").stat().st_size
