"""The compiler options of every kernel."""

import gc
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for use inside kernels. Numba checks a signed index for wrap-around at every access.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

# Numba's cache misses edits to callees in other files, so cached names carry a checksum of them all.
_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))
_VARIANT = f"_{_CHECKSUM:08x}" + "_checked" * bool(numba.config.BOUNDSCHECK)  # nor does it tell checked code apart


_UNCACHED: list[Callable[..., Any]] = []


def _is_watched() -> bool:
    """Whether a person is likely to be waiting: at a terminal, or in a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return sys.stderr is not None and (sys.stderr.isatty() or shell is not None)


class _CompileListener(event.Listener):
    """Says once why the first call is slow, and pauses the garbage collector.

    Numba reports only what its cache lacks, and compiles under one lock.
    """

    has_spoken = False
    _depth = 0
    _was_collecting = False

    def on_start(self, started: Any) -> None:
        if not self._depth and not (started.data["dispatcher"].py_func.__module__ or "").startswith("lpctest."):
            return
        if not self._depth:
            self._was_collecting = gc.isenabled()
            gc.disable()
        self._depth += 1
        if not self.has_spoken and _is_watched():
            print("lpctest: compiling kernels for this processor. Later runs reuse them.", file=sys.stderr, flush=True)
        self.has_spoken = True

    def on_end(self, ended: Any) -> None:
        self._depth, was_outermost = max(self._depth - 1, 0), self._depth == 1
        if was_outermost and self._was_collecting:
            gc.enable()


LISTENER = _CompileListener()
event.register("numba:compile", LISTENER)


def _refuse_to_interpret(*_: Any) -> None:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but lpctest's kernels use the processor's vector instructions, and run only "
        "when compiled. Unset that variable."
    )


def _if_possible(use_cache: Callable[..., Any], *arguments: Any) -> Any:
    """A cache can go out of reach after the import, as with `os.setuid` or a full disk. The kernel still compiles."""
    try:
        return use_cache(*arguments)
    except OSError:
        return None


def _compile_lazily(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_to_interpret)
    function.__qualname__ += _VARIANT
    compiled = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        dispatcher = compiled(cache=True)(function)
    except RuntimeError:  # no folder is writable
        _UNCACHED.append(function)
        return cast(Function, compiled()(function))
    with suppress(AttributeError):  # Numba may rename these private parts
        for step in ("load_overload", "save_overload"):
            setattr(dispatcher._cache, step, partial(_if_possible, getattr(dispatcher._cache, step)))
    return cast(Function, dispatcher)


def has_cache() -> bool:
    """Whether compiled kernels can be kept."""
    return not _UNCACHED


def kernel(function: Function) -> Function:
    """A serial kernel that releases the GIL and keeps IEEE arithmetic."""
    return _compile_lazily(function)


def summing_kernel(function: Function) -> Function:
    """A serial kernel whose sums the compiler may reorder, and so vectorise."""
    return _compile_lazily(function, fastmath={"reassoc", "contract"})


def parallel_driver(function: Function) -> Function:
    """A `prange` loop over serial kernels. Only `runtime` knows when one is safe to enter."""
    return _compile_lazily(function, parallel=True)


def inner_kernel(function: Function) -> Function:
    """Compiled into the kernels that call it, and cached with them. To a caller in Python it is plain Python."""
    return cast(Function, register_jitable(error_model="numpy", fastmath=False)(function))


def shared_formula(function: Function) -> Function:
    """The same, for a formula that Python applies to whole arrays too."""
    return inner_kernel(function)
