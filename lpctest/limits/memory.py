"""Refuse work that cannot fit, before anything large is allocated."""

import sys

from lpctest.limits import cgroups
from lpctest.messages import Message

_ALWAYS_FITS = 2**25
_HEADROOM = 2**28  # for the compiler, and for the stacks and arenas of new threads


def available_bytes() -> int:
    """The least that the machine, a container and this process's own limits leave."""
    import psutil

    room = [psutil.virtual_memory().available, cgroups.memory_left()]
    if sys.platform == "linux":
        import resource

        held = psutil.Process().memory_info()
        for kind, used in ((resource.RLIMIT_AS, held.vms), (resource.RLIMIT_DATA, held.data)):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                room.append(cap - used - _HEADROOM)
    return int(max(0, min(room)))


def require_memory(needed: float, purpose: str, ways_out: str) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise ValueError(
            Message(
                f"{purpose} needs {needed / 1e9:.2f} GB of memory, and {available / 1e9:.2f} GB is available. ",
                ways_out,
            )
        )
