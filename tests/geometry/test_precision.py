"""Single precision must never cost the statistic its eighth decimal."""

import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpctest
from tests import naive
from tests.estimators.test_lpc import HARD
from tests.internals import Points, angles, pair_angles
from tests.support import run_python, shifted

ROWS = 448


def from_coordinates_alone():
    return mock.patch.object(angles.AngleSource, "_from_distances")


def finely(x, y):
    """With every angle from coordinates, which is held to extended precision below."""
    with from_coordinates_alone():
        return lpctest.lpc(x, y)


@pytest.fixture
def in_singles(monkeypatch):
    """Gathers how many angles single precision was offered, and how many it took."""
    counts, run = np.zeros(2), angles.AngleSource._from_distances

    def counting(source, block, limits, precision, in_parallel):
        pending, lengths = block._tiles.pending, np.diff(block._tiles.run_starts)
        before = pending.sum(axis=(1, 2)) @ lengths
        run(source, block, limits, precision, in_parallel)
        counts[:] += np.array([before, before - pending.sum(axis=(1, 2)) @ lengths]) * (precision is np.float32)

    monkeypatch.setattr(angles.AngleSource, "_from_distances", counting)
    with lpctest.options(threads=1):
        yield counts


def simplices(y, size, apart):
    """All triangles are one of a few, so that their rounding errors would add up."""
    return np.hstack([np.eye(len(y)) * size, apart * np.eye(y.max() + 1)[y]])


@pytest.mark.parametrize("kind", HARD)
def test_the_kernel_of_coordinates_matches_its_naive_twin(rng, monkeypatch, kind):
    x, y = shifted(rng, 24, 3, classes=2)
    x = HARD[kind](x, rng)
    monkeypatch.setattr(angles, "FULL_PRECISION_ROWS", 0)
    assert finely(x, y) == pytest.approx(naive.lpc(x, y), abs=1e-12)


@pytest.mark.parametrize("kind", HARD)
def test_numpy_takes_as_much_care_as_that_kernel(rng, monkeypatch, kind):
    x, y = shifted(rng, angles.FULL_PRECISION_ROWS, 3, classes=3)
    x = HARD[kind](x, rng)
    found = lpctest.lpc(x, y)
    monkeypatch.setattr(angles, "FULL_PRECISION_ROWS", 0)
    assert found == pytest.approx(finely(x, y), abs=1e-13)


@pytest.mark.parametrize("kind", HARD)
def test_hard_input_at_a_size_for_single_precision(rng, kind):
    x, y = shifted(rng, ROWS, 3, classes=2)
    x = HARD[kind](x, rng)
    assert lpctest.lpc(x, y) == pytest.approx(finely(x, y), abs=1e-8)


@pytest.mark.parametrize(("size", "apart"), [(1, 0), (0.3, 0), (0.1, 0.07), (0.7, 1.1), (1.3, 3.0)])
def test_equal_triangles_do_not_round_alike(in_singles, size, apart):
    y = np.arange(800) % 2
    angle = np.arccos(1 - size**2 / (2 * size**2 + 2 * apart**2))  # at a row of the other class
    within = (400**3 - 400) * np.pi / 3 + 400 * 399 * 400 * angle
    expected = 1 - 2 * within / 400 / ((800**3 - 800) / 800 * np.pi / 3)
    assert lpctest.lpc(simplices(y, size, apart), y) == pytest.approx(expected, abs=2e-9)
    assert in_singles[1] > 0


@pytest.mark.parametrize(("draw", "least"), [("standard_normal", 1), ("standard_cauchy", 0.7), ("poisson", 1)])
def test_ordinary_data_are_taken_in_single_precision(rng, in_singles, draw, least):
    x, y = getattr(rng, draw)(size=(800, 20)), np.arange(800) % 3
    found = lpctest.lpc(x, y)
    assert in_singles[1] >= least * in_singles[0] > 0
    assert found == pytest.approx(finely(x, y), abs=1e-9)


