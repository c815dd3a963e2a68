import pickle
from unittest import mock

import numpy as np
import pytest

import lpctest
from lpctest import independence_test as run_test
from tests import naive
from tests.internals import Sampling, costs, read_sample, vertex_matrix, vertices
from tests.support import shifted

DATA = {
    "Cauchy": lambda rng: rng.standard_cauchy((150, 3)),
    "wide": lambda rng: rng.normal(size=(141, 300)),
    "tied": lambda rng: rng.poisson(0.5, (150, 3)),
    "far clusters": lambda rng: rng.normal(size=(150, 3)) + 1e9 * (np.arange(150) % 2)[:, None],
    "vast outlier": lambda rng: rng.normal(size=(150, 3)) * np.where(np.arange(150) == 7, 1e200, 1)[:, None],
    "offset and tiny": lambda rng: 2**62 + rng.integers(50, size=(150, 2)),
}


def sampled(x, y, count):
    sample = read_sample(x, y)
    geometry, observation = vertices.observe_vertices(sample.points, sample.labels, count, np.random.default_rng(0))
    return geometry, observation, geometry.source.vertices


def naive_sums(x, chosen):
    """By pair and vertex, with π/2 for a vertex on one end."""
    x = naive.rows(x)
    equal = (x[:, None] == x).all(axis=2)
    on_an_end = equal[:, None, chosen] | equal[None, :, chosen]
    return np.where(on_an_end, np.pi / 2, naive.angles(x)[:, :, chosen]).astype(float) * ~equal[:, :, None]


def naive_statistic(sums, y):
    return 1 - sum(sums[np.ix_(own, own)].sum(axis=(0, 1)) / own.sum() for own in naive.members(y)) / (
        sums.sum(axis=(0, 1)) / len(y)
    )


@pytest.mark.parametrize("data", DATA)
def test_the_pass_matches_its_naive_twin(rng, data):
    x = DATA[data](rng)
    y, n = rng.integers(3, size=len(x)), len(x)
    geometry, observation, chosen = sampled(x, y, 7)
    by_vertex = naive_sums(x, chosen)
    sums, totals = by_vertex.sum(axis=2), by_vertex.sum(axis=(0, 1))
    assert observation.statistic == pytest.approx(naive_statistic(sums, y), abs=1e-6)
    deviations = (naive_statistic(by_vertex, y) - observation.statistic) * totals / totals.sum()
    variance = np.var(deviations, ddof=1) * (1 / 84 - 1 / n) + np.mean(np.diff(deviations) ** 2) / 2 * (1 / 7 - 1 / 84)
    assert observation.projection_error == pytest.approx(7 * np.sqrt(variance), rel=0.01)
    means = sums.sum(axis=1) / (n - 2)
    centred = (sums - means - means[:, None] + sums.sum() / (n - 1) / (n - 2)) * (1 - np.eye(n)) / (sums.sum() / n)
    assert geometry.moments.off_diagonal == pytest.approx(np.sum(centred**2), rel=1e-4)
    assert geometry.moments.diagonal == pytest.approx(geometry.products.moments.diagonal, rel=1e-3)
    assert geometry.moments.kurtosis == pytest.approx(geometry.products.moments.kurtosis, rel=0.25)


@pytest.mark.parametrize("data", ["Cauchy", "tied"])
@pytest.mark.parametrize("kept_rows", [0, 100, 150])
def test_permutations_need_no_matrix(rng, monkeypatch, data, kept_rows):
    x = DATA[data](rng)
    labellings, contrasts = rng.integers(3, size=(9, 150), dtype=np.int32), rng.normal(size=(2, 150, 20))
    contrasts, held = contrasts - contrasts.mean(axis=1, keepdims=True), sampled(x, labellings[0], 5)[0]
    expected = held.statistics(labellings, 3), held.products.quadratic_forms(contrasts)
    monkeypatch.setattr(vertices, "MOST_HELD", 0)
    monkeypatch.setattr(vertex_matrix, "_SIDE", 50)
    monkeypatch.setattr(vertex_matrix, "_KEPT_ROWS", kept_rows)
    tiled = sampled(x, labellings[0], 5)[0]
    assert tiled.statistics(labellings, 3) == pytest.approx(expected[0], abs=1e-7)
    with mock.patch.object(tiled.source, "block", wraps=tiled.source.block) as block:
        assert tiled.products.quadratic_forms(contrasts) == pytest.approx(expected[1], abs=1e-6)
    assert block.call_count == {0: 6, 100: 3, 150: 0}[kept_rows]  # only those that were not kept are made again


