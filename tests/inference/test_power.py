"""Planning a study from a pilot."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import lpctest

Y = np.arange(400) % 2


@pytest.fixture
def x(rng):
    return rng.normal(size=400) + 0.6 * Y


@pytest.mark.parametrize("alpha", [0.05, 1e-4])
@pytest.mark.parametrize("n", [100, 300, 600])
def test_two_values_have_the_power_of_the_chi_square_test(n, alpha):
    """Their LPC is φ², and their test is Pearson's."""
    x = np.arange(400) // 2 < 85 + 30 * Y
    result = lpctest.power_analysis(x, Y, n_samples=n, alpha=alpha, effect=0.15**2)
    assert result.power == pytest.approx(stats.ncx2(1, n * 0.15**2).sf(stats.chi2(1).isf(alpha)), abs=0.035)


@pytest.mark.parametrize(("p", "n"), [(1, 60), (20, 70)])
def test_the_power_is_that_of_the_test(rng, p, n):
    def draw(n):
        y = np.arange(n) % 2
        return rng.standard_t(3, (n, p)) + 0.7 / p**0.3 * y[:, None], y

    truth = lpctest.confidence_interval(*draw(100_000 if p == 1 else 1500)).estimate
    simulated = np.mean([lpctest.independence_test(*draw(n), rng=0).pvalue <= 0.05 for _ in range(500)])
    assert 0.3 < simulated < 0.9
    assert lpctest.power_analysis(*draw(200), n_samples=n, effect=truth).power == pytest.approx(simulated, abs=0.09)


@pytest.mark.parametrize("wider", [0, 1])
def test_it_matters_whether_the_small_class_is_the_wider(rng, wider):
    def draw(n):
        y = np.arange(n) % 5 == 0
        return rng.normal(size=(n, 60)) * (1 + 0.25 * (y == wider))[:, None], y

    truth = lpctest.gaussian_lpc([1.25 - 0.25 * wider, 1 + 0.25 * wider], [0.8, 0.2])
    simulated = np.mean([lpctest.independence_test(*draw(100), method="asymptotic").pvalue <= 0.05 for _ in range(300)])
    assert lpctest.power_analysis(*draw(300), n_samples=100, effect=truth).power == pytest.approx(simulated, abs=0.1)


def test_the_rows_are_the_fewest_that_have_the_power(x):
    plan = lpctest.power_analysis(x, Y, power=0.8)
    fewer, enough = (lpctest.power_analysis(x, Y, n_samples=plan.n_samples - less) for less in (1, 0))
    assert fewer.power < 0.8 <= enough.power and plan.power == 0.8
    assert (plan.solved_for, enough.solved_for) == ("n_samples", "power")


def test_the_range_is_that_of_the_pilots_interval(x):
    interval = lpctest.confidence_interval(x, Y)
    for goal, field, ends in (({"power": 0.9}, "n_samples", -1), ({"n_samples": 80}, "power", 1)):
        plan = lpctest.power_analysis(x, Y, **goal)
        at_limits = [lpctest.power_analysis(x, Y, effect=own, **goal) for own in (interval.low, interval.high)[::ends]]
        assert [plan.low, plan.high] == [getattr(own, field) for own in at_limits]
        assert plan.low < getattr(plan, field) < plan.high and plan.effect == interval.estimate
        assert at_limits[0].low == at_limits[0].high and "(given)" in repr(at_limits[0])


@pytest.mark.parametrize("shift", [0, 25])
def test_a_pilot_that_could_be_chance_has_an_unbounded_range(shift):
    x = np.arange(400) // 2 + shift * Y / 2
    rows, power = lpctest.power_analysis(x, Y, power=0.8), lpctest.power_analysis(x, Y, n_samples=10**6)
    assert rows.high == math.inf and math.isfinite(rows.low) and math.isfinite(rows.n_samples) == bool(shift)
    assert power.low == 0.05 and power.high == 1
    assert "cannot rule out no effect" in repr(rows) and "no limit" in repr(rows)


def test_too_few_rows_to_be_significant_have_no_power(x):
    assert lpctest.power_analysis(x, Y, n_samples=6, effect=0.49).power == 0
    assert lpctest.power_analysis(x, Y, power=0.5, effect=0.49).n_samples in (8, 9)


