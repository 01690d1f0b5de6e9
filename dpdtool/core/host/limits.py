"""What a container, a batch job or `ulimit` leaves this process of the machine."""

import ctypes
import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_GROUPS, _OWN = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return ""


def _numbers(*paths: Path) -> list[int]:
    """None at all if there is no limit, which is written as "max" or −1."""
    words = [word for path in paths for word in _text(path).split()]
    return [int(word) for word in words] if all(map(str.isdecimal, words)) else []


def _folders(controller: str, groups: Path, own: Path) -> Iterator[Path]:
    """The control groups that this process is in, and all above them, in both versions of the hierarchy.

    A container may see its own group as the root, whatever path it is told.
    """
    for entry in ["0::/", *_text(own).splitlines()]:
        controllers, _, path = entry.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            root, group = groups / controller if controllers else groups, Path(path.lstrip("/"))
            yield from (root / level for level in (group, *group.parents))


def container_cores(groups: Path = _GROUPS, own: Path = _OWN) -> float:
    """The processor time that this process's control groups allow, in cores."""
    quotas = [
        _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        for folder in _folders("cpu", groups, own)
    ]
    return min((quota[0] / quota[1] for quota in quotas if len(quota) == 2), default=math.inf)


def available_memory(groups: Path = _GROUPS, own: Path = _OWN) -> int:
    """The most bytes that this process may use: the machine's, or less where a limit says so."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for folder in _folders("memory", groups, own):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    own_limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min(limits + [limit for limit in own_limits if limit != resource.RLIM_INFINITY])


def return_freed_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB for itself, and they count against a limit."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
