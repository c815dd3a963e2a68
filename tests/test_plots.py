import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import lpctest
from tests import naive
from tests.internals import coordinates, read_sample
from tests.support import FEW_PERMUTATIONS, X0, Y0, shifted


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO())  # text is only parsed when it is drawn


@pytest.mark.parametrize("method", ["asymptotic", "permutation"])
def test_null_is_a_density_with_the_observed_value(rng, ax, method):
    result = lpctest.independence_test(*shifted(rng, 100, 2, shift=0.2), method=method, rng=0)
    assert lpctest.plot_null(result, ax=ax) is ax
    density, edges, _ = ax.patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(1, abs=0.01)
    assert (density * np.diff(edges))[edges[1:] > result.statistic].sum() == pytest.approx(result.pvalue, abs=0.05)
    assert ax.lines[0].get_xdata()[0] == result.statistic


def test_null_of_extreme_results(ax):
    lpctest.plot_null(lpctest.independence_test([7] * 6, Y0), ax=ax)
    lpctest.plot_null(lpctest.independence_test(np.arange(5000), np.arange(5000) < 2000), ax=ax)
    assert "observed" in ax.texts[0].get_text()


def test_ecdf(ax):
    assert lpctest.plot_ecdf([1, 2, 2, 4, 5, np.inf], ["_$a^$"] * 3 + ["b"] * 3, ax=ax) is ax
    assert ax.lines[0].get_xydata()[1:3].tolist() == [[1, 1 / 3], [2, 1]] and ax.lines[1].get_ydata()[-1] == 2 / 3
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_$a^$ (3)", "b (3)"]


def test_screen_shows_the_best_first(rng, ax):
    table = lpctest.screen(*shifted(rng, 40, 30), rng=0)
    assert lpctest.plot_screen(table, top=5, ax=ax) is ax
    assert [bar.get_width() for bar in ax.patches] == table.statistic.nlargest(5).tolist()


def test_pairwise(rng, ax):
    table = lpctest.pairwise_test(*shifted(rng, 60, 1, classes=3, shift=1), rng=0)
    assert lpctest.plot_pairwise(table, ax=ax) is ax
    assert ax.images[0].get_array().compressed().tolist() == table.statistic.tolist()
    assert sum("*" in text.get_text() for text in ax.texts) == sum(table.adjusted_pvalue <= 0.05)


@pytest.mark.parametrize("plot", [lpctest.plot_null, lpctest.plot_screen, lpctest.plot_pairwise])
def test_the_wrong_input_is_named(plot):
    with pytest.raises(TypeError, match="Expected the"):
        plot(X0)


def test_long_names_stay_distinct(ax):
    names = [f"a long name that differs at {letter} and then goes on the same way" for letter in "AB"]
    shown = [text.get_text() for text in lpctest.plot_ecdf(X0, np.repeat(names, 3), ax=ax).get_legend().get_texts()]
    assert "at A" in shown[0] and "at B" in shown[1] and len(shown[0]) < 40


def test_classes_shows_each_ones_best_features(rng, ax):
    y = np.repeat(["$a", "b", "c$"], 30)
    x = pd.DataFrame(rng.normal(size=(90, 5)), columns=["$up^", "down", "null", "null", "b_up"])
    x["$up^"] += 3 * (y == "$a")
    x["down"] -= 5 * (y == "c$")
    x["b_up"] += 2 * (y == "b")
    table = lpctest.screen_classes(x, y, rng=0)
    assert lpctest.plot_classes(table, top=1, ax=ax) is ax
    assert [text.get_text() for text in ax.get_xticklabels()] == ["$up^", "b_up", "down"]
    filled = ax.collections[1]
    colours = dict(zip(map(tuple, filled.get_offsets()), filled.get_array(), strict=True))
    assert colours[2, 2] == table.auc["c$"]["down"] < 0.1 and colours[0, 0] > 0.9
    other = lpctest.plot_classes(table, top=1, direction="down", ax=Figure().subplots())
    assert other.get_xticklabels()[-1].get_text() == "down"
    assert len(lpctest.plot_classes(table, top=9, ax=Figure().subplots()).get_xticks()) == 5
    with pytest.raises(TypeError, match="plot_classes"):
        lpctest.plot_screen(table)
    with pytest.raises(TypeError, match="plot_screen"):
        lpctest.plot_classes(table.loc["b"])