def test_the_result_pickles_by_its_public_name(x):
    plan = lpctest.power_analysis(x, Y, power=0.8)
    stored = pickle.dumps(plan)
    assert pickle.loads(stored)._curve == plan._curve and b"lpctest.inference" not in stored
    assert list(plan.to_dict())[:5] == ["n_samples", "power", "effect", "low", "high"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give either"),
        ({"power": 0.8, "n_samples": 50}, "Give either"),
        ({"power": 80}, "power must be"),
        ({"power": 0.04}, "with no effect at all"),
        ({"n_samples": 0}, "n_samples must be"),
        ({"power": 0.8, "alpha": 0}, "alpha must be"),
        ({"power": 0.8, "effect": -0.1}, "effect must be"),
        ({"power": 0.8, "effect": 0.8}, "when they are completely apart"),
    ],
)
def test_bad_arguments(x, arguments, message):
    with pytest.raises(ValueError, match=message):
        lpctest.power_analysis(x, Y, **arguments)


@pytest.mark.parametrize("x", [np.zeros(400), np.arange(400) == 7, np.arange(3)])
def test_a_pilot_that_shows_no_variation_is_refused(x):
    with pytest.raises(ValueError, match="shows nothing of how x varies"):
        lpctest.power_analysis(x, Y[: len(x)], power=0.8)


def test_a_study_beyond_counting_is_refused():
    with pytest.raises(ValueError, match="n_samples asks for over 1e30 rows"):
        lpctest.power_analysis(range(40), np.arange(40) % 2, n_samples=10**400)


def paired(rng, count, shift=0.6):
    pair, y = np.divmod(np.arange(2 * count), 2)
    return rng.normal(size=2 * count) + 3 * rng.normal(size=count)[pair] + shift * y, y, {"blocks": pair}


def repeated(rng, count, shift=0.8):
    subject = np.arange(4 * count) // 4
    x = rng.normal(size=4 * count) + rng.normal(size=count)[subject] + shift * (subject % 2)
    return x, subject % 2, {"clusters": subject}


@pytest.mark.parametrize(("draw", "unit", "rows"), [(paired, "matched sets", 2), (repeated, "subjects", 4)])
def test_a_plan_in_units_has_the_power_that_was_asked_for(rng, draw, unit, rows):
    x, y, design = draw(rng, 2000)
    plan = lpctest.power_analysis(x, y, power=0.8, **design)
    assert (plan.unit, plan.n_samples) == (unit, rows * plan.n_units) and unit in str(plan)
    studies = (draw(rng, plan.n_units) for _ in range(200))
    pvalues = [lpctest.independence_test(x, y, n_resamples=199, rng=0, **own).pvalue for x, y, own in studies]
    assert np.mean(np.array(pvalues) <= 0.05) == pytest.approx(0.8, abs=0.12)
    back = lpctest.power_analysis(x, y, n_samples=plan.n_samples, **design)
    assert back.n_units == plan.n_units and 0.8 <= back.power < 0.82


@pytest.mark.parametrize("alpha", [0.05, 0.001])
@pytest.mark.parametrize("argument", ["blocks", "clusters"])
def test_no_plan_is_too_small_to_reach_the_level(rng, argument, alpha):
    x, y, design = paired(rng, 40, shift=30)
    plan = lpctest.power_analysis(x, y, power=0.8, alpha=alpha, **{argument: design["blocks"]})
    fewest = np.ceil(np.log2(2 / alpha))
    assert fewest <= plan.n_units < 2 * fewest
    assert lpctest.power_analysis(x, y, n_samples=8, alpha=alpha, **{argument: design["blocks"]}).power == 0


def test_without_subjects_or_sets_the_units_are_rows(rng):
    y, age = np.arange(100) % 2, rng.normal(size=100)
    x = rng.normal(size=100) + y + 3 * age
    plain, adjusted = (lpctest.power_analysis(x, y, power=0.8, **design) for design in ({}, {"covariates": age}))
    assert (adjusted.unit, adjusted.n_units, plain.n_units) == ("rows", adjusted.n_samples, plain.n_samples)
    assert adjusted.n_samples < plain.n_samples / 3
