"""Two ways to use this machine's cores: Numba's threads where they are safe, and Python's everywhere."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numba

from lpctest.runtime.options import Settings, current, using

_numba_started_in: int | None = None


def thread_count() -> int:
    return current().threads or int(numba.config.NUMBA_NUM_THREADS)


def numba_threads_are_safe() -> bool:
    """GNU OpenMP kills a forked child that enters `prange`, and the workqueue layer aborts if two threads do."""
    global _numba_started_in
    if threading.current_thread() is not threading.main_thread() or thread_count() > numba.config.NUMBA_NUM_THREADS:
        return False
    try:
        layer = numba.threading_layer()
    except ValueError:  # not started yet; if other code started it, that may have been before a fork
        numba.get_num_threads()
        _numba_started_in, layer = os.getpid(), numba.threading_layer()
    return _numba_started_in == os.getpid() and layer != "workqueue"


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
    """Ctrl-C reaches only the main thread, so a long block calls this between its steps."""
    cancelled = current().cancelled
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


def _result(future: Future[Any]) -> Any:
    # A wait without a timeout misses Ctrl-C on Windows, and once Polars has installed its signal handler.
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()


def run_on_pool(function: Callable[[Any], Any], blocks: Iterable[Any]) -> Generator[Any, None, None]:
    """Results in order, with few enough blocks in flight that finished ones do not pile up."""
    threads, cancelled = thread_count(), threading.Event()
    inside = Settings(threads=1, max_exact_rows=current().max_exact_rows, cancelled=cancelled)

    def run(block: Any) -> Any:
        with using(inside):
            stop_if_cancelled()
            return function(block)

    pending: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(threads, "lpctest") as pool:
        try:
            for block in blocks:
                pending.append(pool.submit(run, block))
                if len(pending) > 2 * threads:
                    yield _result(pending.popleft())
            while pending:
                yield _result(pending.popleft())
        finally:
            cancelled.set()
