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


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_an_adjusted_ordination_draws_the_coordinates_with_a_second_factor(rng, ax):
    (x, y), batch = shifted(rng, 40, 3), pd.Series(np.arange(40) // 20, name="batch")
    lpctest.plot_ordination(x, y, blocks=batch, style=np.array(["f", "m"])[np.arange(40) % 2], ax=ax)
    drawn = np.vstack([np.asarray(own.get_offsets()) for own in ax.collections])
    assert np.sort(drawn[:, 0]) == pytest.approx(np.sort(lpctest.ordination(x, blocks=batch).axis_1))
    assert len(ax.collections) == 4 and legend_of(ax) == ["0 (20)", "1 (20)", "style: f (20)", "style: m (20)"]
    assert "batch" in ax.get_title()


def test_an_ellipse_holds_most_of_its_class(rng, ax):
    x, y = shifted(rng, 400, 10, shift=1)
    lpctest.plot_ordination(x, y, ellipses=True, ax=ax)
    places = lpctest.ordination(x).to_numpy()
    for code, ellipse in enumerate(ax.patches):
        inside = np.linalg.norm(ellipse.get_patch_transform().inverted().transform(places), axis=1) < 1
        assert inside[y == code].mean() > 0.9 > 0.5 > inside[y != code].mean()
    assert len(ax.patches) == 2


def test_an_arrow_points_where_its_feature_rises(rng, ax):
    y = np.arange(60) % 2
    x = pd.DataFrame(rng.normal(size=(60, 3)) + np.outer(y, [0, 8, 0]), columns=["a", "$moved", "c"]).assign(flat=1)
    lpctest.plot_ordination(x, y, arrows=9, ax=ax)
    names = {text.get_text(): text.get_position()[0] for text in ax.texts if text.get_text()}
    assert set(names) == {"a", "$moved", "c"} and names["$moved"] * lpctest.ordination(x).axis_1[y == 1].mean() > 0


def test_numeric_classes_are_listed_and_shaded_in_their_order(rng, ax):
    lpctest.plot_ordination(rng.normal(size=(12, 2)), ["10", "2", "0.5"] * 4, ax=ax)
    assert legend_of(ax) == ["0.5 (4)", "2 (4)", "10 (4)"]
    assert np.all(np.diff([sum(own.get_color()[:3]) for own in ax.get_legend().get_lines()]) > 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"style": np.arange(30)}, "style has 30 levels"),
        ({"arrows": -1}, "arrows"),
        ({"arrows": 1}, "no features"),
    ],
)
def test_what_an_ordination_cannot_draw(ax, options, message):
    with pytest.raises(ValueError, match=message):
        lpctest.plot_ordination(1 - np.eye(30), np.arange(30) % 2, ax=ax, metric="precomputed", **options)


WEEK, DOSE = np.repeat([8, 2], 60), np.arange(120) % 3


def test_pairs_by_level_are_a_matrix_or_lines_along_the_levels(rng, ax):
    x = rng.normal(size=120) + 3 * DOSE * (WEEK == 8)
    table = lpctest.pairwise_test(x, DOSE, by=WEEK, confidence_level=0.95, rng=0)
    matrix = lpctest.plot_pairwise(table.drop(columns=["estimate", "low", "high"]), ax=Figure().subplots()).images[0]
    assert matrix.get_array().T.ravel().tolist() == table.statistic.tolist()
    lpctest.plot_pairwise(table, ax=ax)
    assert [own.get_text() for own in ax.get_xticklabels()] == ["2", "8"] and legend_of(ax)[2] == "1 and 2"
    assert ax.lines[2].get_ydata().tolist() == table.estimate[[2, 5]].tolist()


def test_a_screen_by_level_shows_each_levels_best(rng, ax):
    moved = np.outer(DOSE * (WEEK == 2), [0, 3, 0, 0]) + np.outer(DOSE * (WEEK == 8), [0, 0, 0, 3])
    table = lpctest.screen(pd.DataFrame(rng.normal(size=(120, 4)) + moved, columns=list("abcd")), DOSE, by=WEEK, rng=0)
    lpctest.plot_screen(table, top=2, ax=ax)
    assert [own.get_text() for own in ax.get_yticklabels()] == ["b", "d"]
    assert ax.images[0].get_array().tolist() == table.statistic.unstack(0).loc[["b", "d"]].to_numpy().tolist()
    assert [own.get_text().endswith("*") for own in ax.texts] == [True, False, False, True]
