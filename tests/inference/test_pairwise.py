"""Which pairs are compared, and that each warning has a cause."""

import numpy as np
import pytest

import lpctest

LABELS = np.arange(120) % 3


def test_a_reference_is_compared_with_each_other_class(rng):
    x = rng.normal(size=120)
    table = lpctest.pairwise_test(x, LABELS, reference=1, rng=0)
    assert list(zip(table.class_a, table.class_b, strict=True)) == [(1, 0), (1, 2)]
    assert table.statistic.tolist() == pytest.approx(
        [lpctest.lpc(x[rows], LABELS[rows]) for rows in (LABELS < 2, LABELS > 0)]
    )


def test_strata_warn_if_they_drown_any_pair(rng):
    x, strata = rng.normal(size=120), np.arange(120) // 60
    lpctest.pairwise_test(x, LABELS, strata=strata, rng=0)
    with pytest.warns(UserWarning, match="drown"):
        lpctest.pairwise_test(np.where(LABELS < 2, x + 3 * strata, 100 * x), LABELS, strata=strata, rng=0)


@pytest.mark.parametrize(("classes", "options"), [(8, {"adjust": None}), (2, {}), (3, {})])
def test_no_warning_of_a_floor_that_adjustment_does_not_hide(classes, options):
    y, n_resamples = np.arange(20 * classes) // 20, 99 if classes == 3 else 9
    table = lpctest.pairwise_test(np.arange(len(y)), y, method="permutation", n_resamples=n_resamples, rng=0, **options)
    assert (table.pvalue == 1 / (n_resamples + 1)).all()


@pytest.mark.parametrize(("batches", "ending"), [(2, "1 with 3. They get"), (3, "and 6 more. They get")])
def test_pairs_that_share_no_batch_are_listed(rng, batches, ending):
    y = np.arange(20 * batches) // 10
    with pytest.warns(UserWarning, match=ending):
        table = lpctest.pairwise_test(rng.normal(size=len(y)), y, blocks=y // 2, rng=0)
    assert table.pvalue.notna().sum() == batches
