"""The memory limits of Linux's control groups. A limit on any group above this process counts, as under Slurm."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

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
