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
class _Parcel:
    """Keeps Dask from searching a block for tasks and keys."""

    content: Any


def _run_block(function: Callable[..., Any], max_exact_rows: int, block: Any, *shared: Any) -> Any:
    with using(Settings(threads=1, max_exact_rows=max_exact_rows)):  # the worker's own threads run the blocks
        return function(*shared, block.content if isinstance(block, _Parcel) else block)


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
    task = partial(_run_block, function, current().max_exact_rows)
    for attempt in range(1, _ATTEMPTS + 1):
        futures: list[Any] = []
        try:
            handles = [_send(client, value) for value in shared]
            for block in blocks[0 if combine else done :]:
                argument = client.compute(block) if is_a(block, "dask.delayed", "Delayed") else _Parcel(block)
                futures.append(submit(task, argument, *handles))
            if combine:
                marks = [submit(_finished, future) for future in futures[done:-1]]
                futures = [*marks, fold_in_pairs(partial(submit, combine), futures)]
            futures.reverse()
            while futures:
                result = futures[-1].result()
                futures.pop()
                done += 1
                yield result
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
