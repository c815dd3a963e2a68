"""Intervals under strata, clusters, blocks, covariates and trends."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lpctest
from tests import naive
from tests.internals import (
    EXACT,
    DesignArguments,
    Layout,
    Residuals,
    Route,
    Within,
    _regress,
    errors_under_design,
    independent_units,
    observe,
    projections,
    read_sample,
    response_of,
    vertices,
)
from tests.internals import interval as fitting
from tests.support import designs_of, limits, study

ROWS = np.arange(120)
DESIGNS = designs_of(120)


def distances(x):
    """The mean angles, up to a factor."""
    g = naive.centred_angles(x).astype(float)
    return np.diag(g)[:, None] + np.diag(g) - 2 * g


def fitted(x, y, scores=None, **design):
    sample = read_sample(x, y, design=DesignArguments(**design), scores=scores)
    points, hypothesis = Residuals.of(sample.points, sample.hypothesis.terms).curved, sample.hypothesis
    response = response_of(observe(points, sample.labels, EXACT, None)[0])
    return points.values, response, Layout(hypothesis, independent_units(hypothesis))


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("n", [30, 700])
def test_products_are_those_of_the_matrix(rng, p, n):
    x, groups = np.round(rng.normal(size=(n, p)), 1), rng.integers(4, size=n).astype(np.int32)
    sample, vectors = read_sample(x, groups), rng.normal(size=(2, n))
    geometry = observe(sample.points, sample.labels, EXACT, None)[0]
    matrix = geometry.products.summed_distances(*[np.arange(n, dtype=np.int32)] * 2)
    within, whole = geometry.products.distance_products([Within(vectors, groups), Within(vectors, 0 * groups)])
    assert whole == pytest.approx(vectors @ matrix, abs=1e-9 * matrix.max())
    assert within == pytest.approx(vectors @ (matrix * (groups[:, None] == groups)), abs=1e-9 * matrix.max())


@pytest.mark.parametrize("route", [Route("vertices", 8), Route("projections", 8)])
def test_so_are_those_of_a_matrix_that_is_not_held(rng, monkeypatch, route):
    monkeypatch.setattr(vertices, "MOST_HELD", 10)
    monkeypatch.setattr(projections, "SPECTRUM_ROWS", 20)
    groups, vectors = rng.integers(4, size=600).astype(np.int32), rng.normal(size=(2, 600))
    sample = read_sample(rng.normal(size=(600, 3)), groups)
    geometry = observe(sample.points, sample.labels, route, rng)[0]
    matrix = geometry.products.summed_distances(*[np.arange(600, dtype=np.int32)] * 2)
    (within,) = geometry.products.distance_products([Within(vectors, groups)])
    assert within == pytest.approx(vectors @ (matrix * (groups[:, None] == groups)), abs=1e-9 * matrix.max())


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "large strata"])
def test_the_regression_is_that_of_the_whole_matrices(rng, name, p):
    y, design = DESIGNS[name]
    residuals, response, layout = fitted(study(rng, y, p), y, **design)
    terms, q, fit = layout.hypothesis.projection, layout.contrasts.T, _regress(response, layout)
    g, leaves = -distances(residuals), np.array([terms.residuals(row) for row in np.eye(120)])
    g *= fit.mean_distance / -g.mean()
    full, members = leaves - q @ q.T, layout.units.codes == np.unique(layout.units.codes)[:, None]
    scores = [np.trace((q.T * rows) @ full @ g @ full @ (q.T * rows).T) for rows in members]
    kept = [np.trace((q.T * rows) @ full @ (q.T * rows).T) / np.sum(q[rows] ** 2) for rows in members]
    close = {"rel": 1e-6, "abs": 1e-9 * fit.total.sum()}
    assert fit.total[0] == pytest.approx(members @ np.diag(leaves @ g @ leaves), **close)
    assert fit.fitted[0] == pytest.approx(members @ np.diag(q @ q.T @ g @ q @ q.T), **close)
    assert fit.crossed[0] == pytest.approx(members @ np.diag(q @ q.T @ g @ full), **close)
    assert fit.scores[0] == pytest.approx(scores, **close)
    assert 1 - layout.leverages == pytest.approx(kept)


@pytest.mark.parametrize("p", [1, 5])
def test_pairs_are_a_one_sample_u_statistic(rng, p):
    """Its kernel compares two pairs' differences, and its jackknife leaves out a pair."""
    y, design = DESIGNS["pairs"]
    residuals, response, layout = fitted(study(rng, y, p), y, **design)
    signs = np.kron(np.eye(60), [1, -1])
    kernel = -signs @ distances(residuals) @ signs.T

    def ratio(kept):
        own = kernel[np.ix_(kept, kept)]
        return (own.sum() - np.trace(own)) / (len(own) - 1) / np.trace(own)

    errors, without = errors_under_design(response, layout).errors, [ratio(np.arange(60) != u) for u in range(60)]
    assert errors.estimate == pytest.approx(ratio(np.ones(60, bool)), rel=0.03)  # the pairs' own vertices
    assert errors.variance == pytest.approx(59 * np.var(without), rel=0.1)
    pairs = kernel - np.diag(np.diag(kernel))
    assert errors.null_variance == pytest.approx(2 * np.sum(pairs**2) / (59 * np.trace(kernel)) ** 2, rel=0.25)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_large_study_estimates_its_own_statistic(rng, name):
    y, design = designs_of(24_000)[name]
    x = study(rng, y, 1)
    result = lpctest.independence_test(x, y, method="permutation", n_resamples=1, **design)
    interval = result.confidence_interval()
    assert interval.estimate == pytest.approx(result.statistic, rel=0.01)
    assert 0.85 * result.statistic < interval.low < interval.estimate < interval.high < 1.15 * result.statistic