@settings(max_examples=25)
@given(
    st.integers(0, 2**32),
    st.integers(3, 12),
    st.sampled_from([0.3, 1, 30]),
    st.sampled_from([0, 0.1, 1]),
    st.sampled_from([0, 0.5, 0.9]),
    st.sampled_from([0, 3, 1e3]),
    st.sampled_from([1, 0.1, 1e-3]),
)
def test_random_awkward_input(seed, p, df, step, zeros, apart, thinness):
    rng = np.random.default_rng(seed)
    y = rng.choice(3, ROWS, p=[0.6, 0.3, 0.1])
    x = rng.standard_t(df, (ROWS, p)) * (rng.random((ROWS, p)) >= zeros)
    x = (np.round(x / step) * step if step else x) * np.geomspace(1, thinness, p) + apart * (y == 1)[:, None]
    assert lpctest.lpc(x, y) == pytest.approx(finely(x, y), abs=1e-8)


@pytest.mark.parametrize("is_quick", [False, True])
def test_a_product_at_the_edge_of_overflow_is_not_lost(tmp_path, is_quick):
    """A distant cluster sees thin triangles, and a strip of their cotangents multiplies to about 2¹²⁸.

    Only AVX-512 takes cotangents, so each kind of factor is forced, whatever this processor has.
    """
    code = f"""
        import numba, numpy as np, lpctest
        from lpctest.geometry import angles
        from lpctest.kernels.angles import tile
        tile.has_quick_inverse_sqrt = numba.njit(lambda: {is_quick})
        x, y = np.random.default_rng(0).normal(size=(1000, 3)), np.arange(1000) % 2
        x[:100, 0] += 50
        for angles._FLAT_COLUMNS in (2, 3):  # the second keeps to double precision
            result = lpctest.independence_test(x, y)
            print(result.statistic, result.pvalue, result.confidence_interval().high)
    """
    singles, doubles = np.array(run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).split(), float).reshape(2, 3)
    assert singles == pytest.approx(doubles, rel=1e-3)


def test_the_whole_matrix_is_as_exact(rng, in_singles):
    x = rng.standard_t(2, (300, 6))[rng.integers(300, size=ROWS)]
    found = pair_angles(Points(x))
    assert in_singles[1] > 0
    with from_coordinates_alone():
        errors = (found - pair_angles(Points(x))) / ROWS
    assert np.abs(errors).max() < 1e-6 and abs(errors.mean()) < 1e-9


def test_numbas_threads_give_the_same_digits():
    code = """
        import numba, numpy as np, lpctest
        from lpctest.kernels.angles.tiles import sum_tiles_in_parallel
        from lpctest.runtime import costs, threads
        x, y = np.random.default_rng(0).standard_cauchy((500, 5)), np.arange(500) % 2
        before = lpctest.lpc(x, y)
        numba.njit(lambda a: a.sum(), parallel=True)(x)
        costs.WORTH_PRANGE = 0
        print(lpctest.lpc(x, y) == before, bool(sum_tiles_in_parallel.signatures) == threads.numba_threads_are_safe())
    """
    assert run_python(code, NUMBA_NUM_THREADS="2") == "True True"


@pytest.mark.parametrize(
    ("triple", "cpu", "instruction"),
    [("x86_64-unknown-linux-gnu", "skylake-avx512", "vrsqrt14ps"), ("aarch64-unknown-linux-gnu", "generic", "fsqrt")],
)
def test_the_kernel_compiles_for_other_processors(triple, cpu, instruction):
    """Its code is only generated, since this processor may not run it."""
    code = f"""
import llvmlite.binding as llvm, numba, numpy as np
from lpctest.kernels.simd import bits
bits.has_avx512 = lambda context: {"avx512" in cpu}
from numba.core.codegen import CPUCodeLibrary
from lpctest.kernels.angles import tile

def report(library):
    if "multiply_strip" in library.name:
        llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
        try:
            machine = llvm.Target.from_triple("{triple}").create_target_machine("{cpu}")
        except RuntimeError:
            raise SystemExit(77)
        print("{instruction}" in machine.emit_assembly(llvm.parse_assembly(str(library._final_module))))
        raise SystemExit
    finish(library)

finish, CPUCodeLibrary._finalize_final_module = CPUCodeLibrary._finalize_final_module, report
from lpctest.kernels.simd.lanes import load
numba.njit(lambda a: tile._multiply_strip(a, 0, load(a, 0), load(a, 0), load(a, 0)))(np.zeros(1, np.float32))
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    if result.returncode == 77:
        pytest.skip("this LLVM has no such target")
    assert result.stdout.strip() == "True", result.stderr
