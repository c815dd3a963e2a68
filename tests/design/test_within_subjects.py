"""A label that varies within subjects, and several labels that are crossed."""

import itertools

import numpy as np
import pandas as pd
import pytest

import lpctest
from tests.support import FEW_PERMUTATIONS, FEW_UNITS, limits

SUBJECT, DOSE = np.arange(120) // 6, np.arange(120) % 2


def responses(rng, p=3, shift=0.0):
    """Each subject has its own level, and its own response to the dose."""
    level, response = rng.normal(size=(2, 20, p))[:, SUBJECT]
    return rng.normal(size=(120, p)) + 3 * level + (response + shift) * DOSE[:, None]


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("has_covariate", [False, True])
def test_it_is_the_term_of_a_formula(rng, p, has_covariate):
    x, data = responses(rng, p, 0.7), pd.DataFrame({"dose": DOSE.astype(str), "hour": rng.normal(size=120)})
    formula, design = ("dose + hour", {"covariates": data.hour}) if has_covariate else ("dose", {})
    term = lpctest.lpc_anova(x, formula, data, clusters=SUBJECT, confidence_level=0.95, rng=0).loc["dose"]
    result = lpctest.independence_test(x, DOSE, clusters=SUBJECT, rng=0, **design)
    assert result.statistic == pytest.approx(term.statistic) and result.pvalue == pytest.approx(term.pvalue, abs=0.01)
    assert limits(result.confidence_interval()) == pytest.approx((term.estimate, term.low, term.high))


@pytest.mark.warns(FEW_UNITS)
def test_the_exact_pvalue_swaps_each_subjects_labels(rng):
    subject, y = np.arange(32) // 4, np.arange(32) % 2
    x = rng.normal(size=(32, 2)) + 0.5 * y[:, None]
    swapped = [
        lpctest.lpc(x, y ^ np.array(swaps)[subject], blocks=subject) for swaps in itertools.product([0, 1], repeat=8)
    ]
    result = lpctest.independence_test(x, y, clusters=subject)
    assert (result.method, result.pvalue) == ("exact", np.mean(np.array(swapped) >= swapped[0] - 1e-12))
    result.confidence_interval()


def test_blocks_take_the_subjects_own_responses_for_an_effect_and_clusters_do_not(rng):
    subject, y, rejected = np.arange(400) // 40, np.arange(400) % 2, []
    for _ in range(40):
        x = rng.normal(size=400) + 2 * rng.normal(size=10)[subject] * (y - 0.5)
        tests = (lpctest.independence_test(x, y, rng=0, **{name: subject}) for name in ("blocks", "clusters"))
        rejected.append([own.pvalue <= 0.05 for own in tests])
    by_blocks, by_clusters = np.mean(rejected, axis=0)
    assert by_blocks > 0.3 and by_clusters <= 0.125


@pytest.mark.parametrize(
    "function",
    [lpctest.independence_test, lpctest.omnibus_test, lpctest.spread_test, lpctest.confidence_interval],
)
def test_every_result_says_how_the_label_varies(rng, function):
    x = responses(rng, shift=2)
    within, between = (function(x, y, clusters=SUBJECT) for y in (DOSE, SUBJECT % 2))
    assert (within.varies, between.varies, function(x, DOSE).varies) == ("within subjects", "between subjects", "")
    assert "within subjects" in str(within) and within.to_dict()["varies"] == "within subjects"


def test_a_shift_and_a_spread_are_found_within_subjects(rng):
    assert lpctest.omnibus_test(responses(rng, shift=2), DOSE, clusters=SUBJECT, rng=0).pvalue < 0.001
    wider = rng.normal(size=(120, 3)) * (1 + 2 * DOSE[:, None])
    assert lpctest.spread_test(wider, DOSE, clusters=SUBJECT, rng=0).pvalue < 0.001


def test_a_screen_agrees_with_each_columns_test(rng):
    x = responses(rng, shift=np.array([0, 0.5, 2]))
    table = lpctest.screen(x, DOSE, clusters=SUBJECT, confidence_level=0.95, rng=0)
    results = [lpctest.independence_test(column, DOSE, clusters=SUBJECT, rng=0) for column in x.T]
    assert table.statistic.tolist() == pytest.approx([own.statistic for own in results])
    assert table.pvalue.tolist() == pytest.approx([own.pvalue for own in results], rel=0.3, abs=0.01)
    assert table.estimate.tolist() == pytest.approx([own.confidence_interval().estimate for own in results])
    assert table.attrs["varies"] == "within subjects"
    by_class = lpctest.screen_classes(x, DOSE, clusters=SUBJECT, rng=0)
    assert by_class.statistic[1].tolist() == pytest.approx(table.statistic.tolist())


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_only_subjects_with_both_labels_can_lower_the_pvalue(rng):
    y = np.where(SUBJECT < 4, DOSE, SUBJECT % 2)
    result = lpctest.independence_test(rng.normal(size=120) + 20 * y, y, clusters=SUBJECT, rng=0)
    assert result.pvalue == pytest.approx(2 / 2**4, abs=0.015)  # three standard errors of the random signs


def test_one_subject_is_refused():
    with pytest.raises(ValueError, match="one subject"):
        lpctest.independence_test(np.arange(120), DOSE, clusters=np.zeros(120))


# Crossed labels.

CELLS = pd.DataFrame({"arm": np.array(["diet", "sham"])[SUBJECT % 2], "week": DOSE})


@pytest.mark.parametrize("form", ["frame", "dict", "list", "names"])
def test_several_columns_are_crossed(rng, form):
    x = pd.DataFrame(responses(rng), columns=list("abc"))
    given = {
        "frame": (x, CELLS),
        "dict": (x, CELLS.to_dict("series")),
        "list": (x, [CELLS.arm, CELLS.week]),
        "names": (x.join(CELLS), ["arm", "week"]),
    }
    result = lpctest.independence_test(*given[form], rng=0)
    assert result.classes == (("diet", 0), ("diet", 1), ("sham", 0), ("sham", 1))
    assert result.statistic == pytest.approx(lpctest.lpc(x, CELLS.arm + CELLS.week.astype(str)))


def test_a_gap_in_either_column_is_a_gap_in_the_label(rng):
    x, cells = responses(rng), CELLS.assign(arm=CELLS.arm.where(np.arange(120) > 0))
    with pytest.raises(ValueError, match=r"y\[0\] \('arm'\) has 1 missing"):
        lpctest.lpc(x, cells)
    assert lpctest.lpc(x, cells, nan_policy="omit") == pytest.approx(lpctest.lpc(x[1:], CELLS[1:]))


def test_each_pair_of_cells_is_compared_as_it_varies(rng):
    x = responses(rng, shift=1)
    table = lpctest.pairwise_test(x, CELLS, clusters=SUBJECT, rng=0)
    cells = pd.Series(list(zip(CELLS.arm, CELLS.week, strict=True)))
    for pair in table.itertuples():
        rows = cells.isin([pair.class_a, pair.class_b]).to_numpy()
        alone = lpctest.independence_test(x[rows], cells[rows], clusters=SUBJECT[rows], rng=0)
        assert pair.varies == ("within subjects" if pair.class_a[0] == pair.class_b[0] else "between subjects")
        assert pair.statistic == pytest.approx(alone.statistic)
        assert pair.pvalue == pytest.approx(alone.pvalue, abs=0.03)
    assert len(table) == 6
