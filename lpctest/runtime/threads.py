"""Two ways to use this machine's cores: Numba's threads where the host already runs them, and Python's everywhere."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from threadpoolctl import ThreadpoolController

from lpctest.runtime.options import Settings, current, using

_FORKED_WITHOUT_EXEC = 0x40  # among the flags in Linux's /proc/self/stat
_SET_BY_DASK = "MALLOC_TRIM_THRESHOLD_"  # together with the counts of threads


def _numba_layer() -> str | None:
    """None until Numba's threads have been started. Most of its other questions would start them."""
    try:
        return str(numba.threading_layer())
    except ValueError:
        return None


def _environment() -> Mapping[str, str]:
    """The user's own variables. A local Dask cluster overwrites some here, for its workers' sake."""
    if "distributed" in sys.modules and _SET_BY_DASK in os.environ:
        import psutil

        with suppress(psutil.Error):  # after os.setuid, for one
            return dict(psutil.Process().environ())  # as the process was started
    return os.environ


@cache
def _count_in(variable: str) -> int | None:
    text = _environment().get(variable, "").partition(",")[0].strip()
    return int(text) or None if text.isdecimal() else None


@cache
def _cores() -> int:
    cores = int(numba.config.NUMBA_NUM_THREADS)
    if "NUMBA_NUM_THREADS" in os.environ:
        return cores
    from joblib import cpu_count

    return int(min(cores, cpu_count(), _count_in("OMP_NUM_THREADS") or cores))


class _NativePools:
    """The threads of BLAS and OpenMP. Their counts belong to the process, so all its threads share one limit."""

    def __init__(self) -> None:
        self._pools, self._lock, self._holders = ThreadpoolController(), threading.Lock(), 0
        self._blas = self._pools.select(user_api="blas")
        if sys.platform != "win32":  # another thread could hold the lock during a fork
            os.register_at_fork(after_in_child=lambda: setattr(self, "_lock", threading.Lock()))

    def hold(self) -> None:
        with self._lock:
            if not self._holders:
                self._as_found, self._limiter = self._pools.info(), self._blas.limit(limits=1)
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limiter.restore_original_limits()

    def hosts_limits(self) -> list[int]:
        """The sizes of the pools, but not those that a variable or a serial build explains."""
        with self._lock:
            pools = self._as_found if self._holders else self._pools.info()
        return [
            pool["num_threads"]
            for pool in pools
            if pool["num_threads"]
            and pool.get("threading_layer") not in ("disabled", "sequential")
            and pool["num_threads"]
            != (_count_in(f"{pool['internal_api'].upper()}_NUM_THREADS") or _count_in("OMP_NUM_THREADS"))
        ]


_NATIVE_POOLS = _NativePools()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. Its own would compete with ours for the cores, even for a while after a product."""
    _NATIVE_POOLS.hold()
    try:
        yield
    finally:
        _NATIVE_POOLS.release()


def thread_count() -> int:
    """What `options` says, or else the tightest limit that the host has set."""
    if chosen := current().threads:
        return chosen
    return min([_cores(), *_NATIVE_POOLS.hosts_limits(), *([numba.get_num_threads()] if _numba_layer() else [])])


def _is_forked() -> bool:
    try:
        return bool(int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]) & _FORKED_WITHOUT_EXEC)
    except OSError:
        return sys.platform != "win32"


def numba_threads_are_safe() -> bool:
    """They are joined, but never started.

    Starting them fixes multiprocessing's start method and, under GNU OpenMP, hangs or kills any forked child that uses
    OpenMP. The workqueue layer aborts if two threads enter it.
    """
    if threading.current_thread() is not threading.main_thread() or thread_count() > numba.config.NUMBA_NUM_THREADS:
        return False
    return _numba_layer() in ("tbb", "omp") and not _is_forked()


@contextmanager
def numba_threads() -> Iterator[None]:
    """Hold `prange` to the chosen count. Numba keeps this setting for each thread."""
    before = numba.get_num_threads()
    numba.set_num_threads(thread_count())
    try:
        yield
    finally:
        numba.set_num_threads(before)


def stop_if_cancelled() -> None:
    """Ctrl-C reaches only the main thread, so a long chunk calls this between its steps."""
    cancelled = current().cancelled
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


def _result(future: Future[Any]) -> Any:
    # A wait without a timeout misses Ctrl-C on Windows, and once Polars has installed its signal handler.
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()


def run_on_pool(function: Callable[[Any], Any], chunks: Iterable[Any]) -> Generator[Any, None, None]:
    """Results in order, with few enough chunks in flight that finished ones do not pile up."""
    threads, cancelled = thread_count(), threading.Event()
    inside = Settings(threads=1, max_exact_rows=current().max_exact_rows, cancelled=cancelled)

    def run(chunk: Any) -> Any:
        with using(inside):
            stop_if_cancelled()
            return function(chunk)

    pending: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(threads, "lpctest") as pool:
        try:
            for chunk in chunks:
                pending.append(pool.submit(run, chunk))
                if len(pending) > 2 * threads:
                    yield _result(pending.popleft())
            while pending:
                yield _result(pending.popleft())
        finally:
            cancelled.set()
