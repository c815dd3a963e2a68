"""Behaviour that only a process of its own can show."""

import os
import shutil
import signal
import sys

import pytest

from tests.support import ROOT, finish, run_python, start_python

linux = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals or resource limits")
ANSWERS = """
import numpy as np, lpctest
rng = np.random.default_rng(0)
x, y = rng.normal(size=(750, 4)), np.arange(750) % 2
def answers(_=None):
    plain = lpctest.independence_test(x, y, method="asymptotic")
    permuted = lpctest.independence_test(x, y, method="permutation", n_resamples=499, rng=1)
    return lpctest.lpc(x, y), plain.statistic, plain.pvalue, plain.confidence_interval().high, permuted.pvalue
"""


@pytest.fixture(scope="module")
def expected():
    return run_python(ANSWERS + "print(answers())", NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


@linux
@pytest.mark.parametrize("layer", ["default", "omp", "workqueue", "tbb"])
def test_same_digits_in_threads_and_forks_under_each_layer(layer, expected):
    probe = start_python("import numba; numba.get_num_threads()", NUMBA_THREADING_LAYER=layer)
    probe.communicate()
    if probe.returncode:
        pytest.skip(f"Numba's {layer} layer is not installed")
    code = """
import multiprocessing, numba
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
numba.get_num_threads()
results = [answers()]
with ThreadPoolExecutor(4) as pool:
    pending = pool.map(answers, range(4))
    results += [answers(), *pending]
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    results += pool.map(answers, range(2))
print(*set(results))
"""
    assert run_python(ANSWERS + code, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2") == expected


def test_joblib_workers(expected):
    code = "from joblib import Parallel, delayed\nprint(*set(Parallel(2)(delayed(answers)() for _ in range(2))))"
    assert run_python(ANSWERS + code) == expected


@linux
def test_fork_after_other_code_started_numbas_threads(expected):
    code = """
import multiprocessing, numba
from concurrent.futures import ProcessPoolExecutor
numba.njit(lambda a: a.sum(), parallel=True)(x)
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    print(pool.submit(answers).result())
"""
    assert run_python(ANSWERS + code) == expected


# One tree is enough to start OpenMP, or to hang. On a busy machine its threads take minutes over a hundred.
FIT = """
import lightgbm
def fit(): return lightgbm.LGBMClassifier(n_estimators=1, n_jobs=2, verbose=-1).fit(x, y).n_features_in_
"""
FORK = """
import multiprocessing
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async({}).get(120))
"""


@linux
def test_fork_after_another_librarys_openmp(expected):
    assert run_python(ANSWERS + FIT + "fit()" + FORK.format("answers")) == expected


@linux
def test_a_child_may_use_openmp_after_us():
    assert run_python(ANSWERS + FIT + "answers()" + FORK.format("fit")) == "4"


def test_the_start_method_stays_free():
    code = "answers()\nimport multiprocessing as m\nm.set_start_method('spawn')\nprint(m.get_start_method())"
    assert run_python(ANSWERS + code) == "spawn"


@pytest.mark.parametrize(
    ("limit", "variables"),
    [
        ("import numba; numba.set_num_threads(1)", {"NUMBA_NUM_THREADS": "2"}),
        ("import numpy, threadpoolctl; threadpoolctl.threadpool_limits(1)", {"NUMBA_NUM_THREADS": "2"}),
        ("import joblib; joblib.cpu_count = lambda: 1", {}),
        ("", {"OMP_NUM_THREADS": "1"}),
    ],
)
def test_the_hosts_thread_limits_hold_unless_options_say_otherwise(limit, variables):
    code = f"""
        {limit}
        import threading, lpctest
        from lpctest.runtime.jobs import Job
        job = Job(lambda _: threading.current_thread() is threading.main_thread(), (), range(9), 1.0)
        with lpctest.options(threads=2):
            print(any(job.run()))
        print(all(job.run()))
    """
    unset = {"OMP_NUM_THREADS": "", "OPENBLAS_NUM_THREADS": ""}  # which any earlier Dask cluster has set
    assert run_python(code, **unset | variables).split() == ["False", "True"]


def test_a_limit_meant_for_blas_alone_is_not_ours():
    code = "import numpy, threadpoolctl, lpctest.runtime.threads as threads; print(threads.thread_count())"
    assert run_python(code, OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="2") == "2"


def test_a_disabled_compiler_is_named():
    assert "NUMBA_DISABLE_JIT is set" in start_python(ANSWERS + "answers()", NUMBA_DISABLE_JIT="1").communicate()[1]


def test_import_loads_nothing_heavy_and_a_test_loads_no_extras():
    code = """
        import sys, lpctest
        print(sorted({"numpy", "numba"} & set(sys.modules)))
        lpctest.independence_test([[1, 2], [2, 1], [3, 5], [4, 4]], [0, 0, 1, 1])
        heavy = {"pandas", "statsmodels", "scipy.stats", "matplotlib", "sklearn", "dask", "tqdm"}
        print(sorted(heavy & set(sys.modules)))
    """
    assert run_python(code) == "[]\n[]"


SMALL = "import lpctest; print(lpctest.lpc([4, 4, 4, 9, 9, 9], list('aaabbb')))"


def test_a_small_study_compiles_next_to_nothing(tmp_path):
    code = """
        import numpy as np, lpctest
        x = np.round(np.random.default_rng(0).normal(size=(100, 2)), 1)
        lpctest.independence_test(x, np.arange(100) % 2, method="permutation").confidence_interval()
    """
    run_python(code, NUMBA_CACHE_DIR=str(tmp_path))
    modules = {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbi")}
    assert modules == {"random", "coordinates"}


def test_the_package_outlives_numbas_private_names():
    code = """
        import sys, numba
        compile_lazily = numba.njit

        def njit(*arguments, cache=False, **options):
            def decorate(function):
                dispatcher = compile_lazily(**options)(function)
                dispatcher.__class__ = type("Renamed", (type(dispatcher),), {"__getattribute__": hide_cache})
                return dispatcher
            return decorate if cache else compile_lazily(*arguments, **options)

        def hide_cache(self, name):
            if name == "_cache" and sys._getframe(1).f_globals["__name__"].startswith("lpctest"):
                raise AttributeError(name)
            return object.__getattribute__(self, name)

        numba.njit = njit
        import lpctest
        from lpctest.kernels.simd.lanes import has_avx512
        print(lpctest.lpc([4, 4, 4, 9, 9, 9], list("aaabbb")), has_avx512(object()))
    """
    assert run_python(code) == "1.0 False"


def test_python_may_call_any_kernel():
    """Arguments of the wrong type raise an exception. Those that only kernels call run as plain Python."""
    code = """
        import importlib, pkgutil, numpy as np, lpctest.kernels
        from lpctest.kernels.ranks.one_column import largest_level
        for found in pkgutil.walk_packages(lpctest.kernels.__path__, "lpctest.kernels."):
            for own in vars(importlib.import_module(found.name)).values():
                assert not getattr(own, "targetoptions", {}).get("no_cpython_wrapper")
        print(largest_level(np.array([1.0, 5.0, 2.0])))
    """
    assert run_python(code) == "1"


def test_blas_is_serial_inside_a_job_and_restored_after():
    code = """
        import numpy, threadpoolctl, lpctest
        from lpctest.runtime.jobs import Job
        def count(_=None):
            return min(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")
        with threadpoolctl.threadpool_limits(2), lpctest.options(threads=2):
            print(Job(count, (), range(3), 1.0).run(), count())
            try:
                Job(lambda _: 1 / 0, (), range(3), 1.0).run()
            except ZeroDivisionError:
                print(count())
    """
    assert run_python(code).split("\n") == ["[1, 1, 1] 2", "2"]


def test_four_processes_share_a_cold_cache(tmp_path):
    processes = [start_python(SMALL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(4)]
    assert [finish(process) for process in processes] == ["1.0"] * 4


def test_compiling_is_announced_once_and_only_on_a_terminal(tmp_path):
    code = "import sys; sys.stderr = sys.stdout; sys.stdout.isatty = lambda: {}\n" + SMALL
    runs = [(False, tmp_path / "piped"), (True, tmp_path), (True, tmp_path)]
    outputs = [run_python(code.format(terminal), NUMBA_CACHE_DIR=str(cache)) for terminal, cache in runs]
    assert [output.count("compiling") for output in outputs] == [0, 1, 0]


def test_works_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(ROOT / "lpctest", tmp_path / "lpctest", ignore=shutil.ignore_patterns("__pycache__"))
    blocker = tmp_path / "lpctest" / "kernels" / "__pycache__"
    for package in blocker.parent.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()  # a file in a folder's place stops even root
    nowhere = {name: str(blocker / "home") for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    assert run_python(SMALL, cwd=tmp_path, **nowhere) == "1.0"
    assert not list(tmp_path.rglob("*.nbi"))


@linux
def test_a_memory_cap_gives_an_error_and_not_a_crash():
    code = """
        import resource, psutil, numpy as np, lpctest
        x, y = np.random.default_rng(0).normal(size=(15_000, 2)), np.arange(15_000) % 2
        lpctest.lpc(x[:9], y[:9])
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
        for function in (lpctest.lpc, lpctest.independence_test, lpctest.confidence_interval):
            try:
                function(x, y)
            except ValueError as error:
                print(error)
    """
    messages = run_python(code).splitlines()
    assert len(messages) == 3 and all("GB is available" in line and "approximate=True" in line for line in messages)


@linux
@pytest.mark.parametrize(
    "call",
    [
        "lpctest.lpc(rng.normal(size=(n, 3)), np.arange(n) % 2)",
        "lpctest.screen(np.tile(y, (n // 100, 1)).T, y, method='permutation', n_resamples=n**2)",
    ],
    ids=["angles", "screening"],
)
def test_ctrl_c_stops_work_that_would_take_minutes(call):
    code = f"""
        import signal, numpy as np, lpctest
        signal.signal(signal.SIGINT, signal.default_int_handler)
        rng, y = np.random.default_rng(0), np.arange(600) < 200
        for n in (100, 19_000):
            print(n, flush=True)
            {call}
    """
    process = start_python(code)
    try:
        assert [process.stdout.readline() for _ in range(2)] == ["100\n", "19000\n"]
        with pytest.raises(Exception, match="timed out"):
            process.wait(2)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    finally:
        process.kill()


def test_a_masked_array_as_the_first_screen():
    code = """
        import numpy as np, lpctest
        x, y = np.random.default_rng(0).normal(size=(200, 40)), np.arange(200) % 2
        print(*(lpctest.screen(own, y).pvalue.sum() for own in (np.ma.array(x), np.ma.array(x, mask=False), x)))
    """
    assert len(set(run_python(code).split())) == 1


def test_a_limit_that_the_program_sets_before_importing():
    code = (
        "import os; os.environ['OMP_NUM_THREADS'] = '1'\nimport lpctest.runtime.threads as t; print(t.thread_count())"
    )
    assert run_python(code, OMP_NUM_THREADS="") == "1"


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="only root can become another user")
def test_calls_work_after_giving_up_root():
    # Where Python itself is root's alone, it has to be loaded first.
    code = """
        import os, distributed, joblib, numba, psutil, lpctest
        from lpctest.runtime import threads
        lpctest.correlation_ratio, lpctest.lpc([1, 2, 3, 4], [0, 0, 1, 1]), numba.njit(lambda: 0)()
        threads._count_in.cache_clear(), threads._cores.cache_clear()
        os.setuid(65534)
        print(threads.thread_count() > 0, round(lpctest.correlation_ratio([1, 2, 3, 4], [0, 0, 1, 1]), 9))
    """
    assert run_python(code, MALLOC_TRIM_THRESHOLD_="65536") == "True 0.8"


def test_compiling_is_announced_in_a_notebook_and_leaves_the_collector_running(tmp_path):
    code = "import gc, sys, types; sys.stderr = sys.stdout\n"
    code += "sys.modules['IPython'] = types.SimpleNamespace(get_ipython=object)\n" + SMALL + "\nprint(gc.isenabled())"
    output = run_python(code, NUMBA_CACHE_DIR=str(tmp_path))
    assert output.count("compiling") == 1 and output.endswith("True")
