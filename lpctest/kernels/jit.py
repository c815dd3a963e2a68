"""The compiler options of every kernel."""

import sys
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for use inside kernels. Numba compiles a callee again for each literal argument, unless it is cast; and it
# checks a signed index for wrap-around at every access.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

# Numba's cache misses edits to callees in other files, so cached names carry a checksum of them all.
_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))
_VARIANT = f"_{_CHECKSUM:08x}" + "_checked" * bool(numba.config.BOUNDSCHECK)  # nor does it tell checked code apart


class _Announcer(event.Listener):
    """Says once, on a terminal, why the first call is slow. Numba reports only what its cache lacks."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        if not self.has_spoken and started.data["dispatcher"].py_func.__module__.startswith("lpctest."):
            self.has_spoken = True
            if sys.stderr is not None and sys.stderr.isatty():
                print("lpctest: compiling kernels for this processor. Later runs reuse them.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        return None


event.register("numba:compile", _Announcer())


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


def _compile_lazily(function: Function, is_inner: bool = False, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_to_interpret)
    function.__qualname__ += _VARIANT
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    if is_inner or function.__name__.startswith("_"):  # only kernels call it, and its callers' cache holds its code
        return cast(Function, numba.njit(no_cpython_wrapper=True, **options)(function))
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**options)(function))
    for step in ("load_overload", "save_overload"):
        setattr(dispatcher._cache, step, partial(_if_possible, getattr(dispatcher._cache, step)))
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """A serial kernel that releases the GIL and keeps IEEE arithmetic."""
    return _compile_lazily(function, fastmath=False)


def inner_kernel(function: Function) -> Function:
    """One that only other kernels call, as is any whose name starts with an underscore."""
    return _compile_lazily(function, is_inner=True, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """A serial kernel whose sums the compiler may reorder, and so vectorise."""
    return _compile_lazily(function, fastmath={"reassoc", "contract"})


def parallel_driver(function: Function) -> Function:
    """A `prange` loop over serial kernels. Only `runtime` knows when one is safe to enter."""
    return _compile_lazily(function, fastmath=False, parallel=True)
