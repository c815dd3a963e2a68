"""Under clusters, the subjects are tested: against a naive twin, and where their sizes follow the label."""

import numpy as np
import pytest
from scipy import sparse, stats

import lpctest
from lpctest import independence_test as run_test
from tests.internals import (
    GINI,
    KERNEL_GINI,
    DesignArguments,
    Route,
    exact_geometry,
    geometry_test,
    observe,
    read_sample,
)
from tests.internals import subjects as pooling
from tests.internals import vertices as sampling
from tests.support import FEW_PERMUTATIONS

FEW_DRAWS = {"method": "permutation", "n_resamples": 99}


def repeated(rng, sizes, p, share=0.5):
    subjects = np.repeat(np.arange(len(sizes)), sizes)
    own = rng.normal(size=(len(sizes), p))[subjects]
    return share**0.5 * own + (1 - share) ** 0.5 * rng.normal(size=(len(subjects), p)), subjects


def naive_t(products, likeness, sizes, classes, terms, is_matrix):
    """The formulas of the manual, with every matrix written out."""
    weights = sizes / (1 + (sizes - 1) * likeness)
    roots = np.sqrt(weights)
    outside = np.eye(len(sizes)) - (roots[:, None] * terms) @ np.linalg.pinv(roots[:, None] * terms)
    gram = outside @ (products * np.outer(roots, roots)) @ outside
    centred = gram - outside * np.linalg.solve(outside**2, np.diag(gram)) @ outside
    spreads = (np.sum(centred**2, axis=1) if is_matrix else np.diag(gram)) / np.diag(outside)
    line = np.polyval(np.polyfit(1 / sizes, spreads, 1, w=roots), 1 / sizes) / np.average(spreads, weights=weights)
    left = outside @ (roots[:, None] * np.eye(classes.max() + 1)[classes])
    labels = left @ np.linalg.pinv(left, rcond=1e-9)
    pairs, line = labels**2 - np.diag(np.diag(labels) ** 2), np.maximum(line, 0)
    return np.sum(centred * labels) / np.sqrt(max(pairs.sum(), line @ pairs @ line))


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("p", [1, 3])
def test_the_statistic_is_that_of_the_manual(rng, monkeypatch, n_classes, adjusted, p):
    sizes, classes, sites = rng.integers(1, 7, 30), np.arange(30) % n_classes, np.arange(30) // 15
    (x, subjects), age = repeated(rng, sizes, p), rng.normal(size=30)
    x = np.maximum(x, 0)
    design = {"blocks": sites[subjects], "covariates": age[subjects]} if adjusted else {}
    sample = read_sample(x, classes[subjects], design=DesignArguments(clusters=subjects, **design))
    means = np.eye(30)[subjects] / sizes
    if p == 1:
        geometry, scores = exact_geometry(sample.points), (stats.rankdata(x[:, 0]) - 0.5) / len(x)
        features = means.T @ (np.cos(np.pi * np.outer(scores, np.arange(1, 9))) / np.arange(1, 9))
        ratio = stats.f_oneway(*(scores[subjects == own] for own in range(30))).statistic
        typical = (len(x) - np.sum(sizes**2) / len(x)) / 29
        products, likeness = features @ features.T, (ratio - 1) / (ratio - 1 + typical)
    else:
        geometry, distances = GINI.geometry(sample.points, 1.0), np.linalg.norm(x[:, None] - x, axis=2)
        same, products = subjects[:, None] == subjects, -means.T @ distances @ means
        products /= -products.mean()
        likeness = 1 - distances[same & ~np.eye(len(x), dtype=bool)].mean() / distances[~same].mean()
    terms = (
        np.column_stack([np.eye(2)[sites], age, means.T @ sample.hypothesis.projection.bends.T])
        if adjusted
        else np.ones((30, 1))
    )
    expected = naive_t(products, likeness, sizes, classes, terms, p > 1)

    def found():
        return geometry_test(geometry, sample.hypothesis, 0.0, 0).engine.statistic.thresholds[0]

    if adjusted:  # the U-centring settles slowly for the subjects at the ends of a curve
        assert found() == pytest.approx(expected, abs=0.03)
        monkeypatch.setattr(pooling, "_ITERATIONS", 1000)
    assert found() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", ["column", "kernel", "vertices", "projections"])
