"""Independent runs, side by side on threads, under one progress bar."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from threading import Event
from typing import TypeVar

from dpdtool.core.messages import progress

Outcome = TypeVar("Outcome")
GoOn = Callable[[int], bool]  # is told the steps done so far, and says whether to carry on


def side_by_side(
    replica: Callable[[int, GoOn], Outcome], count: int, threads: int, label: str, steps: int
) -> list[Outcome]:
    """`steps` is the sum over all. If one fails or the user interrupts, the others are told to stop."""
    stop, done = Event(), [0] * count

    def go_on(number: int, step: int) -> bool:
        done[number] = step
        return not stop.is_set()

    with ThreadPoolExecutor(min(threads, count)) as pool, progress(label, steps, "steps") as advance:
        try:
            futures, shown = [pool.submit(replica, n, partial(go_on, n)) for n in range(count)], 0
            for future in futures:
                while wait([future], timeout=0.25).not_done:
                    advance(-shown + (shown := sum(done)))
                future.result()
        finally:
            stop.set()
    return [future.result() for future in futures]
