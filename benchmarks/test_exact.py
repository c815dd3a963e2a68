"""The cubic pass, and the tests built on it."""

import os
import subprocess
import sys
from functools import partial

import numba
import numpy as np
import pytest

import lpctest
from benchmarks import peers
from benchmarks.peers import two_classes

SIZES = (250, 500, 1000, 2000, 4000)
TESTS = {
    "ours-999": lambda x, y: lpctest.independence_test(x, y, method="permutation", n_resamples=999).pvalue,
    "permanova-999": partial(peers.permanova, permutations=999),
    "ours-9999": lambda x, y: lpctest.independence_test(x, y, method="permutation").pvalue,
    "permanova-9999": partial(peers.permanova, permutations=9999),
    "dcor-999": partial(peers.energy_test, permutations=999),
    "ours-law": lambda x, y: lpctest.independence_test(x, y).pvalue,
    "hyppo": peers.hyppo_test,
}


def test_numpy_baseline(measure):
    x, y = two_classes(1000)
    assert measure(partial(peers.numpy_lpc, x, y), 2, memory=True, warm_up=False) == pytest.approx(
        lpctest.lpc(x, y), abs=1e-8
    )


@pytest.mark.parametrize(("n", "threads"), [(1000, 2), (4000, 2), (4000, 1)])
def test_lpc(measure, n, threads):
    with lpctest.options(threads=threads):
        assert 0 < measure(partial(lpctest.lpc, *two_classes(n)), 60 if n == 1000 else 3, memory=n == 1000) < 0.01


@pytest.mark.parametrize("kind", ["outlier", "collinear", "repeated"])
def test_awkward(measure, kind):
    x, y = two_classes(1000)
    if kind == "outlier":
        x[0] *= 1e17
    elif kind == "collinear":
        x = x[:, :1] * np.arange(1, 11)
    else:
        x, y = np.tile(x, (20, 1)), np.tile(y, 20)
    assert 0 < measure(partial(lpctest.lpc, x, y), 5 if kind == "collinear" else 30) < 0.01


def test_avx2(benchmark, tmp_path):
    """Numba reads its target at start-up, so a child process makes one call for each line that it is sent."""
    if "avx2" not in numba.core.codegen.get_host_cpu_features():
        pytest.skip("this processor has no AVX2")
    code = "import sys, lpctest, benchmarks.peers as p\nx, y = p.two_classes(1000)\n"
    code += "for _ in sys.stdin: print(lpctest.lpc(x, y), flush=True)"
    held = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi2,+popcnt",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], env=os.environ | held, **pipes) as child:

        def call():
            print(file=child.stdin, flush=True)
            return float(child.stdout.readline())

        assert benchmark.pedantic(call, rounds=40, warmup_rounds=1) == pytest.approx(
            lpctest.lpc(*two_classes(1000)), abs=1e-8
        )


def test_square_roots(measure):
    @numba.njit(parallel=True, fastmath=True)
    def roots(values, repeats):
        total = 0.0
        for repeat in numba.prange(repeats):
            for i in range(len(values)):
                total += np.sqrt(values[i] + repeat)
        return total

    assert measure(partial(roots, np.arange(1000.0), 125_000), 20) > 0


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("n", SIZES)
def test_growth(measure, name, n):
    if name == "dcor-999" and n > 1000:
        pytest.skip("takes minutes")
    rounds = 1 if n == 4000 or name == "dcor-999" else 3 if n == 2000 else 15
    assert 0 <= measure(partial(TESTS[name], *two_classes(n)), rounds, warm_up=n == SIZES[0]) <= 1


def test_memory(benchmark):
    import tracemalloc

    tracemalloc.start()
    result = benchmark.pedantic(partial(TESTS["ours-999"], *two_classes(5000)), rounds=1)
    benchmark.extra_info["bytes"] = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < result <= 1
