"""A design that cannot answer says so."""

import warnings

import numpy as np
import pytest

import lpctest

DONORS = np.arange(160) // 20
FUNCTIONS = [lpctest.independence_test, lpctest.pairwise_test, lpctest.screen, lpctest.screen_classes]


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return function(*arguments, **options)


@pytest.mark.parametrize("function", [lpctest.screen, lpctest.screen_classes])
def test_four_donors_against_four(rng, function):
    x = rng.normal(size=(160, 200)) + 3 * np.outer(DONORS < 4, np.arange(200) < 10)
    with pytest.warns(UserWarning, match=r"smallest p-value .* is 0\.029, so 115 of the 200 .* more subjects"):
        assert function(x, DONORS < 4, clusters=DONORS).pvalue.min() == 2 / 70


def test_five_pairs(rng):
    with pytest.warns(UserWarning, match=r"is 0\.06\d, so none of the 50 features .* more blocks"):
        lpctest.screen(rng.normal(size=(10, 50)), np.arange(10) % 2, blocks=np.arange(10) // 2)


def test_a_single_test_and_pairs_of_classes(rng):
    with pytest.warns(UserWarning, match=r"is 0\.1, so no test"):
        lpctest.independence_test(rng.normal(size=120), DONORS[:120] < 3, clusters=DONORS[:120])
    with pytest.warns(UserWarning, match=r"is 0\.029, so none of the 3 pairs"):
        lpctest.pairwise_test(np.arange(12), np.arange(12) // 4)


def test_no_warning_where_a_discovery_is_made_or_could_be(rng):
    x = rng.normal(size=(160, 20))
    assert quietly(lpctest.screen, x, DONORS < 4, clusters=DONORS, adjust=None).pvalue.min() >= 2 / 70
    assert (
        quietly(lpctest.screen, x + 3 * (DONORS < 4)[:, None], DONORS < 4, clusters=DONORS).adjusted_pvalue.max() < 0.05
    )
    assert quietly(lpctest.screen, x, DONORS < 4, rng=0).pvalue.min() > 1e-4
