"""Run chunks on the workers of a Dask cluster."""

import pkgutil
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import Any
from weakref import WeakKeyDictionary

from distributed import TimeoutError
from distributed.comm import CommClosedError

from lpctest.messages import warn
from lpctest.runtime import Parcel, fold_in_pairs
from lpctest.runtime.options import Settings, current, using
from lpctest.runtime.threads import serial_blas
from lpctest.sample.numbers import is_a

_ATTEMPTS = 3
_PATIENCE = 30  # seconds without a worker before the user is told
_VERSION = "lpctest:__version__"  # asked for through the standard library, which any worker can unpickle
# Data stays on the workers for as long as it lives here, so the stages of one test send it once.
_sent: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Bundle:
    """The chunks of one task. Unlike a list, Dask does not search it for keys."""

    chunks: Sequence[Any]


def _check_version(theirs: Any, ours: str) -> None:
    if isinstance(theirs, ImportError) or (isinstance(theirs, str) and theirs != ours):
        has = f"lpctest {theirs}" if isinstance(theirs, str) else f"no working lpctest ({theirs})"
        raise RuntimeError(f"A Dask worker has {has}, and this process has lpctest {ours}. Install the same on both.")


def _ready_worker(client: Any) -> Any:
    """A finished task, which shows that there is a worker. An adaptive cluster starts one only for a task."""
    probe = client.submit(int, pure=False)
    try:
        probe.result(timeout=_PATIENCE)
    except TimeoutError:
        warn("The Dask cluster has no free worker yet. Waiting for one.")
        probe.result()
    return probe


def _run_task(
    version: str,
    function: Callable[..., Any],
    combine: Callable[[Any, Any], Any] | None,
    max_exact_rows: int,
    work: Any,
    *shared: Any,
) -> Any:
    _check_version(pkgutil.resolve_name(_VERSION), version)  # of a worker that joined late
    with using(Settings(threads=1, max_exact_rows=max_exact_rows)), serial_blas():  # the worker has its own threads
        results = (function(*shared, chunk) for chunk in (work.chunks if isinstance(work, _Bundle) else [work]))
        return fold_in_pairs(combine, results) if combine else list(results)


def chunks_per_task(n_chunks: int, n_threads: int) -> int:
    """A task costs milliseconds to schedule, so chunks go in bundles. Powers of two keep the order of the fold."""
    return min(32, 1 << max(1, n_chunks // (8 * max(n_threads, 1))).bit_length() - 1)


def _finished(_: Any) -> None:
    """Marks progress without bringing a result back or keeping it alive."""


def _send(client: Any, value: Any) -> Any:
    future = _sent.get(value)
    if future is None or future.client is not client or future.status != "finished":
        future = _sent[value] = client.scatter([value], hash=False)[0]
        with suppress(OSError, ValueError, KeyError):  # a worker left; the others will fetch it when they need it
            client.replicate([future])
    return future


def _place(client: Any, parcel: Any, worker: str | None) -> Any:
    if isinstance(parcel, Parcel):
        return client.scatter([parcel.content], workers=worker and [worker], hash=False)[0]
    return client.compute(parcel)


def _free(client: Any, shared: tuple[Any, ...]) -> None:
    """An exception keeps the values alive here, and so would keep them on the workers."""
    client.cancel([_sent.pop(value) for value in shared if value in _sent])


def run(
    client: Any,
    function: Callable[..., Any],
    shared: tuple[Any, ...],
    chunks: Sequence[Any],
    combine: Callable[[Any, Any], Any] | None = None,
) -> Generator[Any, None, None]:
    """Yield once for each chunk: its result or, with `combine`, None and at last the combined result.

    Dask itself redoes the chunks of a worker that dies. If every copy of the data died too, it is sent again.
    """
    submit, done, version = partial(client.submit, pure=False), 0, pkgutil.resolve_name(_VERSION)
    task = partial(_run_task, version, function, combine, current().max_exact_rows)
    bring_data = isinstance(chunks[0], Parcel) or is_a(chunks[0], "dask.delayed", "Delayed")
    size = 1 if bring_data else chunks_per_task(len(chunks), sum(client.nthreads().values()))
    bundles = [chunks[start : start + size] for start in range(0, len(chunks), size)]
    for attempt in range(1, _ATTEMPTS + 1):
        futures: list[Any] = []
        probes = [] if client.nthreads() else [_ready_worker(client)]
        try:
            for theirs in client.run(pkgutil.resolve_name, _VERSION, on_error="return").values():
                _check_version(theirs, version)
            handles = [_send(client, value) for value in shared]
            workers = cycle(client.nthreads() or [None])
            for bundle in bundles[0 if combine else done :]:
                work = _place(client, bundle[0], next(workers)) if bring_data else _Bundle(bundle)
                futures.append(submit(task, work, *handles))
                del work  # so that the worker frees it once the task is done
            if combine:
                marks = [submit(_finished, future) for future in futures[done:-1]]
                futures = [*marks, fold_in_pairs(partial(submit, combine), futures)]
            futures.reverse()
            while futures:
                result = futures[-1].result()
                futures.pop()
                done += 1
                yield from [None] * (len(bundles[done - 1]) - 1) + [result] if combine else result
            return
        except (CancelledError, TimeoutError, CommClosedError):
            _free(client, shared)
            if attempt == _ATTEMPTS:
                raise RuntimeError(
                    "The cluster keeps losing its workers. Check their logs and memory limits."
                ) from None
        except BaseException:
            _free(client, shared)
            raise
        finally:
            if futures or probes:
                client.cancel(futures + probes)
