"""P-values and intervals allow for curves in the numbers that are adjusted for. Statistics do not."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

import lpctest
from tests import naive
from tests.internals import DesignArguments, read_sample

FEW = {"n_resamples": 99, "rng": 0}
LEFT_IN = "x still depends"


def parabola(rng, n=72, p=5, height=1.0):
    z = rng.normal(size=n)
    return height * z[:, None] ** 2 + rng.normal(size=(n, p)), z**2 + 0.5 * rng.normal(size=n) > 1, z


def terms_of(y, z, **design):
    return read_sample(np.arange(len(y)), y, design=DesignArguments(covariates=z, **design)).hypothesis.terms


def test_the_bends_are_those_of_a_natural_spline(rng):
    z = rng.exponential(size=80)
    terms = terms_of(np.argsort(np.argsort(z)) % 2, z)
    knots = np.quantile(z, (1 - np.cos(np.linspace(0, np.pi, 6))) / 2)
    spline = CubicSpline(knots, np.eye(6), bc_type="natural")(z)
    assert terms.curves.n_bends == 4 and terms.straight.rank == 2
    assert terms.residuals(spline.T) == pytest.approx(0, abs=1e-4)
    assert terms.basis @ terms.basis.T == pytest.approx(np.eye(5), abs=1e-9)


def test_the_bends_follow_the_units_and_the_label(rng):
    z, alternate = np.linspace(0, 1, 240), np.arange(240) % 2
    assert terms_of(alternate[:30], z[:30]).curves.n_bends == 2
    assert terms_of(alternate, np.arange(240) // 60 * 1.0).curves.n_bends == 2  # four values have no more
    assert terms_of(np.sin(20 * z) + rng.normal(size=240) > 0, z).curves.n_bends >= 9
    subjects = np.arange(240) // 10
    assert terms_of(subjects % 2, z[subjects], clusters=subjects).curves.n_bends == 1
    both = terms_of(
        subjects[:120] % 2, {"time": np.sin(np.arange(120)), "age": z[subjects[:120]]}, clusters=subjects[:120]
    )
    assert both.curves.names == ("time", "age")
    assert terms_of(alternate, z[subjects], blocks=subjects).curves.names == ()


PVALUES = {
    "test": lambda x, y, z: lpctest.independence_test(x, y, covariates=z, **FEW).pvalue,
    "vertices": lambda x, y, z: lpctest.independence_test(x, y, covariates=z, n_vertices=16, **FEW).pvalue,
    "omnibus": lambda x, y, z: lpctest.omnibus_test(x, y, covariates=z, **FEW).pvalue,
    "pairs": lambda x, y, z: lpctest.pairwise_test(x, y, covariates=z, **FEW).pvalue,
    "screen": lambda x, y, z: lpctest.screen(x, y, covariates=z, **FEW).pvalue,
    "aligned": lambda x, y, z: lpctest.screen(x, y, covariates=z, aligned=True, **FEW).pvalue,
    "groups": lambda x, y, z: lpctest.screen(x, y, covariates=z, groups=list("aabbb"), **FEW).pvalue,
    "classes": lambda x, y, z: lpctest.screen_classes(x, y, covariates=z, **FEW).pvalue,
    "a * z": lambda x, y, z: lpctest.lpc_anova(x, "a * z", {"a": y, "z": z}, **FEW).pvalue[["a", "a:z"]],
}


@pytest.mark.filterwarnings(f"ignore:.*{LEFT_IN}")
@pytest.mark.parametrize("name", PVALUES)
def test_a_shared_curve_is_not_mistaken_for_the_label_and_hides_no_effect(rng, name):
    """With straight lines alone, nearly every one of these is rejected."""
    studies = [parabola(rng, height=2) for _ in range(20)]
    assert np.mean(np.hstack([PVALUES[name](*study) for study in studies]) <= 0.05) <= 0.2
    x, y, z = parabola(rng, 200, height=20)
    assert np.ravel(PVALUES[name](x + 2.5 * y[:, None], y, z))[0] <= 0.02


@pytest.mark.filterwarnings(f"ignore:.*{LEFT_IN}")
def test_intervals_hold_zero_and_agree_everywhere(rng):
    assert (
        np.mean([lpctest.confidence_interval(x, y, covariates=z).low == 0 for x, y, z in map(parabola, [rng] * 20)])
        > 0.8
    )
    x, y, z = parabola(rng, p=2, height=[3, 0])
    table = lpctest.screen(x, y, covariates=z, confidence_level=0.95, **FEW)
    for column, (_, row) in zip(x.T, table.iterrows(), strict=True):
        interval = lpctest.confidence_interval(column, y, covariates=z)
        assert (interval.estimate, interval.high) == pytest.approx((row.estimate, row.high))


@pytest.mark.filterwarnings(f"ignore:For 't'.*{LEFT_IN}")
def test_a_curve_within_subjects(rng):
    subject, t = divmod(np.arange(120), 6)
    pvalues = []
    for _ in range(20):
        x = (t[:, None] - 2.5) ** 2 + rng.normal(size=(120, 3)) + rng.normal(size=(20, 3))[subject]
        data = {"t": t + 0.5, "w": (t - 2.5) ** 2 + rng.normal(size=120)}
        pvalues.append(lpctest.lpc_anova(x, "t + w", data, clusters=subject, **FEW).pvalue["w"])
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.2


@pytest.mark.filterwarnings(f"ignore:.*{LEFT_IN}")
def test_powers_of_a_year(rng):
    z = rng.normal(size=100)
    x, y = 3 * z[:, None] ** 3 + rng.normal(size=(100, 3)), z**3 - 2 * z + rng.normal(size=100) > 0
    assert lpctest.independence_test(x, y, covariates=np.vander(2020 + 2 * z, 4), **FEW).pvalue > 0.05


def test_the_statistics_and_df_keep_their_straight_lines(rng):
    x, y, z = parabola(rng, height=2)
    residuals = naive.huber_residuals(x, np.column_stack([np.ones(72), z]))
    expected = pytest.approx(naive.partial_lpc(naive.angle_gram(residuals), y, z[:, None]), abs=1e-3)
    assert lpctest.independence_test(x, y, covariates=z, **FEW).statistic == expected
    assert lpctest.omnibus_test(x, y, covariates=z, **FEW).views.statistic["angles"] == expected
    assert lpctest.screen(x, y, covariates=z, groups=[0] * 5, **FEW).statistic[0] == expected
    table = lpctest.lpc_anova(x, "a + z", {"a": y, "z": z}, **FEW)
    assert table.statistic["a"] == expected and table.df.tolist() == [1, 1]
    columns = lpctest.screen(x, y, covariates=z, aligned=True, **FEW).statistic
    assert columns.tolist() == pytest.approx([lpctest.lpc(column, y, covariates=z) for column in x.T])


def test_results_say_what_was_allowed_for(rng):
    x, y, z = parabola(rng)
    design = {"covariates": pd.DataFrame({"age": z, "sex": np.arange(72) % 2})}
    result = pickle.loads(pickle.dumps(lpctest.independence_test(x, y, **design, **FEW)))
    for own in (result, result.confidence_interval(), lpctest.omnibus_test(x, y, **design, **FEW)):
        assert own.curves == ("age",) and "a smooth curve in age" in str(own)
    assert result.adjusted_for == ("age", "sex") and result.to_dict()["curves"] == ["age"]
    assert "beside the curves" in lpctest.plot_null(result, ax=Figure().subplots()).get_xlabel()
    for function in (lpctest.pairwise_test, lpctest.screen, lpctest.screen_classes):
        assert function(x, y, **design, **FEW).attrs["curves"] == ["age"]
    table = lpctest.lpc_anova(x, "a + z", {"a": y, "z": z}, confidence_level=0.95, **FEW)
    assert table.columns[-1] == "curves" and table.curves.tolist() == ["z", ""]


def test_a_term_that_is_made_of_the_number_is_still_tested(rng):
    x, _, z = parabola(rng)
    table = lpctest.lpc_anova(x, "z + I(z ** 2)", {"z": z}, **FEW)
    assert table.pvalue["I(z ** 2)"] <= 0.01 and "curves" not in table
    with pytest.warns(UserWarning, match="For 'square': Only a straight line in 'z'"):
        assert lpctest.lpc_anova(x, "z + square", {"z": z, "square": z**2}, **FEW).pvalue["square"] <= 0.01


FUNCTIONS = [
    lpctest.independence_test,
    lpctest.omnibus_test,
    lpctest.pairwise_test,
    lpctest.confidence_interval,
    lpctest.screen,
    lpctest.screen_classes,
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_warns_of_what_no_curve_can_follow(rng, function):
    z, age = rng.uniform(-2, 2, (2, 300))
    x, y = rng.normal(size=(300, 3)), np.argsort(np.argsort(z)) % 2
    options = {"covariates": {"age": age, "dose": z}, "rng": 0}
    function(x * np.exp(z / 2)[:, None] + z[:, None] ** 2 + y[:, None], y, **options)
    with pytest.warns(UserWarning, match=r"still depends on 'dose' after .* bands of it as blocks="):
        function(x + 2 * np.sin(6 * z)[:, None], y, **options)
    with pytest.warns(UserWarning, match="Only a straight line in 'covariate' was allowed for"):
        function(x, np.arange(300) % 3 == 1, covariates=np.arange(300) % 3, rng=0)


def test_many_numbers_in_few_rows_cannot_all_bend(rng):
    with pytest.warns(UserWarning, match="Only a straight line in 'covariate 5', 'covariate 6'"):
        result = lpctest.independence_test(rng.normal(size=28), np.arange(28) % 2, covariates=rng.normal(size=(28, 7)))
    assert len(result.curves) == 5


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.integers(0, 2**32))
def test_the_curves_ignore_the_units_of_a_covariate_and_the_order_of_the_rows(seed):
    rng = np.random.default_rng(seed)
    (x, y, z), order = parabola(rng, 40, 2), rng.permutation(40)
    one = lpctest.confidence_interval(x, y, covariates=z)
    other = lpctest.confidence_interval(x[order], y[order], covariates=3e9 - 1e4 * z[order])
    assert (other.estimate, other.high) == pytest.approx((one.estimate, one.high), abs=1e-3)


@pytest.mark.parametrize("size", [1e12, 1e300])
def test_a_far_value_of_a_covariate(rng, size):
    x, y, z = parabola(rng, 100)
    z[0] = size
    assert lpctest.independence_test(x, y, covariates=z, **FEW).pvalue > 0.05


@pytest.mark.parametrize("function", [lpctest.pairwise_test, lpctest.screen_classes])
def test_small_comparisons_have_no_room_for_curves(rng, function):
    y = np.repeat([0, 1, 2], [5, 5, 100])
    with pytest.warns(UserWarning, match="Only a straight line in 'covariate 1'"):
        function(rng.normal(size=110), y, covariates=rng.normal(size=(110, 2)), reference=0, rng=0)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_an_interaction_that_is_not_adjusted_for(rng, function):
    (u, v), batch = rng.normal(size=(2, 150)), np.arange(150) % 3
    x, options = rng.normal(size=(150, 3)), {"blocks": batch, "covariates": {"u": u, "v": v}, "rng": 0}
    for effect, names in ((u * v, "'u' by 'v'"), ((batch - 1) * v, "'blocks' by 'v'")):
        y = effect + rng.normal(size=150) > 0
        function(x + y[:, None], y, **options)
        with pytest.warns(UserWarning, match=f"depend on the interaction of {names}, which is not"):
            function(x + effect[:, None], y, **options)
