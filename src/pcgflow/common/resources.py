"""The cores and the memory that this process may use. In a container or a cluster's job, they are not the host's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
_MEMORY_FILES = (("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"))
"""For cgroups of version 2 and 1: the limit, the use, and what starts the names in memory.stat."""


def cores() -> int:
    """Return the number of cores."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *map(math.ceil, _cpu_quotas())])


def free_memory() -> int:
    """Return the bytes that it can still take."""
    return min([psutil.virtual_memory().available, *_memory_headrooms()])


def room_for(bytes_each: float) -> int:
    """Return how many workers of this size fit side by side, which is at least one."""
    return max(1, min(cores(), int(free_memory() // bytes_each)))


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, whose limits all hold."""
    for line in MEMBERSHIP.read_text(encoding="utf-8").splitlines() if MEMBERSHIP.exists() else ():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inside = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / part for part in (inside, *inside.parents))


def _words(file: Path) -> list[str]:
    return file.read_text(encoding="utf-8").split()


def _cpu_quotas() -> Iterator[float]:
    for folder in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError):
                quota, period = (word for name in names for word in _words(folder / name))
                if quota.isdigit():  # No limit reads `max` or -1.
                    yield int(quota) / int(period)


def _memory_headrooms() -> Iterator[int]:
    """Cached files count as used, but the kernel drops them before it kills."""
    for folder in _cgroups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            with suppress(OSError):
                (limit,) = _words(folder / limit_file)
                if limit.isdigit():
                    used, cached = 0, 0
                    with suppress(OSError):
                        used = int(_words(folder / use_file)[0])
                        words = _words(folder / "memory.stat")
                        stat = dict(zip(words[::2], words[1::2], strict=True))
                        cached = sum(int(stat.get(f"{prefix}{state}_file", 0)) for state in ("active", "inactive"))
                    yield int(limit) - used + cached
