"""The sizes that are refused, and the memory that is free."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from lpctest import limits as cgroups
from lpctest.messages import Argument, Message

# Sizes that are refused before any work starts. docs/large-data.md lists them.


class Limit(NamedTuple):
    most: int
    unit: str

    def check(self, count: int, subject: str | Argument, remedy: str) -> None:
        """The message reads: `subject`, then the count and the unit, then the limit and the remedy."""
        if count > self.most:
            shown = f"{count:,}" if count < 10**30 else "over 1e30"
            raise ValueError(Message(subject, f" {shown} {self.unit}, more than the limit of {self.most:,}. ", remedy))


RESAMPLES = Limit(10**9, "permutations")  # enough to reach a genome-wide threshold of 5e-8
PROJECTIONS = Limit(10**6, "directions")  # their error is then far below that of any sample
PAIRS = Limit(500_000, "pairs")  # those of 1,000 classes, which take hours
CLASS_TESTS = Limit(10**7, "tests")  # 300 cell types by 30,000 genes
CLASSES_UNDER_DESIGN = Limit(1000, "classes")  # each is one more quadratic form, in every permutation
COVARIATE_LEVELS = Limit(10_000, "levels")  # each is one more quadratic form, in every column of a screen
DENSE_TERMS = Limit(2000, "terms")  # a fit takes time in proportion to their square
AXES = Limit(1000, "axes")  # of an ordination, which has hardly more landmarks
FORMULA_TERMS = Limit(1023, "terms")  # every interaction of ten factors; each is tested beside the others
INTERACTION_ORDER = Limit(100, "factors")
PLANNED_ROWS = Limit(10**15, "rows")  # whole numbers are exact as floats up to about here
OMNIBUS_ROWS = Limit(200_000, "rows")  # even sampled vertices visit every pair, which then takes many minutes
EMBEDDED_ROWS = Limit(10_000, "rows")  # their principal coordinates take minutes, and 6 GB
SPARSE_CELLS_WRITTEN_OUT = Limit(2**28, "values")  # 2 GB


# The memory limits of Linux's control groups. A limit on any group above this process counts, as under Slurm.

PROCESS = Path("/proc/self")
# The files of version 2, then of version 1.
_MEMORY = [
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
]


def _folders() -> Iterator[Path]:
    """This process's group and each one above it, in every hierarchy that may limit memory."""
    try:
        groups = [line.split(":", 2) for line in (PROCESS / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (PROCESS / "mountinfo").read_text(errors="replace").splitlines()]
    except OSError:
        return
    for _, _, _, root, point, *_, kind, _, flags in (mount for mount in mounts if len(mount) > 8):
        wanted = "" if kind == "cgroup2" else "memory"
        if kind == "cgroup2" or (kind == "cgroup" and "memory" in flags.split(",")):
            for path in (PurePosixPath(path) for _, names, path in groups if wanted in names.split(",")):
                # A container may be shown only its own part of the tree.
                own = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
                yield from (Path(point, group) for group in (own, *own.parents))


def memory_left() -> float:
    """In bytes. Files that are cached but idle count as free."""
    room = [math.inf]
    for folder in _folders():
        for limit, usage, cache in _MEMORY:
            with suppress(OSError, ValueError):  # no such file, or no limit
                most = int((folder / limit).read_text())
                counters = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                room.append(most - int((folder / usage).read_text()) + int(counters.get(cache, 0)))
    return min(room)


# Refuse work that cannot fit, before anything large is allocated.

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
