"""Run `function(*shared, chunk)` for each chunk: in this thread, on several, or on a cluster."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lpctest.runtime import costs, fold_in_pairs, threads
from lpctest.runtime.options import current, using


@dataclass(frozen=True)
class Job:
    """Chunks of work. Each should take well under a second, which is what makes Ctrl-C and progress work."""

    function: Callable[..., Any]
    shared: tuple[Any, ...]
    chunks: Sequence[Any]
    seconds: float  # a rough serial cost, which keeps small jobs in one thread
    title: str | None = None  # titled jobs are the long ones: they show progress and may go to a cluster
    with_prange: Callable[..., Any] | None = None  # a twin of `function` that spreads one chunk over Numba's threads

    def results(self) -> Generator[Any, None, None]:
        """Each chunk's result, in order."""
        if self._client is None:
            return self._with_progress(self._run_here())
        from lpctest.runtime import cluster

        return self._with_progress(cluster.run(self._client, self.function, self.shared, self.chunks))

    def run(self) -> list[Any]:
        return list(self.results())

    def reduce(self, combine: Callable[[Any, Any], Any]) -> Any:
        """The results combined. On a cluster only the final value comes back."""
        if self._client is None:
            with closing(self.results()) as results:
                return fold_in_pairs(combine, results)
        from lpctest.runtime import cluster

        steps = cluster.run(self._client, self.function, self.shared, self.chunks, combine)
        return list(self._with_progress(steps))[-1]

    @property
    def _client(self) -> Any:
        return current().client if self.title else None

    def _run_here(self) -> Generator[Any, None, None]:
        function = partial(self.function, *self.shared)
        parallel = self.seconds > costs.WORTH_THREADS and threads.thread_count() > 1
        if parallel and self.with_prange and self.seconds > costs.WORTH_PRANGE and threads.numba_threads_are_safe():
            for chunk in self.chunks:
                with threads.numba_threads():
                    result = self.with_prange(*self.shared, chunk)
                yield result
        elif parallel and len(self.chunks) > 1:
            yield from threads.run_on_pool(function, self.chunks)
        else:
            inside = replace(current(), progress=False, client=None)
            for chunk in self.chunks:
                threads.stop_if_cancelled()
                with using(inside):
                    result = function(chunk)
                yield result

    def _with_progress(self, results: Generator[Any, None, None]) -> Generator[Any, None, None]:
        with closing(results), threads.serial_blas():
            if self.title and current().progress:
                from tqdm.auto import tqdm

                yield from tqdm(results, self.title, len(self.chunks), leave=False, unit="chunk")
            else:
                yield from results
