"""Run blocks on the workers of a Dask cluster."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from lpctest.runtime.folding import fold_in_pairs
from lpctest.runtime.options import Settings, current, using
from lpctest.sample.numbers import is_a

_ATTEMPTS = 3
# Data stays on the workers for as long as it lives here, so the stages of one test send it once.
_sent: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Bundle:
    """The blocks of one task. Unlike a list, Dask does not search it for keys."""

    blocks: Sequence[Any]


def _run_task(
    function: Callable[..., Any],
    combine: Callable[[Any, Any], Any] | None,
    max_exact_rows: int,
    work: Any,
    *shared: Any,
) -> Any:
    with using(Settings(threads=1, max_exact_rows=max_exact_rows)):  # the worker's own threads run the tasks
        results = (function(*shared, block) for block in (work.blocks if isinstance(work, _Bundle) else [work]))
        return fold_in_pairs(combine, results) if combine else list(results)


def blocks_per_task(n_blocks: int, n_threads: int) -> int:
    """A task costs milliseconds to schedule, so blocks go in bundles. Powers of two keep the order of the fold."""
    return min(32, 1 << max(1, n_blocks // (8 * max(n_threads, 1))).bit_length() - 1)


def _finished(_: Any) -> None:
    """Marks progress without bringing a result back or keeping it alive."""


def _send(client: Any, value: Any) -> Any:
    future = _sent.get(value)
    if future is None or future.client is not client or future.status != "finished":
        future = _sent[value] = client.scatter([value], broadcast=True, hash=False)[0]
    return future


def run(
    client: Any,
    function: Callable[..., Any],
    shared: tuple[Any, ...],
    blocks: Sequence[Any],
    combine: Callable[[Any, Any], Any] | None = None,
) -> Generator[Any, None, None]:
    """Yield once for each block: its result or, with `combine`, None and at last the combined result.

    Dask itself redoes the blocks of a worker that dies. If every copy of the data died too, it is sent again.
    """
    submit, done = partial(client.submit, pure=False), 0
    task = partial(_run_task, function, combine, current().max_exact_rows)
    are_chunks = is_a(blocks[0], "dask.delayed", "Delayed")
    size = 1 if are_chunks else blocks_per_task(len(blocks), sum(client.nthreads().values()))
    bundles = [blocks[start : start + size] for start in range(0, len(blocks), size)]
    for attempt in range(1, _ATTEMPTS + 1):
        futures: list[Any] = []
        try:
            handles = [_send(client, value) for value in shared]
            for bundle in bundles[0 if combine else done :]:
                futures.append(submit(task, client.compute(bundle[0]) if are_chunks else _Bundle(bundle), *handles))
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
        except CancelledError:
            if attempt == _ATTEMPTS:
                raise RuntimeError(
                    "The cluster keeps losing its workers. Check their logs and memory limits."
                ) from None
            for value in shared:
                _sent.pop(value, None)
        finally:
            if futures:
                client.cancel(futures)
