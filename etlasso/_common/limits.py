"""The memory and the cores that this process may use: the machine's, a container's or ulimit's."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path

PROCESS, CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_NEGLIGIBLE = 2**24  # bytes; asking the system would cost more than a small fit's step


def require_memory(n_bytes: float, request: str, mend: str) -> None:
    """Refuse a request that exceeds what the process has left, where that can be found."""
    if n_bytes > _NEGLIGIBLE and n_bytes > (left := memory_left()):
        raise MemoryError(
            f"{request} needs about {n_bytes / 2**30:.3g} GiB, and this machine has "
            f"{max(left, 0) / 2**30:.3g} GiB left within the process's limits; {mend}"
        )


def memory_left() -> float:
    try:
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        physical = os.sysconf("SC_PHYS_PAGES") * page
    except (ImportError, AttributeError, ValueError, OSError):
        return math.inf
    used = [page * int(count) for count in _words(PROCESS / "statm")] or [0] * 6
    mapped, resident, file_backed, data = used[0], used[1], used[2], used[5]
    limits = [physical, *_cgroup("memory.max"), *_cgroup("memory.limit_in_bytes", "memory")]
    left = [limit - (resident - file_backed) for limit in limits if limit > 0]
    for kind, taken in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left.append(limit - taken)
    return min(left, default=math.inf)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_cgroup("cpu.max"), *_cgroup("cpu.cfs_quota_us", "cpu", "cpu.cfs_period_us")]
    return min([cores or 1, *(math.ceil(quota) for quota in quotas)])


def _cgroup(name: str, controller: str = "", period: str | None = None) -> Iterator[float]:
    """The limits that this file sets in the process's control group and in those above it.

    Version 2 has no `controller`. A CPU quota comes divided by its period.
    """
    for line in _words(PROCESS / "cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for folder in (CGROUPS / controller / above for above in (own, *own.parents)):
                words = _words(folder / name) + (_words(folder / period) if period else [])
                if words and words[0].isdigit():
                    yield int(words[0]) / (int(words[1]) if len(words) > 1 else 1)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
