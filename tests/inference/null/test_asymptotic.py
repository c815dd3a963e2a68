import numpy as np
import pytest

import lpctest
from tests import naive
from tests.internals import exact_geometry, permutation_mean, permutation_variance, read_sample
from tests.support import shifted


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("y", ["aaaabbb", "aaaabbc", "aaaaaab"])
def test_moments_are_those_of_all_permutations(rng, p, y):
    x = rng.normal(size=(5, p))[[0, 1, 2, 3, 4, 0, 0]]
    sample, everything = read_sample(x, list(y)), naive.all_statistics(x, list(y))
    assert permutation_mean(sample.labels.sizes) == pytest.approx(everything.mean())
    assert permutation_variance(exact_geometry(sample.points).moments, sample.labels.sizes) == pytest.approx(
        everything.var()
    )


@pytest.mark.parametrize("p", [1, 2, 30])
@pytest.mark.parametrize("tied", [False, True])
def test_pvalues_follow_from_the_dense_spectra(rng, p, tied):
    x, y = shifted(rng, 90, p, classes=3, shift=0.3 / p**0.4)
    x = np.round(x)[rng.integers(60, size=90)] if tied else x
    g, statistic = naive.centred_angles(x), lpctest.lpc(x, y)
    plain = lpctest.WeightedChi2(np.linalg.eigvalsh(g), 2).sf(90 * statistic)
    assert lpctest.independence_test(x, y, method="asymptotic", correction=False).pvalue == pytest.approx(
        plain, rel=1e-5
    )
    w = (y[:, None] == y) / 30 - 1 / 90
    variance = 2 * np.sum(naive.u_centred(g) ** 2) * np.sum(naive.u_centred(w) ** 2) / (90 * 87)
    distribution = lpctest.WeightedChi2(np.linalg.eigvalsh(naive.u_centred(g)), 2)
    corrected = distribution.sf((statistic - 2 / 89) * np.sqrt(distribution.var() / variance))
    assert lpctest.independence_test(x, y, method="asymptotic").pvalue == pytest.approx(corrected, rel=1e-4)


@pytest.mark.parametrize("p", [2, 100])
def test_leading_eigenvalues_and_moments_stand_for_the_whole_spectrum(rng, p):
    geometry = exact_geometry(read_sample(*shifted(rng, 400, p)).points)
    entries = geometry.matrix - np.diag(np.diag(geometry.matrix))
    whole, spectrum = lpctest.WeightedChi2(np.linalg.eigvalsh(entries)), geometry.spectrum(True)
    partial, tails = lpctest.WeightedChi2(spectrum.values, spectrum.counts), np.array([0.5, 0.05, 1e-3, 1e-8])
    assert partial.sf(whole.isf(tails) + partial.mean()) == pytest.approx(tails, rel=0.01)


def test_spectrum_is_that_of_the_h2_matrix(rng):
    x = rng.normal(size=(70, 2))
    x, y = np.tile(x, (3, 1)), np.repeat([0, 1, 2], 70)  # labels exactly independent of x
    of_h2 = np.sort(np.linalg.eigvalsh(naive.h2(x, y) / 210))[::-1]
    ours = np.sort(exact_geometry(read_sample(x, y).points).spectrum(False).values)[::-1]
    assert np.repeat(ours[:40], 2) == pytest.approx(of_h2[:80], abs=1e-8)
    assert of_h2.sum() == pytest.approx(2)


def test_a_long_untied_column_has_the_brownian_bridge_spectrum():
    spectrum = exact_geometry(read_sample(np.arange(100_000), np.arange(100_000) % 2).points).spectrum(False)
    assert np.sort(spectrum.values)[::-1][:5] == pytest.approx(6 / (np.pi * np.arange(1, 6)) ** 2, rel=1e-4)


def test_the_correction_rescues_wide_data(rng):
    x, y = shifted(rng, 100, 300, shift=0.07)
    permuted = lpctest.independence_test(x, y, method="permutation", n_resamples=49_999, rng=0).pvalue
    assert lpctest.independence_test(x, y, method="asymptotic").pvalue == pytest.approx(permuted, abs=0.008)
    assert lpctest.independence_test(x, y, method="asymptotic", correction=False).pvalue > permuted + 0.05