def test_a_class_that_starts_with_an_underscore_is_in_the_legend(ax):
    lpctest.plot_ecdf(X0, ["_a"] * 3 + ["b"] * 3, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a (3)", "b (3)"]


def drawn(ax):
    return np.vstack([np.asarray(collection.get_offsets()) for collection in ax.collections])


def test_ordination_shows_the_leading_axes_of_the_angles(rng, ax):
    x, y = np.round(rng.normal(size=(40, 3)) * [3, 2, 1]), np.arange(40) >= 25
    centring = np.eye(40) - 1 / 40
    gram = naive.angle_gram(x)
    values, vectors = np.linalg.eigh(centring @ gram @ centring / np.trace(centring @ gram))
    lpctest.plot_ordination(x, y, ax=ax)
    assert np.abs(drawn(ax)) == pytest.approx(np.abs(vectors[:, :-3:-1]) * np.sqrt(40 * values[:-3:-1]), abs=1e-6)
    assert f"{values[-1]:.1%}" in ax.get_xlabel() and f"{values[-2]:.1%}" in ax.get_ylabel()


def test_an_outlier_does_not_flatten_the_ordination(rng, ax):
    x, y = rng.normal(size=(100, 5)) + 3 * (np.arange(100) >= 50)[:, None], np.arange(100) >= 50
    x[0] *= 1e9
    first = drawn(lpctest.plot_ordination(x, y, ax=ax))[:, 0]
    assert abs(first[:50].mean() - first[50:].mean()) > 0.5 * np.ptp(first)


def test_landmarks_place_rows_where_the_exact_axes_do(rng, monkeypatch):
    points = read_sample(rng.standard_t(3, (700, 4)) * [4, 2, 1, 1], np.arange(700) % 2).points
    exact = coordinates.ordinate(points)
    monkeypatch.setattr(coordinates, "_LANDMARKS", 256)
    sampled = coordinates.ordinate(points)
    assert sampled.shares == pytest.approx(exact.shares, rel=0.2)
    assert np.abs(np.diag(np.corrcoef(exact.coordinates.T, sampled.coordinates.T), 2)).min() > 0.97


@pytest.mark.parametrize("p", [1, 3])
def test_ordination_of_many_rows_and_classes(rng, ax, p):
    lpctest.plot_ordination(*shifted(rng, 2500, p, classes=20), ax=ax)
    assert len(drawn(ax)) == 2500 and len(ax.texts) == len(ax.get_legend().get_texts()) == 20


def test_the_legend_is_clear_of_the_observed_line():
    figure = Figure((5.5, 3.5), layout="constrained")
    ax = lpctest.plot_null(lpctest.independence_test(range(6), list("aaabbb")), ax=figure.subplots())
    figure.draw_without_rendering()
    assert ax.lines[0].get_window_extent().y1 < ax.get_legend().get_window_extent().y0


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_the_colour_bar_stays_beside_its_matrix():
    figure = Figure((6, 7), layout="constrained")
    above, below = figure.subplots(2)
    lpctest.plot_pairwise(lpctest.pairwise_test(range(6), list("aaabbb")), ax=above)
    lpctest.plot_ecdf(range(6), ["a long name for a class"] * 3 + ["b"] * 3, ax=below)
    figure.draw_without_rendering()
    assert 0 < above.images[0].colorbar.ax.get_window_extent().x0 - above.get_window_extent().x1 < 30


def test_the_omnibus_figure_marks_the_views_that_saw_it(rng):
    y = np.arange(100) % 2
    result = lpctest.omnibus_test(rng.normal(size=(100, 50)) * (1 + 0.15 * y[:, None]), y, n_resamples=999, rng=0)
    bars = lpctest.plot_omnibus(result, ax=Figure().subplots()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx(-np.log10(result.views.adjusted_pvalue))
    assert [bar.get_facecolor() == bars[2].get_facecolor() for bar in bars] == list(
        result.views.adjusted_pvalue <= 0.05
    )
    with pytest.raises(TypeError, match="result of spread_test"):
        lpctest.plot_spread(result)


def test_the_spread_figure_draws_each_median_and_keeps_names_as_text(rng):
    y = np.repeat(["$5 to $10", "b"], 20)
    result = lpctest.spread_test(rng.normal(size=(40, 2)) * np.repeat([1, 1e4], 20)[:, None], y, n_resamples=9)
    ax = lpctest.plot_spread(result, ax=Figure().subplots())
    assert [line[0, 0] for line in ax.collections[1].get_segments()] == result.spreads.tolist()
    assert ax.get_xscale() == "log" and not ax.get_yticklabels()[0].get_parse_math()


@pytest.mark.parametrize("reference", [None, "$0"])
def test_pairs_with_intervals_are_ranked_by_their_estimates(rng, ax, reference):
    x, y = shifted(rng, 90, 2, classes=3)
    table = lpctest.pairwise_test(x, [f"${code}" for code in y], reference=reference, confidence_level=0.95, rng=0)
    lines, dots = lpctest.plot_pairwise(table, ax=ax).collections
    ranked = table.sort_values("estimate", ascending=False)
    assert np.array(lines.get_segments())[:, :, 0].tolist() == ranked[["low", "high"]].to_numpy().tolist()
    assert dots.get_offsets()[:, 0].tolist() == ranked.estimate.tolist()
    assert ax.get_yticklabels()[0].get_text() == ("$2" if reference else "$0 and $2")


def test_a_screen_with_intervals_draws_them(rng, ax):
    table = lpctest.screen(*shifted(rng, 90, 8), confidence_level=0.95, rng=0)
    lines, _ = lpctest.plot_screen(table, top=3, ax=ax).collections
    best = table.sort_values("rank").head(3)
    assert np.array(lines.get_segments())[:, :, 0].tolist() == best[["low", "high"]].to_numpy().tolist()


def test_classes_with_intervals_have_rings(rng, ax):
    table = lpctest.screen_classes(*shifted(rng, 90, 1, shift=2), confidence_level=0.95, rng=0)
    _, dots, inner, outer = lpctest.plot_classes(table, ax=ax).collections[:4]
    assert np.all(inner.get_sizes() < dots.get_sizes()) and np.all(dots.get_sizes() < outer.get_sizes())


@pytest.mark.parametrize("goal", [{"power": 0.8}, {"n_samples": 150}])
@pytest.mark.parametrize("shift", [0, 1])
def test_the_power_curve_passes_through_the_plan(ax, goal, shift):
    y = np.arange(100) % 2
    plan = lpctest.power_analysis(np.arange(100) // 2 + 12 * shift * y, y, **goal)
    rows, power = lpctest.plot_power(plan, ax=ax).lines[0].get_data()
    if np.isfinite(plan.n_samples):
        assert np.interp(plan.n_samples, rows, power) == pytest.approx(plan.power, abs=0.01)
    assert np.all(np.diff(power) >= 0) and ax.collections[0].get_paths()[0].vertices[:, 1].max() > 0.99
