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


def test_numpy_baseline(measure):
    x, y = two_classes(1000)
    assert measure(partial(peers.numpy_lpc, x, y), 1, warm_up=False) == pytest.approx(lpctest.lpc(x, y), abs=1e-8)


@pytest.mark.parametrize(("n", "threads"), [(1000, 2), (2000, 2), (2000, 1)])
def test_lpc(measure, n, threads):
    with lpctest.options(threads=threads):
        assert 0 < measure(partial(lpctest.lpc, *two_classes(n)), 60 if n == 1000 else 3, memory=n == 1000) < 0.01


@pytest.mark.parametrize("kind", ["outlier", "collinear", "repeated", "plane"])
def test_awkward(measure, kind):
    x, y = two_classes(1000)
    if kind == "outlier":
        x[0] *= 1e17
    elif kind == "plane":
        x = x[:, :2]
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
        "NUMBA_NUM_THREADS": "2",  # an earlier Dask cluster leaves OMP_NUM_THREADS=1 behind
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


def test_memory(benchmark):
    import tracemalloc

    tracemalloc.start()
    result = benchmark.pedantic(partial(lpctest.independence_test, *two_classes(10_000)), rounds=1).pvalue
    benchmark.extra_info["bytes"] = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < result <= 1