@pytest.mark.parametrize("name", ["pairs", "batches", "clusters"])
@pytest.mark.parametrize("shift", [0, 1])
def test_it_covers_and_has_little_bias(rng, name, shift):
    def interval(n):
        y, design = designs_of(n)[name]
        shared = rng.normal(size=n)[design.get("clusters", np.arange(n))]
        return lpctest.confidence_interval(rng.normal(size=n) + shared + shift * y, y, **design)

    truth = shift and interval(120_000).estimate
    estimates, lows, highs = np.transpose([limits(interval(120)) for _ in range(200)])
    assert np.mean((lows <= truth) & (truth <= highs)) > 0.89
    if shift:
        assert abs(estimates.mean() - truth) < 0.35 * estimates.std()
        assert np.mean(highs - lows) < 1.35 * 3.92 * estimates.std()


def test_few_rows_of_many_columns_keep_the_variance_of_an_effect(rng):
    """Their residuals often show a third moment below 0, which would leave the null's variance alone."""
    y, z = np.arange(30) % 2, rng.normal(size=(30, 2))
    for _ in range(20):
        x = rng.normal(size=(30, 200)) + 0.25 * y[:, None]
        errors, _ = errors_under_design(*fitted(x, y, covariates=z)[1:])
        # The null's noise is worth an LPC of at most 1/n, since the leading eigenvalues are at least Σν².
        most_noise = errors.null_variance * errors.n / (2 * errors.norm**2)
        assert errors.error_model().slope * (1 + 1e-6) >= errors.variance / (errors.estimate + most_noise)


def test_matched_sets_do_not_overstate_the_effect(rng):
    """A case and two controls are more even than chance, by the one pair in 20 that lies within a set."""

    def mean_estimate(n_sets, n_columns):
        sets, members = divmod(np.arange(3 * n_sets), 3)
        x = rng.normal(size=(len(sets), n_columns)) + 2 * (members == 0)[:, None]
        return lpctest.screen(x, members == 0, strata=sets, method=None, confidence_level=0.95).estimate.mean()

    assert mean_estimate(20, 4000) == pytest.approx(mean_estimate(4000, 20), rel=0.05)


