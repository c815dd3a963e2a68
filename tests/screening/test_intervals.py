"""An interval in a table is that of `confidence_interval` on the same rows. And the columns of a table of markers."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lpctest
from tests.support import UNTESTED, designs_of, limits, study

LIMITS, SIDES = ["estimate", "low", "high"], ["mean", "mean_others", "nonzero", "nonzero_others"]
DESIGNS = designs_of(120) | {"none": (np.arange(120) // 3 % 3, {})}
WITHOUT_TREND = [name for name in DESIGNS if name != "trend"]
QUICK = {"method": None, "confidence_level": 0.9}


def columns(rng, y):
    """Untied twice, rounded, counts, nearly all zeros, two values, and constant."""
    noise = study(rng, y, 3)
    counts = rng.poisson(np.outer(1 + y, [1, 0.04]))
    return np.column_stack([noise[:, :2], np.round(noise[:, 2]), counts, noise[:, 0] > 1, 0 * y + 2])


def alone(x, y, design, rows=slice(None)):
    kept = {key: value if key == "scores" else value[rows] for key, value in design.items()}
    return limits(lpctest.confidence_interval(x[rows], y[rows], 0.9, nan_policy="omit", **kept))


def close(expected):
    return pytest.approx(np.array(expected), abs=1e-7)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", DESIGNS)
def test_a_screen(rng, name, container):
    y, design = DESIGNS[name]
    x = columns(rng, y)
    x[[3, 50], 1] = x[7, 3] = np.nan
    table = lpctest.screen(container(x), y, nan_policy="omit", **QUICK, **design)
    assert table[LIMITS].to_numpy() == close([alone(column, y, design) for column in x.T])


@pytest.mark.parametrize("name", ["none", "batches", "clusters"])
def test_it_changes_nothing_else(rng, name):
    y, design = DESIGNS[name]
    x = columns(rng, y)
    for function in (lpctest.screen, lpctest.screen_classes, lpctest.pairwise_test):
        without, table = (function(x, y, rng=0, confidence_level=level, **design) for level in (None, 0.9))
        assert list(table.columns) == [*without.columns, *LIMITS]
        pd.testing.assert_frame_equal(table[without.columns], without)


@pytest.mark.parametrize("reference", [None, 1])
@pytest.mark.parametrize("name", WITHOUT_TREND)
@pytest.mark.filterwarnings("ignore:x still depends")  # a check at 1%, over hundreds of single columns
def test_a_screen_of_classes(rng, name, reference):
    y, design = DESIGNS[name]
    x = columns(rng, y)
    x[4, 2] = np.nan
    table = lpctest.screen_classes(sparse.csc_array(x), y, reference=reference, nan_policy="omit", **QUICK, **design)
    for (label, feature), row in table.iterrows():
        rows = (y == label) | (y == reference) | (reference is None)
        assert row[LIMITS].to_numpy(float) == close(alone(x[:, feature], y == label, design, rows))
        own, others = (x[side & ~np.isnan(x[:, feature]), feature] for side in (y == label, rows & (y != label)))
        assert row[SIDES].to_numpy(float) == close([own.mean(), others.mean(), np.mean(own != 0), np.mean(others != 0)])


@pytest.mark.parametrize("name", ["none", "pairs", "clusters across visits"])
def test_groups(rng, name):
    y, design = DESIGNS[name]
    x, groups = columns(rng, y), np.array([0, 0, 1, 2, 2, 2, 3])
    table = lpctest.screen(x, y, groups=groups, **QUICK, **design)
    assert table[LIMITS].to_numpy() == close([alone(x[:, groups == group], y, design) for group in range(4)])


@pytest.mark.parametrize("name", WITHOUT_TREND)
def test_pairs_of_classes(rng, name):
    y, design = DESIGNS[name]
    x = study(rng, y, 3)
    table = lpctest.pairwise_test(x, y, confidence_level=0.9, rng=0, **design)
    pairs = table[["class_a", "class_b"]].to_numpy()
    assert table[LIMITS].to_numpy() == close([alone(x, y, design, np.isin(y, pair)) for pair in pairs])


def test_terms(rng):
    rows = np.arange(120)
    data = pd.DataFrame({"a": (rows // 4 % 2).astype(str), "b": (rows % 2).astype(str), "age": np.sin(rows // 4)})
    x = study(rng, rows // 4 % 2 + rows % 2, 3)
    table = lpctest.lpc_anova(x, "a + b + age", data, confidence_level=0.9, rng=0)
    expected = lpctest.confidence_interval(x, data.a, 0.9, covariates=data[["b", "age"]])
    assert table.loc["a", LIMITS].to_numpy(float) == close(limits(expected)) and table.low["age"] == 0

    table = lpctest.lpc_anova(x, "a * b", data, clusters=rows // 4, confidence_level=0.9, rng=0)
    between = lpctest.confidence_interval(x, data.a, 0.9, covariates=data.b, clusters=rows // 4)
    within = lpctest.confidence_interval(x, data.b, 0.9, covariates=data.a, blocks=rows // 4)
    assert table[LIMITS].to_numpy()[:2] == close([limits(between), limits(within)])
    assert list(table.columns[-4:]) == ["varies", *LIMITS] and table.low["a:b"] == 0 < table.high["a:b"]


@pytest.mark.parametrize("name", ["none", "batches"])
def test_chunks_and_threads_change_nothing(rng, name):
    y, design = DESIGNS[name]
    x = np.tile(columns(rng, y), 200)
    with lpctest.options(threads=1):
        expected = lpctest.screen_classes(x, y, **QUICK, **design)
    for own in (x, da.from_array(x, (-1, 333))):
        pd.testing.assert_frame_equal(lpctest.screen_classes(own, y, **QUICK, **design), expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["none", "clusters"])
def test_integers_that_floats_cannot_tell_apart(rng, name):
    y, design = DESIGNS[name]
    small = rng.poisson(1 + y[:, None], (120, 2))
    huge, expected = (lpctest.screen_classes(x, y, **QUICK, **design) for x in (small + 2**60, small))
    assert huge[LIMITS].to_numpy() == close(expected[LIMITS]) and huge["mean"].to_numpy() == pytest.approx(2.0**60)


@pytest.mark.warns(UNTESTED)
def test_columns_that_gaps_leave_with_too_little(rng):
    y, x = np.arange(40) % 2, rng.normal(size=(40, 3))
    x[3:, 0] = x[y == 1, 1] = x[:, 2] = np.nan
    table = lpctest.screen(x, y, nan_policy="omit", **QUICK)
    assert table.loc[0, LIMITS].tolist() == pytest.approx([np.nan, 0, 1], nan_ok=True)
    assert table.loc[1:, LIMITS].isna().all(axis=None)


def test_a_huge_class_does_not_swamp_the_others_mean():
    table = lpctest.screen_classes(np.repeat([np.inf, 1, 2], 4), np.repeat(list("abc"), 4), method=None)
    assert table.mean_others.tolist() == [1.5, np.inf, np.inf]


def test_other_measures_have_the_sides_but_no_interval(rng):
    y, _ = DESIGNS["none"]
    x = columns(rng, y)
    kernel, ranks = (lpctest.screen_classes(x, y, measure=measure, method=None) for measure in ("kernel_gini", "lpc"))
    pd.testing.assert_frame_equal(kernel[SIDES], ranks[SIDES])
    with pytest.raises(ValueError, match="Only LPC has an interval"):
        lpctest.screen(x, y, measure="gini", confidence_level=0.95)


def test_gaps_are_still_refused(rng):
    y, design = DESIGNS["batches"]
    x = np.tile(columns(rng, y), 40)
    x[5, 1] = np.nan
    with pytest.raises(ValueError, match="nan_policy"):
        lpctest.screen(x, y, **QUICK, **design)


def test_an_infinity_cannot_be_fitted(rng):
    y, design = DESIGNS["batches"]
    x = columns(rng, y)
    x[5, 1] = np.inf
    with pytest.raises(ValueError, match="infinit"):
        lpctest.screen(x, y, **QUICK, **design)
    assert lpctest.screen(x, y, **QUICK).loc[1, LIMITS].to_numpy(float) == close(alone(x[:, 1], y, {}))


@pytest.mark.parametrize("function", [lpctest.screen, lpctest.screen_classes, lpctest.pairwise_test])
def test_one_warning_of_few_units_and_a_check_of_the_level(rng, recwarn, function):
    y = np.repeat([0, 1, 2], [60, 9, 8])
    function(study(rng, y, 2), y, confidence_level=0.95)
    assert ["Class 2 has only 8 rows" in str(warning.message) for warning in recwarn] == [True]
    with pytest.raises(ValueError, match="confidence_level must be"):
        function(study(rng, y, 2), y, confidence_level=95)
