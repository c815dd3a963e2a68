"""Settings that hold for one thread or task, inside a `with` block."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from lpctest.sample.arguments import check_count, check_flag
from lpctest.sample.numbers import is_a


@dataclass(frozen=True)
class Settings:
    threads: int | None = None
    progress: bool = False
    client: Any = None
    max_exact_rows: int = 20_000
    cancelled: threading.Event | None = None  # set when a chunk's caller has given up


class _Unchanged:
    def __repr__(self) -> str:
        return "<unchanged>"


_UNCHANGED: Any = _Unchanged()
_settings: ContextVar[Settings] = ContextVar("lpctest_settings")


def current() -> Settings:
    return _settings.get(Settings())


@contextmanager
def using(settings: Settings) -> Iterator[None]:
    token = _settings.set(settings)
    try:
        yield
    finally:
        _settings.reset(token)


@contextmanager
def options(
    threads: int | None = _UNCHANGED,
    progress: bool = _UNCHANGED,
    client: Any = _UNCHANGED,
    max_exact_rows: int = _UNCHANGED,
) -> Iterator[None]:
    """Set how the work is run, for the calls that this thread makes inside a `with` block.

    No option changes an answer by more than rounding. One that is left out keeps its value from the enclosing block.

    Parameters
    ----------
    threads
        The most threads to use. The default, None, is every core, within any limit set through Numba, threadpoolctl,
        `OMP_NUM_THREADS` or a container.
    progress
        Show a progress bar for long work, in a terminal or a notebook. The default is False.
    client
        A `dask.distributed.Client` whose workers run the chunks. The default, None, runs them here.
    max_exact_rows
        The most distinct rows for which the cubic pass over several columns is started. The default is 20,000.

    Returns
    -------
    context manager
        It restores the earlier settings on leaving.

    See Also
    --------
    independence_test : Its `approximate` avoids the cubic pass.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Section 2.3, for the
    cubic cost.

    Examples
    --------
    >>> import lpctest
    >>> with lpctest.options(threads=1):
    ...     lpctest.lpc([4, 4, 4, 9, 9, 9], list("aaabbb"))
    1.0
    """
    given = {"threads": threads, "progress": progress, "client": client, "max_exact_rows": max_exact_rows}
    changes = {name: value for name, value in given.items() if value is not _UNCHANGED}
    if changes.get("threads") is not None:
        changes["threads"] = check_count("threads", threads)
    if "max_exact_rows" in changes:
        changes["max_exact_rows"] = check_count("max_exact_rows", max_exact_rows)
    check_flag("progress", changes.get("progress", False))
    if changes.get("client") is not None and not is_a(client, "distributed", "Client"):
        raise TypeError(f"client must be a dask.distributed.Client, such as Client(address), not {client!r}.")
    with using(replace(current(), **changes)):
        yield
