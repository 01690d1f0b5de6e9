"""Chunk-wise work on several threads, with results that don't depend on their number."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import TypeVar

from dpdtool.core import ranks

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def container_cores(groups: Path = Path("/sys/fs/cgroup"), own: Path = Path("/proc/self/cgroup")) -> float:
    """The processor time that this process's control groups allow, in cores."""

    def words(*paths: Path) -> list[str]:
        try:
            return [word for path in paths for word in path.read_text(encoding="utf-8").split()]
        except (OSError, ValueError):
            return []

    limits = [math.inf]
    for entry in ["0::/", *words(own)]:
        group = Path(entry.split(":", 2)[-1].lstrip("/"))
        for level in (group, *group.parents):
            first_version = (groups / "cpu" / level / f"cpu.cfs_{name}_us" for name in ("quota", "period"))
            quota = words(groups / level / "cpu.max") or words(*first_version)
            if len(quota) == 2 and all(map(str.isdecimal, quota)):
                limits.append(int(quota[0]) / int(quota[1]))
    return min(limits)


def available_cores() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is lower. A rank's default is one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = max(1, round(min(cores, container_cores())))
    allowed = os.environ.get("OMP_NUM_THREADS", "1" if ranks.world else "")
    return max(1, min(cores, int(allowed))) if allowed.isdecimal() else cores


def map_in_order(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None = None
) -> Iterator[Outcome]:
    """Like `map`. Items are drawn in the caller's thread, a few ahead at most.

    In an MPI job the ranks take turns at the items, and every rank gets every outcome.
    """
    world, threads = ranks.world, threads or available_cores()
    if world is None:
        yield from _map_on_threads(function, items, threads)
        return
    own = _map_on_threads(function, islice(items, world.rank, None, world.size), threads)
    while turn := [outcome for part in world.allgather(list(islice(own, 1))) for outcome in part]:
        yield from turn


def _map_on_threads(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Iterator[Outcome]:
    from threadpoolctl import threadpool_limits

    # BLAS threads would compete with ours, and change the order of sums.
    with threadpool_limits(1):
        if threads == 1:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(threads) as pool:
            pending: deque[Future[Outcome]] = deque()
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