def test_all_but_one_vertex_is_nearly_exact(rng):
    x, y = shifted(rng, 400, 4, classes=3, shift=0.2)
    exact, close = run_test(x, y), run_test(x, y, n_vertices=399, rng=0)
    assert close.statistic == pytest.approx(exact.statistic, rel=2e-3)
    assert close.log_pvalue == pytest.approx(exact.log_pvalue, rel=0.1)
    assert close.confidence_interval().to_dict() == pytest.approx(exact.confidence_interval().to_dict(), abs=3e-4)
    assert run_test(x, y, n_vertices=400) == exact


def test_the_error_covers_the_spread_between_draws_and_widens_the_interval(rng):
    x, y = shifted(rng, 300, 3, shift=1)
    results = [run_test(x, y, n_vertices=16, rng=rng) for _ in range(150)]
    statistics, errors = np.transpose([(result.statistic, result.projection_error) for result in results])
    missed = np.sqrt(np.mean((statistics - lpctest.lpc(x, y)) ** 2))
    assert missed < np.sqrt(np.mean(errors**2)) < 3 * missed
    widths = [interval.high - interval.low for interval in (own.confidence_interval() for own in results)]
    exact = lpctest.confidence_interval(x, y)
    assert np.mean(widths) > 1.2 * (exact.high - exact.low)


def test_chosen_vertices_err_far_less_than_random_ones(rng, monkeypatch):
    x, y = rng.normal(size=(600, 5)), np.arange(600) % 2
    x[y == 1] *= 2
    errors = []
    for pool in (vertices._POOL_PER_VERTEX, 1):
        monkeypatch.setattr(vertices, "_POOL_PER_VERTEX", pool)
        found = np.array([lpctest.lpc(x, y, n_vertices=32, rng=rng) for _ in range(40)])
        errors.append(np.sqrt(np.mean((found - lpctest.lpc(x, y)) ** 2)))
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize(
    ("n", "p", "route"),
    [
        (100, 10, "exact"),
        (1000, 1, "exact"),
        (1000, 10, "vertices"),
        (9000, 99, "vertices"),
        (99_000, 5, "projections"),
    ],
)
def test_the_route_follows_the_data(rng, n, p, route):
    points = read_sample(*shifted(rng, n, p)).points
    assert Sampling(approximate=True).route(points).name == route and Sampling().route(points).name == "exact"


def test_few_distinct_rows_stay_exact(rng):
    x, y = rng.integers(3, size=(5000, 3)), np.arange(5000) % 2
    assert run_test(x, y, approximate=True, rng=0) == run_test(x, y, rng=0)


def test_every_function_takes_the_same_route_and_says_so(rng):
    x, y = shifted(rng, 600, 20, shift=0.1)
    result = run_test(x, y, approximate=True, rng=1)
    assert (result.route, result.route_size) == ("vertices", 32) and "from 32 sampled vertices" in str(result)
    assert (
        lpctest.lpc(x, y, approximate=True, rng=1)
        == result.statistic
        == lpctest.pairwise_test(x, y, approximate=True, rng=1).statistic[0]
    )
    assert lpctest.confidence_interval(x, y, n_vertices=32, rng=1) == result.confidence_interval()
    assert pickle.loads(pickle.dumps(result)) == result
    with lpctest.options(threads=1):
        assert run_test(x, y, approximate=True, rng=1) == result
    with pytest.raises(ValueError, match="Pass one of them"):
        run_test(x, y, n_vertices=8, n_projections=8)
    with pytest.raises(ValueError, match="n_vertices must be a positive integer"):
        lpctest.lpc(x, y, n_vertices=0)


@pytest.mark.parametrize("design", [{}, {"blocks": np.arange(600) % 3}])
def test_approximate_draws_only_what_it_needs(rng, design):
    x, y = rng.standard_cauchy((600, 20)), np.arange(600) < 6
    null, full = (
        run_test(x, y, approximate=True, method=method, rng=0, **design) for method in ("auto", "permutation")
    )
    assert null.n_resamples < 2000 < full.n_resamples and null.pvalue == 40 / null.n_resamples
    assert null.pvalue == pytest.approx(full.pvalue, rel=0.5)
    y = np.arange(600) < (15 if design else 8)
    strong = run_test(x + 300 * y[:, None], y, approximate=True, rng=0, **design)
    assert strong.method == "tail" and strong.n_resamples == 256 and strong.pvalue < 1e-4
    assert (
        "0 permutations" not in str(strong).replace(f"{strong.n_resamples or 1:,} perm", "")
        and strong.null_density()[0].any()
    )


def test_a_long_exact_call_says_so_first(rng, monkeypatch):
    monkeypatch.setattr(costs, "WORTH_A_WARNING", 1e-4)
    for function in (lpctest.lpc, run_test):
        with pytest.warns(UserWarning, match="will take about .* approximate=True"):
            function(*shifted(rng, 300, 2))
