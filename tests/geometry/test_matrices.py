"""The pieces that BLAS and NumPy do a block at a time, against whole matrices."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests import naive
from tests.internals import CentredGram, CentredRows, class_contrasts, points, products, ranks_of, sum_by


@pytest.mark.parametrize("n", [5, 128, 300])
def test_a_triangle_of_squares_keeps_its_digits_in_far_clusters(rng, n):
    x = rng.normal(size=(n, 4)) + 1e8 * (np.arange(n) % 2)[:, None]
    rows, expected = CentredRows(x[None], np.arange(n), scale=1.0), cdist(x, x, "sqeuclidean")
    triangle, order, vectors = rows.all_squares(), rng.permutation(n), rng.random((3, n))
    assert triangle.take(order, np.arange(n)) == pytest.approx(expected[order], rel=1e-13)
    blocks = products.blocks_of(triangle, 100)
    assert products.product(blocks, vectors) == pytest.approx(vectors @ expected, rel=1e-12)
    assert products.forms(blocks, vectors.T) == pytest.approx(np.diag(vectors @ expected @ vectors.T), rel=1e-12)


@pytest.mark.parametrize("n", [6, 40, 300])
@pytest.mark.parametrize("step", [0.01, 1])
def test_the_third_power_of_a_column_is_exact(rng, n, step):
    column = ranks_of(np.round(rng.normal(size=n) / step) + np.arange(n) % 3)
    distances = np.abs(column.by_row[:, None] - column.by_row)
    centred = (np.eye(n) - 1 / n) @ distances @ (np.eye(n) - 1 / n)
    expected = np.trace(np.linalg.matrix_power(naive.u_centred(centred / np.trace(centred)), 3))
    assert column.trace_cubed == pytest.approx(expected, rel=1e-9)
    assert CentredGram(distances, np.arange(n), 0).trace_cubed == pytest.approx(expected, rel=1e-9)


def test_the_contrasts_of_classes_span_their_centred_indicators(rng):
    labellings = np.array([rng.integers(4, size=30), rng.choice([0, 3], 30), rng.choice([1, 2], 30)], np.int32)
    for contrasts, labels in zip(class_contrasts(4, labellings).T, labellings, strict=True):
        assert contrasts @ contrasts.T == pytest.approx(
            (labels[:, None] == labels) / np.bincount(labels)[labels] - 1 / 30
        )


@pytest.mark.parametrize("n_groups", [1, 3, 40])
def test_sums_by_group(rng, n_groups):
    values, groups = rng.normal(size=(2, 5, 200)), np.arange(200) % n_groups
    assert sum_by(groups, values) == pytest.approx(
        np.stack([values[..., groups == k].sum(-1) for k in range(n_groups)], -1)
    )


def test_rows_that_share_a_hash_are_still_told_apart(monkeypatch):
    hash_rows = points.hash_rows
    monkeypatch.setattr(
        points, "hash_rows", lambda table, seed, out: hash_rows(table, seed, out) if seed else out.fill(7)
    )
    groups, firsts = points.Points(np.array([[1.0, 0.0], [2.0, 0.0], [1.0, -0.0]])).distinct()
    assert firsts[groups].tolist() == [0, 1, 0]
