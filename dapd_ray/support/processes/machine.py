"""The cores and the memory that this process may use, which a container may limit."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def local_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for folder in _control_groups("cpu"):
        share = _numbers(folder, "cpu.max")
        share = share or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if share and share[0] > 0:
            cores = min(cores, max(share[0] // share[1], 1))
    return cores


def free_memory() -> float:
    """The bytes that this process and its children can still take."""
    free = float(psutil.virtual_memory().available)
    own = psutil.Process().memory_info()
    for folder in _control_groups("memory"):
        limit = _numbers(folder, "memory.max") or _numbers(folder, "memory.limit_in_bytes")
        free = min(free, limit[0] - own.rss if limit else math.inf)
    return max(free, 0.0)


def free_memory_of_process() -> float:
    """The same, within this process's own limits."""
    own = psutil.Process().memory_info()
    used = {resource.RLIMIT_AS: own.vms, resource.RLIMIT_DATA: getattr(own, "data", own.rss)}
    free = free_memory()
    for kind, amount in used.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free = min(free, max(limit - amount, 0))
    return free


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's group and all above it, in either version of cgroups."""
    yield _GROUPS
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root = _GROUPS / (controllers and controller)
                relative = Path(group.lstrip("/"))
                yield from (root / part for part in (relative, *relative.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Empty if a file is missing, or says `max`."""
    try:
        return [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