def test_every_geometry_sums_its_own_dissimilarities(rng, kind, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_HELD", 0)
    n = 2100 if kind == "projections" else 300
    sample = read_sample(rng.integers(9, size=(n, 1 if kind == "column" else 3)), np.arange(n) % 2)
    if kind in ("column", "kernel"):
        geometry = (GINI if kind == "column" else KERNEL_GINI).geometry(sample.points, 9.0)
    else:
        geometry = observe(sample.points, sample.labels, Route(kind, 6), rng)[0]
    groups = rng.integers(5, size=n).astype(np.int32)
    sums = geometry.products.summed_distances(groups, groups)
    statistic = 1 - np.sum(np.diag(sums) / np.bincount(groups)) / (sums.sum() / n)
    assert statistic == pytest.approx(geometry.statistics(groups[None], 5)[0], abs=1e-6)
    assert geometry.products.summed_distances(
        groups, np.where(groups < 2, groups, -1).astype(np.int32)
    ) == pytest.approx(sums[:, :2])


def test_one_class_may_have_the_repeated_measures(rng):
    samples = (repeated(rng, [4] * 6 + [1] * 40, 30) for _ in range(300))
    pvalues = np.array([run_test(x, own < 6, clusters=own, rng=rng, **FEW_DRAWS).pvalue for x, own in samples])
    assert 0.02 < np.mean(pvalues <= 0.05) < 0.1  # permuting the rows' statistic gives 0.2


@pytest.mark.parametrize("counts", [False, True])
def test_a_screen_holds_its_level_when_sizes_follow_the_label(rng, counts):
    x, subjects = repeated(rng, [4] * 6 + [1] * 40, 3000)
    x = sparse.csc_array(rng.poisson(0.15 * np.exp(x))) if counts else x
    assert 0.02 < np.mean(lpctest.screen(x, subjects < 6, clusters=subjects, rng=0).pvalue <= 0.05) < 0.075


def test_a_shift_is_found_when_sizes_follow_the_label(rng):
    samples = (repeated(rng, [6] * 8 + [1] * 24, 30) for _ in range(40))
    results = [
        run_test(x + 0.35 * (own < 8)[:, None], own < 8, clusters=own, rng=rng, **FEW_DRAWS) for x, own in samples
    ]
    assert np.mean([result.pvalue <= 0.05 for result in results]) > 0.6


def test_the_statistic_stays_the_rows_and_the_figure_shows_the_subjects(rng):
    x, subjects = repeated(rng, [3] * 12, 2)
    x, y = x + 3 * (subjects < 6)[:, None], subjects < 6
    result = run_test(x, y, clusters=subjects)
    assert (result.statistic, result.pvalue) == (pytest.approx(lpctest.lpc(x, y)), 2 / 924)
    assert result._tested == ("the subjects' statistic", pytest.approx(result.null_density()[1][-1]))


def test_landmarks_stand_in_for_a_large_matrix(rng, monkeypatch):
    x, subjects = repeated(rng, rng.integers(1, 4, 300), 3)
    x[subjects < 100] += 0.2
    whole = run_test(x, subjects < 100, clusters=subjects, rng=0).pvalue
    monkeypatch.setattr(pooling, "_MOST_IN_A_MATRIX", 0)
    assert run_test(x, subjects < 100, clusters=subjects, rng=0).pvalue == pytest.approx(whole, rel=0.4)


def test_a_hundred_thousand_subjects_need_no_matrix(rng):
    x, subjects = repeated(rng, rng.integers(1, 3, 100_000), 1)
    y = subjects % 2
    assert run_test(x[:, 0] + 0.1 * y, y, clusters=subjects, rng=0, **FEW_DRAWS).pvalue == 0.01


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_features_rank_by_evidence(rng):
    x, subjects = repeated(rng, [40] * 12, 200, share=0.9)
    y = subjects < 6
    x[:, 7] = rng.normal(size=480) + 0.6 * y
    table = lpctest.screen(x, y, clusters=subjects, rng=0)
    assert table["rank"][7] <= 2 and table.statistic.rank(ascending=False)[7] > 10
