"""Chunk-wise work on several threads, with results that don't depend on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

from dpdtool.core.host import ranks
from dpdtool.core.host.limits import container_cores

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def available_cores() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is lower. A rank's default is one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = max(1, round(min(cores, container_cores())))
    # OpenMP takes a list, with an entry for each level of nesting.
    allowed = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip().removeprefix("+")
    if allowed.isdecimal():
        return max(1, min(cores, int(allowed)))
    return 1 if ranks.world else cores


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
