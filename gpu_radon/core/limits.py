"""The CPUs and the memory that this process may use, in a container or a batch job too."""

from collections.abc import Iterator
from functools import cache
from math import ceil, inf
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")
# The limit, the use, and the entry of memory.stat for cached files that can be dropped
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups of either version, and all above them, which limit it too."""
    for entry in _words(_MEMBERSHIP):
        controllers, _, name = entry.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(name.lstrip("/"))
            for group in own, *own.parents:  # a container shows its own group as the top
                yield _MOUNT / controllers / group


def _number(words: list[str], place: int = 0) -> float:
    """Infinite for "max", for −1 and for a missing file."""
    return int(words[place]) if words[place:] and words[place].isdigit() else inf


@cache
def cpu_quota() -> float:
    """In CPUs, rounded up; infinite if there is none."""
    least = inf
    for group in _groups("cpu"):
        words = _words(group / "cpu.max")
        words = words or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if _number(words) < inf:
            least = min(least, max(ceil(_number(words) / _number(words, 1)), 1))
    return least


def free_memory() -> int:
    """In bytes."""
    least: float = psutil.virtual_memory().available
    for group in _groups("memory"):
        for limit, use, droppable in _MEMORY_FILES:
            most, used = (_number(_words(group / name)) for name in (limit, use))
            if most < inf and used < inf:
                figures = _words(group / "memory.stat")
                cached = int(figures[figures.index(droppable) + 1]) if droppable in figures else 0
                least = min(least, max(most - used + cached, 0))
    return int(least)
