"""One multivariate test from the raw data, beside scikit-bio's and hyppo's."""

from functools import lru_cache, partial

import numpy as np
import pytest

import lpctest
from benchmarks import embeddings, peers

TESTS = {
    "approximate": lambda x, y: lpctest.independence_test(x, y, approximate=True, rng=0).pvalue,
    "exact": lambda x, y: lpctest.independence_test(x, y, rng=0).pvalue,
    "permanova": peers.permanova,
    "hyppo": peers.hyppo_test,
    "binaries": partial(peers.permanova, engine="cython"),
}
CASES = ("250x10", "1000x10", "1000x768", "3000x10", "3000x768", "10000x10", "10000x768", "1000x10000", "200x20000")
HEAVY = ("1000x10-Cauchy", "1000x768-Cauchy", "3000x10-Cauchy", "3000x768-Cauchy")
HEAVY_SHARES = (0.35, 0.25, 0.15, 0.15, 0.1)
RARE = "1000x10-rare"  # one row in 200 is of the second class, so that no distribution fits
REAL = ("embeddings", "shuffled")


@lru_cache(1)
def load(case, folder):
    if case in HEAVY:
        (n, p), rng = map(int, case.partition("-")[0].split("x")), np.random.default_rng(0)
        return rng.standard_cauchy((n, p)), rng.choice(len(HEAVY_SHARES), n, p=HEAVY_SHARES)
    if case == RARE:
        return peers.two_classes(1000)[0], (np.arange(1000) % 200 == 0).astype(int)
    if case not in REAL:
        return peers.two_classes(*map(int, case.split("x")))
    if not (folder and (folder / "embeddings.npz").exists()):
        pytest.skip("pass --data, with the file of benchmarks.embeddings")
    (x, y), rng = embeddings.load(folder), np.random.default_rng(0)
    rows = rng.choice(len(x), 1120, replace=False)
    return x[rows], rng.permutation(y[rows]) if case == "shuffled" else y[rows]


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("case", (*CASES, *HEAVY, RARE, *REAL))
def test_race(measure, request, case, name):
    x, y = load(case, request.config.getoption("--data"))
    if name == "exact" and len(x) > 3000:
        pytest.skip("takes a minute")
    if name == "binaries" and not peers.has_binaries():
        pytest.skip("libskbb.so, of conda-forge's scikit-bio-binaries, is not on the library path")
    rounds = 1 if len(x) > 3000 else 3 if len(x) == 3000 or x.size > 10**6 else 12
    assert 0 <= measure(partial(TESTS[name], x, y), rounds, warm_up=len(x) < 3000) <= 1


def test_permutations(measure):
    test = partial(lpctest.independence_test, method="permutation", n_resamples=999, rng=0)
    assert 0 < measure(partial(test, *peers.two_classes(1000)), 12).pvalue <= 1


def products_in_tiles(x):
    """Every block of x·xᵀ from the diagonal up, by BLAS in single precision."""
    starts = range(0, len(x), 2000)
    return sum(
        (x[top : top + 2000] @ x[left : left + 2000].T)[0, 0] for top in starts for left in starts if left >= top
    )


@pytest.mark.parametrize("name", ["approximate", "products"])
def test_many_embeddings(measure, name):
    x, y = np.random.default_rng(0).standard_normal((30_000, 768), np.float32), np.arange(30_000) % 2
    call = partial(products_in_tiles, x) if name == "products" else partial(TESTS[name], x, y)
    assert np.isfinite(measure(call, 1, memory=name != "products", warm_up=False))