def test_copies_of_a_subjects_row_add_nothing(rng):
    y = np.arange(60) % 2
    x = study(rng, y, 3)
    copied = lpctest.confidence_interval(np.repeat(x, 5, axis=0), np.repeat(y, 5), clusters=np.arange(300) // 5)
    assert limits(copied) == pytest.approx(limits(lpctest.confidence_interval(x, y)), rel=0.12)


@given(st.integers(0, 2**32), st.sampled_from(list(DESIGNS)), st.sampled_from([1, 3]))
def test_it_ignores_the_order_of_the_rows_the_units_of_x_and_the_names_of_the_classes(seed, name, p):
    rng = np.random.default_rng(seed)
    y, design = DESIGNS[name]
    x, order = study(rng, y, p), rng.permutation(120)
    moved = {key: value[::-1] if key == "scores" else value[order] for key, value in design.items()}
    other = lpctest.confidence_interval(7 - 3 * x[order], -y[order], **moved)
    assert limits(other) == pytest.approx(limits(lpctest.confidence_interval(x, y, **design)), abs=1e-6)


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("name", DESIGNS)
def test_a_result_has_the_same_interval_and_keeps_it(rng, name, p):
    y, design = DESIGNS[name]
    x = study(rng, y, p)
    result = lpctest.independence_test(x, y, rng=0, **design)
    for correction in (True, False):
        expected = lpctest.confidence_interval(x, y, 0.9, correction=correction, **design)
        assert pickle.loads(pickle.dumps(result)).confidence_interval(0.9, correction=correction) == expected


@pytest.mark.parametrize("route", [{"n_vertices": 30}, {"n_projections": 200}])
def test_sampling_gives_about_the_same_interval(rng, route):
    y, design = DESIGNS["clusters in batches"]
    x = study(rng, y, 3)
    exact, sampled = (lpctest.confidence_interval(x, y, rng=0, **design, **own) for own in ({}, route))
    assert limits(sampled) == pytest.approx(limits(exact), abs=0.015) and sampled.projection_error > 0


def test_large_strata_leave_the_plain_interval(rng):
    y, design = DESIGNS["large strata"]
    x = study(rng, y, 2)
    assert lpctest.confidence_interval(x, y, **design) == lpctest.confidence_interval(x, y)


@pytest.mark.parametrize(
    ("design", "name", "total"),
    [
        ({"blocks": ROWS // 8}, "row", 120),
        ({"blocks": ROWS // 6}, "block", 20),
        ({"covariates": (ROWS // 4).astype(str)}, "'covariate' level", 30),
        ({"strata": ROWS // 4}, "stratum", 30),
        ({"clusters": ROWS // 2, "blocks": ROWS % 2}, "subject", 60),
        ({"clusters": ROWS // 2, "blocks": ROWS // 12}, "block", 10),
        ({"blocks": np.minimum(ROWS // 2, 35)}, "row", 120),
    ],
)
def test_the_units(design, name, total):
    hypothesis = read_sample(
        ROWS, ROWS // 2 % 2 if "clusters" in design else ROWS % 2, design=DesignArguments(**design)
    ).hypothesis
    units = independent_units(hypothesis)
    assert (units.name, len(np.unique(units.codes))) == (name, total)


@pytest.mark.parametrize(
    ("y", "design", "message"),
    [
        (ROWS // 10 % 2, {"clusters": ROWS // 10}, "Class 0 has only 6 subjects"),
        (ROWS % 2, {"blocks": ROWS // 2}, None),
        (ROWS[:24] % 2, {"blocks": ROWS[:24] // 2}, "The comparison has only 12 blocks"),
        (np.where(ROWS < 10, ROWS, ROWS // 2) % 2, {"blocks": ROWS // 2}, "The comparison has only 5 blocks"),
        (np.minimum(ROWS, 59) % 2, {"clusters": np.minimum(ROWS, 59)}, "as much as 2 subjects of equal size"),
        (ROWS[:24] % 2, {"strata": ROWS[:24] // 2}, "The comparison has only 12 strata"),
    ],
)
def test_few_units_give_a_warning(rng, recwarn, y, design, message):
    lpctest.confidence_interval(rng.normal(size=len(y)), y, **design)
    assert [message in str(warning.message) for warning in recwarn] == [True] * bool(message)


@pytest.mark.parametrize("p", [1, 2])
def test_x_that_the_terms_explain_has_only_an_upper_limit(p):
    interval = lpctest.confidence_interval(np.repeat(ROWS[:, None] // 2, p, axis=1), ROWS % 2, blocks=ROWS // 2)
    assert limits(interval) == pytest.approx((0, 0, 1 - 0.05 ** (1 / 60)))


def test_classes_that_are_single_points_do_not_get_an_empty_interval():
    interval = lpctest.confidence_interval(ROWS // 2 + 0.5 * (ROWS % 2), ROWS % 2, blocks=ROWS // 2)
    assert 0.8 < interval.low < 0.99 and interval.estimate == pytest.approx(1)


def test_one_subject_in_each_class_says_nothing(rng):
    with pytest.warns(UserWarning, match="There is no estimate"):
        interval = lpctest.confidence_interval(rng.normal(size=120), ROWS // 60, clusters=ROWS // 60)
    assert (interval.low, interval.high) == (0, 1) and np.isnan(interval.estimate)


def test_a_test_leaves_a_costly_interval_undone(rng, monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_PRODUCTS_UNASKED", 10)
    y, design = DESIGNS["batches"]
    with pytest.raises(ValueError, match="Call confidence_interval with the same"):
        lpctest.independence_test(study(rng, y, 1), y, **design).confidence_interval()
